"""Learns a steering table from episodes that each saw only a part of one response.

Users from one direction have the same channel up to a gain, and different codebooks see different
parts of it. So the episodes are sorted into clusters, and each cluster's response is fitted to all
of its episodes. Sorting and fitting take turns.
"""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.models.learned.memory import CLUSTERS, Memory
from bsctl.models.learned.subspace import Spectrum
from bsctl.models.table.atoms import power

SWEEPS = 3  # of sorting and fitting, for each design
SOLVER_STEPS = 4  # of conjugate gradients, which start from the last fit
LEAST_MISFIT = 0.02  # of an episode's power: users in a cluster are never exactly alike
FIRMNESS = 3  # how many measurements the usual misfit is worth, against an episode's own
STRANGER = -0.7  # the score under which an episode belongs to no cluster
BATCH = 8  # pages that are sorted at once, so that their arrays fit the cache
BIRTHS = 4  # the most clusters that start in one sweep, and the most that are split
SPLIT_DOUBT = 0.06  # a cluster is split once its response is known this well
SPLIT_COUNT = 16  # and it has this many episodes


class Clusters(NamedTuple):
    """The learned table.

    Attributes:
        responses: (CLUSTERS, elements). Those of empty clusters are zero.
        counts: How many remembered episodes each has.
        doubt: The share of each response's power that is still unknown.
    """

    responses: Complex
    counts: Real
    doubt: Real


def improve_clusters(
    responses: Complex,
    spectrum: Spectrum,
    memory: Memory,
    weights: Complex,
    rng: np.random.Generator,
) -> Clusters:
    """Return better `responses`, and change the assignments in `memory` to suit them.

    `weights` (pages, width, elements) are what the memory's codes applied.
    """
    study = _Study(responses, spectrum, memory, weights)
    study.fit()
    for _ in range(SWEEPS):
        study.sort(rng)
        study.split(rng)
        study.fit()
    return study.finish(memory)


