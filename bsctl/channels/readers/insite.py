"""Wireless InSite's `*.paths.*.p2m`, with or without phase.

A file holds the number of receivers, and then for each receiver:

    its index and its number of paths, and unless that is 0:
    its total power, mean delay and delay spread, and for each path:
        index, interactions, power, [phase], delay, arrival and departure zenith and azimuth
        the kinds of interaction, such as Tx-R-Rx
        x y z of the transmitter, of each interaction and of the receiver, a line each
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import number_or_nan
from bsctl._support.text import line_error
from bsctl._support.types import Integers, Real
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.rows import Block, blocks, count, first_rows
from bsctl.channels.readers.table import Table, carrier_term_deg, check_count

TOO_LITTLE = "(dod, doa and cir files hold too little; request Propagation Paths in InSite)"
_RECEIVER, _SUMMARY, _PATH, _KINDS, _POINT = range(5)
_EXPECTED = {
    _RECEIVER: "a receiver and its number of paths",
    _SUMMARY: f"a paths file's summary {TOO_LITTLE}",
    _PATH: f"a path {TOO_LITTLE}",
    _KINDS: "the interactions, such as Tx-R-Rx",
    _POINT: "x y z",
}
_WITHOUT_PHASE, _WITH_PHASE = 8, 9


@dataclass(frozen=True)
class Link:
    """One file: the paths from one transmitter to one set of receivers."""

    table: Table
    transmitter_m: Real


def recognizes(lines: list[str]) -> bool:
    rows = first_rows(lines)[:2]
    return list(map(len, rows)) == [1, 2] and all(map(str.isdecimal, rows[0] + rows[1]))


def read_link(file: Path, reading: Reading) -> Link | None:
    """Return a file's paths, or None if it holds nothing but comments."""
    found = _Found()
    for block in blocks(file):
        found.add(file, block)
    if not found.widths:
        return None
    widths, lines = np.concatenate(found.widths), np.concatenate(found.lines)
    path_lines, receiver_rows = lines[widths == found.path_width], np.flatnonzero(widths == 2)
    values = np.concatenate(found.values or [np.empty((0, 6))])
    interactions, gain, phase, delay_s, zenith, azimuth = values.T
    counts = _whole(file, lines[receiver_rows], np.concatenate(found.counts))
    _check_layout(file, found, widths, lines, counts, _whole(file, path_lines, interactions))

    # A receiver's position is the last row before the next receiver.
    positions = np.full((len(counts), 3), np.nan)
    last_rows = np.append(receiver_rows, len(widths))[1:][counts > 0] - 1
    at = np.searchsorted(np.concatenate(found.last_lines), lines[last_rows])
    positions[counts > 0] = np.concatenate(found.last_points)[at]
    if found.path_width == _WITHOUT_PHASE:
        phase = carrier_term_deg(delay_s * 1e9, reading.carrier_hz())
    table = Table(
        receiver=np.arange(len(counts)).repeat(counts),
        gain_db=gain,
        phase_deg=phase,
        delay_ns=delay_s * 1e9,
        azimuth_deg=azimuth,
        zenith_deg=zenith,
        receivers=len(counts),
        positions_m=positions,
        lines=path_lines,
    )
    return Link(table, found.transmitter_m)


