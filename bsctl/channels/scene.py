"""A street for the ray tracer: its settings, and the boxes that it is built of."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from bsctl._support.settings import Section, read_yaml
from bsctl._support.types import Integers, Real

BUNDLED_SCENE = Path(__file__).with_name("street.yaml")
MOVING_SCENE = Path(__file__).with_name("traffic.yaml")
_BUILDING_DEPTH_M = 12.0
_LEAST_GAP_M = 1.0
_STRETCH_STEPS = 50

Length = Annotated[float, Field(ge=0, le=10_000)]
Size = Annotated[float, Field(ge=0.5, le=10_000)]


class Buildings(Section):
    length_m: tuple[Size, Size]
    height_m: tuple[Size, Size]
    gap_m: tuple[Length, Length]


class Motion(Section):
    step_s: float = Field(ge=1e-4, le=10)
    speeds_m_per_s: tuple[Annotated[float, Field(ge=-150, le=150)], ...]
    swing: float = Field(default=0, ge=0, le=1)
    swing_s: float = Field(default=20, ge=1)
    receiver_share: float = Field(default=1, gt=0, le=1)


class Scene(Section):
    """See street.yaml and traffic.yaml for the meaning of each key."""

    version: Literal[1]
    carrier_hz: float = Field(ge=1e9, le=100e9)  # where ITU-R P.2040 describes concrete
    channels: int = Field(ge=1, le=1_000_000)
    seed: int = Field(ge=0)
    reflections: int = Field(ge=0, le=10)
    dynamic_range_db: float = Field(gt=0)
    array_m: tuple[float, float, Size]
    coverage_m: Size
    antenna_m: float = Field(gt=0)
    length_m: Size
    facades_y_m: tuple[float, float]
    buildings: Buildings
    lanes_y_m: tuple[float, ...] = Field(min_length=1)
    lane_wander_m: Length
    mean_gap_m: Length
    truck_share: float = Field(ge=0, lt=1)
    car_m: tuple[Size, Size, Size]
    truck_m: tuple[Size, Size, Size]
    rays: int = Field(default=300_000, ge=1000, le=10**7)
    only_ahead: bool = False
    motion: Motion | None = None

    @model_validator(mode="after")
    def _inside_the_street(self) -> Self:
        near, far = self.facades_y_m
        if not all(near < y < far for y in (self.array_m[1], *self.lanes_y_m)):
            raise ValueError("array_m and lanes_y_m must lie between the two facades_y_m")
        if self.motion and len(self.motion.speeds_m_per_s) != len(self.lanes_y_m):
            raise ValueError("motion.speeds_m_per_s needs one speed for each of lanes_y_m")
        return self


@dataclass(frozen=True)
class Traffic:
    """One moment: vehicles as boxes (vehicles, corner, xyz), and receivers (receivers, xyz)."""

    vehicles: Real
    receivers: Real


@dataclass(frozen=True)
class Stretch:
    """Some successive time steps of moving traffic. All the vehicles of a lane move as one.

    Attributes:
        times_s: The time of each step.
        travelled_m: How far each lane has moved along x at each step, (steps, lanes).
        speeds_m_per_s: How fast it moves then.
        lanes: The vehicles of each lane that are in the street at any of these steps, as boxes
            that have not travelled.
        antennas: The receivers' places (receivers, xyz) before they have travelled.
        antenna_lanes: The lane of each receiver.
        users: The number of each receiver, which it keeps from stretch to stretch.
    """

    times_s: Real
    travelled_m: Real
    speeds_m_per_s: Real
    lanes: list[Real]
    antennas: Real
    antenna_lanes: Integers
    users: Integers


def read_scene(file: Path) -> Scene:
    return read_yaml(file).parse(Scene)


def concrete(scene: Scene, rng: np.random.Generator) -> Real:
    """Return the road and the buildings as boxes (boxes, low or high corner, xyz)."""
    near, far = scene.facades_y_m
    back, end = _BUILDING_DEPTH_M, scene.length_m / 2
    boxes = [[[-end, near - back, -1], [end, far + back, 0]]]
    for low, high in ((near - back, near), (far, far + back)):
        x = -end
        while x < end:
            length, height, gap = (rng.uniform(*sorted(span)) for _, span in scene.buildings)
            boxes.append([[x, low, 0], [min(x + length, end), high, height]])
            x += length + gap
    return np.array(boxes, float)


def traffic(scene: Scene, rng: np.random.Generator) -> Traffic:
    """Drop cars and trucks along every lane."""
    vehicles, receivers = [], []
    for lane in scene.lanes_y_m:
        for box, antenna in _queue(scene, lane, rng, scene.length_m / 2):
            vehicles.append(box)
            if antenna is not None and abs(antenna[0] - scene.array_m[0]) <= scene.coverage_m:
                receivers.append(antenna)
    return Traffic(np.array(vehicles), np.array(receivers))


def stretches(scene: Scene, motion: Motion, rng: np.random.Generator) -> Iterator[Stretch]:
    """Yield moving traffic without end. Each lane's speed swings about its mean as a sine."""
    means, users = np.array(motion.speeds_m_per_s), itertools.count(1)
    turn, starts = 2 * np.pi / motion.swing_s, rng.uniform(0, 2 * np.pi, len(means))
    lanes = [
        _Lane(scene, y, speed, motion.receiver_share, users, rng)
        for y, speed in zip(scene.lanes_y_m, means, strict=True)
    ]
    for first in itertools.count(0, _STRETCH_STEPS):
        times_s = (first + np.arange(_STRETCH_STEPS)) * motion.step_s
        phases = starts + turn * times_s[:, None]
        surplus_s = motion.swing * (np.cos(starts) - np.cos(phases)) / turn
        travelled_m = means * (times_s[:, None] + surplus_s)
        present = [lane.present(own) for lane, own in zip(lanes, travelled_m.T, strict=True)]
        cars = [(n, car) for n, own in enumerate(present) for car in own if car.user]
        yield Stretch(
            times_s=times_s,
            travelled_m=travelled_m,
            speeds_m_per_s=means * (1 + motion.swing * np.sin(phases)),
            lanes=[np.array([vehicle.box for vehicle in own]) for own in present],
            antennas=np.reshape([car.antenna for _, car in cars], (-1, 3)),
            antenna_lanes=np.array([n for n, _ in cars], int),
            users=np.array([car.user for _, car in cars], int),
        )


