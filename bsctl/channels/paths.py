"""Ray paths: the border between a ray tracer and an array."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import unit_vectors

MAX_PATHS = 20_000_000


@dataclass(frozen=True)
class Paths:
    """The paths that leave one transmitter, one entry a path, in the ray tracer's axes.

    `channel` counts from 0 without gaps and never falls. `phase_deg` includes the carrier term.
    `empty` is the number of receivers that no path reached.
    """

    channel: Integers
    gain_db: Real
    phase_deg: Real
    delay_ns: Real
    azimuth_deg: Real
    zenith_deg: Real
    empty: int = 0

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def channels(self) -> int:
        return int(self.channel[-1]) + 1 if len(self) else 0

    @property
    def gain(self) -> Complex:
        return np.asarray(10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg)))

    def seen_from(self, bearing_deg: float, tilt_deg: float) -> Real:
        """Return departures (paths, xyz) in the axes of an array with this bearing and tilt."""
        x, y, z = unit_vectors(self.azimuth_deg - bearing_deg + 90, self.zenith_deg).T
        cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
        return np.stack([x, y * cos - z * sin, y * sin + z * cos], axis=-1)


def joined(parts: Sequence[Paths]) -> Paths:
    """Return the channels of all `parts`, one after another."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0] + [part.channels for part in parts[:-1]])
    channel = np.concatenate([p.channel + first for p, first in zip(parts, firsts, strict=True)])
    gain, phase, delay, azimuth, zenith = (
        np.concatenate([getattr(part, column.name) for part in parts])
        for column in fields(Paths)[1:-1]
    )
    return Paths(channel, gain, phase, delay, azimuth, zenith, sum(p.empty for p in parts))


def single_path(azimuth_deg: float, elevation_deg: float) -> Paths:
    """Return one channel with one path, as from a fixed receiver in a chamber."""
    zero = np.zeros(1)
    return Paths(np.zeros(1, int), zero, zero, zero, zero + azimuth_deg, zero + 90 - elevation_deg)
