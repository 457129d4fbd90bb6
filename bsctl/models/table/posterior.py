"""Weighs sets of paths against each other, and draws channels from the posterior."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.table.atoms import CLOSE, Atoms, gaussian, power
from bsctl.models.table.belief import SCATTER_LEVELS, Belief, Scatter, Sensing, log_student
from bsctl.models.table.search import Hypotheses, Observation
from bsctl.sounding.drift import centred

LOG_GAIN_RANGE = math.log(4)  # a further path is anywhere within 4 nats, or 17 dB, of the first


class Dice(NamedTuple):
    """Random numbers that are drawn once for each design, so that a decision needs none.

    Attributes:
        lots: (atoms,), exponential.
        scatter: (draws, elements), with the covariance of the scatter.
        noise: (draws, any number), with a variance of 1.
    """

    lots: Real
    scatter: Complex
    noise: Complex

    @classmethod
    def cast(cls, atoms: int, scatter: Scatter, rng: np.random.Generator) -> "Dice":
        rank, elements = scatter.factor.shape
        draws = 48 if elements <= 256 else 24  # the losses of large arrays vary less
        channels = gaussian(rng, draws, rank) @ scatter.factor
        channels += scatter.white**0.5 * gaussian(rng, draws, elements)
        return cls(rng.exponential(size=atoms), channels, gaussian(rng, draws, 64))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each hypothesis with each amount of scatter.

    Attributes:
        probability: (hypotheses, scatter levels).
        gain: The same shape. The mean of the gain that multiplies all of a hypothesis's paths.
        gain_variance: The same shape.
        relative_level: The same shape. Which level the scatter has, relative to the strongest path.
        expected: (hypotheses, probes). What each would measure with a gain of 1.
        values: The measurements with the phases that suit each, or one row if they had phases.
        variances: (scatter levels, probes). Of noise and scatter together, along each mode.
    """

    seen: Observation
    sensing: Sensing
    hypotheses: Hypotheses
    probability: Real
    gain: Complex
    gain_variance: Real
    relative_level: Integers
    expected: Complex
    values: Complex
    variances: Real

    @property
    def best(self) -> int:
        """The likeliest hypothesis that has a path."""
        return int(self.probability[:-1].sum(axis=1).argmax())

    def draw(
        self, atoms: Atoms, dice: Dice, turn: int, lone_path: bool = False
    ) -> tuple[Complex, Complex]:
        """Return channels (draws, elements): the mean of each drawn hypothesis, and a sample of it.

        Draws with another `turn` come in another order, so that arrivals are independent.
        With `lone_path`, only the strongest path of each hypothesis is kept.
        """
        draws = len(dice.scatter)
        places = (np.arange(draws) * (6 * turn + 1) % draws + 0.5) / draws
        picked = np.searchsorted(np.cumsum(self.probability), places)
        which, level = np.divmod(picked, len(SCATTER_LEVELS))
        kept = which, slice(1 if lone_path else None)
        paths = _channels(atoms, self.hypotheses.atoms[kept], self.hypotheses.gains[kept])
        gain, expected = self.gain[which, level, None], self.expected[which]
        means = paths * gain.astype(np.complex64)

        size = np.sqrt(SCATTER_LEVELS[level, None]).astype(np.float32)
        scatter = size * (np.roll(dice.scatter, 5 * turn, axis=0) if turn else dice.scatter)
        if not self.seen.phased:  # magnitudes say too little about scatter to estimate it
            return means, means + scatter

        # Matheron's rule: a draw from the prior, less the estimate of it, is a draw of the error.
        vectors, inverse = self.sensing.modes[1], 1 / self.variances[level]
        noise = dice.noise.take(np.arange(expected.shape[1]) + turn, axis=1, mode="wrap")
        stray = scatter @ self.sensing.weights.conj().T + self.seen.noise**0.5 * noise
        left = self.values[which % len(self.values)] - gain * expected
        modes = np.stack([left, stray, expected]) @ vectors.conj()
        variance = self.gain_variance[which, level, None]
        slip = variance * (modes[2].conj() * modes[1] * inverse).sum(axis=1, keepdims=True)
        modes[1] -= slip * modes[2]
        estimated = (modes[:2] * (inverse * size**2)) @ vectors.T
        found, error = estimated.astype(np.complex64) @ self.sensing.cross
        means += found
        means += self._between_atoms(atoms, which, left - found @ self.sensing.weights.conj().T)
        return means, means + scatter - error - slip.astype(np.complex64) * paths

    def _between_atoms(self, atoms: Atoms, which: Integers, left: Complex) -> Complex | float:
        """Return the correction for paths that lie between atoms, from their neighbours."""
        best = self.best
        paths = np.flatnonzero(self.hypotheses.gains[best])
        centres = self.hypotheses.atoms[best, paths]
        if atoms.overlaps[centres[0], 0] > CLOSE:
            return 0.0
        near = np.column_stack([centres, atoms.neighbours[centres]])
        level = self.probability[best].argmax()
        strength = power(self.gain[best, level] * self.hypotheses.gains[best, paths])
        prior = np.repeat(0.05 * strength, near.shape[1])
        columns = self.sensing.atoms[:, near.ravel()]
        noise = self.seen.noise + 0.3 * SCATTER_LEVELS[level] * self.sensing.scatter_powers
        covariance = (columns * prior) @ columns.conj().T + np.diag(noise)
        gains = left @ (np.linalg.solve(covariance, columns).conj() * prior)
        gains *= (self.hypotheses.atoms[which, :1] == near[0]).any(axis=1, keepdims=True)
        return np.asarray(gains.astype(np.complex64) @ atoms.responses[near.ravel()])

    def unexplained(self, scatter_is_known: bool) -> float:
        """Return the variance of the measurements about the paths, or NaN if they are too few.

        If the scatter's covariance is part of the model, what the other measurements predict of
        each one's scatter counts as explained too.
        """
        count = self.expected.shape[1]
        likely = np.flatnonzero(self.probability > 0.02 * self.probability.max())
        which, level = np.divmod(likely, len(SCATTER_LEVELS))
        left = self.values[which % len(self.values)]
        left = left - self.gain[which, level, None] * self.expected[which]
        if scatter_is_known:
            vectors, inverse = self.sensing.modes[1], 1 / self.variances[level]
            left = ((left @ vectors.conj()) * inverse) @ vectors.T / (inverse @ power(vectors).T)
        paths = np.count_nonzero(self.hypotheses.gains[which], axis=1)
        # The average over hypotheses already undoes the choice of the first path's direction.
        fitted = np.where(paths, 1.5 * paths - (0.5 if self.seen.phased else 1), 0)
        spare = self.seen.information - fitted
        if (spare < 1.5).any():
            return math.nan
        # A tried beam measures far more than a probe, and so does the error of its prediction.
        scale = np.minimum(np.median(self.sensing.scatter_powers) / self.sensing.scatter_powers, 1)
        energy = power(left) @ scale * (count / scale.sum())
        return float(np.average(energy / spare, weights=self.probability.flat[likely]))


