"""What the readers share: options, and the checks that turn rows of numbers into `Paths`."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, starmap
from operator import itemgetter
from pathlib import Path
from typing import TypeVar

import numpy as np

from bsctl._support.text import line_error, lines_of, numbered_blocks
from bsctl._support.types import Integers, Real
from bsctl.channels.paths import MAX_PATHS, Paths
from bsctl.errors import InputError

Delay = TypeVar("Delay", float, Real)

_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?")
# Wide enough for any real file, and narrow enough to catch swapped columns and damaged numbers.
_RANGES = (
    ("the gain in dB", -1000, 200),
    ("the phase in degrees", -1e12, 1e12),
    ("the delay in ns", 0, 1e9),
    ("the azimuth in degrees", -720, 720),
    ("the zenith angle in degrees (from +z, not an elevation)", 0, 180.001),
)


class MissingCarrierError(InputError):
    """A file's phases follow from its delays, and nothing says at which frequency."""


@dataclass(frozen=True)
class ReadOptions:
    """Which transmitter to read (None: the first), and the carrier where a file lacks it."""

    transmitter: int | None = None
    carrier_hz: float | None = None

    def choose(self, file: Path, transmitters: Sequence[int] = (0,)) -> int:
        if self.transmitter is None:
            return transmitters[0]
        if self.transmitter not in transmitters:
            known = ", ".join(map(str, transmitters))
            raise InputError(f"{file} has no transmitter {self.transmitter}. Choose from: {known}.")
        return self.transmitter

    def carrier(self, file: Path) -> float:
        if self.carrier_hz is None:
            raise MissingCarrierError(
                f"{file} does not state the carrier, which its phases need. Add --carrier-hz."
            )
        if not 0 < self.carrier_hz < 1e15:
            raise InputError(f"The carrier must be a frequency in Hz; got {self.carrier_hz}.")
        return self.carrier_hz


class Table:
    """Collects (gain dB, phase °, delay ns, azimuth °, zenith °) rows from the lines of a file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._channels, self._lines, self._values = array("q"), array("q"), array("d")

    def add(self, line: int, channel: int, row: Iterable[float]) -> None:
        if len(self._lines) >= MAX_PATHS:
            raise line_error(self.file, line, f"the limit is {MAX_PATHS:,} paths; split the file")
        self._values.extend(row)
        self._channels.append(channel)
        self._lines.append(line)

    def extend(self, line: int, channel: int, rows: Real) -> None:
        for row in rows.tolist():
            self.add(line, channel, row)

    def paths(self, receivers: int) -> Paths:
        rows = np.asarray(self._values).reshape(-1, 5)
        return checked(self.file, np.asarray(self._channels), rows, receivers, self._lines)


def checked(
    source: Path | str,
    channel: Integers,
    rows: Real,
    receivers: int,
    lines: Sequence[int] | None = None,
) -> Paths:
    """Return `rows` (paths, 5) grouped by `channel`, or refuse the first impossible value."""
    if not len(rows):
        raise InputError(f"{source} holds no paths. Check the file and the transmitter.")
    for values, (name, low, high) in zip(rows.T, _RANGES, strict=True):
        if len(bad := np.flatnonzero(~((values >= low) & (values <= high)))):
            where = f"line {lines[bad[0]]}" if lines else f"receiver {channel[bad[0]]}"
            raise InputError(
                f"{source}, {where}: {name} is {values[bad[0]]:g}; expected {low:g} to {high:.3g}."
            )
    order = np.argsort(channel, kind="stable")
    found, dense = np.unique(channel[order], return_inverse=True)
    gain, phase, delay, azimuth, zenith = (column[order] for column in rows.T)
    return Paths(dense, gain, phase, delay, azimuth, zenith, receivers - len(found))


def split(line: str) -> list[str]:
    """Return the cells of a line of numbers, whatever a spreadsheet has put between them."""
    cells = line.replace(";", " ").replace('"', " ").split()
    if "," in line and ";" not in line and (len(cells) == 1 or ", " in line):
        return line.replace(",", " ").replace('"', " ").split()
    return cells


def rows_of_numbers(file: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each line, from the first that is not a title. `#` begins a comment."""
    rows = chain.from_iterable(starmap(_rows, numbered_blocks(file)))
    return dropwhile(lambda row: is_title(row[1]), filter(itemgetter(1), rows))


def _rows(first: int, block: str) -> Iterator[tuple[int, list[str]]]:
    if not any(mark in block for mark in ',;"#\ufeff\x1a'):  # nothing to clean: the fast way
        return enumerate(map(str.split, block.split("\n")), first)
    return ((number, split(line)) for number, line in lines_of(first, block) if line[0] != "#")


def is_title(cells: list[str]) -> bool:
    """A row with one damaged number is not a title, so that it gets its error."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) <= len(cells)


def first_rows(lines: list[str]) -> list[list[str]]:
    """Return what `rows_of_numbers` would make of a file's first lines."""
    rows = [cells for line in lines if line[0] != "#" and (cells := split(line))]
    return list(dropwhile(is_title, rows))


def count(file: Path, line: int, cell: str) -> int:
    if not (cell.isdecimal() and len(cell) < 12):
        raise line_error(file, line, f"expected a count, found {cell:.30}")
    return int(cell)


def numbers(file: Path, line: int, cells: Sequence[str]) -> list[float]:
    """Return `cells` as numbers. A comma in a cell is a decimal comma."""
    try:
        return list(map(float, cells))
    except ValueError:
        return [_number(file, line, cell) for cell in cells]


def _number(file: Path, line: int, cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        found = f"{cell:.30}" if cell.strip() else "an empty cell"
        raise line_error(file, line, f"expected a number, found {found}") from None


def carrier_term_deg(delay_ns: Delay, carrier_hz: float) -> Delay:
    """Return the phase −2πfτ that a path gains on its way."""
    return -360 * (delay_ns * 1e-9 * carrier_hz % 1)
