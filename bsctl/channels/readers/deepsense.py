"""A scenario of DeepSense 6G: an index whose cells name a small text file for each sample."""

import csv
import re
from itertools import islice
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import numbers
from bsctl._support.text import key_name, line_error, numbered_lines, open_text, printable
from bsctl._support.types import Real
from bsctl.channels.readers.rows import split
from bsctl.channels.sweeps import Sweeps, as_power_db, check_size
from bsctl.codebook.stored import MOST_BEAMS
from bsctl.errors import InputError

_POWER, _PLACE, _PASS = "unit1_pwr_60ghz", "unit2_loc", "seq_index"
_CLOCK = re.compile(r"(\d{1,2})[:-](\d\d)[:-](\d\d)(?:[.-](\d{1,6}))?")
_EARTH_M = 6_371_000


def index_of(path: Path) -> Path | None:
    """Return the index of the scenario at `path`, or None if that is a file of another kind."""
    if not path.is_dir():
        return path if _is_index(path) else None
    found = [file for file in sorted(path.glob("*.csv")) if file.is_file() and _is_index(file)]
    if len(found) != 1:
        names = ", ".join(file.name for file in found) or "none"
        raise InputError(
            f"{path} should hold one DeepSense index, a CSV with the column {_POWER}; it has "
            f"{names}. Give the file itself."
        )
    return found[0]


def read_scenario(index: Path) -> Sweeps:
    """Read each sample's powers, and its pass, time and position if they are there."""
    lines = numbered_lines(index)
    header = next(lines)[1]
    delimiter = max(",;\t", key=header.count)

    def cells_of(line: int, text: str) -> list[str]:
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter))]
        except csv.Error as error:
            raise line_error(index, line, f"not valid CSV: {error}") from None

    keys = list(map(key_name, cells_of(1, header)))
    if _POWER not in keys:
        raise line_error(index, 1, f"there is no column {_POWER}")
    stamp = next((key for key in keys if key.replace("_", "").startswith("timestamp")), "")
    powers: list[list[float]] = []
    places, users, clocks, degrees = [], [], [], []
    for line, text in lines:
        if len(cells := cells_of(line, text)) != len(keys):
            raise line_error(index, line, f"found {len(cells)} cells, not {len(keys)}")
        row = dict(zip(keys, cells, strict=True))
        powers.append(_numbers_in(index, line, row[_POWER]))
        if len(powers[-1]) != len(powers[0]):
            cause = f"has {len(powers[-1])} powers, but the first sample has {len(powers[0])}"
            raise line_error(index, line, f"{printable(row[_POWER])} {cause}")
        check_size(index, len(powers), len(powers[0]))
        place = _numbers_in(index, line, row[_PLACE]) if row.get(_PLACE) else []
        is_place = len(place) >= 2 and abs(place[0]) <= 90 and abs(place[1]) <= 360
        degrees.append(place[:2] if is_place else [np.nan, np.nan])
        places.append(f"line {line}")
        users.append(row.get(_PASS, ""))
        clocks.append(_CLOCK.search(row.get(stamp, "")))
    if not powers:
        raise InputError(f"{index} lists no samples. Check the path.")
    return Sweeps(
        as_power_db(index, np.array(powers), "linear", places),
        users if _PASS in keys else None,
        _times_s(clocks, users),
        in_metres(np.array(degrees)) if _PLACE in keys else None,
    )


def in_metres(degrees: Real) -> Real:
    """Return latitudes and longitudes (rows, 2) as metres east and north of a fixed point.

    That is the first known place, rounded to whole degrees so that files of one site share it.
    """
    known = degrees[~np.isnan(degrees).any(axis=1)]
    origin = known[0].round() if len(known) else np.zeros(2)
    north, east = np.radians((degrees - origin + 180) % 360 - 180).T * _EARTH_M
    return np.column_stack([east * np.cos(np.radians(origin[0])), north])


def _is_index(file: Path) -> bool:
    with open_text(file) as text:
        return _POWER in text.readline(4096).lower()


def _numbers_in(index: Path, line: int, cell: str) -> list[float]:
    """Read the file that a cell names. It must lie within the index's folder, links included."""
    folder, name = index.parent.resolve(), printable(cell)[:120]
    try:
        file = (folder / cell.replace("\\", "/")).resolve()
        is_inside, exists = file.is_relative_to(folder), file.is_file()
    except (OSError, RuntimeError, ValueError):
        is_inside, exists = True, False
    if not is_inside:
        raise line_error(index, line, f"{name} lies outside the scenario's folder")
    if not exists:
        raise line_error(index, line, f"{name!r} is not a file; unpack the whole scenario")
    rows = islice(numbered_lines(file), MOST_BEAMS + 1)
    return [value for at, text in rows for value in numbers(file, at, split(text))]


def _times_s(clocks: list[re.Match[str] | None], users: list[str]) -> Real | None:
    """Return the times of day, unless they are missing or do not rise within each pass.

    The releases write the part of a second in different ways, and some leave it out.
    """
    found = [clock for clock in clocks if clock]
    if len(found) < len(clocks):
        return None
    digits = max(len(clock[4] or "") for clock in found)
    parts = np.array([[int(part) for part in clock.groups("0")] for clock in found])
    times_s = parts @ np.array([3600, 60, 1, 10.0**-digits])
    last_s: dict[str, float] = {}
    for user, time_s in zip(users, times_s.tolist(), strict=True):
        if time_s <= last_s.get(user, -1):
            return None
        last_s[user] = time_s
    return np.asarray(times_s)
