"""Wireless InSite's `*.paths.*.p2m`, with or without phase."""

import re
from collections.abc import Iterator
from pathlib import Path

from bsctl._support.text import line_error
from bsctl.channels.paths import Paths, joined
from bsctl.channels.readers.table import (
    ReadOptions,
    Table,
    carrier_term_deg,
    count,
    first_rows,
    numbers,
    rows_of_numbers,
)

_LINK = re.compile(r"\.paths\.t(\d+)_(\d+)\.r\d+\.p2m$", re.IGNORECASE)


def recognizes(lines: list[str]) -> bool:
    rows = first_rows(lines)[:2]
    return list(map(len, rows)) == [1, 2] and all(map(str.isdecimal, rows[0] + rows[1]))


def read_many(files: list[Path], options: ReadOptions) -> Paths | None:
    """Read one transmitter's files of a study, if that is what `files` are."""
    links = {file: (m[2], m[1]) for file in files if (m := _LINK.search(file.name))}
    if not links:
        return None
    transmitters = sorted(set(links.values()))
    chosen = transmitters[options.choose(files[0].parent, range(len(transmitters)))]
    own = ReadOptions(carrier_hz=options.carrier_hz)
    return joined([read(file, own) for file, link in links.items() if link == chosen])


def read(file: Path, options: ReadOptions) -> Paths:
    options.choose(file)
    table, rows = Table(file), _Rows(file)
    receivers = rows.count(rows.take("the number of receivers", (1,))[0])
    columns: tuple[int, ...] = (8, 9)
    for receiver in range(receivers):
        paths = rows.count(rows.take("a receiver and its number of paths", (2,))[1])
        if paths:
            rows.take("a paths file's summary (dod, doa and cir files hold too little)", (3,))
        for _ in range(paths):
            cells = rows.take("a path (dod, doa and cir files hold too little)", columns)
            columns, values = (len(cells),), numbers(file, rows.line, cells)
            delay_ns, interactions = values[-5] * 1e9, rows.count(cells[1])
            phase = (
                values[3] if len(cells) == 9 else carrier_term_deg(delay_ns, options.carrier(file))
            )
            table.add(rows.line, receiver, (values[2], phase, delay_ns, values[-1], values[-2]))
            rows.take("the interactions, such as Tx-R-Rx", (1,))
            rows.take("x y z", (3,), interactions + 2)
    for line, _ in rows.rest:
        raise line_error(file, line, f"there is more after the {receivers} receivers announced")
    return table.paths(receivers)


class _Rows:
    def __init__(self, file: Path) -> None:
        self._file, self.line = file, 0
        self.rest: Iterator[tuple[int, list[str]]] = rows_of_numbers(file)

    def take(self, what: str, sizes: tuple[int, ...], rows: int = 1) -> list[str]:
        """Return the last of the next `rows`, each of which has one of `sizes` cells."""
        for line, cells in self.rest:
            self.line = line
            if len(cells) not in sizes:
                raise line_error(self._file, line, f"expected {what}, found {len(cells)} cells")
            if not (rows := rows - 1):
                return cells
        raise line_error(self._file, self.line, f"the file is cut short before {what}")

    def count(self, cell: str) -> int:
        return count(self._file, self.line, cell)
