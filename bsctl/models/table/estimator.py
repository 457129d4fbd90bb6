"""One decision: from the arrivals of an episode to a beam."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.models.base import Heard
from bsctl.models.table.atoms import Atoms
from bsctl.models.table.beam import Shaper
from bsctl.models.table.belief import MOST_PATHS, UNKNOWN_SPREAD, Belief, Scatter, Sensing, log_sum
from bsctl.models.table.posterior import Dice, Posterior, weigh
from bsctl.models.table.search import Observation, search
from bsctl.sounding.drift import STILL, Drift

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
    shaper: Shaper
    feedback: str
    scatter_is_known: bool = False  # whether its covariance was learned, or only assumed

    def decide(self, atoms: Atoms, heard: Heard) -> Choice:
        """Choose a beam."""
        arrivals, probes = heard.arrivals.astype(complex, copy=False), heard.probes
        sensing = probed = self.sensing.first(probes)
        if len(heard.tried):
            sensing = probed.followed_by(Sensing.of(heard.tried, atoms.responses, self.scatter))
        phased = arrivals.shape[1] if heard.drift.tried_in_phase else probes
        phased = 0 if self.feedback == "power" else phased
        if (seen := _observe(arrivals[0], heard.noise, probed, phased, heard.drift)) is None:
            return Choice(self.shaper.response.trim, 0.0, 0.0, 0.0, math.nan, None)

        belief, unit, refine = self.belief, math.exp(seen.log_unit), not self.scatter_is_known
        if heard.favour is not None:
            favoured = (belief.log_prior + heard.favour).astype(np.float32)
            belief = replace(belief, log_prior=favoured - log_sum(favoured))
        first = self._weigh(seen, sensing, belief)
        draws = first.draw(atoms, self.dice, 0, lone_path=heard.lone_path, refine=refine)
        means, samples = draws.means, draws.samples
        if len(arrivals) > 1 and not seen.coherent:
            arrivals = arrivals * first.turns()  # an unknown phase is the same at every delay
        for turn in range(1, len(arrivals)):
            echo = _observe(arrivals[turn], seen.noise * unit, probed, arrivals.shape[1], STILL)
            if echo is not None:
                later = self._weigh(echo, sensing, self._belief_of_echoes)
                more = later.draw(atoms, self.dice, turn, refine=refine)
                size = math.exp((echo.log_unit - seen.log_unit) / 2)
                means, samples = means + size * more.means, samples + size * more.samples

        beam, finding = self.shaper.aim(means, samples, heard.may_widen), _finding(first)
        return Choice(
            codes=beam.codes,
            confidence=beam.confidence,
            predicted_power=beam.predicted_power * unit,
            best_power=beam.best_power * unit,
            variance=first.unexplained(draws, finding.paths, self.scatter_is_known) * unit,
            finding=finding,
        )

    def _weigh(self, seen: Observation, sensing: Sensing, belief: Belief) -> Posterior:
        return weigh(seen, sensing, belief, search(seen, sensing, belief, self.dice.lots))

    @cached_property
    def _belief_of_echoes(self) -> Belief:
        belief = self.belief
        return replace(belief, log_prior=belief.log_later, log_power=None, spread=UNKNOWN_SPREAD)


def _observe(
    values: Complex, noise: float, probed: Sensing, phased: int, drift: Drift
) -> Observation | None:
    """Scale by the channel's power, as far as the codebook's probes show it. Silence gives None."""
    probes = len(probed.weights)
    heard = np.vdot(values[:probes], values[:probes]).item().real / probes
    if not 1e-280 < heard < 1e280:
        return None
    noise = max(GUESSED_NOISE * heard if noise < 0 else float(noise), LEAST_NOISE * heard)
    unit = max(heard - noise, noise / probes) / probed.mean_scatter
    scaled = (values * unit**-0.5).astype(np.complex64)
    return Observation(scaled, noise / unit, math.log(unit), phased, drift)


def _finding(posterior: Posterior) -> Finding:
    probability, found = posterior.probability, posterior.hypotheses
    each, levels = np.add.reduce(probability, 1), probability.shape[1]
    order = (-each[1:]).argsort() + 1
    likeliest = probability.argmax(axis=1).take(order) + order * levels
    strength, relative = posterior.strength.take(likeliest), posterior.relative_level[1:].ravel()
    return Finding(
        atoms=found.atoms[:, 0].take(order),
        probability=each.take(order),
        log_power=np.log(strength) + posterior.seen.log_unit,
        doubt=2 * posterior.gain_variance.take(likeliest) / strength,
        paths=np.bincount(found.paths, each, MOST_PATHS + 1).astype(float),
        scatter=np.bincount(relative, probability[1:].ravel(), levels).astype(float),
    )
