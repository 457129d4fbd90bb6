"""The text form of a steering table: one line for each direction."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsctl._support.text import key_name, line_error, open_text, printable
from bsctl._support.types import Complex, Real
from bsctl.errors import InputError

_log = logging.getLogger(__name__)

# For each name of an angle: which of bsctl's angles it gives, as offset + sign · value.
_ANGLES = {
    "azimuth": ("azimuth_deg", 0, 1),
    "az": ("azimuth_deg", 0, 1),
    "pan": ("azimuth_deg", 90, 1),
    "elevation": ("elevation_deg", 0, 1),
    "el": ("elevation_deg", 0, 1),
    "tilt": ("elevation_deg", 0, 1),
    "zenith": ("elevation_deg", 90, -1),
}
_PARTS = {
    "re": "real", "real": "real", "i": "real",
    "im": "imag", "imag": "imag", "imaginary": "imag", "q": "imag",
    "mag": "magnitude", "magnitude": "magnitude", "amp": "magnitude", "amplitude": "magnitude",
    "gain": "magnitude", "phase": "phase",
}  # fmt: skip
_RADIANS = {"rad", "radians"}
_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_DIGITS = re.compile(r"\(?[-+\u2212]?[.,]?\d[-+\u2212\d.,eE ]*[ij]?\)?")
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")


class AngleMeaning(NamedTuple):
    """How a column or variable gives one of bsctl's two angles."""

    angle: str
    offset: float
    scale: float

    def degrees(self, values: Real) -> Real:
        return self.offset + self.scale * values


def angle_meaning(name: str) -> AngleMeaning | None:
    """Return what a name such as 'Azimuth (rad)' stands for, or None if it is no angle."""
    words = re.findall(r"[a-z]+|\d+", key_name(name))
    unit = set(words[1:]) - {"angle", "deg", "degree", "degrees"}
    if not words or words[0] not in _ANGLES or unit - _RADIANS:
        return None
    angle, offset, sign = _ANGLES[words[0]]
    return AngleMeaning(angle, offset, sign * (math.degrees(1) if unit else 1))


def read_csv(file: Path, elements: int) -> tuple[Complex, dict[str, Real], list[int]]:
    """Return the responses (directions, elements), the angles, and each direction's line number.

    A blank cell becomes NaN.
    """
    with open_text(file) as text:
        lines = ((n, line.strip("\r\n\ufeff\x1a")) for n, line in enumerate(text, 1))
        header, delimiter, data = _find_start(file, (x for x in lines if _has_content(x[1])))
        numbers, rows, width = [], [], len(header[1]) if header else 0
        for number, cells in _rows(file, data, delimiter, _remarks(header[1]) if header else []):
            if header and len(cells) > 1 and set(cells) - {""} <= set(header[1]):
                continue  # two files were joined
            width = width or len(cells)
            if any(cells[width:]):
                cause = f"found {len(cells)} cells where {width} were expected"
                raise line_error(file, number, f"{cause}; check the separators")
            numbers.append(number)
            rows.append(_numbers(file, number, cells[:width] + [""] * (width - len(cells))))
    values = np.array(rows)
    if header is None:
        return *_without_header(file, values, elements), numbers
    return *_by_header(file, header[0], header[1], values, elements), numbers


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t\xa0,;|"'))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _find_start(
    file: Path, lines: Iterator[tuple[int, str]]
) -> tuple[tuple[int, list[str]] | None, str, Iterator[tuple[int, str]]]:
    """Return the header with its line number, the delimiter, and the lines of numbers."""
    above: list[tuple[int, str]] = []
    for number, line in lines:
        delimiter = next((mark for mark in ";\t|," if mark in line), " ")
        cells = [] if _COMMENT.match(line) else _split(line, delimiter)
        filled = [cell for cell in cells if cell.lower() not in _BLANKS | {"nan"}]
        if 2 * sum(bool(_DIGITS.fullmatch(cell)) for cell in filled) > len(filled):
            break
        above.append((number, line.lstrip("#% ")))
    else:
        raise InputError(
            f"{file} holds no rows of numbers. A steering table is an NPY, NPZ or MATLAB file, "
            "or CSV with one line for each direction."
        )
    data = chain([(number, line)], lines)
    titles = [(number, _split(title, delimiter)) for number, title in reversed(above)]
    named = [title for title in titles if sum(map(bool, map(_part, title[1]))) > 1]
    as_wide = [title for title in titles if len(title[1]) == len(cells) > 1]
    return next(iter(named + as_wide), None), delimiter, data


def _remarks(names: list[str]) -> list[int]:
    """Return the columns that hold neither an angle nor a part of a response, if the names tell."""
    if sum(map(bool, map(_part, names))) < 2:
        return []
    return [c for c, name in enumerate(names) if not (_part(name) or angle_meaning(name))]


