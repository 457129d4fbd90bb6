"""The receiver's tap window: how a delay spreads over its taps, and what arrives too late."""

from functools import cache

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.channels.matrices import Channels
from bsctl.hardware.profile import Profile
from bsctl.simulation.kernels import fill_pulses
from bsctl.sounding.golay import LEAD_TAPS

_STEPS = 128  # a delay is rounded to this fraction of a chip
_TAIL_CHIPS = 64  # beyond which even the longest pulse is 100 dB down
_SAMPLED_CHANNELS = 300
_NOTABLE_SHARE = 0.01


class Window:
    """The taps of a receiver with a raised-cosine pulse. A delay of 0 is at `LEAD_TAPS`."""

    def __init__(self, profile: Profile) -> None:
        golay = profile.receiver.golay
        self._pulse = _raised_cosine(profile.simulation.impairments.roll_off)
        self._steps_per_ns = _STEPS * golay.chip_rate_hz * 1e-9
        self._places = (np.arange(golay.taps) - LEAD_TAPS + _TAIL_CHIPS) * _STEPS

    def pulses(self, delay_ns: Real) -> tuple[Complex, Complex]:
        """Return the taps (delays, taps) and their sums (delays, 1), which are 1 in the window."""
        pulses = np.empty((len(delay_ns), len(self._places)), np.complex64)
        sums = np.empty((len(delay_ns), 1), np.complex64)
        fill_pulses(pulses, sums, self._pulse, self._places, delay_ns, self._steps_per_ns)
        return pulses, sums


@cache
def _raised_cosine(roll_off: float) -> Complex:
    late = np.arange(-_TAIL_CHIPS * _STEPS, _TAIL_CHIPS * _STEPS + 1) / _STEPS
    window = np.sinc(roll_off * late + 0.5) + np.sinc(roll_off * late - 0.5)
    return np.asarray(np.sinc(late) * window * (np.pi / 4), np.complex64)


def share_outside_window(channels: Channels, profile: Profile) -> float:
    """Return the share of a user's power that arrives after the last tap, on average.

    Every user counts alike, however weak. A large site is sampled.
    """
    shares = []
    for episode in range(0, len(channels), len(channels) // _SAMPLED_CHANNELS + 1):
        rays = channels.rays(episode)
        power = np.sum(np.abs(rays.down) ** 2, axis=1) * np.sum(np.abs(rays.across) ** 2, axis=1)
        shares.append(power[rays.delay_ns > _length_ns(profile)].sum() / (power.sum() or 1))
    return float(np.mean(shares))


def window_warning(channels: Channels, profile: Profile) -> str | None:
    """Return a note for the user if a notable share of the power arrives after the last tap."""
    if (share := share_outside_window(channels, profile)) < _NOTABLE_SHARE:
        return None
    return (
        f"{share:.0%} of a user's power, on average, arrives over {_length_ns(profile):.0f} ns "
        "after the first path, which is outside the receiver's taps. It is not measured, but "
        "counts in the loss. Raise receiver.golay.taps or lower receiver.golay.chip_rate_hz in "
        "the profile."
    )


def _length_ns(profile: Profile) -> float:
    """Return the delay at which half of a pulse has left the window."""
    golay = profile.receiver.golay
    return (golay.taps - LEAD_TAPS - 0.5) / golay.chip_rate_hz * 1e9
