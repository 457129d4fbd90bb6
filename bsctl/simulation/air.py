"""One episode's channel behind the array's elements, as time passes."""

from itertools import pairwise

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.channels.matrices import Channels, Rays
from bsctl.simulation.built import BuiltArray
from bsctl.simulation.kernels import fill_outer, fill_taps
from bsctl.simulation.users import Walk

_MOMENTS_AT_ONCE = 64  # which bounds the memory that a long round takes


class Air:
    """A channel whose arrivals each turn at their Doppler frequency, if they have one.

    Times count from the start of the episode.

    Attributes:
        delay_ns: Each arrival's delay after the first.
        moves: Whether the channel changes during the episode.
    """

    def __init__(self, channels: Channels, episode: int, array: BuiltArray) -> None:
        rays = channels.rays(episode)
        matrices, self.delay_ns = _by_delay(rays, array.pattern_exponent)
        self._matrices = array.seen(matrices, episode).reshape(len(matrices), -1)
        self.moves = rays.doppler_hz is not None
        if rays.doppler_hz is not None:
            self._rates = 2j * np.pi * rays.doppler_hz

    def matrices(self, time_s: float) -> Complex:
        """Return each arrival's part of H at one time, as (arrivals, elements)."""
        if not self.moves:
            return self._matrices
        return self._matrices * self._turns(time_s)[:, None]

    def parts(self, weights: Complex, times_s: Real) -> Complex:
        """Return each arrival's part of `sum(H * conj(W))` for each probe at its own time."""
        parts = np.vecdot(weights.reshape(len(weights), 1, -1), self._matrices)
        return np.asarray(parts * self._turns(times_s[:, None]) if self.moves else parts)

    def through(self, weights: Complex, times_s: Real, pulses: Complex) -> Complex:
        """Return the taps of each probe, if the arrivals have these `pulses` (arrivals, taps)."""
        if self.moves:
            return self.parts(weights, times_s) @ pulses
        taps = np.empty((len(weights), pulses.shape[1]), np.complex64)
        flat = weights.reshape(len(weights), self._matrices.shape[1])
        fill_taps(taps, np.ascontiguousarray(flat, np.complex64), self._matrices, pulses)
        return taps

    def _turns(self, times_s: float | Real) -> Complex:
        return np.asarray(np.exp(times_s * self._rates), np.complex64)


class WalkingAir(Air):
    """The channel of a receiver that moves about a bench, from its exact place at each time."""

    def __init__(self, walk: Walk, episode: int, array: BuiltArray) -> None:
        self._walk, self._episode, self._array = walk, episode, array
        self.delay_ns, self.moves = walk.delay_ns, True

    def matrices(self, time_s: float) -> Complex:
        return np.asarray(self._over_time(np.array([time_s]))[0])

    def parts(self, weights: Complex, times_s: Real) -> Complex:
        flat = weights.reshape(len(weights), 1, -1)
        pieces = (slice(n, n + _MOMENTS_AT_ONCE) for n in range(0, len(flat), _MOMENTS_AT_ONCE))
        return np.concatenate([np.vecdot(flat[p], self._over_time(times_s[p])) for p in pieces])

    def _over_time(self, times_s: Real) -> Complex:
        start_s = self._episode * self._walk.step_s
        matrices = self._walk.matrices(start_s + times_s, self._array.pattern_exponent)
        return self._array.seen(matrices, self._episode).reshape(*matrices.shape[:2], -1)


def _by_delay(rays: Rays, pattern_exponent: float) -> tuple[Complex, Real]:
    """Return one matrix for each arrival, (arrivals, rows, columns), and their delays."""
    down, across, delay_ns = rays.down, rays.across, rays.delay_ns
    if pattern_exponent and rays.directions is not None:
        down = down * rays.directions[:, 1:2] ** (pattern_exponent / 2)
    if rays.doppler_hz is None and len(down) >= down.shape[1] > 1 and delay_ns[0] == delay_ns[1]:
        # A matrix that is no plane wave comes as one ray a row.
        bounds = [0, *np.flatnonzero(np.diff(delay_ns)) + 1, len(delay_ns)]
        merged = [down[first:last].T @ across[first:last] for first, last in pairwise(bounds)]
        return np.array(merged, np.complex64), delay_ns[bounds[:-1]]
    matrices = np.empty((*down.shape, across.shape[1]), np.complex64)
    fill_outer(matrices, down, across)
    return matrices, delay_ns
