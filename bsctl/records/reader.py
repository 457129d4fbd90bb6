"""Reading a record, also while it is being written. Nothing here changes it, or builds a method."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from inspect import isgeneratorfunction
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.shifts import Codebook
from bsctl.control.episode import STAGES, MeasuredRound
from bsctl.control.tally import Tally
from bsctl.errors import InputError
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.opening import check_arrays, reading, settings_in, snapshot
from bsctl.records.rows import (
    ARRIVAL,
    SHIFT,
    VALUE,
    decoded_rounds,
    facts_of,
    fault_lines,
    inflated,
    only_round,
)
from bsctl.records.schema import FILE_NAME, EpisodeRow, Part
from bsctl.tracking.visits import Visit, checked_visit

Method = TypeVar("Method", bound=Callable[..., Any])

_FLOATS = ("loss_db", "power_db", "azimuth_deg", "elevation_deg", "confidence")
# For each name of `Record.numbers`: the SQL that gives it, and its type.
FIRST_NUMBERS: dict[str, tuple[str, type]] = {
    "episode": ("episode", int),
    "time_s": ("time_s", float),
    "probes": ("probes", int),
    **{name: (name, float) for name in _FLOATS},
    **{f"{stage}_ms": (f"{stage}_ns / 1e6", float) for stage in STAGES},
    "missed": ("missed", bool),
    "skipped_slots": ("skipped_slots", int),
    "wire_bytes": ("wire_bytes", float),
    "failed": ("failure IS NOT NULL", bool),
}
_NUMBERS = FIRST_NUMBERS | {
    "rounds": ("rounds", int),
    "cut_short": ("cut_short", bool),
    "round_lost": ("round_lost", bool),
    "late_codebooks": ("late_codebooks", int),
    "distance_wavelengths": ("distance_wavelengths", float),
    "ambiguous": ("ambiguous", bool),
    "predicted_db": ("predicted_db", float),
    **{name: (name, float) for name in ("user_time_s", "x_m", "y_m", "z_m")},
    "tracked": ("tracked", bool),
}


@dataclass(frozen=True)
class StoredCodebook:
    """A codebook that took effect at `first_episode`.

    Attributes:
        designed_after: How many episodes the method had learned from when its design began.
    """

    first_episode: int
    designed_after: int
    codebook: Codebook


@dataclass(frozen=True)
class StoredEpisode:
    """What an episode measured and applied.

    Attributes:
        began_probing: False if it failed while a codebook was being loaded.
        ended_early: Whether a round that its method asked for was shortened, left out or lost.
        beam: The codes that were applied, or None if it failed.
        samples: The Golay samples of all its rounds, (probes, samples), if they were kept.
    """

    number: int
    began_probing: bool
    ended_early: bool
    visit: Visit
    rounds: list[MeasuredRound]
    beam: PhaseCodes | None
    samples: Complex | None


def _reads(method: Method) -> Method:
    """Make a method of `Record` blame the file for bad data, but not for its caller's errors."""

    def call(record: "Record", *arguments: Any, **named: Any) -> Any:
        with reading(record.file):
            return method(record, *arguments, **named)

    def iterate(record: "Record", *arguments: Any) -> Any:
        with reading(record.file):
            yield from method(record, *arguments)

    return cast(Method, wraps(method)(iterate if isgeneratorfunction(method) else call))