@dataclass
class _Found:
    """What the rows hold, judging each row by its number of cells alone. Lists go by block."""

    receivers: int = 0
    path_width: int = 0
    paths: int = 0
    transmitter_m: Real = field(default_factory=lambda: np.full(3, np.nan))
    widths: list[Integers] = field(default_factory=list)
    lines: list[Integers] = field(default_factory=list)
    counts: list[Real] = field(default_factory=list)
    values: list[Real] = field(default_factory=list)
    last_lines: list[Integers] = field(default_factory=list)
    last_points: list[Real] = field(default_factory=list)

    def add(self, file: Path, block: Block) -> None:
        widths = block.widths
        if not self.widths:
            self.receivers = count(file, block.lines[0], block.texts(np.arange(1))[0].strip())
        self.widths.append(np.minimum(widths, 255).astype(np.uint8))
        self.lines.append(block.lines.astype(np.uint32))
        self.counts.append(block.numbers(widths == 2, [1])[:, 0])
        for width in widths[(widths == _WITHOUT_PHASE) | (widths == _WITH_PHASE)][:1]:
            width = self.path_width = self.path_width or int(width)
            # Without a phase column, the delay stands in for it until the carrier is applied.
            columns = (1, 2, 3, width - 5, width - 2, width - 1)
            self.values.append(block.numbers(widths == width, columns))
            self.paths += len(self.values[-1])
            check_count(file, self.paths, block.lines[-1])
        lasts = np.flatnonzero((widths == 3) & (np.append(widths[1:], 2) == 2))
        self.last_lines.append(block.lines[lasts])
        self.last_points.append(_points(block, lasts))
        if np.isnan(self.transmitter_m).any():
            firsts = np.flatnonzero((widths[:-1] == 1) & (widths[1:] == 3))[:1] + 1
            self.transmitter_m = next(iter(_points(block, firsts)), self.transmitter_m)


def _points(block: Block, rows: Integers) -> Real:
    """Return rows of x, y and z. A position that cannot be read is no reason to refuse a site."""
    cells = " ".join(block.texts(rows)).split()
    return np.reshape(list(map(number_or_nan, cells)), (-1, 3))


def _whole(file: Path, lines: Integers, values: Real) -> Integers:
    for bad in np.flatnonzero(~((values >= 0) & (values < 2**31) & (values == values.round())))[:1]:
        raise line_error(file, lines[bad], f"expected a count, found {values[bad]:g}")
    return values.astype(int)


def _check_layout(
    file: Path,
    found: _Found,
    widths: Integers,
    lines: Integers,
    counts: Integers,
    interactions: Integers,
) -> None:
    """Lay out the rows that the file's counts announce, and name the first that differs."""
    counts = _first_of(counts, found.receivers, len(interactions))
    interactions = _first_of(interactions, int(counts.sum()), len(widths))
    is_path = np.ones(len(counts) + len(interactions), bool)
    is_path[np.cumsum(counts + 1) - counts - 1] = False
    # Each receiver and each path is three runs of rows, of which some are 0 rows long.
    kinds = np.where(is_path[:, None], [_PATH, _KINDS, _POINT], [_RECEIVER, _SUMMARY, _POINT])
    runs = np.ones(kinds.shape, int)
    runs[~is_path, 1], runs[~is_path, 2] = counts > 0, 0
    runs[is_path, 2] = interactions + 2
    expected = kinds.astype(np.uint8).repeat(runs.ravel())
    width_of = np.array([2, 3, found.path_width or _WITH_PHASE, 1, 3], np.uint8)

    widths, shared = widths[1:], min(len(expected), len(widths) - 1)
    for bad in np.flatnonzero(width_of[expected[:shared]] != widths[:shared])[:1]:
        cause = f"expected {_EXPECTED[expected[bad]]}, found {widths[bad]} cells"
        raise line_error(file, lines[bad + 1], cause)
    if len(expected) > shared:
        cause = f"the file is cut short before {_EXPECTED[expected[shared]]}"
        raise line_error(file, lines[-1], cause)
    if len(widths) > shared:
        cause = f"there is more after the {found.receivers} receivers announced"
        raise line_error(file, lines[shared + 1], cause)


def _first_of(counts: Integers, announced: int, most: int) -> Integers:
    """Return the first `announced` counts, and a 0 for one more if there are too few.

    Their sum is cut off just above `most`, so that a damaged count cannot fill the memory.
    """
    counts = np.append(counts, 0)[:announced]
    return np.diff(np.minimum(np.cumsum(counts), most + 1), prepend=0)
