"""Path CSV, bsctl's own table: one row a path."""

import csv
import re
from collections.abc import Iterator, Mapping
from operator import itemgetter
from pathlib import Path

import numpy as np

from bsctl._support.output import write_csv
from bsctl._support.text import key_name, line_error, open_text
from bsctl.channels.paths import Paths
from bsctl.channels.readers.table import ReadOptions, Table, numbers

COLUMNS = ("channel", "gain_db", "phase_deg", "delay_ns", "aod_azimuth_deg", "aod_zenith_deg")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def recognizes(lines: list[str]) -> bool:
    return any(map(_header, lines))


def read(file: Path, options: ReadOptions) -> Paths:
    options.choose(file)
    table, marks = Table(file), _DecimalMarks(file)
    channels: dict[str, int] = {}
    for line, (label, *cells) in _rows(file):
        if not (label := label.strip()):
            raise line_error(file, line, "the channel is empty")
        marks.see(line, cells)
        table.add(line, channels.setdefault(label, len(channels)), numbers(file, line, cells))
    marks.finish()
    return table.paths(len(channels))


def write(file: Path | str, paths: Paths, extra: Mapping[str, np.ndarray] | None = None) -> None:
    """Write `paths`, and any `extra` columns, with every digit that they have."""
    extra = extra or {}
    columns = (
        *(paths.channel, paths.gain_db, paths.phase_deg, paths.delay_ns),
        *(paths.azimuth_deg, paths.zenith_deg, *extra.values()),
    )
    write_csv(Path(file), (*COLUMNS, *extra), zip(*(c.tolist() for c in columns), strict=True))


def _header(line: str) -> tuple[str, list[str]] | None:
    """Return the delimiter and names, if `line` holds at least two of the columns."""
    for delimiter in ",;\t|":
        names = [key_name(cell.strip(" \"'\n")) for cell in line.split(delimiter)]
        if len(set(names) & set(COLUMNS)) >= 2:
            return delimiter, names
    return None


def _rows(file: Path) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield the line number and the cells under `COLUMNS` of every row that is not empty."""
    with open_text(file) as text:
        headers = ((n, header) for n, line in enumerate(text, 1) if (header := _header(line)))
        start, (delimiter, names) = next(headers)
        for name in COLUMNS:
            if (count := names.count(name)) != 1:
                cause = f"the column {name} is {'repeated' if count else 'missing'}"
                raise line_error(file, start, f"{cause}; path CSV has {', '.join(COLUMNS)}")
        pick = itemgetter(*map(names.index, COLUMNS))
        width = max(index for index, name in enumerate(names) if name) + 1
        rows = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in rows:
                if not "".join(row).strip(" \t\xa0\x1a"):
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    cause = f"found {len(row)} cells under a header of {width}"
                    raise line_error(file, start + rows.line_num, cause)
                yield start + rows.line_num, pick(row)
        except csv.Error as error:
            raise line_error(file, start + rows.line_num, f"not valid CSV: {error}") from None


class _DecimalMarks:
    """Refuses a file in which a comma or a point might be separating thousands."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._point = self._comma = 0
        self._surely_decimal = False

    def see(self, line: int, cells: list[str]) -> None:
        row = "".join(cells)
        if "." in row:
            self._point = self._point or line
        if "," in row:
            self._comma = self._comma or line
            self._surely_decimal = self._surely_decimal or any(
                "," in cell and not _MAYBE_THOUSANDS.fullmatch(cell.strip()) for cell in cells
            )
        if self._point and self._comma:
            cause = f"numbers have points (line {self._point}) and commas (line {self._comma})"
            raise line_error(self._file, line, f"{cause}; use one, and no thousands separator")

    def finish(self) -> None:
        if self._comma and not self._surely_decimal:
            cause = "the commas could mark decimals or thousands; save with decimal points"
            raise line_error(self._file, self._comma, cause)
