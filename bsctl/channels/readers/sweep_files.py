"""Measured sweeps from a table with a column for each beam, or from an array."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from bsctl._support.array_files import array_shapes, holds_arrays, load_arrays
from bsctl._support.numeric_text import (
    REAL_NUMBER,
    DecimalMarks,
    TextTable,
    number_or_nan,
    open_table,
)
from bsctl._support.text import code_page_notes, key_name, line_error, printable
from bsctl._support.types import Real
from bsctl.channels.readers import deepsense
from bsctl.channels.sweeps import Sweeps, Unit, as_power_db, check_size
from bsctl.errors import InputError

_BEAM = re.compile(
    r"(?:(?:beam|sector|ssb|b|rss[ip]?|rsrp|snr|power|pwr|p|rx|tx|dbm?)_?)*#?(\d{1,6})"
    r"(?:_?(?:power|pwr|rss[ip]?|rsrp|snr))?(?:_?(dbm|dbw|dbfs|db|[mun]?w|watts?|lin|linear))?"
)
_USER = re.compile(r"(user|ue|car|vehicle|track|seq|sequence|pass)(_?(id|index|name))?")
_TIME = re.compile(r"(?:t|time|time_?stamp|date_?time)(?:_(s|sec|seconds|ms|us|ns))?")
_AXES = [re.compile(rf"(pos_)?({names})(_m)?") for names in ("x|east", "y|north", "z|up|height")]
_DEGREES = [re.compile(rf"({names})(_deg)?") for names in ("lat|latitude", "lon|lng|longitude")]
_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_FARTHEST_M, _LATEST_S = 1e8, 1e11


def read_sweeps(file: Path, unit: Unit | None = None) -> Sweeps:
    """Read a CSV, an array (sweeps, beams), or a DeepSense scenario's folder or index.

    Raises:
        InputError: If the file cannot be used. The message gives the place.
    """
    if index := deepsense.index_of(file):
        return deepsense.read_scenario(index)
    if holds_arrays(file):
        return _from_array(file, unit)
    return _from_table(open_table(file, _is_known), unit)


def _from_array(file: Path, unit: Unit | None) -> Sweeps:
    shapes = array_shapes(file)
    names = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape)]
    if len(names) != 1:
        found = ", ".join(
            f"{printable(name):.30} {shape}".strip() for name, shape in shapes.items()
        )
        raise InputError(f"{file} must hold one array of (sweeps, beams). It has: {found:.200}.")
    check_size(file, *shapes[names[0]])
    return Sweeps(as_power_db(file, load_arrays(file, names)[names[0]], unit, None))


def _key(name: str) -> str:
    """A row of units may repeat the unit that a name already ends with."""
    return re.sub(r"(_[a-z]+)\1$", r"\1", key_name(name))


def _is_known(name: str) -> bool:
    key = _key(name)
    patterns = _BEAM, _USER, _TIME, *_AXES, *_DEGREES
    return any(pattern.fullmatch(key) for pattern in patterns)


def _from_table(table: TextTable, unit: Unit | None) -> Sweeps:
    file, keys = table.file, [_key(name) for name in table.names]
    beams, stated = _beam_columns(table, keys)
    if unit and stated and unit != stated:
        raise line_error(file, table.header_line, f"the header says {stated}; omit --sweeps-unit")
    cells: list[tuple[int, list[str]]] = []
    for line, row in table.rows(whole=True):
        check_size(file, len(cells) + 1, len(beams))
        if key_name(row[0]) in ("total", "sum", "mean", "average"):
            raise line_error(file, line, f"this row is the {row[0]} and no sweep; delete it")
        cells.append((line, [cell for column, cell in enumerate(row) if column not in beams]))
    lines, values = table.numbers(list(beams))
    if not keys and np.array_equal(values[0] - values[0, 0], np.arange(len(beams))):
        lines, values, cells = lines[1:], values[1:], cells[1:]  # a header that only counts
    if not lines:
        raise InputError(f"{file} holds no sweeps. Check the path.")
    others = [key for column, key in enumerate(keys) if column not in beams]

    def column(pattern: re.Pattern[str]) -> list[str] | None:
        at = next((at for at, key in enumerate(others) if pattern.fullmatch(key)), None)
        return None if at is None else [row[at] for _, row in cells]

    marks = DecimalMarks(file)
    for own in filter(None, map(column, (_TIME, *_AXES, *_DEGREES))):
        for line, cell in zip(lines, own, strict=True):
            marks.see(line, [cell] if REAL_NUMBER.fullmatch(cell) else [])
    marks.finish()
    users, times_s = [name.replace("\xa0", " ") for name in column(_USER) or ()] or None, None
    if times := column(_TIME):
        suffix = next(filter(None, map(_TIME.fullmatch, others)))[1]
        times_s = _seconds(file, lines, times, _SECONDS.get(suffix, 1), users)
    axes, degrees = ([column(own) for own in patterns] for patterns in (_AXES, _DEGREES))
    positions_m = None
    if all(axes[:2]):
        positions_m = _coordinates(file, lines, [own for own in axes if own])
    elif all(degrees):
        positions_m = deepsense.in_metres(_coordinates(file, lines, [d for d in degrees if d]))
    power_db = as_power_db(file, values, unit or stated, [f"line {line}" for line in lines])
    return Sweeps(power_db, users, times_s, positions_m, code_page_notes(file, users or ()))


def _beam_columns(table: TextTable, keys: list[str]) -> tuple[dict[int, int], Unit | None]:
    """Return each beam's number by its column, in the beams' order, and the header's unit."""
    if not keys:
        return {column: column for column in range(table.width)}, None
    found = {at: match for at, key in enumerate(keys) if (match := _BEAM.fullmatch(key))}
    numbers = sorted(int(match[1]) for match in found.values())
    units: set[Unit] = {"db" if m[2][:2] == "db" else "linear" for m in found.values() if m[2]}
    cause = None
    if len(found) < 2:
        cause = "found no beams; name them beam0_db, beam1_db and so on, and check the separators"
    elif numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        odd = next(n for at, n in enumerate(numbers) if n != numbers[0] + at)
        cause = f"a beam is missing or repeated near beam {odd}; give each number one column"
    elif len({match[2] for match in found.values() if match[2]}) > 1:
        cause = "the beams have different units; give all in one"
    if cause:
        raise line_error(table.file, table.header_line, cause)
    order = sorted(found, key=lambda at: int(found[at][1]))
    return {at: int(found[at][1]) for at in order}, next(iter(units), None)


