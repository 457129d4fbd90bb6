"""What a path from each direction would measure, laid out for the kernels.

Directions are the *cells* of a grid that is finer than the DFT's. Every cell has an *atom*: the
measurements of a unit path, with its phase taken at the middle of the array, so that atoms change
slowly from cell to cell and can be interpolated. A *scan* visits only some of the cells.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft

from bsctl._support.types import Complex, Integers, Real, Shape

OVERSAMPLING = 4  # a path between two cells then loses 0.2 dB, and a parabola fits its atom
TILE = 256  # directions whose running sums stay in the first-level cache
PROBES_AT_ONCE = 2
ATOM_NORM, VECTOR_NORM = 400, 2**14  # in 8 and 16 bits: their product's high half then fits 16 bits
NEVER = -1e9  # the log of a probability of 0

# The rows of `Dictionary.features` and `Dictionary.maps`.
FIRST, LATER, EXPECTED, SHARPNESS, FIRST_SCALE, LATER_SCALE = range(6)


@dataclass(frozen=True)
class Belief:
    """What is expected of each cell, as (rows, columns) of the fine grid.

    `first` is the probability that a channel's strongest path lies there, and `later` that another
    does. The log power of a strongest path has a `gain_mean`, over the site's, and a `gain_spread`.
    """

    first: Real
    later: Real
    gain_mean: Real
    gain_spread: Real


class Dictionary(NamedTuple):
    atoms: Complex  # (grid rows, grid columns, probes)
    maps: Real  # (feature, grid rows, grid columns)
    first_table: Integers  # scanned atoms, 8 bits a part: (tiles, probes, TILE)
    later_table: Integers
    features: Real  # (feature, scanned)
    cells: Integers  # (row or column, scanned)


def fine_grid(shape: Shape) -> Shape:
    rows, columns = (size * OVERSAMPLING if size > 1 else 1 for size in shape)
    return rows, columns


def fine_atoms(weights: Complex) -> Complex:
    """Return the atoms (grid rows, grid columns, probes) of `weights` (probes, rows, columns)."""
    atoms: Complex = np.moveaxis(weights, 0, -1).conj().astype(np.complex64)
    for axis, points in enumerate(fine_grid(atoms.shape[:2])):
        size = atoms.shape[axis]
        padded = np.zeros((*atoms.shape[:axis], points, *atoms.shape[axis + 1 :]), np.complex64)
        padded.swapaxes(0, axis)[np.arange(size) - size // 2] = atoms.swapaxes(0, axis)
        atoms = ifft(padded, axis=axis, norm="forward", overwrite_x=True)
    return atoms


def build(
    weights: Complex, belief: Belief, visible: np.ndarray, refined: int, magnitudes: bool
) -> Dictionary:
    """Scan every other `visible` cell each way, and all cells of the `refined` likeliest blocks.

    With `magnitudes`, the first scan matches |atom|, for a receiver that reports no phase.
    """
    atoms = fine_atoms(weights)
    parts = atoms.view(np.float32)
    energy = np.einsum("rcm,rcm->rc", parts, parts) + 1e-9
    maps = np.array(
        [
            np.log(belief.first / belief.gain_spread),
            np.log(belief.later),
            np.log(energy) + belief.gain_mean,
            belief.gain_spread**-2,
        ],
        np.float32,
    )
    area = _scanned_area(belief.first, visible, refined)
    row, column = np.nonzero(area)
    count = len(row)
    cells = np.pad([row, column], ((0, 0), (0, -count % TILE)), "edge").astype(np.int32)
    row, column = cells

    scanned = atoms[row, column]
    first = later = _in_eight_bits(scanned)
    if magnitudes:  # any phase will do; at 45° the scan's rounding errors cancel
        first = _in_eight_bits(np.abs(scanned) * np.complex64(1 + 1j))
    features = np.vstack([maps[:, row, column], first[1], later[1]], dtype=np.float32)
    features[[FIRST, LATER]] += np.log(area[row, column])
    features[[FIRST, LATER], count:] = NEVER
    return Dictionary(atoms, maps, first[0], later[0], np.ascontiguousarray(features), cells)


def _scanned_area(prior: Real, visible: np.ndarray, refined: int) -> Real:
    """Return how many cells each cell stands for in a scan: 0, 1, or a block of 2×2."""
    down, across = (min(points, 2) for points in prior.shape)
    mass = sum(prior[r::down, c::across] for r in range(down) for c in range(across))
    likeliest = np.zeros(np.shape(mass), bool)
    likeliest.flat[np.argsort(-mass, axis=None, kind="stable")[:refined]] = True
    area = np.zeros(prior.shape, np.float32)
    area[::down, ::across] = down * across
    area[likeliest.repeat(down, 0).repeat(across, 1)] = 1
    return np.asarray(area * visible)


def _in_eight_bits(atoms: Complex) -> tuple[Integers, Real]:
    """Return the table, a quarter of the memory to read, and 1/‖atom‖² for what it holds.

    A 16-bit word, read as it is, is the real part. Its low byte, moved up, is the imaginary part.
    """
    parts = atoms.view(np.float32)
    norms = np.sqrt(np.einsum("sm,sm->s", parts, parts)) + 1e-9
    scaled = atoms * (1 / np.maximum(norms / ATOM_NORM, np.abs(parts).max(axis=1) / 127))[:, None]
    imag = np.rint(scaled.imag)
    low = imag.astype(np.int16) & 255
    words = np.rint(scaled.real - low / np.float32(256)).astype(np.int16) * 256 + low
    energy = sum(np.einsum("sm,sm->s", part, part) for part in (words.astype("f4"), 256 * imag))
    tiles = words.reshape(-1, TILE, atoms.shape[1]).transpose(0, 2, 1)
    table = np.pad(tiles, ((0, 0), (0, -atoms.shape[1] % PROBES_AT_ONCE), (0, 0)))
    return np.ascontiguousarray(table), 1 / np.maximum(energy, 1)
