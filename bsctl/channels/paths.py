"""Ray paths: the border between a ray tracer and an array."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import unit_vectors
from bsctl.channels.origin import Origin

MAX_PATHS = 20_000_000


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

    def __len__(self) -> int:
        return len(self.channel)

    @property
    def channels(self) -> int:
        return int(self.channel[-1]) + 1 if len(self) else 0

    @property
    def gain(self) -> Complex:
        return np.asarray(
            np.exp(self.gain_db * (np.log(10) / 20) + 1j * np.radians(self.phase_deg))
        )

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


def joined(parts: Sequence[Paths]) -> Paths:
    """Return the channels of all `parts`, one after another."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0] + [part.channels for part in parts[:-1]])
    positions = [
        np.full((part.channels, 3), np.nan) if part.positions_m is None else part.positions_m
        for part in parts
    ]
    placed = any(part.positions_m is not None for part in parts)
    return Paths(
        channel=np.concatenate([p.channel + first for p, first in zip(parts, firsts, strict=True)]),
        gain_db=np.concatenate([part.gain_db for part in parts]),
        phase_deg=np.concatenate([part.phase_deg for part in parts]),
        delay_ns=np.concatenate([part.delay_ns for part in parts]),
        azimuth_deg=np.concatenate([part.azimuth_deg for part in parts]),
        zenith_deg=np.concatenate([part.zenith_deg for part in parts]),
        empty=sum(part.empty for part in parts),
        positions_m=np.concatenate(positions) if placed else None,
        origins=tuple(origin for part in parts for origin in part.origins),
    )


def single_path(azimuth_deg: float, elevation_deg: float) -> Paths:
    """Return one channel with one path, as from a fixed receiver in a chamber."""
    zero = np.zeros(1)
    return Paths(np.zeros(1, int), zero, zero, zero, zero + azimuth_deg, zero + 90 - elevation_deg)
