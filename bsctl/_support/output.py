"""Writing files whole or not at all."""

import csv
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bsctl.errors import InputError, StorageError


@contextmanager
def replacing(file: Path) -> Iterator[BinaryIO]:
    """Yield a stream whose content becomes `file` only if all of it was written.

    If `file` is a symbolic link, it stays one, and the file that it points to is replaced.
    """
    target = _target(file)
    draft = target.parent / f".{target.name}.{os.getpid()}.part"
    if target.exists() and not target.is_file():
        raise StorageError(f"{file} is a folder or a device, and not a file. Choose another path.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"{file} could not be written: {error.strerror}. Free space or choose another path."
        ) from error


def keep_copy(file: Path) -> Path:
    """Copy `file` to a free name beside it, such as `site.before.npz`, and return that."""
    names = (f"{file.stem}.before{number or ''}{file.suffix}" for number in itertools.count())
    copy = next(path for path in map(file.with_name, names) if not os.path.lexists(path))
    with replacing(copy) as stream:
        stream.write(file.read_bytes())
    return copy


def require_new(file: Path) -> None:
    """Refuse, before any work is done, a result that would overwrite `file` or have no place."""
    if file.exists():
        raise InputError(f"{file} exists, and bsctl does not overwrite it. Choose another name.")
    require_writable(file)


def require_writable(file: Path) -> None:
    """Refuse a `file` whose folder neither exists as a writable one nor can be made."""
    folder = next(parent for parent in _target(file).parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{file} cannot be written: {folder} is not a writable folder.")


def require_distinct(outputs: Mapping[str, Path | None]) -> None:
    """Refuse two results that would go to one place. `outputs` has each under its option's name."""
    seen: dict[Path, str] = {}
    for name, file in outputs.items():
        if file and (first := seen.setdefault(_target(file), name)) != name:
            raise InputError(f"{first} and {name} would both write {file}. Give each its own name.")


def without_link(file: Path) -> Path:
    """Remove a link from a name that bsctl chose, since another's folder could point anywhere."""
    try:
        if file.is_symlink():
            file.unlink()
    except OSError as error:
        raise StorageError(f"{file} could not be replaced: {error.strerror}. Use --out.") from error
    return file


def write_csv(file: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which no text can be taken for a formula by a spreadsheet."""
    with replacing(file) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        table = csv.writer(text, lineterminator="\n")
        table.writerow(header)
        table.writerows(map(_inert, row) for row in rows)
        text.detach()


def _target(file: Path) -> Path:
    return Path(os.path.realpath(file))


def _inert(cell: object) -> object:
    """Return a cell with a quote before text that looks like a formula, and blank for NaN."""
    if isinstance(cell, str):
        text = cell.replace("\r", "\n")  # `csv` leaves the first unquoted, and so it ends the row
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if cell != cell else cell
