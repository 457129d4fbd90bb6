"""Reading a record, also while it is being written. Nothing here changes it, or builds a method."""

import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.text import first_bytes
from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.control.episode import STAGES, MeasuredRound
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.errors import InputError
from bsctl.hardware.bench import RoundReadings
from bsctl.records import schema
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.rows import ARRIVAL, SHIFT, VALUE, decoded_rounds
from bsctl.records.schema import FILE_NAME, EpisodeRow, Part
from bsctl.sounding.taps import Measurements

_HEADER = struct.Struct(">16sH10xI28xI4xI")  # magic, page size, pages, user_version, application_id
_MOST_BEAM_BYTES = 2**30  # of one episode, so that a damaged row cannot fill the memory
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
    rounds: list[MeasuredRound]
    beam: PhaseCodes | None
    samples: Complex | None


class Record:
    """A record as it stood when it was opened.

    Attributes:
        arrays: What the run's aligner was built from, such as a prior or a calibration.
        episodes: How many it holds, failed ones included.
    """

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder, self._database = folder, database
        self.created, self.package_version, settings, arrays = self._one("SELECT * FROM run")
        self.settings = RunSettings.model_validate_json(settings)
        self.arrays = unpack(arrays)
        self.episodes: int = self._one("SELECT coalesce(max(episode) + 1, 0) FROM episodes")[0]
        self._shape = self.settings.profile.array.shape

    def numbers(self) -> Arrays:
        """Return one array a column, over the episodes. NaN stands for what is not known."""
        columns = ", ".join(column for column, _ in _NUMBERS.values())
        rows = self._database.execute(f"SELECT {columns} FROM episodes ORDER BY episode")
        table = np.fromiter(rows, np.dtype((float, len(_NUMBERS))), self.episodes)
        return {
            name: column.astype(kind)
            for (name, (_, kind)), column in zip(_NUMBERS.items(), table.T, strict=True)
        }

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

    def faults(self) -> Iterator[tuple[int, str | None, list[str]]]:
        """Yield the episodes that had trouble: why one failed, and what was overcome."""
        query = (
            "SELECT episode, failure, faults FROM episodes WHERE failure NOTNULL OR faults != ''"
        )
        for episode, failure, faults in self._database.execute(query):
            yield episode, failure, _lines(faults)

    def parts(self) -> list[Part]:
        """Return which bsctl ran which episodes. Those of version 1 have no `code_mark`."""
        parts = list(map(Part._make, self._database.execute("SELECT * FROM parts")))
        if self.episodes and not (parts and parts[0].first_episode == 0):
            parts.insert(0, Part(0, self.created, self.package_version, ""))
        return parts

    def tally(self) -> Tally:
        tally = Tally(self.settings.profile.loop.budgets_ms)
        query = f"""SELECT episode IN (SELECT first_episode FROM codebooks),
            {", ".join(EpisodeRow._fields)} FROM episodes ORDER BY episode"""
        for new_codebooks, *columns in self._database.execute(query):
            tally.add(_facts(EpisodeRow._make(columns), new_codebooks))
        return tally

    def stored_episodes(self, first: int = 0) -> Iterator[StoredEpisode]:
        """Yield every episode from `first` on."""
        query = """SELECT episode, load_ns NOTNULL, cut_short OR round_lost, failure ISNULL,
            measurements, beam, new.rounds, beams, coalesce(new.samples, old.samples)
            FROM episodes LEFT JOIN rounds AS new USING (episode)
            LEFT JOIN alignments AS old USING (episode) WHERE episode >= ? ORDER BY episode"""
        frame = self.settings.profile.receiver.golay.frame
        for row in self._database.execute(query, [first]):
            number, began, early, completed, old_values, old_beam, rounds, beams, samples = row
            if old_values is not None:
                codes, measured = self._codes(old_beam), [_only_round(old_values)]
            else:
                codes = self._codes(_inflated(beams) if beams else b"")
                measured = list(decoded_rounds(rounds or b"", codes))
            raw = np.frombuffer(samples, VALUE).reshape(-1, frame.samples) if samples else None
            beam = codes[-1] if completed else None
            yield StoredEpisode(number, bool(began), bool(early), measured, beam, raw)

    def codebooks(self, first: int = 0) -> Iterator[StoredCodebook]:
        """Yield those that took effect at episode `first` or later."""
        rows = self._database.execute("SELECT * FROM codebooks WHERE first_episode >= ?", [first])
        for episode, designed_after, bases, shifts, trim in rows:
            pairs = np.frombuffer(shifts, SHIFT).reshape(-1, 2).astype(int)
            bits = self.settings.profile.array.bits
            codebook = Codebook(self._codes(bases), pairs, self._codes(trim)[0], bits)
            yield StoredCodebook(episode, designed_after, codebook)

    def codebook_at(self, episode: int) -> StoredCodebook | None:
        """Return the codebook that was in effect at `episode`."""
        query = "SELECT max(first_episode) FROM codebooks WHERE first_episode <= ?"
        (first,) = self._one(query, episode)
        return None if first is None else next(self.codebooks(first))

    def checkpoint(self, latest: bool) -> Checkpoint:
        """Return the latest checkpoint, or else the one before the first episode."""
        order = "DESC" if latest else "ASC"
        episode, data = self._one(f"SELECT * FROM checkpoints ORDER BY episode {order}")
        return Checkpoint.of_arrays(episode, unpack(data))

    def _codes(self, data: bytes) -> PhaseCodes:
        codes = np.frombuffer(bytearray(data), np.uint8).reshape(-1, *self._shape)
        if int(codes.max(initial=0)) >> self.settings.profile.array.bits:
            raise ValueError("a phase code is out of range")
        return codes

    def _one(self, query: str, *values: int) -> Any:
        if (row := self._database.execute(query, values).fetchone()) is None:
            raise ValueError("a table is empty")
        return row


