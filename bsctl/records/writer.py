"""Making a new record, and keeping other runs out of its folder."""

import os
import sqlite3
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from importlib import import_module
from pathlib import Path

import numpy as np

from bsctl._support.bundle import pack
from bsctl._support.output import require_writable
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.origin import new_part
from bsctl.records.schema import FILE_NAME, create_tables
from bsctl.records.store import storage_error

_LOCK_NAME = ".run.lock"
_RUNS = Path("runs")


def require_free(folder: Path | None) -> None:
    """Refuse a `folder` that cannot take a new record. None stands for one under runs/."""
    require_writable((folder or _RUNS / "new") / FILE_NAME)
    if folder and (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds a record already. Choose another --out, or use --resume.")


def dated_folder() -> Path:
    """Make a folder under runs/. Of two runs that start together, only one gets each name."""
    stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    folder, number = _RUNS / stamp, 1
    while True:
        try:
            folder.mkdir(parents=True)
            return folder
        except OSError as error:
            if not os.path.lexists(folder):
                raise storage_error(folder, error) from error
        number += 1
        folder = _RUNS / f"{stamp}_{number}"


def create(
    folder: Path, settings: RunSettings, arrays: Mapping[str, np.ndarray], start: Checkpoint
) -> None:
    """Make an empty record, whole or not at all. The caller holds `locked(folder)`."""
    require_free(folder)
    draft, part = folder / f".{FILE_NAME}.{os.getpid()}.part", new_part(0, settings)
    header = part.started, part.package_version, part.settings, pack(arrays)
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as database, database:
            create_tables(database)
            database.execute("INSERT INTO run VALUES (?, ?, ?, ?)", header)
            learner = pack(start.arrays(), compressed=True)
            database.execute("INSERT INTO checkpoints VALUES (0, ?)", [learner])
        draft.rename(folder / FILE_NAME)
    except (OSError, sqlite3.Error) as error:
        with suppress(OSError):
            draft.unlink()
        raise storage_error(folder, error) from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and keep other runs out of it. A kill releases the lock too."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            is_ours = (_lock_file if sys.platform == "win32" else _lock_folder)(folder, stack)
        except OSError as error:
            raise storage_error(folder, error) from error
        if not is_ours:
            raise InputError(f"Another bsctl is writing to {folder}. Wait for it to end.")
        yield


def _lock_folder(folder: Path, stack: ExitStack) -> bool:
    fcntl = import_module("fcntl")
    handle = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, handle)
    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _lock_file(folder: Path, stack: ExitStack) -> bool:
    """Windows cannot lock a folder. It deletes this file when the last run has closed it."""
    msvcrt = import_module("msvcrt")
    handle = os.open(folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT | getattr(os, "O_TEMPORARY", 0))
    stack.callback(os.close, handle)
    with suppress(OSError):  # some network file systems have no locks
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        stack.callback(msvcrt.locking, handle, msvcrt.LK_UNLCK, 1)
    return True
