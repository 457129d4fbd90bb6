"""What the readers share: options, and the checks that turn rows of numbers into `Paths`."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsctl.arrays import Integers, Real
from bsctl.channels.paths import MAX_PATHS, Paths
from bsctl.errors import InputError
from bsctl.files.text import line_error

# Wide enough for any real file, and narrow enough to catch swapped columns and damaged numbers.
_RANGES = (
    ("the gain in dB", -1000, 200),
    ("the phase in degrees", -1e12, 1e12),
    ("the delay in ns", 0, 1e9),
    ("the azimuth in degrees", -720, 720),
    ("the zenith angle in degrees (from +z, not an elevation)", 0, 180.001),
)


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


class Table:
    """Collects (gain dB, phase °, delay ns, azimuth °, zenith °) rows from the lines of a file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self._channels, self._lines, self._values = array("q"), array("q"), array("d")

    def add(self, line: int, channel: int, row: Iterable[float]) -> None:
        if len(self._lines) == MAX_PATHS:
            raise line_error(self.file, line, f"the limit is {MAX_PATHS:,} paths; split the file")
        self._values.extend(row)
        self._channels.append(channel)
        self._lines.append(line)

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


def carrier_term_deg(delay_ns: Real, carrier_hz: float) -> Real:
    """Return the phase −2πfτ that a path gains on its way."""
    return -360 * (delay_ns * 1e-9 * carrier_hz % 1)
