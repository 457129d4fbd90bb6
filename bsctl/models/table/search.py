"""Finds the sets of paths that are worth weighing, by quick scans over all atoms.

The scans treat scatter as white noise. `posterior` then weighs what they found exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.table.atoms import power
from bsctl.models.table.belief import MOST_PATHS, Belief, Sensing
from bsctl.sounding.drift import STILL, Drift, ticks, undoing

SHORTLIST = 96  # the most single paths that are weighed
REACH = 9.0  # nats: atoms that score so far under the best are only sampled
ROOTS = 4  # distinct single paths to which further paths are added
RIVALS = 6  # choices for the last path that are kept for each root
WORTH_A_PATH = 0.03  # a remainder with less of the power costs under 0.1 dB
FIRMNESS = 3  # how many measurements the usual residual is worth, against an episode's own
POOL = 128  # the best atoms of a full scan, among which paths are then exchanged


@dataclass
class Observation:
    """One arrival, scaled so that its channel has a power of about 1 an element.

    Attributes:
        values: (probes,).
        noise: The variance of each value.
        log_unit: The logarithm of the power that was divided out.
        phased: How many of the first values have a phase. The others are only magnitudes.
        drift: What is not known about those phases.
        coherent: Whether all phases are known.
        information: How many complex numbers the values are worth.
    """

    values: Complex
    noise: float
    log_unit: float
    phased: int
    drift: Drift = STILL

    def __post_init__(self) -> None:
        self._unknown_phases = len(self.drift.starts) + bool(self.drift.step_spread)
        self.coherent = self.phased == len(self.values) and not self._unknown_phases
        self.information = (len(self.values) + self.phased - self._unknown_phases) / 2

    def completed(self, expected: Complex) -> Complex:
        """Return the values with the unknown phases that best suit each row of `expected`."""
        if self.coherent:
            return self.values[None]
        phased = self.phased
        values = self.values[None].repeat(len(expected), axis=0)
        products = values[:, :phased] * expected[:, :phased].conj()
        if self._unknown_phases:
            undone = undoing(products, self.drift)
            values[:, :phased] *= undone
            products *= undone
        rest = expected[:, phased:] * (products.sum(axis=1, keepdims=True) if phased else 1)
        rest = rest + 1e-20  # a hypothesis that expects nothing leaves the magnitudes as they are
        values[:, phased:] = np.abs(self.values[phased:]) * rest / np.abs(rest)
        return values


class Hypotheses(NamedTuple):
    """Sets of paths, each known up to one complex gain. The first set has no path.

    Attributes:
        paths: (hypotheses,). How many paths each has.
        log_prior: (hypotheses,), up to a constant.
        atoms: (hypotheses, the most paths), strongest first.
        gains: The same shape, relative to the first. They are zero where there is no path.
        explained: The same shape. The energy that only each further path explains.
    """

    paths: Integers
    log_prior: Real
    atoms: Integers
    gains: Complex
    explained: Real

    def followed_by(self, more: "Hypotheses") -> "Hypotheses":
        """Append sets that have one path more."""
        padding = np.zeros((len(self.paths), 1), np.int8)
        own = *self[:2], *(np.concatenate([part, padding], axis=1) for part in self[2:])
        return Hypotheses(*map(np.concatenate, zip(own, more, strict=True)))


def search(seen: Observation, sensing: Sensing, belief: Belief, lots: Real) -> Hypotheses:
    """Return the set of no path, then the likely single paths, and then sets of several.

    `lots` (atoms,) are fixed exponential random numbers, which choose among unlikely atoms.
    """
    scan = _Scan(seen, sensing, belief)
    score, explained = scan.single_paths()
    best = score.argmax()
    atoms, least = _shortlist(score + lots, score.item(best) - REACH)
    atoms = np.concatenate(([best], atoms))
    scores = score.take(atoms)
    log_prior = belief.log_prior.take(atoms) + (np.maximum(scores, least) - scores)
    log_prior[0] = belief.log_paths[0] - belief.log_paths[1]
    paths = np.sign(np.arange(len(atoms)))
    gains = paths.astype(np.complex64)[:, None]
    found = Hypotheses(paths, log_prior, atoms[:, None], gains, gains.imag)

    most = min(int(seen.information + 4) // 4 if seen.information > 4 else 1, MOST_PATHS)
    if most > 1 and scan.leaves_a_path(scan.energy - explained.item(best)):
        ranked = atoms[1:].take((-scores[1:]).argsort())
        for more in scan.several_paths(ranked, min(most, len(score))):
            found = found.followed_by(more)
    return found


def _shortlist(priority: Real, least: float) -> tuple[Integers, float]:
    """Return the atoms whose priority is over `least`, which is raised if they are too many.

    This is priority sampling. An atom with a score under `least` is kept by chance, and then
    stands for others as if it had that score, so that their probability is not lost.
    """
    (atoms,) = (priority >= least).nonzero()
    if len(atoms) <= SHORTLIST:
        return atoms, least
    atoms = atoms.take((-priority.take(atoms)).argpartition(SHORTLIST))
    return atoms[:SHORTLIST], priority.item(atoms[SHORTLIST])


class _Scan:
    """Least squares of one observation, with each probe weighted by the sensing's `trust`."""

    def __init__(self, seen: Observation, sensing: Sensing, belief: Belief) -> None:
        self.seen, self.sensing, self.belief = seen, sensing, belief
        self.trust, self.norms = sensing.trust, sensing.norms
        self._weighted = seen.values.conj() * self.trust
        self.energy: float = self._weighted.dot(seen.values).item().real
        usual = seen.noise + belief.usual_scatter * sensing.mean_scatter
        self._usual = FIRMNESS * usual + 1e-5 * self.energy  # more than rounding can take off

    def likelihood(self, residual: Real) -> Real:
        """Return the log likelihood of a residual energy, whose variance is only roughly known."""
        return np.asarray(np.log(residual + self._usual) * (1 - FIRMNESS - self.seen.information))

    def leaves_a_path(self, residual: float) -> bool:
        """Whether a residual is too large to be noise, and large enough to matter."""
        spare = max(self.seen.information - 1, 1)
        return (
            residual
            > self.seen.noise * (spare + 1.5 * math.sqrt(spare)) + WORTH_A_PATH * self.energy
        )

    def single_paths(self) -> tuple[Real, Real]:
        """Return each atom's log posterior as the only path, and the energy that it explains."""
        seen, belief = self.seen, self.belief
        match = np.abs(self._weighted.dot(self.sensing.atoms)) if seen.coherent else self._match()
        explained = match * match / self.norms
        deviation = np.log((explained + seen.noise) / self.norms)
        if belief.log_power is not None:
            deviation -= belief.log_power - seen.log_unit
        # Student's t of the power, as in `weigh` but twice as wide.
        score = belief.log_prior - 2.5 * np.log(deviation * deviation + 16 * belief.spread**2)
        return score + self.likelihood(self.energy - explained), explained

    def _match(self) -> Real:
        """Return the size of each atom's inner product with the values, under its best phases."""
        weighted, sensing, drift = self._weighted, self.sensing, self.seen.drift
        phased = self.seen.phased
        match = np.abs(weighted[phased:]) @ sensing.atom_sizes[phased:]
        if phased:
            tick = ticks(drift.starts, phased)
            steps = 2 * np.pi * np.fft.fftfreq(3 * (tick.max() + 1))
            steps = steps[np.abs(steps) <= drift.largest_step + 1e-9]
            turned = np.exp(1j * steps[:, None] * tick).astype(np.complex64) * weighted[:phased]
            matches = [np.abs(turned[:, own] @ sensing.atoms[own]) for own in drift.rounds(phased)]
            match += sum(matches[1:], matches[0]).max(axis=0)
        return np.asarray(match)

    def distinct(self, atoms: Integers) -> Integers:
        """Return the first few of `atoms` that the probes can tell from all before them."""
        columns = self.sensing.atoms.take(atoms, axis=1)
        columns *= np.sqrt(self.trust[:, None] / self.norms.take(atoms))
        free, roots = np.ones(len(atoms), bool), list[int]()
        while len(roots) < ROOTS and free[root := int(free.argmax())]:
            roots.append(root)
            free &= np.abs(columns[:, root].conj().dot(columns)) < 0.6**0.5
            free[root] = False
        return atoms.take(roots)

    def several_paths(self, shortlist: Integers, most: int) -> Iterator[Hypotheses]:
        """Add one path after another to each root. The first is chosen again after each."""
        belief, roots = self.belief, self.distinct(shortlist)
        sets, every = roots[:, None], np.arange(len(self.norms))
        values = self.seen.completed(self.sensing.atoms.T[roots])
        for paths in range(2, most + 1):
            scores, pool = self._scores(values, sets, belief.log_later, every), every
            sets = np.concatenate([sets, scores.argmax(axis=1, keepdims=True)], axis=1)
            if len(every) > 4 * POOL:
                merit = (scores - scores.max(axis=1, keepdims=True)).max(axis=0)
                promising = np.argpartition(-merit, POOL)[:POOL]
                pool = np.unique(np.concatenate([shortlist, promising, sets.ravel()]))
            if not self.seen.coherent:
                values = self._fit(sets, values)[0]
            scores = self._scores(values, sets[:, 1:], belief.log_prior, pool)
            sets[:, 0] = pool.take(scores.argmax(axis=1))
            # The first path's neighbours count too.
            log_width = np.log(np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1))

            scores = self._scores(values, sets[:, :-1], belief.log_later, pool)
            rivals = min(RIVALS, len(pool) - paths + 1)
            last = pool.take((-scores).argpartition(rivals - 1)[:, :rivals])
            wide = sets.repeat(rivals, axis=0)
            wide[:, -1] = last.ravel()
            unique = np.array(
                [*{frozenset(row): i for i, row in enumerate(wide.tolist())}.values()]
            )
            wide, root = wide.take(unique, axis=0), unique // rivals
            values, gains, explained, residual = self._fit(wide, values.take(root, 0, mode="wrap"))

            order = np.arange(len(wide))[:, None], (-np.abs(gains)).argsort()
            wide, gains, explained = wide[order], gains[order], explained[order]
            explained[:, 0] = 0
            log_prior = belief.log_prior.take(wide[:, 0]) + log_width.take(root)
            log_prior += belief.log_later.take(wide[:, 1:]).sum(axis=1)
            log_prior += belief.log_paths[paths] - belief.log_paths[1] + math.lgamma(paths)
            gains /= gains[:, :1] + 1e-30
            yield Hypotheses(np.full(len(wide), paths), log_prior, wide, gains, explained)

            best = (-self.likelihood(residual) - log_prior).argsort()[: ROOTS // 2]
            if not self.leaves_a_path(residual.item(best[0])):
                return
            sets, values = wide.take(best, axis=0), values.take(best, axis=0)

    def _scores(self, values: Complex, given: Integers, log_prior: Real, pool: Integers) -> Real:
        """Return the log posterior of each atom in `pool` as one more path, for each `given` set.

        `pool` is sorted, and holds the given atoms.
        """
        atoms, norms, (sets, paths) = self.sensing.atoms, self.norms, given.shape
        if len(pool) < len(norms):
            atoms, norms, log_prior = atoms[:, pool], norms[pool], log_prior[pool]
        # Gram-Schmidt turns these rows into a basis of the given atoms, and what that leaves.
        rows = np.empty((paths + 1, sets, len(atoms)), np.complex64)
        rows[:-1], rows[-1] = self.sensing.atoms.T[given.T], values
        for path, row in enumerate(rows[:-1], 1):
            row /= np.sqrt(power(row).dot(self.trust) + 1e-12)[:, None]
            rows[path:] -= np.vecdot(row * self.trust, rows[path:])[:, :, None] * row
        matches = power((rows.conj() * self.trust).reshape(-1, len(atoms)).dot(atoms))
        *along, match = matches.reshape(paths + 1, sets, -1)
        # An atom that is nearly among the given ones could explain anything, with a huge gain.
        apart = np.maximum(norms - sum(along[1:], along[0]), 0.1 * norms)
        residual = power(rows[-1]).dot(self.trust)[:, None] - match / apart
        scores = self.likelihood(np.maximum(residual, 0)) + log_prior
        scores[np.arange(sets)[:, None], pool.searchsorted(given)] = -np.inf
        return scores

    def _fit(self, sets: Integers, values: Complex) -> tuple[Complex, Complex, Real, Real]:
        """Return the completed values, the gains, what only each path explains, and the rest."""
        columns = self.sensing.atoms.T[sets]
        weighted = columns.conj() * self.trust
        gram = weighted @ columns.mT
        diagonal = gram.reshape(len(sets), -1)[:, :: sets.shape[1] + 1]
        diagonal += 0.003 * diagonal + self.seen.noise
        inverse = np.linalg.inv(gram)
        for _ in range(1 if self.seen.coherent else 3):
            gains = (inverse @ (weighted @ values[:, :, None]))[:, :, 0]
            expected = (gains[:, None] @ columns)[:, 0]
            if not self.seen.coherent:
                values = self.seen.completed(expected)
        explained = power(gains) / inverse.diagonal(axis1=1, axis2=2).real
        return values, gains, explained, power(values - expected).dot(self.trust)
