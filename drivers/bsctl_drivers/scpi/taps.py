"""From a sweep over frequency to taps."""

import numpy as np

from bsctl.arrays import Complex, Real

_LEAD_TAPS = 4  # taps before the first arrival, which hold the front of its pulse
_ABOVE_NOISE = 16  # times the median power; noise alone gets there in one tap of 65,000
_DYNAMIC_RANGE = 1e-3  # a peak weaker than this share of the strongest is not the first arrival
_MEMORY = 0.8  # of the delay profile is kept from one episode to the next


class TapWindow:
    """Turns sweeps into taps, and takes the cables' delay out of them.

    The taps of a sweep are cyclic, so any delay only rotates them. The rotation that puts the
    first arrival at tap 4 is chosen at an episode's first sweep, and holds for all of its probes.
    """

    def __init__(self, points: int) -> None:
        self._power: Real = np.zeros(points)  # of each tap, over the recent episodes
        self._rotation: int | None = None

    def start_episode(self) -> None:
        self._power *= _MEMORY
        self._rotation = None

    def taps(self, sweep: Complex) -> Complex:
        """Return one tap for each of an odd number of points. They sum to the middle point."""
        taps = np.fft.ifft(np.fft.ifftshift(sweep))
        self._power += np.abs(taps) ** 2
        if self._rotation is None:
            self._rotation = _LEAD_TAPS - _first_arrival(self._power)
        return np.roll(taps, self._rotation)


def _first_arrival(power: Real) -> int:
    """Return the earliest clear peak in the half of the window that precedes the strongest."""
    floor = max(_ABOVE_NOISE * float(np.median(power)), _DYNAMIC_RANGE * power.max())
    is_peak = (power > floor) & (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    strongest = int(power.argmax())
    earlier = range(strongest - len(power) // 2 + 1, strongest)
    return next((tap for tap in earlier if is_peak[tap]), strongest)
