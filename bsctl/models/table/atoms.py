"""The candidate paths that a steering table gives: its rows, and directions between them."""

from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.steering import SteeringTable

NEIGHBOURS = 6  # enough to surround a direction among two angles
MOST_ROWS = 16_384  # a decision's time grows with the rows, and finer tables gain nothing
MOST_FILLED = 4096  # midpoints are added only up to this many atoms
CLOSE = 0.97  # the overlap at which the point between two atoms is within 0.04 dB of either
APART = 0.15  # below this overlap two rows may only share a sidelobe, and nothing lies between
SKETCH = 64  # overlaps in a random subspace of this size are exact enough to find neighbours
BLOCK = 512  # rows that are compared with all others at once, to bound the memory


@dataclass(frozen=True, eq=False)
class Atoms:
    """Candidate paths. The *overlap* of two is the share of one's power that the other explains.

    Attributes:
        responses: (atoms, elements), scaled to a mean power of 1 an element.
        log_power: (atoms,). The logarithm of the power that each had before it was scaled.
        neighbours: (atoms, at most `NEIGHBOURS`). Those that overlap most with each, best first.
        overlaps: The overlap with each of those.
        angles_deg: (atoms, 2). The azimuth and elevation, or NaN where they are not known.
    """

    responses: Complex
    log_power: Real
    neighbours: Integers
    overlaps: Real
    angles_deg: Real

    def __len__(self) -> int:
        return len(self.responses)

    @classmethod
    def of(cls, responses: Complex, log_power: Real, angles_deg: Real | None = None) -> "Atoms":
        """Scale `responses` (atoms, elements), and find their neighbours."""
        responses = responses.astype(np.complex64)
        responses /= np.sqrt(_mean_power(responses)[:, None] + 1e-30)
        if angles_deg is None:
            angles_deg = np.full((len(responses), 2), np.nan)
        return cls(responses, log_power, *_nearest(responses), angles_deg)


def power(values: Complex) -> Real:
    """Return |values|²."""
    sizes = np.abs(values)
    return sizes * sizes


def gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    """Return circular complex normal numbers of variance 1."""
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def atoms_of(table: SteeringTable) -> Atoms:
    """Return the table's rows, thinned if there are very many and filled in if they are coarse."""
    rows = table.responses.reshape(len(table), -1)
    peak = np.abs(rows).max(axis=1)
    kept = np.flatnonzero(peak > 1e-12 * peak.max())
    if len(kept) > MOST_ROWS:  # at random, since a stride could fall in step with the table's grid
        kept = np.sort(np.random.default_rng(0).choice(kept, MOST_ROWS, replace=False))
    rows = rows[kept] / peak[kept, None]
    log_power = np.log(_mean_power(rows)) + 2 * np.log(peak[kept] / peak.max())
    unknown = np.full(len(table), np.nan)
    angles = [unknown if a is None else a for a in (table.azimuth_deg, table.elevation_deg)]
    return filled_in(Atoms.of(rows, log_power, np.column_stack(angles)[kept]), passes=4)


def filled_in(atoms: Atoms, passes: int) -> Atoms:
    """Return `atoms` followed by midpoints between them. Each pass halves the gaps."""
    for _ in range(passes):
        first, second = _wide_gaps(atoms) if len(atoms) < MOST_FILLED else ((), ())
        if not len(first) or len(atoms) + len(first) > MOST_FILLED:
            break
        atoms = _with_midpoints(atoms, np.asarray(first), np.asarray(second))
    return atoms


def _mean_power(rows: Complex) -> Real:
    """Its rounding settles ties between neighbours, and so which atoms a saved site counts."""
    return np.asarray(np.mean(rows.real**2 + rows.imag**2, axis=1))


def _nearest(responses: Complex) -> tuple[Integers, Real]:
    """Return each row's neighbours and its overlaps with them. A lone row is its own neighbour."""
    count, elements = responses.shape
    sketch = responses
    if elements > SKETCH:
        sketch = responses @ gaussian(np.random.default_rng(0), elements, SKETCH)
    sketch = sketch / (np.linalg.norm(sketch, axis=1, keepdims=True) + 1e-30)
    wanted = max(min(NEIGHBOURS, count - 1), 1)
    neighbours, overlaps = np.empty((count, wanted), int), np.empty((count, wanted))
    others = np.ascontiguousarray(sketch.conj().T)
    for start in range(0, count, BLOCK):
        block = np.abs(sketch[start : start + BLOCK] @ others)
        own = np.arange(len(block))
        block[own, start + own] = 0
        for rank in range(wanted):
            best = block.argmax(axis=1)
            neighbours[start + own, rank], overlaps[start + own, rank] = best, block[own, best] ** 2
            block[own, best] = -1
    return neighbours, overlaps


def _wide_gaps(atoms: Atoms) -> tuple[Integers, Integers]:
    """Return the pairs of neighbours that are not close, and have no third atom between them."""
    neighbours, overlaps = atoms.neighbours, atoms.overlaps
    wide = (overlaps > APART) & (overlaps < CLOSE)
    for rank in range(1, neighbours.shape[1]):
        far = neighbours[:, rank]
        nearer_to_far = overlaps[far] > overlaps[:, rank, None]
        shared = neighbours[far][:, :, None] == neighbours[:, None, :rank]
        wide[:, rank] &= ~(shared.any(axis=2) & nearer_to_far).any(axis=1)
    pairs = np.column_stack([np.nonzero(wide)[0], neighbours[wide]])
    first, second = np.unique(np.sort(pairs, axis=1), axis=0).T
    return first, second


def _with_midpoints(atoms: Atoms, first: Integers, second: Integers) -> Atoms:
    """Each row may have any overall phase, so two are turned into line before they are added."""
    one, other = atoms.responses[first], atoms.responses[second]
    turn = np.exp(1j * np.angle(np.sum(one * other.conj(), axis=1, keepdims=True)))
    change = (atoms.angles_deg[second] - atoms.angles_deg[first] + 180) % 360 - 180
    # Two rows that look alike from far apart are aliases, and their midpoint is not between them.
    change[np.abs(change) > 45] = 0
    return Atoms.of(
        np.concatenate([atoms.responses, one + turn * other]),
        np.append(atoms.log_power, (atoms.log_power[first] + atoms.log_power[second]) / 2),
        np.concatenate([atoms.angles_deg, atoms.angles_deg[first] + change / 2]),
    )
