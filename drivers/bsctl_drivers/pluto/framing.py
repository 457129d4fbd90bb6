"""Cutting one Golay frame out of a capture that began anywhere in the repeating transmission."""

import numpy as np

from bsctl.arrays import Complex, Real
from bsctl.hardware import Profile

_CLEAR = 8  # a tap with this many times the median power holds an arrival and not only noise
_DYNAMIC_RANGE = 1e-4  # taps below this share of the strongest do not help to place a probe


class Framer:
    """Gives the probes of an episode one time origin, although the Pluto has no time stamps.

    The first probe's strongest arrival is put a quarter into the window of taps. Each later probe
    is put where it best matches the arrivals seen so far. A probe that shows a single arrival
    may be taken for another one. Its taps are then misplaced, but their sum is still right.
    """

    def __init__(self, profile: Profile) -> None:
        self.frame = profile.receiver.golay.frame
        self._spectrum = np.fft.fft(self.frame.chips).conj()
        self._seen: Real | None = None  # the highest power of each tap in this episode
        # A constant offset is told from the signal by the part of it that no echo can explain.
        constant = np.ones(self.frame.samples)
        unexplained = constant - self.frame.correlate(constant + 0j).real @ self.frame.echoes
        self._offset_weights = unexplained / unexplained.sum()

    def start_episode(self) -> None:
        self._seen = None

    def cut(self, capture: Complex) -> Complex:
        """Return the mean of the capture's frames, from the frame's start and without DC offset."""
        samples = capture.reshape(-1, self.frame.samples).mean(axis=0)
        correlation = np.fft.ifft(np.fft.fft(samples - samples.mean()) * self._spectrum)
        power = np.abs(correlation) ** 2
        start = self._find_start(power)
        window = np.roll(power, -start)[: self.frame.taps]
        self._seen = window if self._seen is None else np.maximum(self._seen, window)
        samples = np.roll(samples, -start)
        return np.asarray(samples - self._offset_weights @ samples)

    def _find_start(self, power: Real) -> int:
        """Return the likeliest start, if each tap is Gaussian with the power seen there before."""
        taps, peak = self.frame.taps, int(power.argmax())
        if self._seen is None or not self._seen.any():
            return peak - taps // 4
        floor = max(_CLEAR * float(np.median(self._seen)), _DYNAMIC_RANGE * self._seen.max())
        starts = peak - np.arange(taps // 8, taps - taps // 8)
        windows = power[(starts[:, None] + np.arange(taps)) % len(power)]
        return int(starts[(windows @ (self._seen / (self._seen + floor))).argmax()])
