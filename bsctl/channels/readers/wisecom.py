"""WiSeCom's text: seven numbers a path, and a line `<ue>` between receivers."""

from pathlib import Path

from bsctl._support.text import line_error
from bsctl.channels.paths import Paths
from bsctl.channels.readers.table import ReadOptions, Table, first_rows, numbers, rows_of_numbers

_COLUMNS = 7


def recognizes(lines: list[str]) -> bool:
    rows = first_rows(lines)
    return bool(rows) and (len(rows[0]) == _COLUMNS or any(map(_separates, rows)))


def read(file: Path, options: ReadOptions) -> Paths:
    options.choose(file)
    table, receiver, receivers = Table(file), 0, 0
    for line, cells in rows_of_numbers(file):
        if _separates(cells):
            receiver += 1
            continue
        if len(cells) != _COLUMNS:
            raise line_error(
                file, line, f"expected {_COLUMNS} numbers or <ue>, found {len(cells)} cells"
            )
        phase, delay_s, power, _, _, azimuth, elevation = numbers(file, line, cells)
        if not abs(elevation) <= 90:
            raise line_error(file, line, f"the elevation is {elevation:g}; expected -90 to 90")
        table.add(line, receiver, (power, phase, delay_s * 1e9, azimuth, 90 - elevation))
        receivers = receiver + 1
    return table.paths(receivers)


def _separates(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].lower() == "<ue>"
