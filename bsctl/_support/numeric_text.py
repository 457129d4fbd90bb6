"""Numbers in text, and tables of them, however a program, a spreadsheet or a person wrote them."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise, zip_longest
from pathlib import Path

import numpy as np

from bsctl._support.text import line_error, numbered_blocks, printable
from bsctl.errors import InputError

REAL_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?")
_ANY_NUMBER = re.compile(r"\(?[-+\u2212]?[.,]?\d[-+\u2212\d.,eE ]*[ij°]?\)?")
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
_BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-", "nan"}
# A spreadsheet's #DIV/0! is no comment. Network analysers close their data with END.
_COMMENT = re.compile(r"\s*(%|!|//|END\W*$|#(?!N/A|[A-Z/0]+[!?]))")
_UNIT = re.compile(r"(?i)[\[(]?(db.*|deg\w*|rad\w*|°|lin\w*|.?([vwsm]|hz)|-)?[\])]?")
_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|""){0,200}"(?![^,;\t|\n])')
_DELIMITERS = ";\t|, "
_MOST_TITLES = 200  # lines


def with_plain_signs(text: str) -> str:
    """Return numbers as Python writes them. A comma in them is a decimal comma."""
    return text.replace(",", ".").replace("\u2212", "-")


def number_or_nan(cell: str) -> float:
    try:
        return float(with_plain_signs(cell))
    except ValueError:
        return math.nan


def numbers(file: Path, line: int, cells: Sequence[str]) -> list[float]:
    """Return `cells` as real numbers, none of which may be empty."""
    with suppress(ValueError):
        return list(map(float, cells))
    values = list(map(number_or_nan, cells))
    for cell, value in zip(cells, values, strict=True):
        if math.isnan(value) and cell.strip().lstrip("+-").lower() != "nan":
            found = f"{printable(cell):.30}" if cell.strip() else "an empty cell"
            raise line_error(file, line, f"expected a number, found {found}")
    return values


class DecimalMarks:
    """Refuses a file in which a comma or a point might be separating thousands."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.point = self._comma = 0  # the first line with each
        self._surely_decimal = False

    def see(self, line: int, cells: Sequence[str]) -> None:
        row = "".join(cells)
        if "." in row:
            self.point = self.point or line
        if "," in row:
            self._comma = self._comma or line
            self._surely_decimal = self._surely_decimal or any(
                "," in cell and not _MAYBE_THOUSANDS.fullmatch(cell.strip()) for cell in cells
            )
        if self.point and self._comma:
            cause = f"numbers have points (line {self.point}) and commas (line {self._comma})"
            raise line_error(self._file, line, f"{cause}; use one, and no thousands separator")

    def finish(self) -> None:
        if self._comma and not self._surely_decimal:
            cause = "the commas could mark decimals or thousands; save with decimal points"
            raise line_error(self._file, self._comma, cause)


