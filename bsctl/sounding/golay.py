"""Golay sounding with the complementary pairs of IEEE 802.11ad."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsctl._support.types import Complex, Real

_DELAYS_AND_SIGNS = {
    32: ((1, 4, 8, 2, 16), (-1, 1, -1, 1, -1)),
    64: ((2, 1, 4, 8, 16, 32), (1, 1, -1, -1, 1, -1)),
    128: ((1, 8, 2, 4, 16, 32, 64), (-1, -1, -1, -1, 1, -1, -1)),
}
LEAD_TAPS = 4  # taps before the first arrival, which hold the front of a band-limited pulse


def golay_pair(length: int) -> tuple[Real, Real]:
    """Return Ga and Gb, of ±1, whose autocorrelations sum to an impulse."""
    a = b = np.eye(1, length)[0]
    for delay, sign in zip(*_DELAYS_AND_SIGNS[length], strict=True):
        a, b = sign * a + np.roll(b, delay), sign * a - np.roll(b, delay)
    return a[::-1], b[::-1]


@dataclass(frozen=True)
class Frame:
    """Ga, a silence of `taps` chips, Gb, and the silence again; one sample a chip."""

    length: int = 128
    taps: int = 64

    @property
    def samples(self) -> int:
        return 2 * (self.length + self.taps)

    @property
    def noise_gain(self) -> float:
        """The noise variance of a measurement over that of a sample."""
        return self.taps / (2 * self.length)

    @cached_property
    def chips(self) -> Real:
        a, b = golay_pair(self.length)
        silence = np.zeros(self.taps)
        return np.concatenate([a, silence, b, silence])

    @cached_property
    def echoes(self) -> Real:
        """The frame as it arrives through each tap: (taps, samples)."""
        return np.array([np.roll(self.chips, tap) for tap in range(self.taps)], np.float32)

    def correlate(self, samples: Complex) -> Complex:
        """Return the channel's taps (..., taps) from received frames (..., samples)."""
        return np.asarray(samples @ self.echoes.T / (2 * self.length))

    @cached_property
    def _correlate_and_sum(self) -> Complex:
        return np.asarray(self.echoes.sum(axis=0) / (2 * self.length), np.complex64)

    def measure(self, samples: Complex) -> Complex:
        """Return the sum of the taps that `correlate` finds. Both are linear, so it is one step."""
        return np.asarray(samples @ self._correlate_and_sum, complex)