class _Vehicle(NamedTuple):
    box: Real
    antenna: Real
    user: int  # or 0, if it carries no receiver


class _Lane:
    """An endless queue of vehicles, which enters the street at one end and leaves at the other."""

    def __init__(
        self,
        scene: Scene,
        y: float,
        speed: float,
        receiver_share: float,
        users: Iterator[int],
        rng: np.random.Generator,
    ) -> None:
        # A queue grows towards +x, so that of a lane which drives that way is mirrored.
        mirror = np.array([-1 if speed > 0 else 1, 1, 1])
        self._coming = (
            _Vehicle(np.sort(box * mirror, axis=0), np.zeros(3), 0)
            if antenna is None or rng.random() >= receiver_share
            else _Vehicle(np.sort(box * mirror, axis=0), antenna * mirror, next(users))
            for box, antenna in _queue(scene, y, rng, np.inf)
        )
        self._mirror, self._end = mirror[0], scene.length_m / 2
        self._drawn = [next(self._coming)]

    def present(self, travelled_m: Real) -> list[_Vehicle]:
        """Return the vehicles that are in the street while the lane travels over these places."""
        low, high = np.abs(travelled_m[[0, -1]]) + np.array([-self._end, self._end])
        while self._place(self._drawn[-1]) < high:
            self._drawn.append(next(self._coming))
        self._drawn = [vehicle for vehicle in self._drawn if self._place(vehicle) > low]
        return list(self._drawn)

    def _place(self, vehicle: _Vehicle) -> float:
        return float(vehicle.box[:, 0].mean() * self._mirror)


def _queue(
    scene: Scene, lane: float, rng: np.random.Generator, end: float
) -> Iterator[tuple[Real, Real | None]]:
    """Yield a lane's vehicles up to x = `end`, each with its antenna's place if it is a car."""
    x = -scene.length_m / 2 + rng.uniform(0, scene.mean_gap_m + scene.car_m[0])
    while x < end:
        is_truck = rng.random() < scene.truck_share
        length, width, height = scene.truck_m if is_truck else scene.car_m
        y = lane + rng.uniform(-1, 1) * scene.lane_wander_m
        box = np.array([[x, y - width / 2, 0], [x + length, y + width / 2, height]])
        yield box, None if is_truck else np.array([x + length / 2, y, height + scene.antenna_m])
        x += length + _LEAST_GAP_M + rng.exponential(max(scene.mean_gap_m - _LEAST_GAP_M, 0))
