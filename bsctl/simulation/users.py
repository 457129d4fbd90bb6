"""Users that a profile makes up, in place of a site's: one receiver, or rows of a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import LIGHT_M_PER_S, phase_ramp, unit_vectors
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_files import read_steering
from bsctl.channels.matrices import Channels, Rays
from bsctl.channels.source import Source
from bsctl.errors import InputError
from bsctl.hardware.impairments import OneReceiver
from bsctl.hardware.profile import ArraySection, Profile
from bsctl.tracking.visits import Visit

Place = str | Sequence[float]

RANDOM_USERS = 4000  # about as many as the bundled street has
_USER = "receiver"
_USUAL_PROBES = 25
_ECHOES = 2
_ECHO_DELAYS_NS = (5, 30)  # those of a room a few metres across


def with_receiver(
    profile: Profile,
    at: Place | None,
    move_to: Place | None = None,
    speed_m_per_s: float | None = None,
) -> Profile:
    """Return the profile with one simulated receiver `at` a place, if that is given.

    A place is an azimuth and an elevation in degrees, and perhaps a distance in metres. It may be
    text with commas. With a speed, the receiver really moves to `move_to` and back.
    """
    profile = _placed(profile, at, move_to)
    if speed_m_per_s is None:
        return profile
    stated = profile.simulation.receiver or OneReceiver()
    try:
        receiver = OneReceiver.model_validate(dict(stated) | {"speed_m_per_s": speed_m_per_s})
    except ValidationError:
        raise InputError(
            "--speed-m-per-s must be over 0 and at most 1,000, and needs two places with "
            "distances, as in --receiver-at 70,0,1.5 --move-to 110,0,1.5."
        ) from None
    return profile.changed("simulation", receiver=receiver)


def _placed(profile: Profile, at: Place | None, move_to: Place | None) -> Profile:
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
        if not (end and receiver.distance_m):
            receiver = receiver.model_copy(update={"speed_m_per_s": None})
    return profile.changed("simulation", receiver=receiver)


def with_street(source: Source, profile: Profile) -> Source:
    """Return `source` with the profile's bundled street, unless it names a site itself."""
    if source.files or source.bundled != "street":
        return source
    return replace(source, bundled=profile.simulation.street)


def site_for(source: Source, profile: Profile) -> Channels:
    """Return a site as the profile's array and receiver see it."""
    array, band_hz = profile.array, profile.receiver.golay.chip_rate_hz
    return with_street(source, profile).load(array.geometry, array.carrier_hz, band_hz)


def own_users(profile: Profile) -> Channels | None:
    """Return the channels that the profile's `simulation` section asks for, or None.

    They are the same for every seed, as a site's are.

    Raises:
        InputError: If the steering table cannot be read or lacks the angles that are needed.
    """
    simulation, rng = profile.simulation, np.random.default_rng(0)
    if simulation.steering is None:
        receiver = simulation.receiver
        if receiver and receiver.speed_m_per_s:
            return Walk(receiver, profile, rng)
        return _ReceiverChannels(receiver, profile.array, rng) if receiver else None
    table = read_steering(
        simulation.steering, profile.array.shape, carrier_hz=profile.array.carrier_hz
    )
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

    def _rays(self, index: int) -> Rays:
        matrix = self._responses[self._rows[index]] * self._gains[index]
        return Rays.of_matrices(matrix[None], np.zeros(1))


class _ReceiverChannels(Channels):
    """A direct path of unit power wherever the receiver is, and echoes from fixed directions."""

    def __init__(
        self, receiver: OneReceiver, array: ArraySection, rng: np.random.Generator
    ) -> None:
        progress = _progress(receiver, rng)
        super().__init__(len(progress), 0, 0, None)
        self._user = None if receiver.crossing_episodes is None else _USER
        self._wavelength_m = array.wavelength_m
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
            self._echoes = waves._replace(down=waves.down * gains, delay_ns=delay_ns)

    def visit(self, episode: int) -> Visit:
        if self._distances is None:
            return Visit(self._user)
        index = episode % len(self)
        x, y, z = (self._directions[index] * self._distances[index] * self._wavelength_m).tolist()
        return Visit(self._user, None, (x, y, z))

    def _rays(self, index: int) -> Rays:
        direction = self._directions[index : index + 1]
        if self._distances is None:
            direct = self._plane_waves(direction)
        else:
            wave = self._spherical_wave(direction[0], self._distances[index])
            direct = Rays.of_matrices(wave[None], np.zeros(1), direction)
        if self._echoes is None:
            return direct
        return _joined(direct, self._echoes)

    def _plane_waves(self, directions: Real) -> Rays:
        row, column = self._geometry.frequencies(directions)
        down, across = phase_ramp(row, len(self._z)), phase_ramp(column, len(self._x))
        return Rays(down, across, np.zeros(len(directions)), directions)

    def _spherical_wave(self, direction: Real, distance: float) -> Complex:
        """Return exp(−j2π·way)/way for the exact way to each element, relative to the middle's."""
        way = self._ways(direction * distance)
        phase = (2 * np.pi * (distance - way)).astype(np.float32)
        return np.asarray((np.cos(phase) + 1j * np.sin(phase)) * (distance / way))

    def _ways(self, places: Real) -> Real:
        """Return the wavelengths from places (..., xyz) to each element: (..., rows, columns)."""
        x, y, z = places.T[..., None, None]
        return np.asarray(np.sqrt(((self._z[:, None] - z) ** 2 + y**2) + (self._x - x) ** 2))


