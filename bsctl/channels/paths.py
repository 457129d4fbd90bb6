"""Ray paths: the border between a ray tracer and an array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import unit_vectors
from bsctl.channels.origin import Origin

MAX_PATHS = 20_000_000
PAUSE_S = 1.0  # before times that would begin again, and are moved to follow on

_OF_A_PATH = ("gain_db", "phase_deg", "delay_ns", "azimuth_deg", "zenith_deg", "doppler_hz")
# What stands for each of a channel's attributes where it is not known.
_OF_A_CHANNEL: dict[str, Any] = {"positions_m": [np.nan] * 3, "users": "", "times_s": np.nan}


@dataclass(frozen=True)
class Paths:
    """The paths that leave one transmitter, in the ray tracer's axes.

    The first six arrays have one entry for each path.

    Attributes:
        channel: The channel that the path belongs to. It counts from 0, has no gaps and never
            falls. A channel is one receiver at one moment.
        gain_db: The path's power.
        phase_deg: The path's phase, including what the carrier adds along the way.
        delay_ns: The path's time of flight.
        azimuth_deg: The direction of departure, anticlockwise from +x.
        zenith_deg: The direction of departure, down from +z.
        empty: The number of receivers that no path reached.
        positions_m: Each channel's receiver as (channels, xyz), with NaN where it is not known.
            It is None if the file holds no positions.
        origins: For each file that was read, its format, transmitter, carrier and notes.
        doppler_hz: Each path's Doppler shift, which is positive while the path gets shorter. It
            is None if the file holds none, and the channels then stand still during an episode.
        users: Each channel's user as text, which is empty where it is not known, or None.
        times_s: Each channel's time, with NaN where it is not known, or None. It never falls from
            one channel of a user to the next.
    """

    channel: Integers
    gain_db: Real
    phase_deg: Real
    delay_ns: Real
    azimuth_deg: Real
    zenith_deg: Real
    empty: int = 0
    positions_m: Real | None = None
    origins: tuple[Origin, ...] = ()
    doppler_hz: Real | None = None
    users: np.ndarray | None = None
    times_s: Real | None = None

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def channels(self) -> int:
        return int(self.channel[-1]) + 1 if len(self) else 0

    @property
    def repeats_users(self) -> bool:
        """Whether any user has more than one channel."""
        named = [] if self.users is None else self.users[self.users != ""].tolist()
        return len(set(named)) < len(named)

    @property
    def gain(self) -> Complex:
        return np.asarray(
            np.exp(self.gain_db * (np.log(10) / 20) + 1j * np.radians(self.phase_deg))
        )

    def select(self, which: Integers) -> "Paths":
        """Return some paths, in the order of `which`. Those of a channel must stay together."""
        starts = np.diff(self.channel[which], prepend=-1) != 0
        picked = dict.fromkeys(_OF_A_PATH, which)
        picked |= dict.fromkeys(_OF_A_CHANNEL, self.channel[which][starts])
        known = {name: values for name in picked if (values := getattr(self, name)) is not None}
        kept = {name: values[picked[name]] for name, values in known.items()}
        return replace(self, channel=np.cumsum(starts) - 1, **kept)

    def seen_from(self, bearing_deg: float, tilt_deg: float) -> Real:
        """Return departures (paths, xyz) in the axes of an array with this bearing and tilt."""
        return in_array_axes(self.azimuth_deg, self.zenith_deg, bearing_deg, tilt_deg)


def in_array_axes(azimuth_deg: Real, zenith_deg: Real, bearing_deg: float, tilt_deg: float) -> Real:
    """Return directions as unit vectors (directions, xyz) of an array that faces its own +y."""
    x, y, z = unit_vectors(azimuth_deg - bearing_deg + 90, zenith_deg).T
    cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    return np.stack([x, y * cos - z * sin, y * sin + z * cos], axis=-1)


def strongest_of_each(channel: Integers, strength: Real) -> Integers:
    """Return the index of each channel's strongest path. `channel` must never fall."""
    starts = np.diff(channel, prepend=-1) != 0
    peaks = np.maximum.reduceat(strength, np.flatnonzero(starts))
    at_peak = np.flatnonzero(strength == peaks[np.cumsum(starts) - 1])
    return np.asarray(at_peak[np.diff(channel[at_peak], prepend=-1) != 0])


def backward_steps(users: np.ndarray | None, times_s: Real) -> Integers:
    """Return the pairs (steps, 2) of one user's successive channels between which time falls."""
    timed = np.flatnonzero(~np.isnan(times_s))
    names = np.zeros(len(times_s)) if users is None else users
    timed = timed[np.argsort(names[timed], kind="stable")]
    steps = np.column_stack([timed[:-1], timed[1:]])
    earlier, later = steps.T
    return np.asarray(steps[(names[earlier] == names[later]) & (times_s[later] < times_s[earlier])])


def joined(parts: Sequence[Paths]) -> Paths:
    """Return the channels of all `parts`, one after another."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0] + [part.channels for part in parts[:-1]])
    arrays = {name: _chained(parts, name, 0.0, list(map(len, parts))) for name in _OF_A_PATH}
    for name, unknown in _OF_A_CHANNEL.items():
        arrays[name] = _chained(parts, name, unknown, [part.channels for part in parts])
    return Paths(
        channel=np.concatenate([p.channel + first for p, first in zip(parts, firsts, strict=True)]),
        empty=sum(part.empty for part in parts),
        origins=tuple(origin for part in parts for origin in part.origins),
        **arrays,
    )


def _chained(parts: Sequence[Paths], name: str, unknown: Any, counts: list[int]) -> Any:
    """Return one attribute of all `parts`, or None if none of them has it."""
    found = [getattr(part, name) for part in parts]
    if all(values is None for values in found):
        return None
    return np.concatenate(
        [
            np.full((count, *np.shape(unknown)), unknown) if values is None else values
            for values, count in zip(found, counts, strict=True)
        ]
    )


def single_path(azimuth_deg: float, elevation_deg: float) -> Paths:
    """Return one channel with one path, as from a fixed receiver in a chamber."""
    zero = np.zeros(1)
    return Paths(np.zeros(1, int), zero, zero, zero, zero + azimuth_deg, zero + 90 - elevation_deg)
