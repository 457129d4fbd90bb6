"""Path CSV, bsctl's own table: one row for each path."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import DecimalMarks, number_or_nan, numbers
from bsctl._support.output import write_csv
from bsctl._support.text import (
    code_page_notes,
    key_name,
    line_error,
    numbered_blocks,
    numbered_lines,
    printable,
)
from bsctl.channels.paths import Paths
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table, check_count

COLUMNS = ("channel", "gain_db", "phase_deg", "delay_ns", "aod_azimuth_deg", "aod_zenith_deg")
POSITION_COLUMNS = ("x_m", "y_m", "z_m")
MOTION_COLUMNS = ("user", "time_s", "doppler_hz")
_NUMERIC = (*COLUMNS[1:], "doppler_hz", "time_s")
_SPELLINGS = {name.replace("_", ""): name for name in COLUMNS + POSITION_COLUMNS + MOTION_COLUMNS}
_UNITS = {"db": "db.*", "deg": "deg.*|°", "m": "m|met.*", "s": "s|sec.*", "ns": "ns", "hz": "hz"}
_LONGEST_FAST_LABEL = 16


def recognizes(lines: list[str]) -> bool:
    return any(map(_names, lines))


def read(file: Path, reading: Reading) -> None:
    reading.choose()
    header = _header(file)
    rows = _Rows(file, header)
    body = _blocks_after(file, _line_of_units(file, header) or header.line)
    for first_line, text in body:
        if not rows.add_plain(first_line, text):
            rest = chain([text], (later for _, later in body))
            rows.add_any(first_line, (line for block in rest for line in _lines(block)))
    reading.add(file, rows.table())
    for note in code_page_notes(file, rows.users):
        reading.note(note)
    if line := rows.unreadable_position:
        reading.note(f"Positions that are not numbers are left out, first on line {line}.")
    for name in header.names:
        if name.startswith(("time", "doppler")) and name not in MOTION_COLUMNS:
            reading.note(f"The column {name:.40} is not read, unlike time_s and doppler_hz.")


def write(file: Path | str, paths: Paths, extra: Mapping[str, np.ndarray] | None = None) -> None:
    """Write `paths` as path CSV, with every digit, and with each optional column that is known.

    Args:
        file: The file to write.
        paths: The paths.
        extra: Further columns by their names, each with one entry for each path.
    """
    columns: dict[str, np.ndarray] = {
        "channel": paths.channel,
        "gain_db": paths.gain_db,
        "phase_deg": paths.phase_deg,
        "delay_ns": paths.delay_ns,
        "aod_azimuth_deg": paths.azimuth_deg,
        "aod_zenith_deg": paths.zenith_deg,
    }
    if paths.positions_m is not None:
        columns |= zip(POSITION_COLUMNS, paths.positions_m[paths.channel].T, strict=True)
    for name, values in (("user", paths.users), ("time_s", paths.times_s)):
        if values is not None:
            columns[name] = values[paths.channel]
    if paths.doppler_hz is not None:
        columns["doppler_hz"] = paths.doppler_hz
    columns |= extra or {}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_csv(Path(file), list(columns), rows)


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    names: list[str]


def _names(line: str) -> tuple[str, list[str]] | None:
    """Return the delimiter and the names, if `line` holds at least two of the columns."""
    for delimiter in ",;\t|":
        names = [key_name(cell.strip(" \"'#")) for cell in line.split(delimiter)]
        names = [_SPELLINGS.get(name.replace("_", ""), name) for name in names]
        if len(set(names) & set(COLUMNS)) >= 2:
            return delimiter, names
    return None


def _header(file: Path) -> _Header:
    for first_line, text in numbered_blocks(file):
        for number, line in enumerate(text.split("\n"), first_line):
            if found := _names(line):
                header = _Header(number, *found)
                _check_columns(file, header)
                return header
    raise line_error(file, 1, f"expected a header with the columns {', '.join(COLUMNS)}")


def _check_columns(file: Path, header: _Header) -> None:
    for name in COLUMNS:
        if (count := header.names.count(name)) != 1:
            cause = f"the column {name} is {'repeated' if count else 'missing'}"
            if name == "aod_zenith_deg" and not count:
                cause += " (it is 90 minus the elevation)"
            raise line_error(file, header.line, f"{cause}; path CSV has {', '.join(COLUMNS)}")
    for name in MOTION_COLUMNS:
        if header.names.count(name) > 1:
            raise line_error(file, header.line, f"the column {name} is repeated")


def _line_of_units(file: Path, header: _Header) -> int:
    """Return the line of a row of units under the header, or 0. They must be those of the names."""
    later = (found for found in numbered_lines(file) if found[0] > header.line)
    line, text = next((found for found in later if found[1].strip(',;|\t "')), (0, ""))
    cells = dict(zip(header.names, text.split(header.delimiter), strict=False))
    units = {n: key_name(cells.get(n, "").strip(' "')) for n in _NUMERIC + POSITION_COLUMNS}
    if not any(units.values()) or re.search(r"\d|nan\b", " ".join(units.values())):
        return 0
    for name, unit in units.items():
        if unit and not re.fullmatch(_UNITS[name.rpartition("_")[2]], unit):
            cause = f"the unit of {name} is given as {printable(cells[name].strip()):.20}"
            raise line_error(file, line, f"{cause}; convert it to the unit in the column's name")
    return line


def _blocks_after(file: Path, line: int) -> Iterator[tuple[int, str]]:
    for first_line, text in numbered_blocks(file):
        skipped = max(line + 1 - first_line, 0)
        parts = text.split("\n", skipped)
        if len(parts) > skipped and parts[-1]:
            yield first_line + skipped, parts[-1]


def _lines(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n")


class _Rows:
    """Collects the rows under a header.

    Attributes:
        users: Each user's number, by its name.
        unreadable_position: The first line with text in place of a position, or 0.
    """

    def __init__(self, file: Path, header: _Header) -> None:
        self._file, self._header, self._marks = file, header, DecimalMarks(file)
        self._placed = all(header.names.count(name) == 1 for name in POSITION_COLUMNS)
        self._numeric = [name for name in _NUMERIC if name in header.names]
        self.unreadable_position = 0
        self.users: dict[str, int] = {}
        self._user = array("q")
        self._channels: dict[str, int] = {}
        self._channel, self._lines = array("q"), array("q")
        self._values, self._positions = array("d"), array("d")

    def add_plain(self, first_line: int, text: str) -> bool:
        """Add a block as programs write it, all at once. Return False, unchanged, for any other."""
        names = self._header.names
        if '"' in text or "\0" in text or not names[-1] or not text.strip():
            return False
        kinds = dict.fromkeys([*self._numeric, *POSITION_COLUMNS * self._placed], "f8")
        kinds["channel"] = kinds["user"] = f"U{_LONGEST_FAST_LABEL + 1}"
        layout = [(n if n in kinds else str(at), kinds.get(n, "U1")) for at, n in enumerate(names)]
        lines = _lines(text)
        try:
            rows = np.loadtxt(lines, layout, None, self._header.delimiter, ndmin=1)
        except ValueError:
            return False
        starts = np.flatnonzero(np.append(True, rows["channel"][1:] != rows["channel"][:-1]))
        labels = rows["channel"][starts].tolist()
        whole = all(label.strip() and len(label) <= _LONGEST_FAST_LABEL for label in labels)
        users = rows["user"].tolist() if "user" in names else []
        if len(rows) != len(lines) or not whole or any(len(u) > _LONGEST_FAST_LABEL for u in users):
            return False

        known = len(self._channels)
        channel = np.array([self._channel_of(label.strip()) for label in labels], np.int64)
        if self._placed:
            found, firsts = np.unique(channel, return_index=True)
            news = rows[starts[firsts[found >= known]]]
            self._positions.frombytes(
                np.column_stack([news[n] for n in POSITION_COLUMNS]).tobytes()
            )
        self._channel.frombytes(channel.repeat(np.diff(starts, append=len(rows))).tobytes())
        self._values.frombytes(np.column_stack([rows[name] for name in self._numeric]).tobytes())
        self._user.extend(map(self._user_of, users))
        self._lines.frombytes((first_line + np.arange(len(rows), dtype=np.int64)).tobytes())
        check_count(self._file, len(self._lines), self._lines[-1])
        pick = itemgetter(*map(names.index, self._numeric))
        for number, line in enumerate(lines if "." in text else (), first_line):
            if self._marks.point:
                break
            self._marks.see(number, list(pick(line.split(self._header.delimiter))))
        return True

    def add_any(self, first_line: int, lines: Iterable[str]) -> None:
        """Add lines one at a time, with quotes, gaps or decimal commas, and name any damage."""
        names = self._header.names
        pick = itemgetter(*map(names.index, ["channel", *self._numeric]))
        width = max(index for index, name in enumerate(names) if name) + 1
        rows = csv.reader(
            lines, delimiter=self._header.delimiter, skipinitialspace=True, strict=True
        )
        try:
            for row in rows:
                line = first_line + rows.line_num - 1
                if not "".join(row).strip(" \t\xa0\x1a`"):
                    continue
                if len(row) < width or "".join(row[width:]).strip():
                    cause = f"found {len(row)} cells under a header of {width}"
                    raise line_error(self._file, line, cause)
                label, *cells = pick(row)
                if not (label := label.strip()):
                    raise line_error(self._file, line, "the channel is empty")
                if self._placed and label not in self._channels:
                    self._add_position(line, row)
                if "user" in names:
                    self._user.append(self._user_of(row[names.index("user")]))
                if self._numeric[-1] == "time_s":
                    cells[-1] = cells[-1].strip() or "nan"  # a time need not be known
                self._marks.see(line, cells)
                self._values.extend(numbers(self._file, line, cells))
                self._channel.append(self._channel_of(label))
                self._lines.append(line)
                check_count(self._file, len(self._lines), line)
        except csv.Error as error:
            line = first_line + rows.line_num - 1
            raise line_error(self._file, line, f"not valid CSV: {error}") from None

    def table(self) -> Table:
        self._marks.finish()
        values = np.asarray(self._values).reshape(-1, len(self._numeric)).T
        gain, phase, delay, azimuth, zenith = values[:5]
        columns = dict(zip(self._numeric, values, strict=True))
        users = np.array(list(self.users))[np.asarray(self._user)] if self.users else None
        return Table(
            receiver=np.asarray(self._channel),
            gain_db=gain,
            phase_deg=phase,
            delay_ns=delay,
            azimuth_deg=azimuth,
            zenith_deg=zenith,
            receivers=len(self._channels),
            positions_m=np.asarray(self._positions).reshape(-1, 3) if self._placed else None,
            doppler_hz=columns.get("doppler_hz"),
            users=self._of_channels("user", users),
            times_s=self._of_channels("time_s", columns.get("time_s")),
            lines=np.asarray(self._lines),
            typed=True,
        )

    def _of_channels(self, name: str, values: np.ndarray | None) -> np.ndarray | None:
        """Return each channel's value in a column, on which all of its rows must agree."""
        if values is None:
            return None
        channel = np.asarray(self._channel)
        firsts = np.unique(channel, return_index=True)[1]
        expected = values[firsts[channel]]
        is_blank = (values != values) & (expected != expected)
        for row in np.flatnonzero((values != expected) & ~is_blank)[:1]:
            cause = (
                f"{name} differs from line {self._lines[firsts[channel[row]]]}, in the same "
                f"channel: {values[row].item()!r:.40} against {expected[row].item()!r:.40}; "
                "a channel is one user at one time, so correct it or give each its own number"
            )
            raise line_error(self._file, self._lines[row], cause)
        return np.asarray(values[firsts])

    def _user_of(self, cell: str) -> int:
        """A spreadsheet, and `write`, put a quote before text that could be taken for a formula."""
        name = cell.replace("\xa0", " ").strip().removeprefix("'")
        return self.users.setdefault(name, len(self.users))

    def _add_position(self, line: int, row: list[str]) -> None:
        for name in POSITION_COLUMNS:
            cell = row[self._header.names.index(name)].strip()
            self._positions.append(number_or_nan(cell))
            if np.isnan(self._positions[-1]) and cell.lower() not in ("", "nan"):
                self.unreadable_position = self.unreadable_position or line

    def _channel_of(self, label: str) -> int:
        return self._channels.setdefault(label, len(self._channels))
