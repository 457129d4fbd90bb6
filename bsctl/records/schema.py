"""The tables of a run record, version by version. docs/reference/records.md describes them."""

import sqlite3
from typing import NamedTuple

FILE_NAME = "run.sqlite"
APPLICATION_ID = int.from_bytes(b"bsct")
VERSION = 3

# The usual page of 4 kB would hold only one episode of 25 probes with taps, and waste the rest.
_VERSION_1 = f"""
PRAGMA page_size = 1024;
PRAGMA journal_mode = OFF;
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE run (
    created TEXT NOT NULL, package_version TEXT NOT NULL,
    settings TEXT NOT NULL, arrays BLOB NOT NULL
);
CREATE TABLE codebooks (
    first_episode INTEGER PRIMARY KEY, designed_after INTEGER NOT NULL,
    bases BLOB NOT NULL, shifts BLOB NOT NULL, trim BLOB NOT NULL
);
CREATE TABLE episodes (
    episode INTEGER PRIMARY KEY, time_s REAL NOT NULL,
    load_ns INTEGER, probe_ns INTEGER, decide_ns INTEGER, apply_ns INTEGER,
    missed INTEGER NOT NULL, skipped_slots INTEGER NOT NULL, wire_bytes INTEGER,
    probes INTEGER NOT NULL, power_db REAL, loss_db REAL,
    azimuth_deg REAL, elevation_deg REAL, confidence REAL, failure TEXT, faults TEXT NOT NULL
);
CREATE TABLE alignments (
    episode INTEGER PRIMARY KEY, measurements BLOB NOT NULL, beam BLOB NOT NULL, samples BLOB
);
CREATE TABLE checkpoints (episode INTEGER PRIMARY KEY, learner BLOB NOT NULL);
"""

# Later versions only add. For each table: the version that added it, and its first columns.
_NEW_TABLES = {
    "rounds": (
        2,
        "episode INTEGER PRIMARY KEY, rounds BLOB NOT NULL, beams BLOB NOT NULL, samples BLOB",
    ),
    "parts": (
        2,
        """first_episode INTEGER PRIMARY KEY, started TEXT NOT NULL,
        package_version TEXT NOT NULL, code_mark TEXT NOT NULL""",
    ),
}
# For each column: the version that added it, its table, name and type, and its value in older rows.
_NEW_COLUMNS = (
    (2, "episodes", "rounds", "INTEGER", "probes > 0"),
    (2, "episodes", "cut_short", "INTEGER", "0"),
    (2, "episodes", "round_lost", "INTEGER", "0"),
    (2, "episodes", "late_codebooks", "INTEGER", "0"),
    (2, "episodes", "distance_wavelengths", "REAL", "NULL"),
    (2, "episodes", "ambiguous", "INTEGER", "0"),
    (2, "episodes", "predicted_db", "REAL", "NULL"),
    (2, "episodes", "arrivals", "BLOB", "NULL"),
    (3, "parts", "settings", "TEXT", "NULL"),
    (3, "episodes", "user", "", "NULL"),  # without a type, 7 stays a number and "007" a text
    *((3, "episodes", name, "REAL", "NULL") for name in ("user_time_s", "x_m", "y_m", "z_m")),
    (3, "episodes", "tracked", "INTEGER", "0"),
    (3, "episodes", "search", "TEXT", "NULL"),
)


class EpisodeRow(NamedTuple):
    """A row of the table `episodes`. The defaults are those of an episode that failed."""

    episode: int
    time_s: float
    missed: bool
    skipped_slots: int
    wire_bytes: int | None
    failure: str | None
    faults: str
    cut_short: bool
    round_lost: bool
    late_codebooks: int
    load_ns: int | None
    probe_ns: int | None
    decide_ns: int | None
    apply_ns: int | None
    user: str | int | None
    user_time_s: float | None
    x_m: float | None
    y_m: float | None
    z_m: float | None
    probes: int = 0
    rounds: int = 0
    power_db: float | None = None
    loss_db: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    confidence: float | None = None
    distance_wavelengths: float | None = None
    ambiguous: bool = False
    predicted_db: float | None = None
    arrivals: bytes | None = None
    tracked: bool = False
    search: str | None = None


class Part(NamedTuple):
    """The episodes that one command ran, from `first_episode` on, and the bsctl that ran them.

    `settings` is JSON. Before version 3, a record kept those of its last part only.
    """

    first_episode: int
    started: str
    package_version: str
    code_mark: str
    settings: str | None


def create_tables(database: sqlite3.Connection) -> None:
    """Make the tables in a new file, in a transaction that the caller commits."""
    database.executescript(_VERSION_1)
    upgrade(database)


def upgrade(database: sqlite3.Connection) -> None:
    """Bring a record to the current version, within the caller's transaction."""
    version = version_of(database)
    for table, (since, columns) in _NEW_TABLES.items():
        if since > version:
            database.execute(f"CREATE TABLE {table} ({columns})")
    for since, table, name, kind, value in _NEW_COLUMNS:
        if since > version:
            database.execute(f"ALTER TABLE {table} ADD COLUMN {name} {kind}")
            if value != "NULL":
                database.execute(f"UPDATE {table} SET {name} = {value}")
    database.execute(f"PRAGMA user_version = {VERSION}")


def view_as_current(database: sqlite3.Connection) -> None:
    """Make an older record look upgraded to this connection, without changing the file."""
    version, empty = version_of(database), set()
    for table, (since, columns) in _NEW_TABLES.items():
        if since > version:
            database.execute(f"CREATE TEMP TABLE {table} ({columns})")
            empty.add(table)
    added: dict[str, str] = {}
    for since, table, name, kind, value in _NEW_COLUMNS:
        if table in empty:
            database.execute(f"ALTER TABLE temp.{table} ADD COLUMN {name} {kind}")
        elif since > version:
            added[table] = f"{added.get(table, '*')}, {value} AS {name}"
    for table, columns in added.items():
        database.execute(f"CREATE TEMP VIEW {table} AS SELECT {columns} FROM main.{table}")


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def is_busy(error: Exception) -> bool:
    """Return whether `error` means that another program holds the file."""
    return str(getattr(error, "sqlite_errorname", "")).startswith("SQLITE_BUSY")