class _Study:
    """Works in the covariance's eigenvectors, where the prior of a response is diagonal."""

    def __init__(
        self, responses: Complex, spectrum: Spectrum, memory: Memory, weights: Complex
    ) -> None:
        self.used = used = np.flatnonzero(memory.serial)
        self.spectrum, width = spectrum, weights.shape[1]
        self.sensing = weights[used].conj().reshape(-1, weights.shape[2]) @ spectrum.vectors.T
        self.sensing_powers = power(self.sensing)
        self.responses: Complex = responses @ spectrum.vectors.conj().T
        self.values, self.lengths = memory.values[used], memory.lengths[used].astype(np.float32)
        self.measured = (np.arange(width) < self.lengths[:, :, None]).astype(np.float32)
        self.noise = memory.noise[used] + LEAST_MISFIT
        self.cluster = memory.cluster[used].astype(int) - 1
        self.gain, self.misfit = memory.gain[used], memory.misfit[used]

    @property
    def counts(self) -> Real:
        return np.bincount(self.cluster[self.cluster >= 0], minlength=CLUSTERS).astype(float)

    def fit(self) -> None:
        """Find each response's posterior mean, and about its variance, given the assignments."""
        trust = self.gain.conj() / np.maximum(self.misfit, LEAST_MISFIT)
        precision = self._by_cluster((trust * self.gain).real[:, :, None] * self.measured)
        back = self.sensing.conj()
        target = self._by_cluster(trust[:, :, None] * self.values) @ back

        # Repeating a probe teaches less than a new one does, which this fixed point accounts for.
        inverse_prior, useful = 1 / self.spectrum.values, precision
        for _ in range(4):
            self.variance = 1 / (inverse_prior + useful @ self.sensing_powers)
            self.probe_variance = self.variance @ self.sensing_powers.T
            useful = precision / (1 + precision * self.probe_variance)

        def normal(x: Complex) -> Complex:
            return np.asarray((x @ self.sensing.T * precision) @ back + inverse_prior * x)

        guide = 1 / (inverse_prior + precision @ self.sensing_powers)
        solution = self.responses * (self.counts > 0)[:, None]
        residual = target - normal(solution)
        direction, size = np.zeros_like(solution), np.ones((CLUSTERS, 1), np.float32)
        for _ in range(SOLVER_STEPS):
            last, size = size, _inner(residual, guide * residual) + 1e-20
            direction = guide * residual + size / last * direction
            bent = normal(direction)
            step = size / (_inner(direction, bent) + 1e-12)
            solution, residual = solution + step * direction, residual - step * bent
        self.responses = solution

    def sort(self, rng: np.random.Generator) -> None:
        """Draw each episode's cluster, judging its present one as if it were not a member."""
        pages, lines, width = self.values.shape
        counts = self.counts
        expected = (self.sensing @ self.responses.T).reshape(pages, width, CLUSTERS)
        variances = self.probe_variance.T.reshape(pages, width, CLUSTERS)
        # Large clusters are favoured only mildly, or they would swallow their neighbours.
        favour = 0.5 * np.log(np.maximum([counts, counts - 1], 1e-30) / counts.sum().clip(1))
        favour = favour.astype(np.float32)
        # Gumbel numbers turn a maximum into a draw. They take long, so all batches share them.
        luck = rng.gumbel(size=(BATCH, lines, CLUSTERS)).astype(np.float32)
        scores = np.empty((pages, lines), np.float32)
        for start in range(0, pages, BATCH):
            part = slice(start, start + BATCH)
            scores[part] = self._sort_pages(part, expected[part], variances[part], favour, luck)

        # Episodes that no cluster explains start new ones.
        stranger = (self.lengths > 0) & (scores < STRANGER)
        self.cluster[stranger] = -1
        free = np.flatnonzero(self.counts == 0)[:BIRTHS]
        seeds = rng.permutation(np.flatnonzero(stranger))[: len(free)]
        self.cluster.flat[seeds] = free[: len(seeds)]
        self.gain.flat[seeds], self.misfit.flat[seeds] = 1, self.noise.flat[seeds] + 0.1
        self.responses[free] = 0

    def _sort_pages(
        self, part: slice, expected: Complex, variances: Real, favour: Real, luck: Real
    ) -> Real:
        """Assign the episodes of some pages, and return the scores of their new clusters.

        `favour` (2, clusters) is each cluster's log prior for an outsider and for a member.
        """
        measured, noise, cluster = self.measured[part], self.noise[part], self.cluster[part]
        lengths = np.maximum(self.lengths[part], 1)[:, :, None]
        unknown, norms = measured @ variances, measured @ power(expected) + 1e-9
        match = self.values[part] @ expected.conj()
        residual = np.maximum(lengths - power(match) / norms, 0)

        # A member has pulled the response towards itself, which hides part of its residual.
        members = np.nonzero(cluster >= 0)
        own, length = (*members, cluster[members]), lengths[:, :, 0][members]
        pull = (power(self.gain[part]) / np.maximum(self.misfit[part], LEAST_MISFIT))[members]
        residual[own] = np.minimum(residual[own] * (1 + pull * unknown[own] / length) ** 2, length)
        # The misfit has a heavy tail, since some users have echoes and others have none.
        norms += unknown
        usual, freedom = noise[:, :, None] + unknown / norms, lengths - 1 + FIRMNESS
        misfit = (residual + FIRMNESS * usual) / freedom
        score = FIRMNESS * np.log(usual) - freedom * np.log(misfit) + favour[0]
        score[own] += (favour[1] - favour[0])[own[2]]

        best = (score + luck[: len(score)]).argmax(axis=2)
        chosen = *np.indices(best.shape, sparse=True), best
        self.cluster[part] = np.where(self.lengths[part] > 0, best, -1)
        self.gain[part] = match[chosen] / norms[chosen]
        self.misfit[part] = np.maximum(0.6 * misfit[chosen], noise)  # the rest is the response's
        return np.asarray(score[chosen])

    def _by_cluster(self, array: np.ndarray) -> np.ndarray:
        """Add up the episodes of `array` (pages, lines, width) as (clusters, pages · width)."""
        pages, _, width = array.shape
        rows = (self.cluster + 1) * pages + np.arange(pages)[:, None]
        sums = np.zeros((CLUSTERS + 1) * pages * width, array.dtype)
        np.add.at(sums, (rows[:, :, None] * width + np.arange(width)).ravel(), array.ravel())
        return sums.reshape(CLUSTERS + 1, -1)[1:]

    def split(self, rng: np.random.Generator) -> None:
        """Halve the largest clusters at random. Sorting then draws the halves apart."""
        counts = self.counts
        doubt = self.doubt()
        free = np.flatnonzero(counts == 0)[:BIRTHS]
        ripe = [
            k for k in np.argsort(-counts) if doubt[k] < SPLIT_DOUBT and counts[k] >= SPLIT_COUNT
        ]
        for old, new in zip(ripe, free, strict=False):
            self.cluster[(self.cluster == old) & (rng.random(self.cluster.shape) < 0.5)] = new
            self.responses[new] = self.responses[old]

    def doubt(self) -> Real:
        unknown = self.variance.sum(axis=1)
        return np.asarray(unknown / (unknown + power(self.responses).sum(axis=1)))

    def finish(self, memory: Memory) -> Clusters:
        memory.cluster[self.used] = self.cluster + 1
        memory.gain[self.used], memory.misfit[self.used] = self.gain, self.misfit
        responses = (self.responses @ self.spectrum.vectors).astype(np.complex64)
        return Clusters(responses, self.counts, self.doubt())


def _inner(first: Complex, second: Complex) -> Real:
    return np.asarray(np.vecdot(first, second).real[:, None])
