"""Users that a profile makes up, in place of a site's: one receiver, or rows of a table."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
from pydantic import ValidationError

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import LIGHT_M_PER_S, phase_ramp, unit_vectors
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_files import read_steering
from bsctl.channels.matrices import Channels, Rays
from bsctl.errors import InputError
from bsctl.hardware.impairments import OneReceiver
from bsctl.hardware.profile import ArraySection, Profile

Place = str | Sequence[float]

RANDOM_USERS = 4000  # about as many as the bundled street has
_ECHOES = 2
_ECHO_DELAYS_NS = (5, 30)  # those of a room a few metres across


def with_receiver(profile: Profile, at: Place | None, move_to: Place | None = None) -> Profile:
    """Return the profile with one simulated receiver `at` a place, if that is given.

    A place is an azimuth and an elevation in degrees, and perhaps a distance in metres. It may be
    text with commas.
    """
    start, end = (place.split(",") if isinstance(place, str) else place for place in (at, move_to))
    if end and len(end) != len(start or ()):
        raise InputError("--move-to needs a --receiver-at to start from, with as many numbers.")
    if start is None:
        return profile
    ranges = zip(start, end or start, strict=True)
    given = dict(zip(("azimuth_deg", "elevation_deg", "distance_m"), ranges, strict=False))
    try:
        receiver = OneReceiver.model_validate(given) if len(start) in (2, 3) else None
    except ValidationError:
        receiver = None
    if receiver is None:
        shown = " to ".join(",".join(map(str, place)) for place in (start, end) if place)
        raise InputError(
            f"A receiver cannot be at {shown:.80}. Give --receiver-at and --move-to an azimuth "
            "between 0 and 180, an elevation between -90 and 90, and perhaps a distance in "
            "metres, as in 70,0,1.5."
        )
    if stated := profile.simulation.receiver:  # keep its echoes and its pace
        receiver = stated.model_copy(update=receiver.model_dump(include={*given, "distance_m"}))
    return profile.changed("simulation", receiver=receiver)


def own_users(profile: Profile) -> Channels | None:
    """Return the channels that the profile's `simulation` section asks for, or None.

    They are the same for every seed, as a site's are.

    Raises:
        InputError: If the steering table cannot be read or lacks the angles that are needed.
    """
    simulation, rng = profile.simulation, np.random.default_rng(0)
    if simulation.steering is None:
        receiver = simulation.receiver
        return _ReceiverChannels(receiver, profile.array, rng) if receiver else None
    table = read_steering(simulation.steering, profile.array.shape)
    if simulation.receiver is None:
        return _TableChannels(table, rng.integers(len(table), size=RANDOM_USERS), rng)
    if table.azimuth_deg is None:
        raise InputError(
            f"{simulation.steering} has no angles, so a receiver cannot be placed in it. "
            "Add azimuth_deg to the table, or leave out the receiver's direction."
        )
    elevation_deg = 0 * table.azimuth_deg if table.elevation_deg is None else table.elevation_deg
    measured = unit_vectors(table.azimuth_deg, 90 - elevation_deg)
    wanted = _directions(simulation.receiver, _progress(simulation.receiver, rng))
    return _TableChannels(table, np.array([(measured @ unit).argmax() for unit in wanted]), rng)


class _TableChannels(Channels):
    """Each user is one of a table's `rows`. Users who differ also differ in their phase."""

    def __init__(self, table: SteeringTable, rows: Integers, rng: np.random.Generator) -> None:
        super().__init__(len(rows), 0, 0, None)
        self._responses, self._rows = table.responses, rows
        power = np.mean(np.abs(table.responses).astype(float) ** 2, axis=(1, 2))[rows].mean()
        self._gains = np.exp(2j * np.pi * rng.random(len(rows))) / np.sqrt(power)
        self._identity = np.eye(table.shape[0], dtype=complex)

    def _rays(self, index: int) -> Rays:
        matrix = self._responses[self._rows[index]] * self._gains[index]
        return Rays(self._identity, matrix, np.zeros(len(matrix)))


