"""Measured sweeps: the power of each of a radio's stored beams, for one user after another."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from bsctl._support.types import Real
from bsctl.codebook.stored import MOST_BEAMS
from bsctl.errors import InputError
from bsctl.tracking.visits import Visit

Unit: TypeAlias = Literal["db", "linear"]

MOST_READINGS = 2**25
_MOST_DB = 250  # so that an amplitude fits the single precision of a record
_PAUSE_S = 10.0  # between the end of the file and its next playing


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Sweeps in the order of their file.

    Attributes:
        power_db: (sweeps, beams). A lost packet is −inf.
        users: Each sweep's user, if the file says.
        times_s: (sweeps,), if the file says.
        positions_m: (sweeps, 2 or 3), if the file says. A row of NaN is not known.
        notes: What had to be assumed in reading the file.
    """

    power_db: Real
    users: list[str] | None = None
    times_s: Real | None = None
    positions_m: Real | None = None
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.power_db)

    @property
    def beams(self) -> int:
        return int(self.power_db.shape[1])

    def mark(self) -> str:
        """Return what a resumed run recognizes these sweeps by."""
        return f"sweeps {zlib.crc32(self.power_db.round(3).astype('<f4').tobytes()):08x}"

    def visit(self, row: int, playing: int = 0) -> Visit:
        """Return what is known of a sweep's user. Time goes on when the file is played again."""
        time_s = position_m = None
        if self.times_s is not None:
            span_s = float(np.ptp(self.times_s)) + _PAUSE_S if playing else 0
            time_s = float(self.times_s[row]) + playing * span_s
        if self.positions_m is not None and not np.isnan(self.positions_m[row]).any():
            position_m = tuple(self.positions_m[row].tolist())
        return Visit((self.users[row] or None) if self.users else None, time_s, position_m)


def check_size(file: Path, sweeps: int, beams: int) -> None:
    if not 2 <= beams <= MOST_BEAMS:
        raise InputError(
            f"{file} has {beams:,} beams in a sweep; there must be 2 to {MOST_BEAMS:,}. "
            "Give one row for each sweep, and one column for each beam."
        )
    if sweeps * beams > MOST_READINGS:
        raise InputError(
            f"{file} has over {MOST_READINGS:,} readings, which is the limit. Split the file."
        )


def as_power_db(file: Path, values: Real, unit: Unit | None, places: list[str] | None) -> Real:
    """Return readings (sweeps, beams) in dB. NaN, and a linear 0, stand for a lost packet.

    Without a `unit`, the readings must leave no doubt. `places` names each sweep in the file.
    """

    def refuse(is_wrong: np.ndarray, cause: str) -> None:
        if is_wrong.any():
            row, beam = np.argwhere(is_wrong)[0]
            where = places[row] if places else f"sweep {row + 1}"
            raise InputError(f"{file}, {where}: {cause.format(beam, values[row, beam])}.")

    refuse(np.imag(values) != 0, "beam {} is complex; give its power")
    values = np.real(values).astype(float)
    lost = np.isnan(values) | (values == -np.inf)
    refuse(lost.all(axis=1, keepdims=True), "the sweep has no reading at all; delete it")
    if (unit or _evident_unit(file, values[~lost])) == "linear":
        refuse(~lost & (values < 0), "beam {} reads {:g}, but a linear power is never negative")
        with np.errstate(divide="ignore"):
            power_db = 10 * np.log10(np.where(lost, 0, values))
    else:
        power_db = np.where(lost, -np.inf, values)
    refuse(power_db > _MOST_DB, f"beam {{}} reads {{:g}}, which is over {_MOST_DB} dB")
    power_db[power_db < -_MOST_DB] = -np.inf
    refuse(np.isinf(power_db).all(axis=1, keepdims=True), "the sweep has no signal; delete it")
    return np.asarray(power_db)


def _evident_unit(file: Path, values: Real) -> Unit:
    least, most = values.min(), values.max()
    if least < 0:
        return "db"
    if most <= 1 or most > _MOST_DB:
        return "linear"
    raise InputError(
        f"The readings in {file} go from {least:g} to {most:g}, which could be dB or linear "
        "powers.\nSay which with --sweeps-unit db or --sweeps-unit linear."
    )
