"""Opens text files in whatever encoding users have saved them."""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import SupportsIndex

from bsctl.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
MAX_LINE_CHARACTERS = 2**27
_BLOCK_CHARACTERS = 2**18

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers and keys are ASCII in every Windows code page, so the choice touches only free text.
codecs.register_error("bsctl-windows", _as_windows_1252)


def first_bytes(file: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return the start of `file`, having checked that it is a file, readable and within `limit`."""
    try:
        if not file.is_file():
            cause = "is not a file" if file.exists() else "does not exist"
            raise InputError(f"{file} {cause}. Check the path.")
        if (size := file.stat().st_size) > limit:
            raise InputError(f"{file} has {size:,} bytes; the limit is {limit:,}. Check the path.")
        with file.open("rb") as stream:
            return stream.read(4096)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from error


@contextmanager
def open_text(file: Path, limit: int = MAX_FILE_BYTES) -> Iterator[TextIOWrapper]:
    """Open UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends."""
    head = first_bytes(file, limit)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with file.open(encoding=encoding, errors="bsctl-windows") as text:
        yield text


def code_page_notes(file: Path, users: Iterable[str]) -> list[str]:
    """Return a warning if the names of `users` had to be read in a code page that was guessed."""
    if name := next((name for name in users if not name.isascii()), None):
        with open_text(file) as text:
            text.reconfigure(errors="strict")
            try:
                while text.read(_BLOCK_CHARACTERS):
                    pass
            except UnicodeDecodeError:
                return [
                    f"The file is not in UTF-8, so users' names such as {name!r:.40} were read in "
                    "the Western code page, Windows-1252. If they look wrong, save it as UTF-8."
                ]
    return []


def numbered_blocks(file: Path) -> Iterator[tuple[int, str]]:
    """Yield the text in blocks of whole lines, each with the number of its first line."""
    with open_text(file) as text:
        number = 1
        while block := text.read(_BLOCK_CHARACTERS):
            following = number + block.count("\n")
            room = MAX_LINE_CHARACTERS - len(block.rpartition("\n")[2])
            if len(rest := text.readline(room)) == room:
                raise line_error(
                    file, following, f"is over {MAX_LINE_CHARACTERS:,} characters long"
                )
            yield number, block + rest
            number = following + 1


def numbered_lines(file: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, stripped, with their numbers."""
    for first, block in numbered_blocks(file):
        for number, line in enumerate(block.split("\n"), first):
            if stripped := line.strip().strip("\ufeff\x1a"):
                yield number, stripped


def line_error(file: Path, line: SupportsIndex, cause: str) -> InputError:
    return InputError(f"{file}, line {line}: {cause}.")


def key_name(text: str) -> str:
    """Return a header or key as bsctl spells it: 'Gain (dB)' is `gain_db`."""
    return "_".join(text.lower().translate(str.maketrans("()[]-\ufeff", "      ")).split())


def printable(text: str) -> str:
    """Return `text` without the control characters that would steer a terminal."""
    text = text.replace("\xa0", " ").replace("\u202f", " ")  # spreadsheets group digits with these
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
