"""Writing files whole or not at all."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bsctl.errors import InputError, StorageError


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose content becomes `file` only if all of it was written."""
    draft = file.parent / f".{file.name}.{os.getpid()}.part"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"{file} could not be written: {error.strerror}. Free space or choose another path."
        ) from error


def require_new(file: Path) -> None:
    """Refuse, before any work is done, a result that would overwrite `file` or have no place."""
    if file.exists():
        raise InputError(f"{file} exists, and bsctl does not overwrite it. Choose another name.")
    require_writable(file)


def require_writable(file: Path) -> None:
    """Refuse a `file` whose folder neither exists as a writable one nor can be made."""
    folder = next(parent for parent in file.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{file} cannot be written: {folder} is not a writable folder.")


def write_csv(file: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""
    with replacing(file) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        table = csv.writer(text, lineterminator="\n")
        table.writerow(header)
        table.writerows(map(_inert, row) for row in rows)
        text.detach()


def _inert(cell: object) -> object:
    """Return a cell with a quote before text that looks like a formula, and blank for NaN."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return "" if cell != cell else cell
