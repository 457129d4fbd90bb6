"""Array shape and spacing, steering vectors and beamspace.

Rows run along z and columns along x; the array faces +y. Azimuth is anticlockwise from +x, so
broadside is 90°, and elevation is from the horizon. A *frequency* is a direction as the array sees
it: the turns of phase from one row, and from one column, to the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.compilation import kernel, subkernel
from bsctl._support.types import Complex, Real, Shape

LIGHT_M_PER_S = 299_792_458.0
MAX_ELEMENTS = 65_536


@dataclass(frozen=True)
class Geometry:
    """A rectangular array. `spacing` is between (rows, columns), in wavelengths."""

    shape: Shape
    spacing: tuple[float, float] = (0.5, 0.5)

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    def frequencies(self, units: Real) -> tuple[Real, Real]:
        """Return the row and column frequencies of unit vectors (..., xyz)."""
        return self.spacing[0] * units[..., 2], self.spacing[1] * units[..., 0]

    def angles_deg(self, row: ArrayLike, column: ArrayLike) -> tuple[Real, Real]:
        """Return the azimuth and elevation of frequencies, taking the alias nearest broadside."""
        up = np.minimum(np.maximum(wrapped(row) / self.spacing[0], -1), 1)
        along = wrapped(column) / self.spacing[1]
        ahead = np.sqrt(np.maximum(1 - up**2 - along**2, 0))
        return np.degrees(np.arctan2(ahead, along)), np.degrees(np.arcsin(up))

    def direction(self, row: float, column: float) -> tuple[float, float, bool]:
        """Return the azimuth and elevation of one pair of frequencies, and if that is ambiguous.

        It is ambiguous when another direction gives the same frequencies: the elements are more
        than half a wavelength apart, or they form one line, which sees only a cone about itself.
        The direction that is returned is the one nearest broadside.
        """
        (rows, columns), (down, across) = self.shape, self.spacing
        up, along = ((row + 0.5) % 1 - 0.5) / down, ((column + 0.5) % 1 - 0.5) / across
        ambiguous = rows == 1 or columns == 1
        if down > 0.5 or across > 0.5:
            next_up, next_along = 1 / down - abs(up), 1 / across - abs(along)
            ambiguous |= min(math.hypot(next_up, along), math.hypot(up, next_along)) < 1
        up = -1.0 if up < -1 else 1.0 if up > 1 else up
        ahead = 1 - up * up - along * along
        azimuth = math.atan2(math.sqrt(ahead) if ahead > 0 else 0.0, along)
        return math.degrees(azimuth), math.degrees(math.asin(up)), ambiguous

    def steering(self, row: ArrayLike, column: ArrayLike) -> Complex:
        """Return exp(j2π(r·row + c·column)) as (..., rows, columns)."""
        down, across = phase_ramp(row, self.shape[0]), phase_ramp(column, self.shape[1])
        return down[..., :, None] * across[..., None, :]

    def sampled(self, values: Real, azimuth_deg: Real, zenith_deg: Real) -> Real:
        """Return the nearest of `values`, given on a DFT grid of any size, to each direction."""
        turns = self.frequencies(unit_vectors(azimuth_deg, zenith_deg))
        row, column = (
            np.rint(t * n).astype(int) % n for t, n in zip(turns, values.shape, strict=True)
        )
        return np.asarray(values[row, column])

    def visible(self, grid: Shape) -> np.ndarray:
        """Return which frequencies of a DFT grid are within half a beam of a real direction."""
        up, along = (
            np.maximum(np.abs(np.fft.fftfreq(points)) - 0.5 / size, 0) / spacing
            for points, size, spacing in zip(grid, self.shape, self.spacing, strict=True)
        )
        return np.asarray(np.hypot(up[:, None], along) <= 1)


def wrapped(turns: ArrayLike) -> Real:
    """Return `turns` moved into [−½, ½)."""
    return np.asarray((np.asarray(turns, float) + 0.5) % 1 - 0.5)


def phase_ramp(frequency: ArrayLike, size: int) -> Complex:
    """Return exp(j2π·n·frequency) as (..., size)."""
    frequencies = np.asarray(frequency, float)
    ramps = np.empty((*frequencies.shape, size), complex)
    _fill_ramps(ramps.reshape(-1, size), frequencies.flatten())
    return ramps


@kernel
def _fill_ramps(ramps: Complex, frequencies: Real) -> None:
    for index in range(len(ramps)):
        fill_ramp(ramps[index], 1 + 0j, frequencies[index])


@subkernel
def fill_ramp(ramp: Complex, first: complex, frequency: float) -> None:
    """Set `ramp` to first·exp(j2π·n·frequency)."""
    value, turn = first, np.exp(2j * np.pi * frequency)
    for n in range(len(ramp)):
        ramp[n] = value
        value *= turn


def unit_vectors(azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> Real:
    """Return directions as (..., xyz)."""
    azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
    level = np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], axis=-1)


def beamspace(matrices: Complex) -> Complex:
    """Return the unitary 2D DFT over the last two axes."""
    return np.fft.fft2(matrices, norm="ortho")
