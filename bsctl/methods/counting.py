"""What the paper's methods and the sweeps learn: a count for each DFT beam."""

import numpy as np

from bsctl._support.state import About
from bsctl._support.types import PhaseCodes, Real
from bsctl.codebook.rounds import Beam
from bsctl.methods.base import Method
from bsctl.methods.explorers import empirical_prior
from bsctl.models.values import Decision, Design, Setting, State, Tables
from bsctl.sounding.taps import Measurements


class Counting(Method[Tables]):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.counts = self.declare("counts", np.zeros(setting.geometry.shape), About.PLACE, least=0)

    def learn(self, design: Design[Tables], decision: Decision) -> None:
        if decision.lesson is not None:
            self.counts.flat[decision.lesson] += 1

    def beam_counts(self) -> Real:
        return self.counts.copy()

    def _prior(self, state: State) -> Real:
        return empirical_prior(
            state["counts"] if self.setting.prior is None else self.setting.prior
        )

    def _decision(self, codes: PhaseCodes, strongest: int, heard: Measurements) -> Decision:
        """Return a decision whose lesson is the `strongest` DFT beam, unless nothing was heard."""
        rows, columns = self.counts.shape
        row, column = divmod(strongest, columns)
        azimuth, elevation, ambiguous = self.setting.geometry.direction(
            row / rows, column / columns
        )
        lesson = strongest if heard.values.any() else None
        return Decision(Beam(codes), azimuth, elevation, ambiguous=ambiguous, lesson=lesson)