def _facts(row: EpisodeRow, new_codebooks: int) -> Facts:
    times = row.load_ns, row.probe_ns, row.decide_ns, row.apply_ns
    return Facts(
        stage_ns=[took_ns for took_ns in times if took_ns is not None],
        missed=bool(row.missed),
        skipped_slots=row.skipped_slots,
        faults=len(_lines(row.faults)),
        wire_bytes=row.wire_bytes,
        probes=row.probes,
        power_db=row.power_db,
        loss_db=row.loss_db,
        rounds=row.rounds,
        cut_short=bool(row.cut_short),
        codebooks=new_codebooks,
        late_codebooks=row.late_codebooks,
        ambiguous=bool(row.ambiguous),
        predicted_db=row.predicted_db,
    )


def _lines(text: str) -> list[str]:
    return text.split("\n") if text else []


def _only_round(data: bytes) -> MeasuredRound:
    """Return the measurements of version 1, which were sums in double precision."""
    sums = np.frombuffer(bytearray(data), "<c16")
    return MeasuredRound(Round(range(len(sums))), RoundReadings(Measurements.of_sums(sums)))


def _inflated(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    plain = stream.decompress(data, _MOST_BEAM_BYTES)
    if not stream.eof:
        raise ValueError("the beams of an episode are cut short")
    return plain


@contextmanager
def open_record(folder: Path | str) -> Iterator[Record]:
    """Yield the record in `folder` as it stands now.

    Raises:
        InputError: If there is none, or it turns out to be damaged, held or of a later version.
    """
    folder = Path(folder)
    file = folder if folder.is_file() else folder / FILE_NAME
    if not file.exists():
        raise InputError(f"{folder} holds no record: there is no {file}. Check the path.")
    _check_header(file)
    try:
        with closing(sqlite3.connect(read_only_uri(file.absolute()), uri=True)) as database:
            database.executescript("PRAGMA temp_store = MEMORY; BEGIN")
            _check_version(file, schema.version_of(database))
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(verdict.splitlines()[-1])
            schema.view_as_current(database)
            yield Record(file.parent, database)
    except InputError:
        raise
    except (sqlite3.Error, struct.error, zlib.error, LookupError, TypeError, ValueError) as error:
        if schema.is_busy(error):
            raise InputError(
                f"Another program holds {file}. Close it or let it finish, then try again."
            ) from error
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file} is damaged: {cause}. It has been left as it is.") from error


def read_only_uri(file: PurePath) -> str:
    r"""Return the URI of an absolute path. SQLite refuses the usual one for \\server\share."""
    path = file.as_uri().removeprefix("file://")
    return f"file://{path if path.startswith('/') else '//' + path}?mode=ro"


def _check_header(file: Path) -> None:
    """Look before SQLite does, because it would make files beside a stranger's database."""
    head = first_bytes(file, limit=2**62).ljust(_HEADER.size, b"\0")
    magic, page_size, pages, version, application = _HEADER.unpack_from(head)
    if (magic, application) != (b"SQLite format 3\0", schema.APPLICATION_ID):
        raise InputError(
            f"{file} is not a bsctl record, or is cut short. It has been left as it is."
        )
    _check_version(file, version)
    if not Path(f"{file}-wal").exists() and file.stat().st_size < pages * page_size:
        raise InputError(f"{file} is cut short. Copy it again; it has been left as it is.")


def _check_version(file: Path, version: int) -> None:
    if version > schema.VERSION:
        raise InputError(
            f"{file} has format version {version}, and this bsctl reads up to {schema.VERSION}. "
            "Upgrade bsctl; the record has been left as it is."
        )