def weigh(seen: Observation, sensing: Sensing, belief: Belief, found: Hypotheses) -> Posterior:
    """Return the posterior over `found`, with the gain and the scatter integrated out."""
    expected = np.einsum("kp,kpm->km", found.gains, sensing.atoms.T[found.atoms])
    values = seen.completed(expected)
    if seen.phased:
        strengths, vectors = sensing.modes
        shapes, heard = expected @ vectors.conj(), values @ vectors.conj()
    else:
        strengths, shapes, heard = sensing.scatter_powers, expected, np.abs(values)
        shapes = np.abs(shapes)
    variances = seen.noise + SCATTER_LEVELS[:, None] * strengths
    inverse = 1 / variances.T

    # The gain has a Gaussian prior of about the size that was measured, which makes the integral
    # exact. The ratio of the learned prior to that one is then taken at the estimate.
    shape_powers = power(shapes)
    size = np.clip(strengths.sum() / (shape_powers.sum(axis=1, keepdims=True) + 1e-30), 1e-3, 1e3)
    gain_variance = 1 / (shape_powers @ inverse + 1 / size)
    match = (shapes.conj() * heard) @ inverse
    gain = match * gain_variance
    logs = power(match) * gain_variance - power(heard) @ inverse + np.log(gain_variance / size)
    logs += found.log_prior[:, None] - np.log(variances).sum(axis=1)

    strength = power(gain) + gain_variance
    usual: Real = np.zeros(1)
    if belief.log_power is not None:
        usual = belief.log_power[found.atoms[:, 0]] - seen.log_unit
    spread = np.sqrt(belief.spread**2 + 2 * gain_variance / strength)
    ratio = log_student(np.log(strength) - usual[:, None], spread)
    ratio += strength / size - np.log(strength / size)
    octave = np.log2(SCATTER_LEVELS / SCATTER_LEVELS[0] / strength) + 0.5
    relative = np.clip(octave, 0, len(SCATTER_LEVELS) - 1).astype(int)
    # Scatter well above the strongest path is the hypothesis of no path, which is counted apart.
    ratio += belief.log_scatter[relative] - 10 * np.maximum(octave - len(SCATTER_LEVELS) + 1, 0)
    # There the scatter's power takes the place of the gain's, in steps of an octave.
    ratio[-1] = log_student(np.log(SCATTER_LEVELS) - usual.mean(), belief.spread + 0.5)
    ratio[-1] += math.log(math.log(2))
    logs += ratio

    if (several := np.flatnonzero(found.gains[:, 1])).size:
        # Each further gain costs the share of its prior range that the measurements leave open.
        sharpness = found.explained[several, :, None] * inverse.mean(axis=0)
        further = np.count_nonzero(found.gains[several, 1:], axis=1, keepdims=True)
        logs[several] -= np.log1p(sharpness).sum(axis=1) + LOG_GAIN_RANGE * further
    if not seen.coherent:
        logs += _unknown_phases(seen, sensing, expected, gain)
    probability = np.exp(logs - logs.max())
    probability /= probability.sum()
    return Posterior(
        seen,
        sensing,
        found,
        probability,
        gain,
        gain_variance,
        relative,
        expected,
        values,
        variances,
    )


