"""The mean |H|² of each channel of ray paths, which sets the scale of a site."""

import numpy as np

from bsctl._support.compilation import kernel
from bsctl._support.types import Complex, Integers, Real, Shape
from bsctl.antenna.geometry import phase_ramp

_BATCH_VALUES = 2**16  # small enough to stay in the processor's cache
_LARGE_SITE_PATHS = 100_000  # a smaller site is done before the closed form could be compiled
_MOST_PAIRED_PATHS = 200  # the closed form's work grows with the square of a channel's paths
_NEARLY_CANCELLED = 1e-3  # the closed form loses digits under this share of the paths' own power
_SAME_FREQUENCY = 1e-7


def channel_powers(gain: Complex, row: Real, column: Real, bounds: Integers, shape: Shape) -> Real:
    """Return each channel's mean |H|².

    Args:
        gain: Each path's complex gain.
        row: Each path's turns of phase from one row to the next.
        column: The same from one column to the next.
        bounds: Channel n has the paths from `bounds[n]` up to `bounds[n + 1]`.
        shape: The array's rows and columns.
    """
    powers = np.zeros(len(bounds) - 1)
    if len(gain) >= _LARGE_SITE_PATHS:
        _sum_pairs(powers, gain, row, column, bounds, shape, np.empty((10, _MOST_PAIRED_PATHS)))
    counts, left = np.diff(bounds), powers == 0
    rows, columns = shape
    for count in np.unique(counts[left]):
        alike = np.flatnonzero(left & (counts == count))
        size = max(_BATCH_VALUES // (rows * columns + count * (rows + columns)), 1)
        for start in range(0, len(alike), size):
            batch = alike[start : start + size]
            paths = bounds[batch, None] + np.arange(count)
            down = phase_ramp(row[paths], rows) * gain[paths][..., None]
            parts = (down.transpose(0, 2, 1) @ phase_ramp(column[paths], columns)).view(float)
            # A sum by BLAS would depend on its number of threads.
            powers[batch] = np.einsum("nrc,nrc->n", parts, parts) / (rows * columns)
    return powers


@kernel
def _sum_pairs(
    powers: Real, gain: Complex, row: Real, column: Real, bounds: Integers, shape: Shape, work: Real
) -> None:
    """Fill `powers` without forming H, and leave 0 where that would be slow or imprecise.

    Two paths whose frequencies differ by δ overlap along N elements by sin(Nπδ)/sin(πδ), if their
    phases are taken at the array's centre. Each sine of a difference comes from two products.
    """
    real, imag, down, across = work[0], work[1], work[2:6], work[6:10]
    for channel in range(len(powers)):
        first, count = bounds[channel], bounds[channel + 1] - bounds[channel]
        if count > _MOST_PAIRED_PATHS:
            continue
        own = shared = 0.0
        for i in range(count):
            centred = gain[first + i] * _store_angles(down, i, row[first + i], shape[0])
            centred *= _store_angles(across, i, column[first + i], shape[1])
            real[i], imag[i] = centred.real, centred.imag
            own += real[i] ** 2 + imag[i] ** 2
            for j in range(i):
                overlap = _overlap(down, i, j, shape[0]) * _overlap(across, i, j, shape[1])
                shared += (real[i] * real[j] + imag[i] * imag[j]) * overlap
        power = own + 2 * shared / (shape[0] * shape[1])
        powers[channel] = power if power > _NEARLY_CANCELLED * own else 0


@kernel
def _store_angles(angles: Real, path: int, frequency: float, size: int) -> complex:
    """Store the cosine and sine of πf and of Nπf. Return the phasor at the centre of N elements."""
    half_step = complex(np.cos(np.pi * frequency), np.sin(np.pi * frequency))
    whole, square = 1 + 0j, half_step
    while size:
        whole = whole * square if size & 1 else whole
        square, size = square * square, size >> 1
    angles[0, path], angles[1, path] = half_step.real, half_step.imag
    angles[2, path], angles[3, path] = whole.real, whole.imag
    return whole * half_step.conjugate()


@kernel
def _overlap(angles: Real, i: int, j: int, size: int) -> float:
    cos, sin, cos_whole, sin_whole = angles[0], angles[1], angles[2], angles[3]
    below = sin[i] * cos[j] - cos[i] * sin[j]
    above = sin_whole[i] * cos_whole[j] - cos_whole[i] * sin_whole[j]
    if abs(below) < _SAME_FREQUENCY:  # the limit, by L'Hôpital's rule
        below = cos[i] * cos[j] + sin[i] * sin[j]
        above = size * (cos_whole[i] * cos_whole[j] + sin_whole[i] * sin_whole[j])
    return float(above / below)
