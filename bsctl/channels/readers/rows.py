"""Text that consists of rows of numbers, however a spreadsheet or an editor has saved it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile
from operator import itemgetter
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import REAL_NUMBER, numbers, with_plain_signs
from bsctl._support.text import line_error, numbered_blocks, numbered_lines
from bsctl._support.types import Integers, Real
from bsctl.channels.readers.reading import Reading
from bsctl.errors import InputError

_NOT_PLAIN = re.compile(r"[^ -~]")
_PLAIN_BYTES = bytes(set(range(32, 127)) - set(b',;"#') | set(b"\t\n"))


def split(line: str) -> list[str]:
    """Return the cells of a line of numbers, whatever stands between them. `#` begins a comment."""
    line = line.partition("#")[0].strip().strip("\ufeff\x1a").replace('"', " ")
    cells = line.replace(";", " ").split()
    separates = len(cells) == 1 or any(cell[0] == "," or cell[-1] == "," for cell in cells)
    return line.replace(",", " ").split() if separates and ";" not in line else cells


def is_title(cells: list[str]) -> bool:
    """Whether a row is words. One damaged number does not make it so, and gets its own error."""
    if len(cells) == 1 and cells[0].lower() in ("<ue>", "<ap>"):
        return False
    return 2 * sum(bool(REAL_NUMBER.fullmatch(cell)) for cell in cells) <= len(cells)


def first_rows(lines: list[str]) -> list[list[str]]:
    """Return what `rows_of_numbers` would make of a file's first lines."""
    return list(dropwhile(is_title, filter(None, map(split, lines))))


def rows_of_numbers(file: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line, from the first that is not a title."""
    rows = ((number, cells) for number, line in numbered_lines(file) if (cells := split(line)))
    return dropwhile(lambda row: is_title(row[1]), rows)


def count(file: Path, line: int, cell: str) -> int:
    if not (cell.isdecimal() and len(cell) < 12):
        raise line_error(file, line, f"expected a count, found {cell:.30}")
    return int(cell)


def read_positions(file: Path, reading: Reading) -> Real | None:
    """Return the rows of x, y and z in a file beside the paths, if it is there and readable."""
    if not file.is_file():
        return None
    try:
        rows = [numbers(file, line, cells) for line, cells in rows_of_numbers(file)]
        if all(len(row) == 3 for row in rows):
            return np.reshape(rows, (-1, 3))
        raise InputError(f"{file} does not have x, y and z on every line.")
    except InputError as error:
        reading.note(f"{error} Its positions are left out.")
        return None


class Block:
    """Many rows of a large file. Their cells are counted and converted by NumPy, all at once.

    Attributes:
        lines: The line number of each row. Empty lines and comments are not rows.
        widths: The number of cells in each row.
    """

    def __init__(self, file: Path, first_line: int, text: str, first_wanted: int) -> None:
        if not text.isascii() or text.encode().translate(None, _PLAIN_BYTES):
            text = "\n".join(map(_plain, text.split("\n")))
        self._file, self._text = file, f"\n{text}\n"
        characters = np.frombuffer(self._text.encode(), np.uint8)
        blank = characters <= ord(" ")
        cell_starts = np.flatnonzero(blank[:-1] > blank[1:])
        breaks = np.flatnonzero(characters == ord("\n"))
        widths = np.diff(np.searchsorted(cell_starts, breaks))
        rows = np.flatnonzero(widths)
        rows = rows[np.searchsorted(rows, first_wanted - first_line) :]
        self.lines: Integers = first_line + rows
        self.widths: Integers = widths[rows]
        self._rows, self._breaks = rows, breaks

    def texts(self, rows: np.ndarray) -> list[str]:
        """Return the rows that a mask or an array of indices picks, with spaces between cells."""
        picked = self._rows[rows]
        if 2 * len(picked) > len(self._breaks):  # splitting all is faster than cutting out most
            return list(itemgetter(*picked.tolist())(self._text[1:].split("\n")))
        text, starts, ends = self._text, self._breaks[picked] + 1, self._breaks[picked + 1]
        return [text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]

    def numbers(self, rows: np.ndarray, columns: Sequence[int]) -> Real:
        """Return some columns of the picked rows, as (rows, columns). The rows must have them."""
        texts = self.texts(rows)
        with suppress(ValueError):
            if texts:
                return np.loadtxt(texts, usecols=columns, comments=None, ndmin=2)
        found = [  # one at a time, to name the line of whatever is not a number
            numbers(self._file, line, [cells[column] for column in columns])
            for line, cells in zip(self.lines[rows], map(str.split, texts), strict=True)
        ]
        return np.reshape(found, (-1, len(columns)))


def blocks(file: Path) -> Iterator[Block]:
    """Yield the same rows as `rows_of_numbers`, in blocks that are not empty."""
    start, _ = next(rows_of_numbers(file), (None, None))
    if start is not None:
        found = (Block(file, first, text, start) for first, text in numbered_blocks(file))
        yield from (block for block in found if len(block.lines))


def _plain(line: str) -> str:
    return _NOT_PLAIN.sub("?", with_plain_signs(" ".join(split(line))))
