"""The record's writer, which runs beside the loop. It imports little, so that it starts quickly."""

import signal
import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import chain
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from bsctl._support.bundle import Arrays, pack
from bsctl._support.shared_memory import SharedMemory
from bsctl.errors import BsctlError, InputError, StorageError
from bsctl.records import schema
from bsctl.records.backlog import Taker
from bsctl.records.schema import FILE_NAME, EpisodeRow, Part

FLUSH_S = 0.25  # what a crash can lose
BUSY_S = 5.0  # how long another program may hold the record

_INSERT_EPISODE = (
    f"INSERT INTO episodes ({', '.join(EpisodeRow._fields)}) "
    f"VALUES ({', '.join('?' * len(EpisodeRow._fields))})"
)
# Version 1 lists no part, and version 2 has the last one's settings only in the table `run`.
_COMPLETE_PARTS = (
    "INSERT OR IGNORE INTO parts SELECT 0, created, package_version, '', NULL FROM run",
    """UPDATE parts SET settings = (SELECT settings FROM run)
        WHERE first_episode = (SELECT max(first_episode) FROM parts)""",
)


class Rows(NamedTuple):
    """One episode's row of each table. The beams in `rounds` have yet to be compressed."""

    episode: tuple[Any, ...]
    rounds: tuple[int, bytes, bytes, bytes | None] | None
    codebook: tuple[Any, ...] | None


class CheckpointRow(NamedTuple):
    """A checkpoint's arrays."""

    episode: int
    arrays: Arrays


def serve(pipe: Connection, backlog: memoryview, folder: Path, part: Part) -> None:
    """Commit what is in `backlog` four times a second, until a message on `pipe` says to finish.

    It sends None once the record has taken a first change, and again once it is closed. An error
    is sent in place of either, and ends it.
    """
    reply: BsctlError | None = None
    try:
        with closing(sqlite3.connect(folder / FILE_NAME, timeout=BUSY_S)) as database:
            try:
                _begin(database, folder, part)
                pipe.send(None)
                _write_until_told(database, pipe, Taker(backlog))
            finally:
                with suppress(sqlite3.Error):  # one file again, unless someone is reading it
                    database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = OFF")
    except BsctlError as error:
        reply = error
    except Exception as error:
        reply = storage_error(folder, error)
    with suppress(OSError), pipe:
        pipe.send(reply)


def serve_as_process(pipe: Connection, backlog: SharedMemory, *arguments: Any) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to every process
    serve(pipe, backlog.view, *arguments)


def storage_error(folder: Path, error: Exception) -> StorageError:
    if schema.is_busy(error):
        cause, remedy = "another program holds it", "Close that program"
    else:
        cause, remedy = getattr(error, "strerror", None) or str(error), "Free some space or move it"
    return StorageError(
        f"The record in {folder} could not be written: {cause}.\n"
        f"What was written before is intact. {remedy}, then use --resume."
    )


def _begin(database: sqlite3.Connection, folder: Path, part: Part) -> None:
    """Upgrade the record and note the new part, in one transaction."""
    try:
        # WAL lets a report read meanwhile. Going in and out by OFF writes one page and no
        # rollback journal, which after a kill would keep readers out.
        if database.execute("PRAGMA journal_mode").fetchone() != ("wal",):
            database.execute("PRAGMA journal_mode = OFF")
            if database.execute("PRAGMA journal_mode = WAL").fetchone() != ("wal",):
                database.execute("PRAGMA journal_mode = DELETE")  # this file system has no WAL
        with database:
            database.execute("BEGIN IMMEDIATE")
            query = "SELECT coalesce(max(episode) + 1, 0) FROM episodes"
            if database.execute(query).fetchone() != (part.first_episode,):
                raise InputError(f"The record in {folder} has just changed. Try again.")
            schema.upgrade(database)
            for statement in _COMPLETE_PARTS:
                database.execute(statement)
            database.execute("UPDATE run SET settings = ?", [part.settings])
            database.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?, ?)", part)
    except sqlite3.Error as error:
        if not schema.is_busy(error):
            raise
        raise InputError(
            f"Another program has the record in {folder} open, so it cannot take more episodes. "
            "Nothing was probed.\nClose that program or let it finish, then try again."
        ) from None


def _write_until_told(database: sqlite3.Connection, pipe: Connection, backlog: Taker) -> None:
    finishing = False
    while not finishing:
        if finishing := pipe.poll(FLUSH_S):
            pipe.recv()  # this raises if the run was killed: the next may already own the record
        with database:
            _insert(database, chain.from_iterable(backlog.take(settle=pipe.poll)))


def _insert(database: sqlite3.Connection, items: Iterable[tuple[Any, ...]]) -> None:
    latest = None
    for item in items:
        if isinstance(item, CheckpointRow):
            latest = item
            continue
        rows = Rows._make(item)
        database.execute(_INSERT_EPISODE, rows.episode)
        if rows.rounds:
            episode, rounds, beams, samples = rows.rounds
            row = episode, rounds, zlib.compress(beams, 1), samples
            database.execute("INSERT INTO rounds VALUES (?, ?, ?, ?)", row)
        if rows.codebook:
            database.execute("INSERT INTO codebooks VALUES (?, ?, ?, ?, ?)", rows.codebook)
    if latest and latest.episode:
        database.execute("DELETE FROM checkpoints WHERE episode > 0")
        learner = pack(latest.arrays, compressed=True)
        database.execute("INSERT INTO checkpoints VALUES (?, ?)", (latest.episode, learner))
