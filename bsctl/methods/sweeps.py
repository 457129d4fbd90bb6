"""The baselines that try DFT beams one by one and keep the strongest."""

import numpy as np

from bsctl._support.types import Integers, PhaseCodes
from bsctl.codebook.shifts import Codebook
from bsctl.methods.counting import Counting
from bsctl.models.values import Decision, Design, State
from bsctl.sounding.taps import Measurements

Swept = tuple[Integers, PhaseCodes]  # each probe's DFT beam, and its codes


class TopBeams(Counting[Swept]):
    """Sweeps the beams that a known prior ranks highest."""

    feedbacks = ("coherent", "cfo", "power")
    needs_prior = True
    learns = shifts = redesigns = False

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Swept]:
        geometry, response, prior = (
            self.apparatus.geometry,
            self.apparatus.response,
            self._prior(state),
        )
        beams = np.argsort(-prior, axis=None, kind="stable")[:probes]
        row, column = np.unravel_index(beams, geometry.shape)
        codes = response.beam(geometry.steering(row / prior.shape[0], column / prior.shape[1]))
        mask = np.zeros(prior.shape)
        mask.flat[beams] = 1
        codebook = Codebook.of_matrices(codes, response.bits)
        return Design(state, codebook, response.weights(codes), prior, mask, (beams, codes))

    def decide(self, design: Design[Swept], measurements: Measurements) -> Decision:
        beams, codes = design.tables
        best = np.abs(measurements.sums).argmax()
        return self._decision(codes[best], int(beams[best]), measurements)


class Exhaustive(TopBeams):
    """Sweeps every beam."""

    needs_prior = False
    probes_every_beam = True
