"""The wave of one source as the elements see it, and the source that best explains a wave."""

import math
from dataclasses import dataclass
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.antenna.geometry import unit_vectors, wrapped
from bsctl.errors import InputError
from bsctl.hardware.profile import ArraySection


@dataclass(frozen=True)
class Place:
    """Where a receiver stands, seen from the middle of the array. No distance means far away.

    Raises:
        InputError: If the place is not in front of the array.
    """

    azimuth_deg: float = 90
    elevation_deg: float = 0
    distance_m: float | None = None

    def __post_init__(self) -> None:
        azimuth, elevation, distance = self.azimuth_deg, self.elevation_deg, self.distance_m
        if not (isinstance(azimuth, RealNumber) and isinstance(elevation, RealNumber)):
            raise InputError(f"Angles are numbers of degrees; got {azimuth!r} and {elevation!r}.")
        if not (0 < self.azimuth_deg < 180 and -90 < self.elevation_deg < 90):
            raise InputError(
                f"Azimuth {azimuth:g}°, elevation {elevation:g}° is not in front of the array. "
                "Broadside is azimuth 90°, elevation 0°."
            )
        if not (distance is None or (isinstance(distance, RealNumber) and distance >= 1e-3)):
            raise InputError(f"A distance is in metres, and at least 0.001; got {distance!r}.")

    def wave(self, array: ArraySection) -> "Wave":
        along, _, up = unit_vectors(self.azimuth_deg, 90 - self.elevation_deg).tolist()
        return Wave(up, along, array.wavelength_m / (self.distance_m or math.inf))


@dataclass(frozen=True)
class Wave:
    """A spherical wave.

    Attributes:
        up: The z part of the unit vector towards its source.
        along: The x part.
        curvature: One over the source's distance in wavelengths. No real source makes it negative.
    """

    up: float
    along: float
    curvature: float = 0

    def phases(self, array: ArraySection) -> Complex:
        """Return the wave at each element, at unit magnitude: the channel H of that source."""
        z, x = array.element_positions
        square, towards = z**2 + x**2, self.up * z + self.along * x
        # The extra path, √(d² − 2d·towards + square) − d, in a form that holds for any 1/d.
        excess = self.curvature * square - 2 * towards
        path = excess / (np.sqrt(np.maximum(1 + self.curvature * excess, 0)) + 1)
        return np.asarray(np.exp(-2j * np.pi * path))

    @property
    def ahead(self) -> float:
        """The y part of the unit vector towards the source."""
        return math.sqrt(max(1 - self.up**2 - self.along**2, 0))

    @property
    def angles_deg(self) -> tuple[float, float]:
        """The source's azimuth and elevation."""
        elevation = math.asin(min(max(self.up, -1), 1))
        return math.degrees(math.atan2(self.ahead, self.along)), math.degrees(elevation)


def share_of(wave: Wave, seen: Complex, array: ArraySection) -> float:
    """Return the power of a beam on `wave` over that of the best beam for the channel `seen`."""
    return float((abs(np.vdot(wave.phases(array), seen)) / (np.abs(seen).sum() + 1e-300)) ** 2)


def best_wave(seen: Complex, array: ArraySection, near: Wave, curved: bool = True) -> Wave:
    """Return the wave that best matches the channel `seen` (rows, columns).

    What the array cannot tell is taken from `near`: which of several aliases it is, the angle
    across a single line of elements, and unless `curved`, the curvature.
    """
    from scipy.optimize import minimize  # slow to import, and most commands do without

    z, x = array.element_positions
    radius = math.hypot(z.max(), x.max())
    # From one curvature to the next, a corner's phase moves by an eighth of a turn.
    curvature_step = 1 / (4 * radius**2)
    count = math.ceil(min(4 * radius, 200)) if curved else 0
    curvatures = np.arange(-count, count + 1) * curvature_step + (0 if curved else near.curvature)
    start = max(
        (_strongest_direction(seen, array, near, curvature) for curvature in curvatures.tolist()),
        key=lambda wave: share_of(wave, seen, array),
    )
    free = np.array([array.shape[0] > 1, array.shape[1] > 1, curved])
    steps = np.array([1 / (8 * radius), 1 / (8 * radius), curvature_step])[free]

    def moved(offsets: Real) -> Wave:
        values = np.array([start.up, start.along, start.curvature], float)
        values[free] += offsets * steps
        return Wave(*values.tolist())

    def misfit(offsets: Real) -> float:
        return -share_of(moved(offsets), seen, array)

    origin = np.zeros(len(steps))
    options: Any = {"initial_simplex": np.vstack([origin, np.eye(len(steps))]), "xatol": 0.01}
    found = minimize(misfit, origin, method="Nelder-Mead", options=options)
    return moved(found.x)


def _strongest_direction(seen: Complex, array: ArraySection, near: Wave, curvature: float) -> Wave:
    """Take the curvature out of `seen`, and return the wave at the peak of what is left."""
    flattened = seen * Wave(0, 0, curvature).phases(array).conj()
    grid = [1 if size == 1 else 3 * size for size in array.shape]
    peak = np.unravel_index(np.abs(np.fft.fft2(flattened, grid)).argmax(), grid)
    up, along = (
        guess + float(wrapped(index / points - guess * spacing)) / spacing if points > 1 else guess
        for index, points, spacing, guess in zip(
            peak, grid, array.geometry.spacing, (near.up, near.along), strict=True
        )
    )
    return Wave(_visible(up, array, 0), _visible(along, array, 1), curvature)


def _visible(part: float, array: ArraySection, axis: int) -> float:
    """Replace an alias that is no real direction by the next one, if that comes nearer."""
    other = part - math.copysign(1 / array.geometry.spacing[axis], part)
    return other if abs(part) > 1 and abs(other) < abs(part) else part
