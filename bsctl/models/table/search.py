"""Finds the sets of paths that are worth weighing, by quick scans over all atoms.

The scans treat scatter as white noise. `posterior` then weighs what they found exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.table.atoms import power
from bsctl.models.table.belief import (
    MOST_PATHS,
    SCATTER_LEVELS,
    Belief,
    Sensing,
    log_student,
    log_sum,
)
from bsctl.sounding.drift import STILL, Drift, ticks, undoing

SHORTLIST = 96  # single paths that are weighed
ROOTS = 4  # distinct single paths to which further paths are added
RIVALS = 6  # choices for the last path that are kept for each root
TYPICAL_SCATTER = 0.1  # sets how much the scans trust each probe
WORTH_A_PATH = 0.03  # a remainder with less of the power costs under 0.1 dB
FIRMNESS = 3  # how many measurements the usual residual is worth, against an episode's own
POOL = 128  # the best atoms of a full scan, among which paths are then exchanged


class Observation(NamedTuple):
    """One arrival, scaled so that its channel has a power of about 1 an element.

    Attributes:
        values: (probes,).
        noise: The variance of each value.
        log_unit: The logarithm of the power that was divided out.
        phased: How many of the first values have a phase. The others are only magnitudes.
        drift: What is not known about those phases.
    """

    values: Complex
    noise: float
    log_unit: float
    phased: int
    drift: Drift = STILL

    @property
    def unknown_phases(self) -> int:
        return len(self.drift.starts) + bool(self.drift.step_spread)

    @property
    def coherent(self) -> bool:
        return self.phased == len(self.values) and not self.unknown_phases

    @property
    def information(self) -> float:
        """How many complex numbers the values are worth."""
        return (len(self.values) + self.phased - self.unknown_phases) / 2

    def completed(self, expected: Complex) -> Complex:
        """Return the values with the unknown phases that best suit each row of `expected`."""
        if self.coherent:
            return self.values[None]
        phased = self.phased
        values = np.tile(self.values, (len(expected), 1))
        products = values[:, :phased] * expected[:, :phased].conj()
        if self.unknown_phases:
            undone = undoing(products, self.drift)
            values[:, :phased] *= undone
            products *= undone
        rest = expected[:, phased:] * (products.sum(axis=1, keepdims=True) if phased else 1)
        rest = rest + 1e-20  # a hypothesis that expects nothing leaves the magnitudes as they are
        values[:, phased:] = np.abs(self.values[phased:]) * rest / np.abs(rest)
        return values


class Hypotheses(NamedTuple):
    """Sets of paths. Each is known up to one complex gain.

    Attributes:
        atoms: (hypotheses, MOST_PATHS), strongest first.
        gains: The same shape, relative to the first. They are zero where there is no path.
        explained: The same shape. The energy that only each further path explains.
        log_prior: (hypotheses,).
    """

    atoms: Integers
    gains: Complex
    explained: Real
    log_prior: Real


def search(seen: Observation, sensing: Sensing, belief: Belief, lots: Real) -> Hypotheses:
    """Return the likely single paths, then sets of several, and last the set of none.

    `lots` (atoms,) are fixed exponential random numbers, which choose among unlikely atoms.
    """
    trust = 1 / (seen.noise + TYPICAL_SCATTER * sensing.scatter_powers)
    scan = _Scan(seen, sensing, belief, (trust / trust.mean()).astype(np.float32))
    score, residual = scan.single_paths()
    atoms, log_weight = _shortlist(score, lots)
    log_prior = belief.log_prior[atoms] + log_weight + belief.log_paths[1]
    found = [_padded(atoms[:, None], np.ones((len(atoms), 1)), np.zeros((1, 1)), log_prior)]

    most = min(int(seen.information + 4) // 4 if seen.information > 4 else 1, MOST_PATHS)
    if most > 1 and scan.leaves_a_path(residual[atoms[0]]):
        found += scan.several_paths(atoms, min(most, len(score)))
    none = np.zeros((1, 1), int)
    found.append(_padded(none, none, none, belief.log_paths[:1]))
    return Hypotheses(*map(np.concatenate, zip(*found, strict=True)))


def _shortlist(score: Real, lots: Real) -> tuple[Integers, Real]:
    """Choose atoms by priority sampling, best first, and say for how many each one stands.

    The likely atoms are all kept. The others are sampled, so that their probability is not lost.
    """
    if len(score) <= SHORTLIST:
        return np.argsort(-score), np.zeros(len(score))
    priority = score + lots
    order = np.argpartition(-priority, SHORTLIST)
    atoms = order[np.argsort(-score[order[:SHORTLIST]])]
    return atoms, np.maximum(priority[order[SHORTLIST]] - score[atoms], 0)


def _padded(atoms: Integers, gains: np.ndarray, explained: np.ndarray, prior: Real) -> Hypotheses:
    shape, paths = (len(atoms), MOST_PATHS), atoms.shape[1]
    wide = Hypotheses(np.zeros(shape, int), np.zeros(shape, complex), np.zeros(shape), prior)
    wide.atoms[:, :paths], wide.gains[:, :paths] = atoms, gains
    wide.explained[:, :paths] = explained
    return wide


class _Scan:
    """Weighted least squares of one observation. `trust` is the weight of each probe."""

    def __init__(self, seen: Observation, sensing: Sensing, belief: Belief, trust: Real) -> None:
        self.seen, self.sensing, self.belief, self.trust = seen, sensing, belief, trust
        self.energy = float(trust @ power(seen.values))
        self.norms = trust @ sensing.atom_powers + 1e-9
        usual = math.exp(np.exp(belief.log_scatter) @ np.log(SCATTER_LEVELS))
        self._usual = FIRMNESS * float(seen.noise + usual * np.mean(trust * sensing.scatter_powers))

    def likelihood(self, residual: Real) -> Real:
        """Return the log likelihood of a residual energy, whose variance is only roughly known."""
        exponent = self.seen.information - 1 + FIRMNESS
        return np.asarray(-exponent * np.log(np.maximum(residual, 0) + self._usual))

    def leaves_a_path(self, residual: float) -> bool:
        """Whether a residual is too large to be noise, and large enough to matter."""
        spare = max(self.seen.information - 1, 1)
        return (
            residual
            > self.seen.noise * (spare + 1.5 * math.sqrt(spare)) + WORTH_A_PATH * self.energy
        )

    def single_paths(self) -> tuple[Real, Real]:
        """Return each atom's log posterior as the only path, and the energy that it leaves."""
        seen, sensing, belief, phased = self.seen, self.sensing, self.belief, self.seen.phased
        weighted = (self.trust * seen.values.conj()).astype(np.complex64)
        match = np.abs(weighted[phased:]) @ sensing.atom_sizes[phased:] if not seen.coherent else 0
        if phased:
            rounds, tick = seen.drift.rounds(phased), ticks(seen.drift.starts, phased)
            steps = 2 * np.pi * np.fft.fftfreq(3 * (tick.max() + 1))
            steps = steps[np.abs(steps) <= seen.drift.largest_step + 1e-9]
            turned = np.exp(1j * np.outer(steps, tick)).astype(np.complex64) * weighted[:phased]
            matches = [np.abs(turned[:, own] @ sensing.atoms[own]) for own in rounds]
            match = match + sum(matches[1:], matches[0]).max(axis=0)
        explained = match**2 / self.norms
        residual = self.energy - explained
        log_power = np.log((explained + seen.noise) / self.norms)
        usual = 0 if belief.log_power is None else belief.log_power - seen.log_unit
        score = self.likelihood(residual) + log_student(log_power - usual, 2 * belief.spread)
        return score + belief.log_prior, residual

    def distinct(self, atoms: Integers) -> Integers:
        """Return the first few of `atoms` that the probes can tell from all before them."""
        columns = self.sensing.atoms[:, atoms]
        columns = columns * np.sqrt(self.trust[:, None] / self.norms[atoms])
        free, roots = np.ones(len(atoms), bool), list[int]()
        while len(roots) < ROOTS and free.any():
            roots.append(int(free.argmax()))
            free &= power(columns[:, roots[-1]].conj() @ columns) < 0.6
            free[roots[-1]] = False
        return atoms[roots]

    def several_paths(self, shortlist: Integers, most: int) -> list[Hypotheses]:
        """Add one path after another to each root. The first is chosen again after each."""
        belief, found, roots = self.belief, [], self.distinct(shortlist)
        sets = roots[:, None]
        values = self.seen.completed(self.sensing.atoms[:, roots].T)
        for paths in range(2, most + 1):
            scores = self._scores(values, sets, belief.log_later, np.arange(len(self.norms)))
            sets = np.column_stack([sets, scores.argmax(axis=1)])
            merit = (scores - scores.max(axis=1, keepdims=True)).max(axis=0)
            promising = np.argpartition(-merit, min(POOL, len(merit) - 1))[:POOL]
            pool = np.unique(np.concatenate([shortlist, promising, sets.ravel()]))
            if not self.seen.coherent:
                values = self._fit(sets, values)[0]
            scores = self._scores(values, sets[:, 1:], belief.log_prior, pool)
            sets[:, 0] = pool[scores.argmax(axis=1)]
            log_width = log_sum(scores) - scores.max(axis=1)  # the first's neighbours count too

            scores = self._scores(values, sets[:, :-1], belief.log_later, pool)
            rivals = min(RIVALS, scores.shape[1] - paths + 1)
            last = np.argpartition(-scores, rivals - 1, axis=1)[:, :rivals]
            root = np.repeat(np.arange(len(sets)), rivals)
            wide = np.column_stack([sets[root, :-1], pool[last.ravel()]])
            unique = list({frozenset(row): i for i, row in enumerate(wide.tolist())}.values())
            wide, root = wide[unique], root[unique]
            values, gains, explained, residual = self._fit(wide, values[root % len(values)])

            order = np.arange(len(wide))[:, None], np.argsort(-np.abs(gains), axis=1)
            wide, gains, explained = wide[order], gains[order], explained[order]
            explained[:, 0] = 0
            log_prior = belief.log_prior[wide[:, 0]] + belief.log_later[wide[:, 1:]].sum(axis=1)
            log_prior += log_width[root] + belief.log_paths[paths] + math.lgamma(paths)
            found.append(_padded(wide, gains / (gains[:, :1] + 1e-30), explained, log_prior))

            best = np.argsort(-self.likelihood(residual) - log_prior)[: ROOTS // 2]
            if not self.leaves_a_path(residual[best[0]]):
                break
            sets, values = wide[best], values[best]
        return found

    def _scores(self, values: Complex, given: Integers, log_prior: Real, pool: Integers) -> Real:
        """Return the log posterior of each atom in `pool` as one more path, for each `given` set.

        `pool` is sorted, and holds the given atoms.
        """
        atoms, norms = self.sensing.atoms, self.norms
        if len(pool) < len(norms):
            atoms, norms, log_prior = atoms[:, pool], norms[pool], log_prior[pool]
        root = np.sqrt(self.trust)
        columns = self.sensing.atoms.T[given] * root
        basis = np.linalg.qr(columns.transpose(0, 2, 1))[0].transpose(0, 2, 1)
        left = (values * root).astype(np.complex64)[:, None]
        left = left - (left @ basis.conj().transpose(0, 2, 1)) @ basis
        both = np.concatenate([left, basis], axis=1).conj() * root
        matches = power(both.reshape(-1, len(root)) @ atoms)
        matches = matches.reshape(len(given), -1, len(pool))
        # An atom that is nearly among the given ones could explain anything, with a huge gain.
        apart = np.maximum(norms - matches[:, 1:].sum(axis=1), 0.1 * norms)
        scores = self.likelihood(power(left).sum(axis=2) - matches[:, 0] / apart) + log_prior
        scores[np.arange(len(given))[:, None], np.searchsorted(pool, given)] = -np.inf
        return np.asarray(scores)

    def _fit(self, sets: Integers, values: Complex) -> tuple[Complex, Complex, Real, Real]:
        """Return the completed values, the gains, what only each path explains, and the rest."""
        columns = self.sensing.atoms.T[sets].astype(complex)
        weighted = columns.conj() * self.trust
        ridge = self.seen.noise + 0.003 * self.norms[sets][:, :, None]
        inverse = np.linalg.inv(
            weighted @ columns.transpose(0, 2, 1) + ridge * np.eye(sets.shape[1])
        )
        for _ in range(1 if self.seen.coherent else 3):
            gains = (inverse @ (weighted @ values[:, :, None]))[:, :, 0]
            expected = (gains[:, None] @ columns)[:, 0]
            values = np.broadcast_to(self.seen.completed(expected), expected.shape)
        explained = power(gains) / np.einsum("kii->ki", inverse).real
        return values, gains, explained, power(values - expected) @ self.trust
