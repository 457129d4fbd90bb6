"""The paper's compressive methods. They differ only in the mask that they ask for."""

from abc import abstractmethod

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.codebook.gerchberg_saxton import gerchberg_saxton
from bsctl.codebook.mask import MASK_SOLVERS
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.methods.counting import Counting, frequencies_of
from bsctl.methods.explorers import regularized, upper_bound
from bsctl.methods.omp import dft_dictionary, omp
from bsctl.models.values import Decision, Design, State
from bsctl.sounding.taps import Measurements


class Compressive(Counting[Complex]):
    """Probes with shifts of one matrix that radiates a mask, and estimates with OMP."""

    solves_mask = True

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Complex]:
        response, prior = self.apparatus.response, self._prior(state)
        mask = self._mask(prior, max(state["counts"].sum(), 1))
        if codebook is None:
            base = gerchberg_saxton(mask, response, rng)
            shifts = random_shifts(response.shape, probes, rng)
            codebook = Codebook(base[None], shifts, response.trim, response.bits)
        weights = response.weights(codebook.codes)
        return Design(state, codebook, weights, prior, mask, dft_dictionary(weights))

    def decide(self, design: Design[Complex], measurements: Measurements) -> Decision:
        support, gains = omp(design.tables, measurements.sums, self.apparatus.noise_variance)
        spectrum = np.zeros(self.apparatus.geometry.shape, complex)
        np.add.at(spectrum.ravel(), support, gains)
        codes = self.apparatus.response.beam(np.fft.ifft2(spectrum))
        strongest = int(support[np.abs(gains).argmax()])
        return self._decision(codes, frequencies_of(strongest, codes.shape), measurements)

    @abstractmethod
    def _mask(self, prior: Real, episodes: float) -> Real: ...

    def _optimal_mask(self, prior: Real) -> Real:
        budget = prior.size * 10 ** (self.apparatus.design_snr_db / 10) / 2
        return MASK_SOLVERS[self.apparatus.mask_solver](prior, budget)

    def _bonus(self, episodes: float) -> float:
        """Return c/√t."""
        given = self.apparatus.exploration
        return float(((self.exploration or 0) if given is None else given) / np.sqrt(episodes))


class Uniform(Compressive):
    learns = solves_mask = False

    def _mask(self, prior: Real, episodes: float) -> Real:
        return np.ones(prior.shape)


class Greedy(Compressive):
    def _mask(self, prior: Real, episodes: float) -> Real:
        return self._optimal_mask(prior)


class KnownPrior(Greedy):
    needs_prior = True
    learns = False


class Ucb(Compressive):
    exploration = 0.01

    def _mask(self, prior: Real, episodes: float) -> Real:
        return self._optimal_mask(upper_bound(prior, self._bonus(episodes)))


class Regularized(Compressive):
    exploration = 3.0

    def _mask(self, prior: Real, episodes: float) -> Real:
        return regularized(self._optimal_mask(prior), self._bonus(episodes))
