"""What a path from each direction would measure, laid out for the kernels.

Every cell of the fine grid has an *atom*: the measurements of a unit path from that direction. Its
phase is taken at the middle of the array, so that atoms change slowly from cell to cell and can be
interpolated. A *scan* visits only some of the cells. For the near field it also visits further
*layers* of cells, each of which has one bend.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft

from bsctl._support.arithmetic import NEVER, aligned_zeros
from bsctl._support.compilation import f32, kernel
from bsctl._support.types import Complex, Integers, Real, Shape, Structured
from bsctl.antenna.wavefront import Aperture

TILE = 512  # directions whose running sums stay in the first-level cache
ATOM_NORM, VECTOR_NORM = 400, 2**14  # in 8 and 16 bits: their product's high half then fits 16 bits
# An atom with less energy in the table, such as a null of a 1-bit matrix, would match only the
# rounding errors of a scan. Its inverse energy is set to next to nothing, as that of padding is.
LEAST_ENERGY, UNHEARD = (8 * 256) ** 2, 1e-20
LAYER_BEND = 1.2  # radians from layer to layer: a path between two loses 0.3 dB in the scan
MOST_LAYERS = 6  # at 32×32 they reach to 1.5 widths of the array, where Fresnel's wave ends
NEARBY_CELLS = 12  # how far around the strongest path the others are expected by their offset

# The logs of what `Belief` says about a cell. `expected` is the log power of a strongest path.
CELL = np.dtype([(name, "f4") for name in ("first", "blocked", "later", "expected", "sharpness")])


@dataclass(frozen=True)
class Belief:
    """What is expected of each cell, as (rows, columns) of the fine grid.

    Attributes:
        first: The probability that a channel's strongest path lies there.
        blocked: The same for a user whose direct path is blocked, and so may be far weaker.
        later: The probability that another of its paths does.
        gain_mean: The mean log power of a strongest path there, over that of the whole site.
        gain_spread: The standard deviation of that log power.
        nearby: The probability that another path lies at each offset from the strongest one.
        near_share: The probability that the strongest path comes from the near field.
    """

    first: Real
    blocked: Real
    later: Real
    gain_mean: Real
    gain_spread: Real
    nearby: Real
    near_share: float = 0.0


class Scanned(NamedTuple):
    """The cells that a scan visits. Those in the far field come first, and fill whole tiles."""

    far: int  # how many those are
    tables: Integers  # their atoms, 8 bits a part: (complex or magnitudes, tiles, probes, TILE)
    inverse_energy: Real  # 1/‖atom‖² in the table, up to each probe: (probes, scanned)
    first: Real  # the log prior of each, times the cells that it stands for
    blocked: Real  # over `first`, and not a log
    later: Real
    log_area: Real  # the log of how many cells it stands for
    expected: Real  # the log power of a strongest path, over that of the usual one
    usual: Real  # the log power of the site's usual strongest path, in the table's units
    sharpness: Real  # the inverse of its variance
    cells: Integers  # a flat index into `positions`
    positions: Integers  # each cell's place in the scan, or −1: (layers, grid rows, grid columns)


class Dictionary(NamedTuple):
    aperture: Aperture
    atoms: Complex  # (grid rows, grid columns, probes)
    weights: Real  # (probes, real or imaginary, elements)
    cells: Structured  # of CELL: (grid rows, grid columns)
    nearby: Real  # the log of `Belief.nearby`
    near_share: float
    scanned: Scanned


def layer_count(aperture: Aperture) -> int:
    """Return how many layers reach to a source that is 1.5 widths of the array away."""
    return min(round(np.pi * aperture.radius / 3 / LAYER_BEND), MOST_LAYERS)


def fine_atoms(weights: Complex, grid: Shape) -> Complex:
    """Return the atoms (grid rows, grid columns, probes) of `weights` (probes, rows, columns)."""
    atoms: Complex = np.moveaxis(weights, 0, -1).conj().astype(np.complex64)
    for axis, points in enumerate(grid):
        size = atoms.shape[axis]
        padded = np.zeros((*atoms.shape[:axis], points, *atoms.shape[axis + 1 :]), np.complex64)
        padded.swapaxes(0, axis)[np.arange(size) - size // 2] = atoms.swapaxes(0, axis)
        atoms = ifft(padded, axis=axis, norm="forward", overwrite_x=True)
    return atoms


def build(
    weights: Complex,
    aperture: Aperture,
    belief: Belief,
    visible: np.ndarray,
    refined: int,
    magnitudes: bool,
) -> Dictionary:
    """Scan every other `visible` cell each way, and all cells of the `refined` likeliest blocks.

    With `magnitudes`, the first scan matches |atom|, for a receiver that reports no phase.
    """
    cells = np.empty(visible.shape, CELL)
    cells["first"] = np.log(belief.first / belief.gain_spread)
    cells["blocked"] = belief.blocked / belief.first * belief.gain_spread
    cells["later"] = np.log(belief.later)
    cells["expected"] = belief.gain_mean
    cells["sharpness"] = belief.gain_spread**-2

    layers = layer_count(aperture) if belief.near_share else 0
    area = np.zeros((1 + layers, *visible.shape), np.float32)
    area[0] = _scanned_area(belief.first, visible, refined)
    if layers:
        area[1:] = _scanned_area(belief.first, visible, 0) * (belief.near_share / layers)
    atoms = fine_atoms(weights, visible.shape)
    flat = weights.reshape(len(weights), -1)

    def atoms_of(layer: int) -> Complex:
        return _near_atoms(weights, aperture, layer) if layer else atoms

    return Dictionary(
        aperture=aperture,
        atoms=atoms,
        weights=np.stack([flat.real, flat.imag], axis=1, dtype=np.float32),
        cells=cells,
        nearby=np.log(belief.nearby, dtype=np.float32),
        near_share=float(belief.near_share if layers else 0),
        scanned=_scanned(atoms_of, len(weights), area, cells, magnitudes),
    )


def _near_atoms(weights: Complex, aperture: Aperture, layer: int) -> Complex:
    """Return a layer's atoms at every other cell. Its wave bends alike in all directions."""
    down = (np.arange(aperture.rows) - aperture.rows // 2) * aperture.row_spacing
    across = (np.arange(aperture.columns) - aperture.columns // 2) * aperture.column_spacing
    lag = layer * LAYER_BEND * (down[:, None] ** 2 + across**2) / aperture.radius**2
    grid = (aperture.grid_rows + 1) // 2, (aperture.grid_columns + 1) // 2
    return fine_atoms(weights * np.exp(1j * lag), grid)


def _scanned_area(prior: Real, visible: np.ndarray, refined: int) -> Real:
    """Return how many cells each cell stands for in a scan: 0, 1, or a block of 2×2."""
    down, across = (min(points, 2) for points in prior.shape)
    area = np.zeros(prior.shape, np.float32)
    area[::down, ::across] = down * across
    if refined:
        mass = np.asarray(
            sum(prior[r::down, c::across] for r in range(down) for c in range(across))
        )
        likeliest = np.zeros(mass.shape, bool)
        likeliest.flat[np.argsort(-mass, axis=None, kind="stable")[:refined]] = True
        area[likeliest.repeat(down, 0).repeat(across, 1)] = 1
    return np.asarray(area * visible)


def _scanned(
    atoms_of: Callable[[int], Complex], probes: int, area: Real, cells: Structured, magnitudes: bool
) -> Scanned:
    """Return the scan over `area`. Only one layer's atoms are in memory at a time."""
    own_cells = [np.flatnonzero(layer) for layer in area]
    starts = np.cumsum([0, *(-(-len(own) // TILE) * TILE for own in own_cells)])
    count = int(starts[-1])
    scanned = Scanned(
        far=int(starts[1]),
        tables=aligned_zeros((1 + magnitudes, count // TILE, probes + 1, TILE), np.int16),
        inverse_energy=np.full((probes, count), UNHEARD, np.float32),
        first=np.full(count, NEVER, np.float32),
        later=np.full(count, NEVER, np.float32),
        blocked=np.zeros(count, np.float32),
        log_area=np.zeros(count, np.float32),
        usual=np.zeros(count, np.float32),
        expected=np.zeros(count, np.float32),
        sharpness=np.zeros(count, np.float32),
        cells=np.zeros(count, np.int32),
        positions=np.full(area.shape, -1, np.int32),
    )
    for layer, (own, start) in enumerate(zip(own_cells, starts, strict=False)):
        place, (row, column) = slice(start, start + len(own)), np.divmod(own, area.shape[2])
        rows = row // 2 * ((area.shape[2] + 1) // 2) + column // 2 if layer else own
        scales = np.empty(len(own), np.float32)
        atoms = atoms_of(layer).reshape(-1, probes)
        _in_eight_bits(atoms, rows, start, scanned.tables, scanned.inverse_energy, scales)
        del atoms
        believed, log_area = cells.reshape(-1)[own], np.log(area[layer].reshape(-1)[own])
        scanned.first[place] = believed["first"] + log_area
        scanned.later[place] = believed["later"] + log_area
        scanned.log_area[place] = log_area
        scanned.blocked[place] = believed["blocked"]
        scanned.usual[place] = -2 * np.log(256 * scales)
        scanned.expected[place] = believed["expected"]
        scanned.sharpness[place] = believed["sharpness"]
        scanned.cells[place] = own + layer * cells.size
        scanned.positions[layer].reshape(-1)[own] = np.arange(place.start, place.stop)
    return scanned


@kernel
def _in_eight_bits(
    atoms: Complex, rows: Integers, start: int, tables: Integers, inverse_energy: Real, scales: Real
) -> None:
    """Write `atoms[rows]`, each times its scale, to the tables from position `start` on.

    That is a quarter of the memory to read. A 16-bit word, read as it is, is the real part times
    256. Its low byte, moved up, is the imaginary part times 256.
    """
    for index in range(len(rows)):
        atom, position = atoms[rows[index]], start + index
        total = largest = f32(1e-18)
        for m in range(len(atom)):
            square = atom[m].real * atom[m].real + atom[m].imag * atom[m].imag
            total += square
            largest = square if square > largest else largest
        by_norm, by_largest = f32(ATOM_NORM) / np.sqrt(total), f32(126) / np.sqrt(largest)
        scales[index] = scale = by_norm if by_norm < by_largest else by_largest
        energy, tile, k = f32(0), position // TILE, position % TILE
        for m in range(len(atom)):
            real, imag = atom[m].real * scale, atom[m].imag * scale
            for kind in range(len(tables)):
                low = np.int32(np.rint(imag))
                high = np.int32(np.rint(real - f32(low & 255) * f32(1 / 256)))
                tables[kind, tile, m, k] = word = high * 256 + (low & 255)
                if kind == 0:
                    energy += f32(word) * f32(word) + f32(low * low) * f32(256 * 256)
                if kind + 1 < len(tables):  # at 45°, the scan's rounding errors cancel
                    real = imag = np.sqrt((real * real + imag * imag) * f32(0.5))
            inverse_energy[m, position] = f32(1) / energy if energy > LEAST_ENERGY else f32(UNHEARD)
