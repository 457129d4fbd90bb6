"""What the episodes teach about a site's channels, apart from where they come from."""

import math

import numpy as np

from bsctl._support.state import About, Learner, State
from bsctl._support.types import Real
from bsctl.models.base import LEVEL_KNOWN
from bsctl.models.table.belief import SCATTER_LEVELS, Belief
from bsctl.models.table.estimator import Finding

MEMORY = 150  # episodes: shares are then known to a few percent, and a change is soon followed
LEAST_SPREAD = 0.1  # nats, or 0.4 dB
# Each is worth a few episodes at the start, and never fades, so that nothing is ever ruled out.
_PATHS = np.array([0.5, 6.0, 6.0, 3.0, 1.5])
_SCATTER = np.full(len(SCATTER_LEVELS), 0.4)


class Habits(Learner):
    """Fading counts of the numbers of paths and levels of scatter, and moments of the power.

    The names in its state begin with `prefix`.
    """

    def __init__(self, prefix: str, about: About) -> None:
        self.paths = self.declare(prefix + "paths", np.zeros(len(_PATHS)), about, least=0)
        self.scatter = self.declare(prefix + "scatter", np.zeros(len(_SCATTER)), about, least=0)
        self.moments = self.declare(prefix + "moments", np.zeros(3), About.RUN)

    def learn(self, finding: Finding, log_power: Real) -> None:
        """Count one episode. `log_power` is that of each atom in the table."""
        deviation, doubt = finding.log_power - log_power.take(finding.atoms), finding.doubt
        if known := _level(self.moments):  # a vague estimate must not widen the spread
            level, variance = known
            trust = variance / (variance + doubt)
            deviation, doubt = level + trust * (deviation - level), trust * doubt
        moments = np.array([np.ones(len(doubt)), deviation, deviation * deviation + doubt])
        keep = 1 - 1 / MEMORY
        self.paths = keep * self.paths + finding.paths
        self.scatter = keep * self.scatter + finding.scatter
        self.moments = keep * self.moments + moments.dot(finding.probability)

    def belief(self, state: State, prior: Real, log_power: Real) -> Belief:
        """Return the belief that `state` holds, given the atoms' prior and power in the table."""
        then = self.as_of(state)
        paths, scatter, moments = then.paths, then.scatter, then.moments
        later = np.sqrt(prior)  # echoes come from more places than strongest paths do
        counts = prior, later, paths + _PATHS, scatter + _SCATTER
        log_prior, log_later, log_paths, log_scatter = (
            np.log(each / each.sum()).astype(np.float32) for each in counts
        )
        if not (known := _level(moments)):
            return Belief(log_prior, log_later, log_paths, log_scatter)
        usual, spread = (log_power + known[0]).astype(np.float32), math.sqrt(known[1])
        return Belief(log_prior, log_later, log_paths, log_scatter, usual, spread)


def _level(moments: Real) -> tuple[float, float] | None:
    """Return the mean and variance of the log power, once enough episodes have shown them."""
    count, total, squares = moments.tolist()
    if count < LEVEL_KNOWN:
        return None
    level = total / count
    return level, max(squares / count - level**2, 0) + LEAST_SPREAD**2 + 4 / count**2


def relative_noise(belief: Belief, noise_variance: float | None) -> float:
    """Return the noise relative to the usual power of a path at one element, for probe design."""
    if noise_variance is None or belief.log_power is None:
        return 0.1
    level = float(np.exp(belief.log_prior) @ belief.log_power)
    return math.exp(min(max(math.log(noise_variance + 1e-300) - level, -4.0), 3.0))
