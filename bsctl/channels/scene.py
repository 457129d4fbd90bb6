"""A street for the ray tracer: its settings, and the boxes that it is built of."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bsctl._support.settings import Section, read_yaml
from bsctl._support.types import Real

BUNDLED_SCENE = Path(__file__).with_name("street.yaml")
_BUILDING_DEPTH_M = 12.0
_LEAST_GAP_M = 1.0

Length = Annotated[float, Field(ge=0, le=10_000)]
Size = Annotated[float, Field(ge=0.5, le=10_000)]


class Buildings(Section):
    length_m: tuple[Size, Size]
    height_m: tuple[Size, Size]
    gap_m: tuple[Length, Length]


class Scene(Section):
    """See street.yaml for the meaning of each key."""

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

    @model_validator(mode="after")
    def _inside_the_street(self) -> Self:
        near, far = self.facades_y_m
        if not all(near < y < far for y in (self.array_m[1], *self.lanes_y_m)):
            raise ValueError("array_m and lanes_y_m must lie between the two facades_y_m")
        return self


@dataclass(frozen=True)
class Traffic:
    """One moment: vehicles as boxes (vehicles, corner, xyz), and receivers (receivers, xyz)."""

    vehicles: Real
    receivers: Real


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
        x = -scene.length_m / 2 + rng.uniform(0, scene.mean_gap_m + scene.car_m[0])
        while x < scene.length_m / 2:
            is_truck = rng.random() < scene.truck_share
            length, width, height = scene.truck_m if is_truck else scene.car_m
            y = lane + rng.uniform(-1, 1) * scene.lane_wander_m
            vehicles.append([[x, y - width / 2, 0], [x + length, y + width / 2, height]])
            if not is_truck and abs(x + length / 2 - scene.array_m[0]) <= scene.coverage_m:
                receivers.append([x + length / 2, y, height + scene.antenna_m])
            x += length + _LEAST_GAP_M + rng.exponential(max(scene.mean_gap_m - _LEAST_GAP_M, 0))
    return Traffic(np.array(vehicles), np.array(receivers))
