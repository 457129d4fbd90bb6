"""What is believed about a channel before it is measured, and what probes would measure of it.

A channel is a few paths, each an atom with a complex gain, plus *scatter*: a Gaussian remainder
that stands for weak paths and for the errors of the table.

A decision works on small arrays, so its time goes with the number of NumPy calls. Whatever does not
depend on the measurements is therefore worked out once, here, and all is in single precision.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.models.table.atoms import power

# The powers of scatter that are weighed, an octave apart. Even the smallest is not zero, so that a
# clean signal is never taken for proof that the table is exact.
SCATTER_LEVELS = 2 ** np.arange(-8, 2, dtype=np.float32)
LOG_LEVELS = np.log(SCATTER_LEVELS)
MOST_PATHS = 4
UNKNOWN_SPREAD = 1.5  # nats, or 6.5 dB: of a path's power about the power that was measured


@dataclass(frozen=True, eq=False)
class Scatter:
    """The covariance Σ f·fᴴ + white·I over the rows f of `factor`. Its mean diagonal is 1."""

    factor: Complex
    white: float

    def times(self, vectors: Complex) -> Complex:
        """Return the covariance times each row of `vectors`."""
        along = (vectors.conj() @ self.factor.T).conj()
        return np.asarray(along @ self.factor + self.white * vectors)


@dataclass(frozen=True, eq=False)
class Belief:
    """The prior of one arrival.

    Attributes:
        log_prior: (atoms,). The log probability that each atom is the strongest path.
        log_later: The same for any other path.
        log_paths: (MOST_PATHS + 1,). The log probability of each number of paths, from none.
        log_scatter: The same for each of `SCATTER_LEVELS`, relative to the strongest path.
        log_power: (atoms,). The usual log power of each atom as the strongest path, in the
            receiver's units, or None if that is not known.
        spread: The standard deviation about `log_power`.
    """

    log_prior: Real
    log_later: Real
    log_paths: Real
    log_scatter: Real
    log_power: Real | None = None
    spread: float = UNKNOWN_SPREAD

    @property
    def scatter_share(self) -> float:
        """The mean share of a channel's power that no path explains."""
        no_path = np.exp(self.log_paths[0])
        shares = SCATTER_LEVELS / (1 + SCATTER_LEVELS)
        return float(no_path + (1 - no_path) * np.exp(self.log_scatter) @ shares)

    @cached_property
    def usual_scatter(self) -> float:
        """The geometric mean of the scatter's level."""
        return math.exp(np.exp(self.log_scatter) @ LOG_LEVELS)


class Modes(NamedTuple):
    """Combinations of the probes in which the scatter's measurements are independent.

    Attributes:
        powers: (modes,). What each measures of scatter with a power of 1 an element.
        of_probes: (probes, modes). A row of measurements times this gives the modes.
        to_probes: Its inverse.
        of_channel: (elements, modes). A channel times this gives the modes.
        cross: (modes, elements). The scatter's covariance times each mode.
    """

    powers: Real
    of_probes: Complex
    to_probes: Complex
    of_channel: Complex
    cross: Complex


@dataclass(frozen=True, eq=False)
class Sensing:
    """Some probes, and what they measure.

    Attributes:
        weights: (probes, elements).
        atoms: (probes, atoms). What each probe measures of each atom.
        cross: (probes, elements). The scatter's covariance times each probe.
    """

    weights: Complex
    atoms: Complex
    cross: Complex
    _firsts: dict[int, "Sensing"] = field(default_factory=dict)

    @classmethod
    def of(cls, weights: Complex, responses: Complex, scatter: Scatter) -> "Sensing":
        flat = weights.reshape(len(weights), -1).astype(np.complex64)
        return cls(flat, flat.conj() @ responses.T, scatter.times(flat))

    def first(self, probes: int) -> "Sensing":
        if probes == len(self.weights):
            return self
        if probes not in self._firsts:
            parts = self.weights[:probes], self.atoms[:probes], self.cross[:probes]
            self._firsts[probes] = Sensing(*parts)
        return self._firsts[probes]

    def followed_by(self, more: "Sensing") -> "Sensing":
        return Sensing(
            np.concatenate([self.weights, more.weights]),
            np.concatenate([self.atoms, more.atoms]),
            np.concatenate([self.cross, more.cross]),
        )

    @cached_property
    def atom_sizes(self) -> Real:
        return np.abs(self.atoms)

    @cached_property
    def scatter_powers(self) -> Real:
        """What each probe measures of scatter with a power of 1 an element."""
        return np.asarray(np.vecdot(self.weights, self.cross).real + 1e-12)

    @cached_property
    def mean_scatter(self) -> float:
        return float(self.scatter_powers.mean())

    @cached_property
    def trust(self) -> Real:
        """Each probe's weight in a fit. A tried beam measures more scatter, and so counts less."""
        powers = self.scatter_powers
        trust = 1 / np.maximum(powers, np.sort(powers)[len(powers) // 2])
        return np.asarray(trust * (len(trust) / trust.sum()))

    @cached_property
    def norms(self) -> Real:
        """The energy of each atom's measurements, weighted by `trust`."""
        return np.asarray(self.trust @ power(self.atoms) + 1e-9)

    @cached_property
    def modes(self) -> Modes:
        sensing = self.weights.conj()
        powers, vectors = np.linalg.eigh(sensing @ self.cross.T)
        into, back = vectors.conj(), vectors.T.copy()
        return Modes(np.maximum(powers, 0), into, back, sensing.T @ into, back @ self.cross)


def log_sum(logs: Real) -> Real:
    """Return log Σ exp over the last axis."""
    peak = logs.max(axis=-1, keepdims=True)
    return np.asarray(peak[..., 0] + np.log(np.exp(logs - peak).sum(axis=-1)))
