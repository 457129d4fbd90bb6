"""The atom of a path that lies between the cells, and how it changes as the path moves."""

from typing import Any

import numpy as np

from bsctl._support.arithmetic import fill, nearest
from bsctl._support.compilation import f32, subkernel
from bsctl._support.types import Complex, Real
from bsctl.antenna.wavefront import Aperture, add_wave, wave_terms


@subkernel
def interpolate(atoms: Complex, path: Any, atom: Complex, slopes: Complex) -> None:
    """Set a far path's atom and slopes from parabolas through the nearest 3×3 cells."""
    row, column = nearest(path["row"]), nearest(path["column"])
    of_row, row_slope = _parabola(path["row"] - f32(row))
    of_column, column_slope = _parabola(path["column"] - f32(column))
    value = atom.view(np.float32)
    by_row, by_column = slopes[0].view(np.float32), slopes[1].view(np.float32)
    for m in range(len(atom)):
        atom[m] = slopes[0, m] = slopes[1, m] = slopes[2, m] = 0
    rows, columns, _ = atoms.shape
    for r in range(3):
        line = atoms[(row + r - 1) % rows]
        for c in range(3):
            parts = line[(column + c - 1) % columns].view(np.float32)
            a, b = of_row[r] * of_column[c], row_slope[r] * of_column[c]
            d = of_row[r] * column_slope[c]
            for m in range(len(value)):
                value[m] += a * parts[m]
                by_row[m] += b * parts[m]
                by_column[m] += d * parts[m]


@subkernel
def _parabola(x: float) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Return the weights of the values at −1, 0 and 1 for the value at x, and for its slope."""
    half, one = f32(0.5), f32(1)
    values = half * x * (x - one), one - x * x, half * x * (x + one)
    return values, (x - half, -x - x, x + half)


@subkernel
def measure_wave(
    weights: Real,
    aperture: Aperture,
    path: Any,
    atom: Complex,
    slopes: Complex,
    wave: Real,
    ramp: Real,
) -> None:
    """Set the atom and slopes of a path that may be near, by summing over all elements.

    `wave` is scratch with five rows: the wave's two parts, and each element's r, c and lag.
    """
    real, imag, down, across, lag = wave[0], wave[1], wave[2], wave[3], wave[4]
    fill(real, f32(0))
    fill(imag, f32(0))
    add_wave(wave, path, 1 + 0j, aperture, ramp)
    by_r, by_c, _, _, _ = wave_terms(path, aperture)
    for row in range(aperture.rows):
        for column in range(aperture.columns):
            n = row * aperture.columns + column
            down[n], across[n] = row - aperture.rows // 2, column - aperture.columns // 2
    for n in range(len(lag)):
        z, x = down[n] * f32(aperture.row_spacing), across[n] * f32(aperture.column_spacing)
        plane = f32(by_r) * down[n] + f32(by_c) * across[n]
        lag[n] = (z * z + x * x - plane * plane) * f32(1 / (aperture.radius * aperture.radius))

    for m in range(len(atom)):
        u, v = weights[m, 0], weights[m, 1]
        a = b = a_down = b_down = a_across = b_across = a_lag = b_lag = f32(0)
        for n in range(len(u)):
            p, q = u[n] * real[n] + v[n] * imag[n], u[n] * imag[n] - v[n] * real[n]
            a, a_down, a_across = a + p, a_down + p * down[n], a_across + p * across[n]
            b, b_down, b_across = b + q, b_down + q * down[n], b_across + q * across[n]
            a_lag, b_lag = a_lag + p * lag[n], b_lag + q * lag[n]
        atom[m] = complex(a, b)
        slopes[0, m] = complex(-b_down, a_down) * (2 * np.pi / aperture.grid_rows)
        slopes[1, m] = complex(-b_across, a_across) * (2 * np.pi / aperture.grid_columns)
        slopes[2, m] = complex(b_lag, -a_lag)
