"""Weighs sets of paths against each other, and draws channels from the posterior."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.table.atoms import CLOSE, Atoms, gaussian, power
from bsctl.models.table.belief import LOG_LEVELS, SCATTER_LEVELS, Belief, Scatter, Sensing
from bsctl.models.table.search import Hypotheses, Observation
from bsctl.sounding.drift import centred

LOG_GAIN_RANGE = math.log(4)  # a further path is anywhere within 4 nats, or 17 dB, of the first
_LEVELS = len(SCATTER_LEVELS)
_LEVEL_COLUMN, _LEVEL_SIZES = SCATTER_LEVELS[:, None], np.sqrt(SCATTER_LEVELS)[:, None]
_OCTAVES = np.arange(_LEVELS, dtype=np.float32) + 0.5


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
        return cls(rng.standard_exponential(atoms, np.float32), channels, gaussian(rng, draws, 64))


class Draws(NamedTuple):
    """Channels that were drawn from a posterior.

    Attributes:
        means: (draws, elements). The mean of each drawn hypothesis.
        samples: The same shape. A sample of it.
        left: (draws, modes). What its paths leave of the measurements.
        inverse: The same shape. The inverse variance of that.
    """

    means: Complex
    samples: Complex
    left: Complex
    inverse: Real


class Posterior(NamedTuple):
    """The probability of each hypothesis with each amount of scatter.

    Measurements are given as the sensing's modes, or as magnitudes if they have no phases.

    Attributes:
        probability: (hypotheses, scatter levels).
        gain: The same shape. The mean of the gain that multiplies all of a hypothesis's paths.
        gain_variance: The same shape.
        strength: The same shape. That gain's mean power.
        relative_level: The same shape. Which level the scatter has, relative to the strongest path.
        shapes: (hypotheses, modes). What each would measure with a gain of 1.
        heard: The measurements with the phases that suit each, or one row if they had phases.
        inverse: (scatter levels, modes). The inverse variance of noise and scatter together.
    """

    seen: Observation
    sensing: Sensing
    hypotheses: Hypotheses
    probability: Real
    gain: Complex
    gain_variance: Real
    strength: Real
    relative_level: Integers
    shapes: Complex
    heard: Complex
    inverse: Real

    @property
    def best(self) -> int:
        """The likeliest hypothesis that has a path."""
        return int(self.probability[1:].sum(axis=1).argmax()) + 1

    def turns(self) -> Complex:
        """Return the turn of each value's phase that the likeliest hypothesis implies."""
        found, best = self.hypotheses, [self.best]
        expected = _summed(self.sensing.atoms.T, found.atoms[best], found.gains[best])
        turned = self.seen.completed(expected)[0] * self.seen.values.conj()
        return np.asarray(np.exp(1j * np.angle(turned)))

    def draw(
        self, atoms: Atoms, dice: Dice, turn: int, *, lone_path: bool = False, refine: bool = True
    ) -> Draws:
        """Draw channels. With `refine`, their paths may lie between the atoms.

        Draws with another `turn` come in another order, so that arrivals are independent.
        With `lone_path`, only the strongest path of each hypothesis is kept.
        """
        picked = self.probability.cumsum().searchsorted(_places(len(dice.scatter), turn))
        which, level = np.divmod(picked, _LEVELS)
        sets, gains = self.hypotheses.atoms.take(which, 0), self.hypotheses.gains.take(which, 0)
        paths = _summed(atoms.responses, sets[:, :1] if lone_path else sets, gains)
        gain, shapes = self.gain.take(picked)[:, None], self.shapes.take(which, 0)
        left = self.heard if self.seen.coherent else self.heard.take(which, 0)
        left, means = left - gain * shapes, paths * gain
        inverse, size = self.inverse.take(level, 0), _LEVEL_SIZES.take(level, 0)
        scatter = size * (np.roll(dice.scatter, 5 * turn, axis=0) if turn else dice.scatter)
        if not self.seen.phased:  # magnitudes say too little about scatter to estimate it
            return Draws(means, means + scatter, left, inverse)

        modes, shrink = self.sensing.modes, inverse * (size * size)
        means += (left * shrink).dot(modes.cross)
        if refine and atoms.overlaps[self.hypotheses.atoms[0, 0], 0] <= CLOSE:
            rest = (left * inverse * self.seen.noise).dot(modes.to_probes)
            means += self._between_atoms(atoms, sets[:, :1], rest)
        # Matheron's rule: a draw from the prior, less the estimate of it, is a draw of the error.
        noise = dice.noise.take(np.arange(turn, turn + left.shape[1]), axis=1, mode="wrap")
        stray = scatter.dot(modes.of_channel) + noise * self.seen.noise**0.5
        slip = (np.vecdot(shapes, stray * inverse) * self.gain_variance.take(picked))[:, None]
        scatter -= ((stray - slip * shapes) * shrink).dot(modes.cross)
        scatter -= slip * paths
        return Draws(means, means + scatter, left, inverse)

    def _between_atoms(self, atoms: Atoms, firsts: Integers, left: Complex) -> Complex:
        """Return the correction for paths that lie between atoms, from their neighbours."""
        found, best = self.hypotheses, self.best
        paths, level = slice(found.paths[best]), self.probability[best].argmax()
        centres = found.atoms[best, paths]
        near = np.concatenate([centres[:, None], atoms.neighbours[centres]], axis=1)
        prior = (0.05 * power(self.gain[best, level] * found.gains[best, paths])).repeat(
            len(near.T)
        )
        columns = self.sensing.atoms.take(near.ravel(), axis=1)
        noise = self.seen.noise + 0.3 * SCATTER_LEVELS[level] * self.sensing.scatter_powers
        covariance = (columns * prior) @ columns.conj().T + np.diag(noise)
        gains = left @ (np.linalg.solve(covariance, columns).conj() * prior)
        gains *= (firsts == near[0]).any(axis=1, keepdims=True)
        return np.asarray(gains @ atoms.responses[near.ravel()])

    def unexplained(self, draws: Draws, paths: Real, scatter_is_known: bool) -> float:
        """Return the variance of the measurements about the paths, or NaN if they are too few.

        `paths` holds the probability of each number of paths. If the scatter's covariance is part
        of the model, what the other measurements predict of each one's counts as explained too.
        """
        # The average over hypotheses already undoes the choice of the first path's direction.
        first, information = 1 if self.seen.phased else 0.5, self.seen.information
        if information - first < 1.5:
            return math.nan
        fitted = sum(p * (first + 1.5 * more) for more, p in enumerate(paths.tolist()[1:]))
        left = draws.left
        if scatter_is_known:
            back = self.sensing.modes.to_probes
            left = (left * draws.inverse).dot(back) / draws.inverse.dot(power(back))
        elif self.seen.phased:
            left = left.dot(self.sensing.modes.to_probes)
        energy = np.vdot(left, left * self.sensing.trust).item().real / len(left)
        return float(max(energy, 1e-20) / (information - fitted))  # it can round to 0


