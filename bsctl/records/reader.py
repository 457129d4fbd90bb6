"""Reading a record, also while it is being written. Nothing here changes it."""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.text import first_bytes
from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.shifts import Codebook
from bsctl.control.loop import STAGES
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.errors import InputError
from bsctl.records import schema
from bsctl.records.schema import FILE_NAME, MEASUREMENT, SAMPLE, SHIFT, Checkpoint

_HEADER = struct.Struct(">16sH10xI28xI4xI")  # magic, page size, pages, user_version, application_id
_STAGE_COLUMNS = ", ".join(f"{stage}_ns" for stage in STAGES)
_NUMBERS = {
    "episode": ("episode", int),
    "time_s": ("time_s", float),
    "probes": ("probes", int),
    **{
        name: (name, float)
        for name in ("loss_db", "power_db", "azimuth_deg", "elevation_deg", "confidence")
    },
    **{f"{stage}_ms": (f"{stage}_ns / 1e6", float) for stage in STAGES},
    "missed": ("missed", bool),
    "skipped_slots": ("skipped_slots", int),
    "wire_bytes": ("wire_bytes", float),
    "failed": ("failure IS NOT NULL", bool),
}


@dataclass(frozen=True)
class StoredCodebook:
    """It was designed after `designed_after` completed episodes."""

    first_episode: int
    designed_after: int
    codebook: Codebook


@dataclass(frozen=True)
class StoredAlignment:
    episode: int
    measurements: Complex
    beam: PhaseCodes
    samples: Complex | None


class Record:
    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder, self._database = folder, database
        self.created, self.package_version, settings, arrays = self._one("SELECT * FROM run")
        self.settings = RunSettings.model_validate_json(settings)
        self.arrays = unpack(arrays)
        self.episodes: int = self._one("SELECT coalesce(max(episode) + 1, 0) FROM episodes")[0]
        self._shape = self.settings.profile.array.shape

    def numbers(self) -> Arrays:
        """Return one array a column, over the episodes. NaN stands for what is not known."""
        rows = self._database.execute(
            f"SELECT {', '.join(q for q, _ in _NUMBERS.values())} FROM episodes"
        )
        table = np.fromiter(rows, np.dtype((float, len(_NUMBERS))), self.episodes)
        return {
            name: column.astype(kind)
            for (name, (_, kind)), column in zip(_NUMBERS.items(), table.T, strict=True)
        }

    def faults(self) -> Iterator[tuple[int, str | None, list[str]]]:
        """Yield the episodes that had trouble: why one failed, and what was overcome."""
        query = (
            "SELECT episode, failure, faults FROM episodes WHERE failure NOTNULL OR faults != ''"
        )
        for episode, failure, faults in self._database.execute(query):
            yield episode, failure, faults.splitlines()

    def tally(self) -> Tally:
        tally = Tally(self.settings.profile.loop.budgets_ms)
        query = f"""SELECT missed, skipped_slots, faults, wire_bytes, probes, power_db, loss_db,
            {_STAGE_COLUMNS} FROM episodes"""
        for missed, skipped, faults, moved, probes, power, loss, *times in self._database.execute(
            query
        ):
            finished = [took_ns for took_ns in times if took_ns is not None]
            count = len(faults.splitlines())
            tally.add(Facts(finished, missed, skipped, count, moved, probes, power, loss))
        return tally

    def alignments(self, first: int = 0) -> Iterator[StoredAlignment]:
        """Yield the completed episodes from `first` on."""
        rows = self._database.execute("SELECT * FROM alignments WHERE episode >= ?", [first])
        frame = self.settings.profile.receiver.golay.frame
        for episode, measurements, beam, samples in rows:
            raw = np.frombuffer(samples, SAMPLE).reshape(-1, frame.samples) if samples else None
            measured = np.frombuffer(measurements, MEASUREMENT)
            yield StoredAlignment(episode, measured, self._codes(beam)[0], raw)

    def codebooks(self, first: int = 0) -> Iterator[StoredCodebook]:
        """Yield those that took effect at episode `first` or later."""
        rows = self._database.execute("SELECT * FROM codebooks WHERE first_episode >= ?", [first])
        for episode, designed_after, bases, shifts, trim in rows:
            pairs = np.frombuffer(shifts, SHIFT).reshape(-1, 2).astype(int)
            bits = self.settings.profile.array.bits
            codebook = Codebook(self._codes(bases), pairs, self._codes(trim)[0], bits)
            yield StoredCodebook(episode, designed_after, codebook)

    def codebook_at(self, episode: int) -> StoredCodebook | None:
        query = "SELECT max(first_episode) FROM codebooks WHERE first_episode <= ?"
        (first,) = self._one(query, episode)
        return None if first is None else next(self.codebooks(first))

    def checkpoint(self, latest: bool) -> Checkpoint:
        order = "DESC" if latest else "ASC"
        return Checkpoint.decode(*self._one(f"SELECT * FROM checkpoints ORDER BY episode {order}"))

    def _codes(self, data: bytes) -> PhaseCodes:
        codes = np.frombuffer(data, np.uint8).reshape(-1, *self._shape)
        if codes.max() >> self.settings.profile.array.bits:
            raise ValueError("a phase code is out of range")
        return codes

    def _one(self, query: str, *values: int) -> Any:
        if (row := self._database.execute(query, values).fetchone()) is None:
            raise ValueError("a table is empty")
        return row


@contextmanager
def open_record(folder: Path | str) -> Iterator[Record]:
    """Yield the record in `folder` as it stands now."""
    folder = Path(folder)
    file = folder if folder.is_file() else folder / FILE_NAME
    if not file.exists():
        raise InputError(f"{folder} holds no record: there is no {file}. Check the path.")
    _check_header(file)
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("BEGIN")
            _check_version(file, database.execute("PRAGMA user_version").fetchone()[0])
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(verdict.splitlines()[-1])
            yield Record(file.parent, database)
    except InputError:
        raise
    except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged: {cause}. It has been left as it is.") from error


def _check_header(file: Path) -> None:
    """Look before SQLite does, because it would make files beside a stranger's database."""
    head = first_bytes(file, limit=2**62).ljust(_HEADER.size, b"\0")
    magic, page_size, pages, version, application = _HEADER.unpack_from(head)
    if (magic, application) != (b"SQLite format 3\0", schema.APPLICATION_ID):
        raise InputError(
            f"{file} is not a bsctl record, or is cut short. It has been left as it is."
        )
    _check_version(file, version)
    if file.stat().st_size < pages * page_size and not Path(f"{file}-wal").exists():
        raise InputError(f"{file} is cut short. Copy it again; it has been left as it is.")


def _check_version(file: Path, version: int) -> None:
    if version > schema.VERSION:
        raise InputError(
            f"{file} has format version {version}, and this bsctl reads up to {schema.VERSION}. "
            "Upgrade bsctl; the record has been left as it is."
        )
