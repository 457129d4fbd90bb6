"""What a path from each direction would measure, laid out for the kernels.

Every cell of the fine grid has an *atom*: the measurements of a unit path from that direction. Its
phase is taken at the middle of the array, so that atoms change slowly from cell to cell and can be
interpolated. A *scan* visits only some of the cells. For the near field it also visits further
*layers* of cells, each of which has one bend.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft

from bsctl._support.arithmetic import NEVER, aligned_zeros, fill
from bsctl._support.compilation import f32, i16, kernel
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
    inverse_energy: Real  # 1/‖atom‖² in the table, over the probes that a decision has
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

    def for_first(self, probes: int) -> "Dictionary":
        """Return the dictionary for decisions that have only the first `probes`."""
        inverse_energy = np.empty_like(self.scanned.inverse_energy)
        _fill_inverse_energy(inverse_energy, self.scanned.tables[0], probes)
        return self._replace(scanned=self.scanned._replace(inverse_energy=inverse_energy))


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
    areas = [_scanned_area(belief.first, visible, refined)]
    if layers:
        areas += layers * [_scanned_area(belief.first, visible, 0) * (belief.near_share / layers)]
    scanned, starts = _blank_scan(areas, len(weights), magnitudes)
    for layer in range(1, 1 + layers):
        own = _near_atoms(weights, aperture, layer)
        _fill_layer(scanned, layer, starts[layer], areas[layer], own, cells)
        del own  # only one layer's atoms are in memory at a time, so the far field's come last
    atoms = fine_atoms(weights, visible.shape)
    _fill_layer(scanned, 0, 0, areas[0], atoms, cells)
    _fill_inverse_energy(scanned.inverse_energy, scanned.tables[0], len(weights))
    flat = weights.reshape(len(weights), -1)
    return Dictionary(
        aperture=aperture,
        atoms=atoms,
        weights=np.stack([flat.real, flat.imag], axis=1, dtype=np.float32),
        cells=cells,
        nearby=np.log(belief.nearby, dtype=np.float32),
        near_share=float(belief.near_share if layers else 0),
        scanned=scanned,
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


def _blank_scan(areas: list[Real], probes: int, magnitudes: bool) -> tuple[Scanned, list[int]]:
    """Return a scan with room for the cells of each layer, and where each layer begins in it."""
    tiles = [-(-np.count_nonzero(area) // TILE) for area in areas]
    *starts, count = (TILE * np.cumsum([0, *tiles])).tolist()
    return Scanned(
        far=TILE * int(tiles[0]),
        tables=aligned_zeros((1 + magnitudes, count // TILE, probes + 1, TILE), np.int16),
        inverse_energy=np.zeros(count, np.float32),
        first=np.full(count, NEVER, np.float32),
        later=np.full(count, NEVER, np.float32),
        blocked=np.zeros(count, np.float32),
        log_area=np.zeros(count, np.float32),
        usual=np.zeros(count, np.float32),
        expected=np.zeros(count, np.float32),
        sharpness=np.zeros(count, np.float32),
        cells=np.zeros(count, np.int32),
        positions=np.full((len(areas), *areas[0].shape), -1, np.int32),
    ), starts


def _fill_layer(
    scanned: Scanned, layer: int, start: int, area: Real, atoms: Complex, cells: Structured
) -> None:
    own = np.flatnonzero(area)
    place, (row, column) = slice(start, start + len(own)), np.divmod(own, area.shape[1])
    rows = row // 2 * atoms.shape[1] + column // 2 if layer else own
    scales = np.empty(len(own), np.float32)
    _in_eight_bits(atoms.reshape(-1, atoms.shape[2]), rows, start, scanned.tables, scales)
    believed, log_area = cells.reshape(-1)[own], np.log(area.reshape(-1)[own])
    scanned.first[place] = believed["first"] + log_area
    scanned.later[place] = believed["later"] + log_area
    scanned.log_area[place] = log_area
    scanned.blocked[place] = believed["blocked"]
    scanned.usual[place] = -2 * np.log(256 * scales)
    scanned.expected[place] = believed["expected"]
    scanned.sharpness[place] = believed["sharpness"]
    scanned.cells[place] = own + layer * cells.size
    scanned.positions[layer].reshape(-1)[own] = np.arange(place.start, place.stop)


@kernel
def _in_eight_bits(
    atoms: Complex, rows: Integers, start: int, tables: Integers, scales: Real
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
        tile, k = position // TILE, position % TILE
        for m in range(len(atom)):
            real, imag = atom[m].real * scale, atom[m].imag * scale
            for kind in range(len(tables)):
                low = np.int32(np.rint(imag))
                high = np.int32(np.rint(real - f32(low & 255) * f32(1 / 256)))
                tables[kind, tile, m, k] = high * 256 + (low & 255)
                if kind + 1 < len(tables):  # at 45°, the scan's rounding errors cancel
                    real = imag = np.sqrt((real * real + imag * imag) * f32(0.5))


@kernel
def _fill_inverse_energy(inverse_energy: Real, table: Integers, probes: int) -> None:
    for tile in range(len(table)):
        own = inverse_energy[tile * TILE : (tile + 1) * TILE]
        fill(own, f32(0))
        for m in range(probes):
            words = table[tile, m]
            for k in range(TILE):
                real, imag = f32(words[k]), f32(i16(words[k] << 8))
                own[k] += real * real + imag * imag
        for k in range(TILE):
            own[k] = f32(1) / own[k] if own[k] > LEAST_ENERGY else f32(UNHEARD)