def weigh(seen: Observation, sensing: Sensing, belief: Belief, found: Hypotheses) -> Posterior:
    """Return the posterior over `found`, with the gain and the scatter integrated out."""
    expected = _summed(sensing.atoms.T, found.atoms, found.gains)
    expected[0] = 0
    if seen.phased:
        powers, into = sensing.modes[:2]
        shapes, heard = expected.dot(into), seen.completed(expected).dot(into)
    else:
        powers, shapes = sensing.scatter_powers, np.abs(expected)
        heard = np.abs(seen.values)[None].repeat(len(shapes), axis=0)
    inverse = np.reciprocal(_LEVEL_COLUMN * powers + seen.noise)

    # The gain has a Gaussian prior of about the size that was measured, which makes the integral
    # exact. The ratio of the learned prior to that one is then taken at the estimate.
    shape_powers = power(shapes)
    inverse_size = np.add.reduce(shape_powers, 1, keepdims=True)
    inverse_size = inverse_size / (len(powers) * sensing.mean_scatter) + 1e-3
    gain_variance = np.reciprocal(shape_powers.dot(inverse.T) + inverse_size)
    gain = (shapes.conj() * heard).dot(inverse.T) * gain_variance
    gain_power = power(gain)
    strength = gain_power + gain_variance
    log_strength, doubt = np.log(strength), gain_variance / strength

    octave = _OCTAVES - log_strength * (1 / math.log(2))
    relative = np.minimum(np.maximum(octave, 0), _LEVELS - 1)
    # Scatter well above the strongest path is the hypothesis of no path, which is counted apart.
    logs = strength * inverse_size + np.minimum(relative - octave, 0) * 10 + np.log(doubt)
    relative_level = relative.astype(np.intp)
    logs += belief.log_scatter.take(relative_level)
    # There the scatter's power takes the place of the gain's, in steps of an octave.
    width = doubt * 8 + 4 * belief.spread**2
    logs[0], log_strength[0] = math.log(math.log(2)), LOG_LEVELS
    width[0] = 4 * (belief.spread + 0.5) ** 2
    # The log power has Student's t distribution with 4 degrees of freedom, which forgives outliers.
    deviation = log_strength
    if belief.log_power is not None:
        deviation = deviation - (belief.log_power.take(found.atoms[:, :1]) - seen.log_unit)
    logs += 2 * np.log(width) - 2.5 * np.log(deviation * deviation + width)

    logs += gain_power / gain_variance + found.log_prior[:, None]
    logs += np.add.reduce(np.log(inverse), 1) - power(heard).dot(inverse.T)
    if found.atoms.shape[1] > 1:
        # Each further gain costs the share of its prior range that the measurements leave open.
        sharpness = found.explained.T[1:, :, None] * (inverse.sum(axis=1) / len(powers))
        further = np.maximum(found.paths - 1, 0)[:, None]
        logs -= np.log1p(sharpness).sum(axis=0) + LOG_GAIN_RANGE * further
    if not seen.coherent:
        logs += _unknown_phases(seen, sensing, expected, gain)
    # Smaller numbers would be subnormal, which is slow.
    probability = np.exp(np.maximum(logs - logs.item(logs.argmax()), -50))
    probability /= np.add.reduce(probability, None)
    figures = probability, gain, gain_variance, strength, relative_level
    return Posterior(seen, sensing, found, *figures, shapes, heard, inverse)


def _unknown_phases(seen: Observation, sensing: Sensing, expected: Complex, gain: Complex) -> Real:
    """Return the log of the share of all phases that fit about as well as the best ones.

    For a magnitude, this turns the Gaussian likelihood into Rice's.
    """
    phased = seen.phased
    variances = seen.noise + _LEVEL_COLUMN * sensing.scatter_powers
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


def _summed(rows: Complex, sets: Integers, gains: Complex) -> Complex:
    """Return the sum of the `rows` in each of `sets`, with `gains`. The first's is taken for 1."""
    sums = rows[sets[:, 0]]
    for path in range(1, sets.shape[1]):
        sums += rows[sets[:, path]] * gains[:, path, None]
    return sums


@lru_cache(64)
def _places(draws: int, turn: int) -> Real:
    """Return evenly spaced probabilities, in an order that depends on `turn`."""
    return ((np.arange(draws) * (6 * turn + 1) % draws + 0.5) / draws).astype(np.float32)
