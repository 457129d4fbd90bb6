"""One decision: from the arrivals of an episode to a beam."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.antenna.response import Response
from bsctl.models.base import Heard
from bsctl.models.table.atoms import Atoms, power
from bsctl.models.table.beam import aim
from bsctl.models.table.belief import UNKNOWN_SPREAD, Belief, Scatter, Sensing, log_sum
from bsctl.models.table.posterior import Dice, Posterior, weigh
from bsctl.models.table.search import Observation, search

# Of the measured power, while the noise is not known. The grid guesses more, since its noise has to
# cover the weak paths too, which are scatter here.
GUESSED_NOISE = 0.03
LEAST_NOISE = 1e-5  # of the same; single precision cannot follow a cleaner signal


class Finding(NamedTuple):
    """What an episode showed about its strongest arrival.

    Attributes:
        atoms: The strongest path of each hypothesis, likeliest first.
        probability: Of each of those. They add up to the probability that there is any path.
        log_power: That path's log power under each, in the receiver's units.
        doubt: The variance of each of those estimates.
        paths: The probability of each number of paths, from none.
        scatter: The probability of each level of scatter, relative to the strongest path.
    """

    atoms: Integers
    probability: Real
    log_power: Real
    doubt: Real
    paths: Real
    scatter: Real


class Choice(NamedTuple):
    """A beam, as `Aim` and `Guess` describe it. `finding` is None if nothing was heard."""

    codes: PhaseCodes
    confidence: float
    predicted_power: float
    best_power: float
    variance: float
    finding: Finding | None


@dataclass(frozen=True, eq=False)
class Estimator:
    """All that one design fixes, except the atoms, which can be too large to send with it."""

    sensing: Sensing
    belief: Belief
    scatter: Scatter
    dice: Dice
    response: Response
    feedback: str
    scatter_is_known: bool = False  # whether its covariance was learned, or only assumed

    def decide(self, atoms: Atoms, heard: Heard) -> Choice:
        """Choose a beam."""
        arrivals, probes, tried = heard.arrivals.astype(complex), heard.probes, heard.tried
        sensing = self.sensing.first(probes)
        if len(tried):
            sensing = sensing.followed_by(Sensing.of(tried, atoms.responses, self.scatter))
        if not 1e-140 < np.abs(arrivals[0, :probes]).max() < 1e140:
            return Choice(self.response.trim, 0.0, 0.0, 0.0, math.nan, None)

        phased = arrivals.shape[1] if heard.drift.tried_in_phase else probes
        seen = _observe(arrivals[0], heard.noise, sensing, probes)
        seen = seen._replace(phased=0 if self.feedback == "power" else phased, drift=heard.drift)
        belief = self.belief
        if heard.favour is not None:
            favoured = belief.log_prior + heard.favour
            belief = replace(belief, log_prior=favoured - log_sum(favoured))
        first = self._weigh(seen, sensing, belief)
        means, samples = first.draw(atoms, self.dice, 0, heard.lone_path)
        unit = math.exp(seen.log_unit)
        for turn, values in enumerate(arrivals[1:], 1):
            if not np.abs(values[:probes]).max() > 1e-6 * unit**0.5:
                continue
            if not seen.coherent:  # a probe's unknown phase is the same at every delay
                values = values * np.exp(
                    1j * np.angle(first.values[first.best] * seen.values.conj())
                )
            echo = _observe(values, seen.noise * unit, sensing, probes)
            later = self._weigh(echo, sensing, self._belief_of_echoes())
            echo_means, echo_samples = later.draw(atoms, self.dice, turn)
            size = math.exp((echo.log_unit - seen.log_unit) / 2)
            means, samples = means + size * echo_means, samples + size * echo_samples

        beam = aim(means, samples, self.response, heard.may_widen)
        return Choice(
            codes=beam.codes,
            confidence=beam.confidence,
            predicted_power=beam.predicted_power * unit,
            best_power=beam.best_power * unit,
            variance=first.unexplained(self.scatter_is_known) * unit,
            finding=_finding(first),
        )

    def _weigh(self, seen: Observation, sensing: Sensing, belief: Belief) -> Posterior:
        return weigh(seen, sensing, belief, search(seen, sensing, belief, self.dice.lots))

    def _belief_of_echoes(self) -> Belief:
        belief = self.belief
        return replace(belief, log_prior=belief.log_later, log_power=None, spread=UNKNOWN_SPREAD)


def _observe(values: Complex, noise: float, sensing: Sensing, probes: int) -> Observation:
    """Scale by the channel's power, as far as the codebook's probes show it."""
    heard = float(np.mean(power(values[:probes])))
    noise = max(GUESSED_NOISE * heard if noise < 0 else noise, LEAST_NOISE * heard)
    signal = max(heard - noise, noise / probes)
    unit = signal / float(np.mean(sensing.scatter_powers[:probes]))
    return Observation(values / unit**0.5, noise / unit, math.log(unit), len(values))


def _finding(posterior: Posterior) -> Finding:
    probability, hypotheses = posterior.probability, posterior.hypotheses
    each = probability.sum(axis=1)
    order = np.argsort(-each[:-1])
    likeliest = order, probability[order].argmax(axis=1)
    strength = power(posterior.gain[likeliest]) + posterior.gain_variance[likeliest]
    counts = np.count_nonzero(hypotheses.gains, axis=1)
    levels = posterior.relative_level[:-1].ravel()
    return Finding(
        atoms=hypotheses.atoms[order, 0],
        probability=each[order],
        log_power=np.log(strength) + posterior.seen.log_unit,
        doubt=2 * posterior.gain_variance[likeliest] / strength,
        paths=np.bincount(counts, each, hypotheses.gains.shape[1] + 1).astype(float),
        scatter=np.bincount(levels, probability[:-1].ravel(), probability.shape[1]).astype(float),
    )