class Walk(_ReceiverChannels):
    """A receiver that goes straight from one place to another and back, at a steady speed.

    Each echo comes from a point that stands still. Its phase follows the way from there to the
    receiver, and its level and its delay stay as they are.

    Attributes:
        step_s: The time from the start of one episode to that of the next.
        delay_ns: The delay of the direct path, and then of each echo.
    """

    def __init__(self, receiver: OneReceiver, profile: Profile, rng: np.random.Generator) -> None:
        super().__init__(receiver.model_copy(update={"crossing_episodes": 1}), profile.array, rng)
        self._start, end = self._directions * np.asarray(self._distances)[:, None]  # wavelengths
        self._way = end - self._start
        length_m = float(np.linalg.norm(self._way)) * self._wavelength_m
        self._crossing_s = length_m / (receiver.speed_m_per_s or 1)
        probe_by_probe_s = profile.probe_s + profile.simulation.turnaround_ms / 1e3
        self.step_s = profile.loop.period_ms / 1e3 or _USUAL_PROBES * probe_by_probe_s
        self.moves = True
        self._order = np.arange(np.clip(round(2 * self._crossing_s / self.step_s), 1, RANDOM_USERS))

        echoes = self._echoes or self._plane_waves(np.empty((0, 3)))
        self.delay_ns = np.append(0, echoes.delay_ns)
        self._echo_waves = (echoes.down[:, :, None] * echoes.across[:, None]).astype(np.complex64)
        self._echo_directions = np.asarray(echoes.directions)
        # Each point lies in its echo's direction, where the way by it is as long as the delay says.
        direct = np.linalg.norm(self._start)
        total = direct + echoes.delay_ns * 1e-9 * profile.array.carrier_hz
        reach = (total**2 - direct**2) / (2 * (total - self._echo_directions @ self._start))
        self._points = self._echo_directions * reach[:, None]

    def rays(self, episode: int) -> Rays:
        return self._rays(episode)  # a trip is no whole number of episodes, so they never repeat

    def visit(self, episode: int) -> Visit:
        time_s = episode * self.step_s
        x, y, z = (self._places(np.array([time_s]))[0] * self._wavelength_m).tolist()
        return Visit(_USER, time_s, (x, y, z))

    def matrices(self, times_s: Real, pattern_exponent: float = 0) -> Complex:
        """Return each arrival's part of H at these times: (times, arrivals, rows, columns)."""
        places = self._places(times_s)
        matrices = np.empty((len(places), len(self.delay_ns), len(self._z), len(self._x)), "c8")

        distances, ways = np.linalg.norm(places, axis=1), self._ways(places)
        levels = distances * (places[:, 1] / distances) ** (pattern_exponent / 2)
        sizes = levels.astype(np.float32)[:, None, None] / ways.astype(np.float32)
        phases = (np.rint(ways) - ways).astype(np.float32) * (2 * np.pi)
        matrices.real[:, 0], matrices.imag[:, 0] = sizes * np.cos(phases), sizes * np.sin(phases)

        turns = np.exp(-2j * np.pi * np.linalg.norm(places[:, None] - self._points, axis=2))
        gains = turns * self._echo_directions[:, 1] ** (pattern_exponent / 2)
        matrices[:, 1:] = self._echo_waves * gains.astype(np.complex64)[..., None, None]
        return matrices

    def _places(self, times_s: Real) -> Real:
        progress = 1 - np.abs(times_s / self._crossing_s % 2 - 1)
        return np.asarray(self._start + progress[:, None] * self._way)

    def _rays(self, index: int) -> Rays:
        times_s = np.array([index * self.step_s])
        place = self._places(times_s)
        directions = np.vstack([place / np.linalg.norm(place), self._echo_directions])
        return Rays.of_matrices(self.matrices(times_s)[0], self.delay_ns, directions)


def _joined(first: Rays, second: Rays) -> Rays:
    names = "down", "across", "delay_ns", "directions"
    return Rays(**{n: np.concatenate([getattr(first, n), getattr(second, n)]) for n in names})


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
