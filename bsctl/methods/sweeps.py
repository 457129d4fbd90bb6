"""The baselines that try DFT beams one by one and keep the strongest."""

import math

import numpy as np

from bsctl._support.types import Integers, PhaseCodes, Shape
from bsctl.codebook.shifts import Codebook
from bsctl.methods.counting import Counting, frequencies_of
from bsctl.models.values import Decision, Design, State
from bsctl.sounding.taps import Measurements

Swept = tuple[Integers, PhaseCodes]  # each probe's place on the grid, and its codes


class TopBeams(Counting[Swept]):
    """Sweeps the beams that a known prior ranks highest."""

    feedbacks = ("coherent", "cfo", "power")
    needs_prior = True
    learns = shifts = redesigns = False

    @classmethod
    def grid(cls, shape: Shape) -> Shape:
        """Return how many beams there are to choose from, along the rows and the columns."""
        return shape

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Swept]:
        geometry, response, prior = (
            self.apparatus.geometry,
            self.apparatus.response,
            self._prior(state),
        )
        grid = self.grid(geometry.shape)
        ranks = np.kron(prior, np.ones(np.floor_divide(grid, geometry.shape)))
        beams = np.argsort(-ranks, axis=None, kind="stable")[:probes]
        row, column = np.unravel_index(beams, grid)
        codes = response.beam(geometry.steering(row / grid[0], column / grid[1]))
        mask = np.zeros(grid)
        mask.flat[beams] = 1
        codebook = Codebook.of_matrices(codes, response.bits)
        return Design(state, codebook, response.weights(codes), prior, mask, (beams, codes))

    def decide(self, design: Design[Swept], measurements: Measurements) -> Decision:
        beams, codes = design.tables
        best = np.abs(measurements.sums).argmax()
        towards = frequencies_of(int(beams[best]), design.mask.shape)
        return self._decision(codes[best], towards, measurements)


class Exhaustive(TopBeams):
    """Sweeps every beam."""

    needs_prior = False
    probes_every_beam = True

    @classmethod
    def fewest_probes(cls, shape: Shape) -> int:
        return math.prod(cls.grid(shape))


class Oversampled(Exhaustive):
    """Sweeps twice as many beams along each axis, so that a path between two loses far less."""

    @classmethod
    def grid(cls, shape: Shape) -> Shape:
        rows, columns = (2 * size if size > 1 else 1 for size in shape)
        return rows, columns