@dataclass(frozen=True)
class TextTable:
    """A table in a text file. Each call of a method reads the file again.

    Attributes:
        names: One for each column, or none if there is no header. The cells of a header of several
            rows, such as a row of units, are joined with spaces.
        header_line: The number of the header's line, or 0.
        first_line: That of the first row of numbers.
    """

    file: Path
    names: list[str]
    width: int
    header_line: int
    first_line: int
    delimiter: str

    def rows(self, whole: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and its `width` cells, leaving out comments.

        A row that is too short is filled with blanks, unless it must be `whole`.
        """
        above = set()  # where two files were joined, these lines come again
        for number, line in _lines(self.file):
            if number < self.first_line:
                above.add(line)
            elif not (_COMMENT.match(line) or line in above):
                cells = _split(self.file, number, line, self.delimiter)
                if any(cells[self.width :]) or (whole and len(cells) < self.width):
                    cause = f"found {len(cells)} cells where {self.width} were expected"
                    raise line_error(self.file, number, f"{cause}; check the separators")
                yield number, cells[: self.width] + [""] * (self.width - len(cells))

    def numbers(self, columns: Sequence[int]) -> tuple[list[int], np.ndarray]:
        """Return the rows' line numbers, and the values (rows, columns), with NaN for a blank.

        They are complex if any cell is written so, as in `1.5-2i`.
        """
        marks, lines, values = DecimalMarks(self.file), [], []
        for line, cells in self.rows():
            marks.see(line, picked := [cells[column] for column in columns])
            lines.append(line)
            try:
                values.append(np.array(picked, float))
            except ValueError:
                values.append(np.array([self._number(line, at, cells[at]) for at in columns]))
        marks.finish()
        return lines, np.array(values)

    def _number(self, line: int, column: int, cell: str) -> complex:
        if cell.lower() in _BLANKS:
            return math.nan
        plain = with_plain_signs(cell).removesuffix("°")
        try:
            if plain.rstrip(")").endswith(("i", "j")):
                return complex(plain.replace(" ", "").replace("i", "j").replace("+-", "-"))
            return float(plain)
        except ValueError:
            cause = f"column {column + 1} should be a number, but is {printable(cell):.30}"
            raise line_error(self.file, line, cause) from None


def open_table(file: Path, is_known: Callable[[str], object]) -> TextTable:
    """Find the header and the first row of numbers, under any titles.

    Args:
        is_known: Says whether a text is the name of a column. It tells a header from a title.
    """
    head = list(islice(_lines(file), _MOST_TITLES))
    marks = [_delimiter(line) for _, line in head]
    cells = [_split(file, *line, mark) for line, mark in zip(head, marks, strict=True)]
    starts = [
        row
        for row, (_, line) in enumerate(head)
        if not _COMMENT.match(line)
        and _holds_numbers(cells[row])
        and not (_counts_columns(cells[row]) and (not row or is_known(cells[row][0])))
    ]
    if not starts:
        raise InputError(f"{file} holds no rows of numbers. Check the path, or save it as CSV.")

    def titles_above(start: int, previous: int) -> dict[int, list[str]]:
        return {
            head[row][0]: _across(file, *head[row], marks[start], cells[start], row == start - 1)
            for row in range(previous + 1, start)
        }

    # A title may hold numbers too, so the table starts under the first line with known names.
    for previous, start in pairwise([-1, *starts]):
        titles = titles_above(start, previous)
        named = [line for line, row in titles.items() if len(list(filter(is_known, row))) > 1]
        if named:
            break
    else:
        titles = titles_above(start := starts[0], -1)
        named = [line for line, row in titles.items() if sum(map(bool, row)) > 1]
    line = max(named, key=lambda n: (not all(map(_UNIT.fullmatch, titles[n])), n), default=0)
    names = _stacked(titles, line) if line else []
    return TextTable(file, names, len(names or cells[start]), line, head[start][0], marks[start])


def _across(
    file: Path, number: int, line: str, delimiter: str, data: list[str], is_last: bool
) -> list[str]:
    """Return the cells of a line of text, if it spans the columns of a row of `data`."""
    line = line.lstrip("#%!/ ")
    ways = [_split(file, number, line, mark) for mark in delimiter + _DELIMITERS]
    if delimiter == " ":  # a name may then hold spaces too, before a unit or if it is aligned
        ways[1:1] = re.split(r"\s+(?![\[(])", line.strip()), re.split(r"\s{2,}", line.strip())
    widths = len(data) - (not data[-1]), len(data)
    is_near = len(ways[0]) > len(data) or (is_last and len(ways[0]) == len(data) - 1)
    return next((way for way in ways if len(way) in widths), ways[0] if is_near else [])


def _stacked(titles: dict[int, list[str]], header_line: int) -> list[str]:
    """Join a header with the rows below it, and with one above that tells equal names apart."""
    header = titles[header_line]
    above = [row for line, row in titles.items() if line < header_line][-1:]
    repeats = len(set(filter(None, header))) < sum(map(bool, header))
    groups: list[list[str]] = [  # a merged cell is saved in its first column only
        list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]
        for row in above
        if repeats and any(row[len(row) // 2 :])
    ]
    below = [row for line, row in titles.items() if line > header_line]
    below = [["", *row[1:]] if _counts_columns(row) else row for row in below]
    columns = zip_longest(*groups, header, *below, fillvalue="")
    return [" ".join(filter(None, parts)) for parts in columns]


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold more than separators, with their numbers.

    A line break within a quoted cell becomes a space.
    """
    for number, block in numbered_blocks(file):
        if '"' in block:
            block = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), block)
        for line in block.split("\n"):
            if line.strip(' \t\xa0,;|"`-=\ufeff\x1a'):
                yield number, line.strip("\ufeff\x1a").replace("\r", " ")
            number += 1 + line.count("\r")


def _delimiter(line: str) -> str:
    words = line.split()
    if "\t" not in line and len(words) > 1 and all(map(REAL_NUMBER.fullmatch, words)):
        return "," if any("," in (word[0], word[-1]) for word in words) else " "
    unquoted = re.sub(r'"[^"]*"', "", line).strip()
    # A text may hold another separator, so take the one that sets the most numbers apart.
    return max(
        (mark for mark in _DELIMITERS.strip(" ") if mark in unquoted),
        key=lambda mark: sum(bool(_ANY_NUMBER.fullmatch(c.strip())) for c in unquoted.split(mark)),
        default=" ",
    )


def _split(file: Path, number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        quoted = '"' in line and csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        return [cell.strip() for cell in (next(quoted) if quoted else line.split(delimiter))]
    except csv.Error as error:
        raise line_error(file, number, f"not valid CSV: {error}") from None


def _holds_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _BLANKS]
    return 2 * sum(bool(_ANY_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row numbers its columns after a label or a blank, as pandas does."""
    counts = sorted({int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9})
    labels = [cell for cell in cells if not _ANY_NUMBER.fullmatch(cell)]
    is_whole = all(cell.isdecimal() for cell in cells[len(labels) :])
    in_a_row = counts in (list(range(len(counts))), list(range(1, len(counts) + 1)))
    return bool(labels) and is_whole and in_a_row and len(counts) > 1
