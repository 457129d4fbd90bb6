"""What the episodes teach about a site's channels, apart from where they come from."""

import math

import numpy as np

from bsctl._support.types import Real
from bsctl.models.table.belief import SCATTER_LEVELS, Belief
from bsctl.models.table.estimator import Finding
from bsctl.models.values import State

MEMORY = 150  # episodes: shares are then known to a few percent, and a change is soon followed
LEVEL_KNOWN = 8  # episodes before gains are judged against the level
LEAST_SPREAD = 0.1  # nats, or 0.4 dB
# Each is worth a few episodes at the start, and never fades, so that nothing is ever ruled out.
_PATHS = np.array([0.5, 6.0, 6.0, 3.0, 1.5])
_SCATTER = np.full(len(SCATTER_LEVELS), 0.4)


class Habits:
    """Fading counts of the numbers of paths and levels of scatter, and moments of the power.

    The names in its state begin with `prefix`.
    """

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._paths, self._scatter, self._moments = self._read({})

    def learn(self, finding: Finding, log_power: Real) -> None:
        """Count one episode. `log_power` is that of each atom in the table."""
        deviation = finding.log_power - log_power[finding.atoms]
        doubt = finding.doubt
        if known := _level(self._moments):  # a vague estimate must not widen the spread
            level, variance = known
            trust = variance / (variance + doubt)
            deviation, doubt = level + trust * (deviation - level), trust * doubt
        moments = np.stack([np.ones_like(doubt), deviation, deviation**2 + doubt])
        keep = 1 - 1 / MEMORY
        self._paths = keep * self._paths + finding.paths
        self._scatter = keep * self._scatter + finding.scatter
        self._moments = keep * self._moments + moments @ finding.probability

    def state(self) -> State:
        parts = {"paths": self._paths, "scatter": self._scatter, "moments": self._moments}
        return {self._prefix + name: values.copy() for name, values in parts.items()}

    def restore(self, state: State) -> None:
        self._paths, self._scatter, self._moments = self._read(state)

    def forget_level(self) -> None:
        """Start the power afresh, because the receiver's units may have changed."""
        self._moments = np.zeros(3)

    def belief(self, state: State, prior: Real, log_power: Real) -> Belief:
        """Return the belief that `state` holds, given the atoms' prior and power in the table."""
        paths, scatter, moments = self._read(state)
        later = np.sqrt(prior)  # echoes come from more places than strongest paths do
        logs = [np.log(p / p.sum()) for p in (prior, later, paths + _PATHS, scatter + _SCATTER)]
        log_prior, log_later, log_paths, log_scatter = logs
        if not (known := _level(moments)):
            return Belief(log_prior, log_later, log_paths, log_scatter)
        level, variance = known
        return Belief(
            log_prior, log_later, log_paths, log_scatter, log_power + level, math.sqrt(variance)
        )

    def _read(self, state: State) -> list[Real]:
        sizes = {"paths": len(_PATHS), "scatter": len(_SCATTER), "moments": 3}
        return [
            np.array(state.get(self._prefix + name, np.zeros(size)), float)
            for name, size in sizes.items()
        ]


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