def _unknown_phases(seen: Observation, sensing: Sensing, expected: Complex, gain: Complex) -> Real:
    """Return the log of the share of all phases that fit about as well as the best ones.

    For a magnitude, this turns the Gaussian likelihood into Rice's.
    """
    phased = seen.phased
    variances = seen.noise + SCATTER_LEVELS[:, None] * sensing.scatter_powers
    products = 2 * np.abs(seen.values * expected)[:, None] * np.abs(gain)[:, :, None] / variances
    logs = log_bessel(products[:, :, phased:]).sum(axis=2)
    rounds = seen.drift.rounds(phased)
    for own in rounds[1:]:
        logs += log_bessel(products[:, :, own].sum(axis=2))
    if seen.drift.step_spread:
        time = np.concatenate([centred(own.stop - own.start) for own in rounds])
        searched = math.log(seen.drift.largest_step / math.pi)
        logs += np.minimum(log_bessel(products[:, :, :phased] @ time**2) - searched, 0)
    if not phased:  # the gain's own phase is not one more unknown
        logs -= log_bessel(products.sum(axis=2))
    return np.asarray(logs)


def log_bessel(x: Real) -> Real:
    """Return log(I₀(x)·e⁻ˣ) to within 0.05, which is several times quicker than the exact one."""
    return np.asarray(-0.5 * np.log1p(x * (2 + 1.6 * np.pi * x) / (1 + 0.8 * x)))


def _channels(atoms: Atoms, sets: Integers, gains: Complex) -> Complex:
    """Return the sum of each row's paths, as (rows, elements)."""
    gains = gains.astype(np.complex64)
    channels = atoms.responses[sets[:, 0]] * gains[:, :1]
    for path in range(1, sets.shape[1]):
        if gains[:, path].any():
            channels += atoms.responses[sets[:, path]] * gains[:, path, None]
    return np.asarray(channels)