class _ReceiverChannels(Channels):
    """A direct path of unit power wherever the receiver is, and echoes from fixed directions."""

    def __init__(
        self, receiver: OneReceiver, array: ArraySection, rng: np.random.Generator
    ) -> None:
        progress = _progress(receiver, rng)
        super().__init__(len(progress), 0, 0, None)
        self._geometry, self._directions = array.geometry, _directions(receiver, progress)
        self._distances: Real | None = None  # in wavelengths
        if receiver.distance_m:
            first, second = np.array(receiver.distance_m) * array.carrier_hz / LIGHT_M_PER_S
            self._distances = first * (second / first) ** progress[:, 2]
        self._z, self._x = (
            (np.arange(size) - (size - 1) / 2) * spacing
            for size, spacing in zip(array.shape, array.geometry.spacing, strict=True)
        )
        self._echoes: Rays | None = None
        if receiver.echo_db is not None:
            gains = 10 ** (receiver.echo_db / 20) * np.exp(2j * np.pi * rng.random((_ECHOES, 1)))
            waves = self._plane_waves(unit_vectors(*rng.uniform(45, 135, (2, _ECHOES))))
            delay_ns = rng.uniform(*_ECHO_DELAYS_NS, _ECHOES)
            self._echoes = replace(waves, down=waves.down * gains, delay_ns=delay_ns)

    def _rays(self, index: int) -> Rays:
        direction = self._directions[index : index + 1]
        if self._distances is None:
            direct = self._plane_waves(direction)
        else:
            rows = len(self._z)
            wave = self._spherical_wave(direction[0], self._distances[index])
            identity = np.eye(rows, dtype=complex)
            direct = Rays(identity, wave, np.zeros(rows), direction.repeat(rows, axis=0))
        if self._echoes is None:
            return direct
        return _joined(direct, self._echoes)

    def _plane_waves(self, directions: Real) -> Rays:
        row, column = self._geometry.frequencies(directions)
        down, across = phase_ramp(row, len(self._z)), phase_ramp(column, len(self._x))
        return Rays(down, across, np.zeros(len(directions)), directions)

    def _spherical_wave(self, direction: Real, distance: float) -> Complex:
        """Return exp(−j2π·way)/way for the exact way to each element, relative to the middle's."""
        x, y, z = direction * distance
        way = np.sqrt(((self._z - z) ** 2 + y**2)[:, None] + (self._x - x) ** 2)
        phase = (2 * np.pi * (distance - way)).astype(np.float32)
        return np.asarray((np.cos(phase) + 1j * np.sin(phase)) * (distance / way))


def _joined(first: Rays, second: Rays) -> Rays:
    pairs = ((getattr(first, part.name), getattr(second, part.name)) for part in fields(Rays))
    return Rays(*map(np.concatenate, pairs))


def _progress(receiver: OneReceiver, rng: np.random.Generator) -> Real:
    """Return how far azimuth, elevation and distance are along their ranges: (episodes, 3)."""
    ranges = receiver.azimuth_deg, receiver.elevation_deg, receiver.distance_m or (1, 1)
    if all(first == second for first, second in ranges):
        return np.zeros((1, 3))
    if (crossing := receiver.crossing_episodes) is None:
        return rng.random((RANDOM_USERS, 3))
    there_and_back = 1 - np.abs(np.arange(2 * crossing) / crossing - 1)
    return there_and_back[:, None].repeat(3, axis=1)


def _directions(receiver: OneReceiver, progress: Real) -> Real:
    azimuth_deg = np.interp(progress[:, 0], (0, 1), receiver.azimuth_deg)
    elevation_deg = np.interp(progress[:, 1], (0, 1), receiver.elevation_deg)
    return unit_vectors(azimuth_deg, 90 - elevation_deg)