class Record:
    """A record as it stood when it was opened.

    Attributes:
        arrays: What the run's aligner was built from, such as a prior or a calibration.
        episodes: How many it holds, failed ones included.
    """

    def __init__(self, file: Path, database: sqlite3.Connection) -> None:
        self.file, self.folder, self._database = file, file.parent, database
        with reading(file):
            self.created, self.package_version, self._json, arrays = self._one("SELECT * FROM run")
            self.settings, self.arrays = settings_in(file, self._json), unpack(arrays)
            check_arrays(self.arrays, self.settings.profile.array.shape)
            query = "SELECT count(*), coalesce(max(episode) + 1, 0), min(episode) FROM episodes"
            count, following, first = self._one(query)
            self.episodes: int = count
            if first or count != following:
                raise ValueError("episodes are missing")
        self._shape, self._bits = self.settings.profile.array.beam_form

    @_reads
    def numbers(self) -> Arrays:
        """Return one array a column, over the episodes. NaN stands for what is not known."""
        columns = ", ".join(column for column, _ in _NUMBERS.values())
        rows = self._database.execute(f"SELECT {columns} FROM episodes ORDER BY episode")
        table = np.fromiter(rows, np.dtype((float, len(_NUMBERS))), self.episodes)
        return {
            name: column.astype(kind)
            for (name, (_, kind)), column in zip(_NUMBERS.items(), table.T, strict=True)
        }

    @_reads
    def texts(self) -> Arrays:
        """Return each episode's user, and why it was searched for. Either may be empty."""
        query = "SELECT coalesce(user, '') || '', coalesce(search, '') || '' FROM episodes"
        rows = self._database.execute(f"{query} ORDER BY episode").fetchall()
        return {
            name: np.array([row[column] for row in rows], str)
            for column, name in enumerate(("user", "search"))
        }

    @_reads
    def arrivals(self) -> tuple[Real, Real]:
        """Return each arrival's delay in taps, and its share of the power.

        Both are (episodes, arrivals), strongest first, and padded with NaN.
        """
        (longest,) = self._one("SELECT coalesce(max(length(arrivals)), 0) FROM episodes")
        table = np.full((self.episodes, longest // ARRIVAL.size, 2), np.nan, np.float32)
        query = "SELECT episode, arrivals FROM episodes WHERE arrivals NOTNULL"
        for episode, data in self._database.execute(query):
            table[episode, : len(data) // ARRIVAL.size] = list(ARRIVAL.iter_unpack(data))
        return table[..., 0], table[..., 1]

    def array_status(self) -> ArrayStatus | None:
        """Return what the method had found out about the array at the latest checkpoint."""
        return self.checkpoint(latest=True).status

    @_reads
    def faults(self) -> Iterator[tuple[int, str | None, list[str]]]:
        """Yield the episodes that had trouble: why one failed, and what was overcome."""
        query = (
            "SELECT episode, failure, faults FROM episodes WHERE failure NOTNULL OR faults != ''"
        )
        for episode, failure, faults in self._database.execute(query):
            yield episode, failure, fault_lines(faults)

    @_reads
    def parts(self) -> list[Part]:
        """Return which bsctl ran which episodes, and how. Version 1 has no `code_mark`."""
        parts = list(map(Part._make, self._database.execute("SELECT * FROM parts")))
        if not (parts and parts[0].first_episode == 0):
            parts.insert(0, Part(0, self.created, self.package_version, "", None))
        return [*parts[:-1], parts[-1]._replace(settings=self._json)]

    @_reads
    def tally(self) -> Tally:
        tally, parts = Tally(self.settings.profile.loop.budgets_ms), self.parts()
        query = f"""SELECT episode IN (SELECT first_episode FROM codebooks),
            {", ".join(EpisodeRow._fields)} FROM episodes WHERE episode >= ? AND episode < ?
            ORDER BY episode"""
        edges = [*(part.first_episode for part in parts), self.episodes]
        for part, span in zip(parts, pairwise(edges), strict=True):
            for new_codebooks, *columns in self._database.execute(query, span):
                tally.add(facts_of(EpisodeRow._make(columns), new_codebooks))
            settings = settings_in(self.file, part.settings) if part.settings else None
            tally.end_part(settings.profile.loop.period_ms if settings else None)
        return tally

    @_reads
    def stored_episodes(self, first: int = 0) -> Iterator[StoredEpisode]:
        """Yield every episode from `first` on."""
        query = """SELECT episode, load_ns NOTNULL, cut_short OR round_lost, failure ISNULL,
            measurements, beam, new.rounds, beams, coalesce(new.samples, old.samples),
            user, user_time_s, x_m, y_m, z_m
            FROM episodes LEFT JOIN rounds AS new USING (episode)
            LEFT JOIN alignments AS old USING (episode) WHERE episode >= ? ORDER BY episode"""
        frame = self.settings.profile.receiver.golay.frame
        for *row, user, time_s, x_m, y_m, z_m in self._database.execute(query, [first]):
            position_m = [metres for metres in (x_m, y_m, z_m) if metres is not None]
            visit = checked_visit(user, time_s, position_m or None)
            number, began, early, completed, old_values, old_beam, rounds, beams, samples = row
            if old_values is not None:
                codes, measured = self._codes(old_beam), [only_round(old_values)]
            else:
                codes = self._codes(inflated(beams) if beams else b"")
                measured = list(decoded_rounds(rounds or b"", codes))
            raw = np.frombuffer(samples, VALUE).reshape(-1, frame.samples) if samples else None
            beam = codes[-1] if completed else None
            yield StoredEpisode(number, bool(began), bool(early), visit, measured, beam, raw)

    @_reads
    def codebooks(self, first: int = 0) -> Iterator[StoredCodebook]:
        """Yield those that took effect at episode `first` or later."""
        rows = self._database.execute("SELECT * FROM codebooks WHERE first_episode >= ?", [first])
        for episode, designed_after, bases, shifts, trim in rows:
            pairs = np.frombuffer(shifts, SHIFT).reshape(-1, 2).astype(int)
            codebook = Codebook(self._codes(bases), pairs, self._codes(trim)[0], self._bits)
            if not len(codebook) or designed_after < 0:
                raise ValueError("a codebook is empty, or has no episode")
            yield StoredCodebook(episode, designed_after, codebook)

    @_reads
    def codebook_at(self, episode: int) -> StoredCodebook | None:
        """Return the codebook that was in effect at `episode`."""
        query = "SELECT max(first_episode) FROM codebooks WHERE first_episode <= ?"
        (first,) = self._one(query, episode)
        return None if first is None else next(self.codebooks(first))

    @_reads
    def checkpoint(self, latest: bool) -> Checkpoint:
        """Return the latest checkpoint, or else the one before the first episode."""
        order = "DESC" if latest else "ASC"
        episode, data = self._one(f"SELECT * FROM checkpoints ORDER BY episode {order}")
        return Checkpoint.of_arrays(episode, unpack(data), self._shape)

    def _codes(self, data: bytes) -> PhaseCodes:
        codes = np.frombuffer(bytearray(data), np.uint8).reshape(-1, *self._shape)
        if int(codes.max(initial=0)) >> self._bits:
            raise ValueError("a phase code is out of range")
        return codes

    def _one(self, query: str, *values: int) -> Any:
        if (row := self._database.execute(query, values).fetchone()) is None:
            raise ValueError("a table is empty")
        return row


@contextmanager
def open_record(folder: Path | str) -> Iterator[Record]:
    """Yield the record in `folder` as it stands now.

    Raises:
        InputError: If there is none, or it is damaged, held or from a later bsctl. Damage may also
            show later, in any method of the record.
    """
    folder = Path(folder)
    file = folder if folder.is_file() else folder / FILE_NAME
    if not file.exists():
        raise InputError(f"{folder} holds no record: there is no {file}. Check the path.")
    with snapshot(file) as database:
        yield Record(file, database)