def _seconds(
    file: Path, lines: list[int], cells: list[str], scale: float, users: list[str] | None
) -> Real:
    times_s, last_s = np.empty(len(cells)), dict[str, float]()
    for row, (line, cell) in enumerate(zip(lines, cells, strict=True)):
        if np.isnan(time_s := number_or_nan(cell) * scale):
            try:
                moment = datetime.fromisoformat(cell)
                time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            except ValueError:
                pass
        if not abs(time_s) < _LATEST_S:
            raise line_error(
                file, line, f"the time {printable(cell)!r:.40} is neither seconds nor an ISO date"
            )
        if users and users[row] and time_s < last_s.get(users[row], time_s):
            raise line_error(file, line, "this user's time runs backwards; sort the rows by time")
        times_s[row] = last_s[users[row] if users else ""] = time_s
    return times_s


def _coordinates(file: Path, lines: list[int], columns: list[list[str]]) -> Real:
    """A blank cell means that the position is not known."""
    values = np.array([list(map(number_or_nan, own)) for own in columns]).T
    for row, axis in np.argwhere(~(np.abs(values) < _FARTHEST_M)).tolist():
        if (cell := columns[axis][row]).lower() not in ("", "nan", "na", "n/a"):
            raise line_error(file, lines[row], f"{printable(cell)!r:.40} is not a coordinate")
    return values
