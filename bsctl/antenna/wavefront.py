"""The wave that one path makes across an array on a grid, from near or far.

Let r and c count rows and columns from the middle element, and let a path have the frequencies
f_r and f_c. A plane wave has the phase L = f_r·r + f_c·c, in turns. A source at a distance of d
wavelengths subtracts (ρ² − L²)/2d from that, where ρ is the element's distance from the middle.
This is Fresnel's approximation of the spherical wave.

A path's *bend* is the phase, in radians, by which a source straight ahead lags at the middle of
the array's farther edge. It is 0 in the far field.
"""

import math
from typing import Any, NamedTuple

from bsctl._support.arithmetic import phasor
from bsctl._support.compilation import f32, subkernel
from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry

OVERSAMPLING = 4  # a path between two cells then loses 0.2 dB, and a parabola fits its atom


class Aperture(NamedTuple):
    """An array as the kernels take it. Lengths are in wavelengths.

    Directions are the *cells* of a grid that is `OVERSAMPLING` times finer than the DFT's.
    """

    rows: int
    columns: int
    grid_rows: int
    grid_columns: int
    row_spacing: float
    column_spacing: float
    radius: float  # from the middle to the farther edge

    @classmethod
    def of(cls, geometry: Geometry) -> "Aperture":
        (rows, columns), (down, across) = geometry.shape, geometry.spacing
        return cls(
            rows=rows,
            columns=columns,
            grid_rows=rows * OVERSAMPLING if rows > 1 else 1,
            grid_columns=columns * OVERSAMPLING if columns > 1 else 1,
            row_spacing=float(down),
            column_spacing=float(across),
            radius=max((rows - 1) * down, (columns - 1) * across) / 2,
        )

    def distance(self, bend: float) -> float:
        return math.pi * self.radius**2 / bend


@subkernel
def wave_terms(path: Any, aperture: Aperture) -> tuple[float, float, float, float, float]:
    """Return the turns that multiply r, c, r², r·c and c², for a path whose place is in cells."""
    row, column = path["row"] / aperture.grid_rows, path["column"] / aperture.grid_columns
    row, column = row - math.floor(row + 0.5), column - math.floor(column + 0.5)
    lag = path["bend"] / (2 * math.pi * aperture.radius * aperture.radius)
    down = row * row - aperture.row_spacing * aperture.row_spacing
    across = column * column - aperture.column_spacing * aperture.column_spacing
    return row, column, lag * down, 2 * lag * row * column, lag * across


@subkernel
def add_wave(matrix: Real, path: Any, gain: complex, aperture: Aperture, ramp: Real) -> None:
    """Add a path's wave to `matrix`, (real or imaginary, elements). `ramp` is (4, columns).

    Each phase follows from its neighbour's by one product, so only a few sines are needed.
    """
    by_r, by_c, by_rr, by_rc, by_cc = wave_terms(path, aperture)
    r, c, columns = -(aperture.rows // 2), -(aperture.columns // 2), aperture.columns
    line_real, line_imag, twist_real, twist_imag = ramp[0], ramp[1], ramp[2], ramp[3]
    value = phasor((by_c + by_rc * r + by_cc * c) * c)
    step, growth = phasor(by_c + by_rc * r + by_cc * (2 * c + 1)), phasor(2 * by_cc)
    for n in range(columns):
        line_real[n], line_imag[n] = value.real, value.imag
        value, step = value * step, step * growth
    if by_rc:
        value, step = phasor(by_rc * c), phasor(by_rc)
        for n in range(columns):
            twist_real[n], twist_imag[n] = value.real, value.imag
            value *= step

    value = gain * phasor((by_r + by_rr * r) * r)
    step, growth = phasor(by_r + by_rr * (2 * r + 1)), phasor(2 * by_rr)
    for row in range(aperture.rows):
        real, imag = matrix[0, row * columns :], matrix[1, row * columns :]
        a, b = f32(value.real), f32(value.imag)
        for n in range(columns):
            real[n] += a * line_real[n] - b * line_imag[n]
            imag[n] += a * line_imag[n] + b * line_real[n]
        value, step = value * step, step * growth
        if by_rc:
            for n in range(columns):
                x, y = line_real[n], line_imag[n]
                line_real[n] = x * twist_real[n] - y * twist_imag[n]
                line_imag[n] = x * twist_imag[n] + y * twist_real[n]
