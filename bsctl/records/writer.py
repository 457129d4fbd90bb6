"""Writing a record, off the timed path."""

import os
import sqlite3
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.bundle import pack
from bsctl._support.output import require_writable
from bsctl.control.loop import STAGES, Alignment, Episode
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError, StorageError
from bsctl.hardware.bench import Readings
from bsctl.records.schema import FILE_NAME, MEASUREMENT, SAMPLE, SHIFT, TABLES, Checkpoint

FLUSH_S = 0.25  # what a crash can lose
_MOST_WAITING = 20_000


def new_folder(folder: Path | None) -> Path:
    """Return `folder`, or a new dated one under runs/, having checked that it can take a record."""
    if folder is None:
        stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
        names = (Path("runs", stamp + (f"_{n}" if n > 1 else "")) for n in range(1, 10_000))
        folder = next(name for name in names if not name.exists())
    require_writable(folder / FILE_NAME)
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds a record already. Choose another --out, or use --resume.")
    return folder


def create(
    folder: Path, settings: RunSettings, arrays: Mapping[str, np.ndarray], start: Checkpoint
) -> None:
    """Make an empty record, whole or not at all. The caller holds `locked(folder)`."""
    draft = new_folder(folder) / f".{FILE_NAME}.{os.getpid()}.part"
    created = datetime.now(UTC).isoformat(timespec="seconds")
    try:
        with closing(sqlite3.connect(draft)) as database, database:
            database.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {TABLES}")
            header = created, version("bsctl"), settings.model_dump_json(), pack(arrays)
            database.execute("INSERT INTO run VALUES (?, ?, ?, ?)", header)
            database.execute("INSERT INTO checkpoints VALUES (0, ?)", [start.encode()])
        draft.rename(folder / FILE_NAME)
    except (OSError, sqlite3.Error) as error:
        with suppress(OSError):
            draft.unlink()
        raise _storage_error(folder, error) from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` if need be, and keep other runs out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            yield
            return
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise _storage_error(folder, error) from error
    import fcntl

    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another bsctl is writing to {folder}. Wait for it to end.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


class _Entry(NamedTuple):
    """An episode without what the record does not keep: a waiting design would hold megabytes."""

    episode: Episode
    codebook: tuple[Any, ...] | None

    @classmethod
    def of(cls, episode: Episode, raw_samples: bool) -> "_Entry":
        row, done = None, episode.alignment
        if design := episode.adopted:
            book = design.codebook
            parts = book.bases, book.shifts.astype(SHIFT), book.trim
            row = episode.number, int(design.state["episodes"]), *(p.tobytes() for p in parts)
        if done and not raw_samples:
            done = Alignment(Readings(done.readings.measurements), done.decision, done.outcome)
        return cls(replace(episode, adopted=None, alignment=done), row)


class Recorder:
    """`add` only queues. A thread commits whatever is waiting, in order, four times a second."""

    def __init__(self, folder: Path, settings: RunSettings, on_thread: Callable[[], None]) -> None:
        self._folder, self._settings = folder, settings
        self._waiting: deque[_Entry | Checkpoint] = deque()
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._clock_offset_ns = time.time_ns() - time.perf_counter_ns()
        self._thread = threading.Thread(target=self._write, args=[on_thread], name="recorder")
        self._thread.start()

    def add(self, item: Episode | Checkpoint) -> None:
        if len(self._waiting) > _MOST_WAITING:
            self._error = self._error or TimeoutError("the disk does not keep up")
        self._raise_if_failed()
        raw_samples = self._settings.raw_samples
        self._waiting.append(_Entry.of(item, raw_samples) if isinstance(item, Episode) else item)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._raise_if_failed()

    def _raise_if_failed(self) -> None:
        if self._error:
            raise _storage_error(self._folder, self._error) from self._error

    def _write(self, on_thread: Callable[[], None]) -> None:
        try:
            on_thread()
            with closing(sqlite3.connect(self._folder / FILE_NAME)) as database:
                # WAL lets a report read meanwhile. Going in and out by OFF writes one page and no
                # rollback journal, which after a kill would keep readers out.
                if database.execute("PRAGMA journal_mode").fetchone() != ("wal",):
                    database.executescript("PRAGMA journal_mode = OFF; PRAGMA journal_mode = WAL")
                with database:
                    database.execute(
                        "UPDATE run SET settings = ?", [self._settings.model_dump_json()]
                    )
                try:
                    while not self._closing.wait(FLUSH_S):
                        self._flush(database)
                    self._flush(database)
                finally:
                    with suppress(sqlite3.Error):  # one file again, unless someone is reading it
                        database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = OFF")
        except Exception as error:  # the loop's thread raises it
            self._error = error

    def _flush(self, database: sqlite3.Connection) -> None:
        items = [self._waiting.popleft() for _ in range(len(self._waiting))]
        entries = [item for item in items if isinstance(item, _Entry)]
        with database:
            for table, rows in self._rows(entries).items():
                for values in rows:  # one by one, so that this thread can give way between them
                    marks = ", ".join("?" * len(values))
                    database.execute(f"INSERT INTO {table} VALUES ({marks})", values)
            for latest in [item for item in items if isinstance(item, Checkpoint)][-1:]:
                database.execute("DELETE FROM checkpoints WHERE episode > 0")
                row = latest.episode, latest.encode()
                database.execute("INSERT OR IGNORE INTO checkpoints VALUES (?, ?)", row)

    def _rows(self, entries: list[_Entry]) -> dict[str, list[tuple[Any, ...]]]:
        episodes, codebooks = [e.episode for e in entries], [e.codebook for e in entries]
        rows = {"codebooks": list(filter(None, codebooks)), "episodes": [], "alignments": []}
        for episode in episodes:
            result: tuple[Any, ...] = (0, None, None, None, None, None)
            if done := episode.alignment:
                measured, samples = done.readings.measurements, done.readings.samples
                raw = None if samples is None else samples.astype(SAMPLE).tobytes()
                blobs = (
                    measured.astype(MEASUREMENT).tobytes(),
                    done.decision.beam.codes.tobytes(),
                    raw,
                )
                rows["alignments"].append((episode.number, *blobs))
                direction = done.decision.azimuth_deg, done.decision.elevation_deg
                outcome = done.outcome.power_db, done.outcome.loss_db
                result = (len(measured), *outcome, *direction, done.decision.confidence)
            time_s = (episode.started_ns + self._clock_offset_ns) / 1e9
            stage_ns = [*episode.stage_ns, *[None] * (len(STAGES) - len(episode.stage_ns))]
            pace = episode.missed, episode.skipped_slots, episode.wire_bytes
            faults = episode.failure, "\n".join(episode.faults)
            rows["episodes"].append((episode.number, time_s, *stage_ns, *pace, *result, *faults))
        return rows


def _storage_error(folder: Path, error: Exception) -> StorageError:
    cause = getattr(error, "strerror", None) or error
    return StorageError(
        f"The record in {folder} could not be written: {cause}.\n"
        "What was written before is intact. Free some space or move it, then use --resume."
    )
