"""What the paper's methods and the sweeps learn: a count for each DFT beam."""

import numpy as np

from bsctl._support.state import About
from bsctl._support.types import PhaseCodes, Real
from bsctl.codebook.rounds import Beam
from bsctl.methods.base import Method
from bsctl.methods.explorers import empirical_prior
from bsctl.models.values import Apparatus, Decision, Design, Prepared, State
from bsctl.sounding.taps import Measurements


class Counting(Method[Prepared]):
    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        self.counts = self.declare(
            "counts", np.zeros(apparatus.geometry.shape), About.PLACE, least=0
        )

    def learn(self, design: Design[Prepared], decision: Decision) -> None:
        if decision.lesson is not None:
            self.counts.flat[decision.lesson] += 1

    def beam_counts(self) -> Real:
        return self.counts.copy()

    def _prior(self, state: State) -> Real:
        return empirical_prior(
            state["counts"] if self.apparatus.prior is None else self.apparatus.prior
        )

    def _decision(self, codes: PhaseCodes, strongest: int, heard: Measurements) -> Decision:
        """Return a decision whose lesson is the `strongest` DFT beam, unless nothing was heard."""
        rows, columns = self.counts.shape
        row, column = divmod(strongest, columns)
        azimuth, elevation, ambiguous = self.apparatus.geometry.direction(
            row / rows, column / columns
        )
        lesson = strongest if heard.values.any() else None
        return Decision(Beam(codes), azimuth, elevation, ambiguous=ambiguous, lesson=lesson)
