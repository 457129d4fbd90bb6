"""What the paper's methods and the sweeps learn: a count for each DFT beam."""

from collections.abc import Sequence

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

    def _decision(
        self, codes: PhaseCodes, towards: Sequence[float], heard: Measurements
    ) -> Decision:
        """Return a decision whose lesson is the nearest DFT beam, unless nothing was heard.

        `towards` holds the row and the column frequency of the strongest path.
        """
        (rows, columns), (row, column) = self.counts.shape, towards
        azimuth, elevation, ambiguous = self.apparatus.geometry.direction(row, column)
        nearest = round(row * rows) % rows * columns + round(column * columns) % columns
        lesson = nearest if heard.values.any() else None
        return Decision(Beam(codes), azimuth, elevation, ambiguous=ambiguous, lesson=lesson)


def frequencies_of(beam: int, grid: tuple[int, ...]) -> tuple[float, float]:
    """Return the row and the column frequency of a beam that is numbered along a DFT grid."""
    row, column = divmod(beam, grid[1])
    return row / grid[0], column / grid[1]