def _rows(
    file: Path, lines: Iterator[tuple[int, str]], delimiter: str, remarks: list[int]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each line, and refuse commas that might be separating thousands.

    The columns of `remarks` are emptied.
    """
    point = comma = 0
    surely_decimal = False
    for number, line in lines:
        if _COMMENT.match(line):
            continue
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise line_error(file, number, f"not valid CSV: {error}") from None
        for column in remarks:
            cells[column : column + 1] = [""]
        joined = "".join(cells)
        point = point or ("." in joined and number)
        if "," in joined:
            comma = comma or number
            surely_decimal = surely_decimal or any(
                "," in cell and not _GROUPED.fullmatch(cell) for cell in cells
            )
        if point and comma:
            cause = f"numbers have points (line {point}) and commas (line {comma})"
            raise line_error(file, number, f"{cause}; use one, and no thousands separator")
        yield number, cells
    if comma and not surely_decimal:
        cause = "the commas could mark decimals or thousands; save with decimal points"
        raise line_error(file, comma, cause)


def _numbers(file: Path, line: int, cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array([_number(file, line, at, cell) for at, cell in enumerate(cells, 1)])


def _number(file: Path, line: int, column: int, cell: str) -> complex:
    if cell.lower() in _BLANKS:
        return math.nan
    plain = cell.replace(",", ".").replace("\u2212", "-")
    try:
        if plain.rstrip(")").endswith(("i", "j")):
            return complex(plain.replace(" ", "").replace("i", "j").replace("+-", "-"))
        return float(plain)
    except ValueError:
        cause = f"column {column} should be a number, but is {printable(cell):.30}"
        raise line_error(file, line, cause) from None


def _part(name: str) -> str | None:
    """Return which part of a complex number a column such as `re07` or `e7_phase_deg` holds."""
    return next((_PARTS[word] for word in _words(name) if word in _PARTS), None)


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+", name.lower())


def _by_header(
    file: Path, line: int, names: list[str], values: np.ndarray, elements: int
) -> tuple[Complex, dict[str, Real]]:
    angles: dict[str, Real] = {}
    parts: dict[str | None, list[int]] = {}
    for column, name in enumerate(names):
        if meaning := angle_meaning(name):
            if meaning.angle in angles:
                raise line_error(file, line, f"two columns give {meaning.angle}; remove {name}")
            angles[meaning.angle] = meaning.degrees(values[:, column].real)
        else:
            parts.setdefault(_part(name), []).append(column)
    unknown = [column for column in parts.pop(None, []) if names[column]]
    counts = {part: len(columns) for part, columns in parts.items()}

    def columns_of(part: str) -> tuple[Real, set[str]]:
        columns = _in_element_order(names, parts[part])
        return values[:, columns].real, set(_words(" ".join(names[c] for c in columns)))

    if counts == {"real": elements, "imag": elements}:
        responses = columns_of("real")[0].astype(complex)
        responses.imag = columns_of("imag")[0]
    elif counts == {"magnitude": elements, "phase": elements}:
        (size, size_words), (phase, phase_words) = columns_of("magnitude"), columns_of("phase")
        if not phase_words & (_RADIANS | {"deg", "degrees"}):
            raise line_error(file, line, "the phases have no unit; name them like phase_deg_0")
        with np.errstate(over="ignore", invalid="ignore"):
            size = 10 ** (size / 20) if size_words & {"db", "dbi", "dbm"} else size
            responses = size * np.exp(1j * (phase if phase_words & _RADIANS else np.radians(phase)))
        if (size < 0).any():
            raise line_error(file, line, "a magnitude is negative; name dB like gain_db_0")
    elif values.dtype.kind == "c" and not parts and len(unknown) == elements:
        return values[:, _in_element_order(names, unknown)], angles
    else:
        found = [f"{count} {part}" for part, count in counts.items()] + [f"{len(unknown)} other"]
        raise line_error(
            file,
            line,
            f"the header has {', '.join(found)} columns, but this array has {elements} elements. "
            "Give each element two columns (re0, im0, ... or gain_db_0, phase_deg_0, ...) or one "
            "of complex numbers, or check the array's shape in the profile",
        )
    if ignored := [printable(names[column]) for column in unknown]:
        _log.warning("%s: these columns were not used: %.200s.", file, ", ".join(ignored))
    return responses, angles


def _in_element_order(names: list[str], columns: list[int]) -> list[int]:
    """Sort by the numbers in the names, so that `re10` follows `re9` wherever it stands."""
    return sorted(columns, key=lambda c: [int(n) for n in re.findall(r"\d{1,9}", names[c])])


def _without_header(
    file: Path, values: np.ndarray, elements: int
) -> tuple[Complex, dict[str, Real]]:
    """Read complex cells, or pairs of real and imaginary parts, after at most two angles."""
    if np.isnan(values[:, -1]).all():  # every line ends in a delimiter
        values = values[:, :-1]
    paired = values.dtype.kind != "c"
    leading = values.shape[1] - elements * (2 if paired else 1)
    if not 0 <= leading <= 2:
        raise InputError(
            f"{file} has {values.shape[1]} columns and no header, but this array's {elements} "
            f"elements need {2 * elements} real or {elements} complex ones, after at most two "
            "angles. Check the array's shape in the profile."
        )
    names = ("azimuth_deg", "elevation_deg")[:leading]
    if paired or leading:
        order = ", ".join([*names, "re0, im0, re1, im1" if paired else "the elements"])
        _log.warning("%s has no header, so its columns were read as %s and so on.", file, order)
    cells = np.ascontiguousarray(values[:, leading:])
    angles = {name: values[:, column].real for column, name in enumerate(names)}
    return cells.view(complex) if paired else cells, angles
