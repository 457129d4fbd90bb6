"""A table of paths as a reader found them, and the checks that make it fit to use."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bsctl._support.types import Integers, Real
from bsctl.channels.paths import MAX_PATHS, Paths, backward_steps, strongest_of_each
from bsctl.errors import InputError

NEGLIGIBLE_DB = -1000

# What can be wrong with a path that is then dropped or mended. Each continues "3 paths ...".
NO_GAIN = "had no gain (NaN or minus infinity) and {was} dropped"
NEGLIGIBLE = f"had a gain under {NEGLIGIBLE_DB} dB and {{was}} dropped"
INCOMPLETE = "had NaN for a phase, delay or angle and {was} dropped"
EARLY = "had a negative delay, which is too early, and {was} moved to the first arrival"
SHIFTED = (
    "had a negative delay. That is most of them, so the delays may have the wrong sign. "
    "Each channel was shifted to begin at 0"
)
PAST_THE_POLE = "had a zenith angle just outside 0° to 180° and {was} folded back"

# Wide enough for any real file, and narrow enough to catch swapped columns and damaged numbers.
_RANGES = (
    ("gain_db", "the gain in dB", NEGLIGIBLE_DB, 200, "A path loss needs a minus sign."),
    ("phase_deg", "the phase in degrees", -1e12, 1e12, ""),
    ("delay_ns", "the delay in ns", -1e6, 1e9, "Check that it has the unit of its format."),
    ("azimuth_deg", "the azimuth in degrees", -720, 720, ""),
    ("zenith_deg", "the zenith angle in degrees (from +z, not an elevation)", 0, 180.001, ""),
    ("doppler_hz", "the Doppler shift in Hz", -1e7, 1e7, "No vehicle causes that. Check its unit."),
)
_MOST_PAST_THE_POLE, _FARTHEST_PAST_THE_POLE_DEG = 0.05, 60


class MissingCarrierError(InputError):
    """A file's phases follow from its delays, and nothing says at which frequency."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """The paths of one file, unchecked. The first six arrays have one entry for each path.

    Attributes:
        receiver: The path's receiver, from 0 to `receivers` − 1, in any order.
        receivers: The number of receivers, including those without a path.
        positions_m: The receivers' positions as (receivers, xyz), if the file has them.
        doppler_hz: Each path's Doppler shift, if the file has it.
        users: Each receiver's user as text, if the file has them.
        times_s: Each receiver's time, if the file has them.
        lines: The line that each path stands on, if the file is text.
        typed: Whether people write this format. A value that is not a number or an angle that is
            out of range is then a mistake to report, and not a ray tracer's quirk to mend.
    """

    receiver: Integers
    gain_db: Real
    phase_deg: Real
    delay_ns: Real
    azimuth_deg: Real
    zenith_deg: Real
    receivers: int
    positions_m: Real | None = None
    doppler_hz: Real | None = None
    users: np.ndarray | None = None
    times_s: Real | None = None
    lines: Integers | None = None
    typed: bool = False

    def __len__(self) -> int:
        return len(self.receiver)

    def select(self, which: np.ndarray) -> "Table":
        """Return the paths that a mask or an array of indices picks."""
        return replace(
            self,
            receiver=self.receiver[which],
            gain_db=self.gain_db[which],
            phase_deg=self.phase_deg[which],
            delay_ns=self.delay_ns[which],
            azimuth_deg=self.azimuth_deg[which],
            zenith_deg=self.zenith_deg[which],
            doppler_hz=None if self.doppler_hz is None else self.doppler_hz[which],
            lines=None if self.lines is None else self.lines[which],
        )

    def place(self, path: int) -> str:
        """Return where a path stands in its file, for a message."""
        return (
            f"receiver {self.receiver[path]}" if self.lines is None else f"line {self.lines[path]}"
        )


def checked(source: Path | str, table: Table, flaws: Counter[str]) -> Paths:
    """Return `table` grouped by receiver. Count in `flaws` each path that was dropped or mended.

    Raises:
        InputError: A value is impossible.
    """
    table = _without_unusable(table, flaws)
    if not table.typed:
        table = _folded(table, flaws)
    _check_ranges(source, table)
    if (np.diff(table.receiver) < 0).any():
        table = table.select(np.argsort(table.receiver, kind="stable"))
    starts = np.diff(table.receiver, prepend=-1) != 0
    reached, channel = table.receiver[starts], np.cumsum(starts) - 1
    positions = None if table.positions_m is None else table.positions_m[reached].astype(float)
    if positions is not None:
        positions[~(np.abs(positions) < 1e12).all(axis=1)] = np.nan
    users = None if table.users is None else table.users[reached]
    times_s = None if table.times_s is None else table.times_s[reached]
    if times_s is not None:
        _check_times(source, table.select(starts), users, times_s)
    return Paths(
        channel=channel,
        gain_db=np.ascontiguousarray(table.gain_db),
        phase_deg=np.ascontiguousarray(table.phase_deg),
        delay_ns=np.ascontiguousarray(_causal_delays(table, channel, flaws)),
        azimuth_deg=np.ascontiguousarray(table.azimuth_deg),
        zenith_deg=np.ascontiguousarray(table.zenith_deg),
        empty=table.receivers - len(reached),
        positions_m=None if positions is None or np.isnan(positions).all() else positions,
        doppler_hz=None if table.doppler_hz is None else np.ascontiguousarray(table.doppler_hz),
        users=None if users is None or (users == "").all() else users,
        times_s=None if times_s is None or np.isnan(times_s).all() else times_s,
    )


def check_count(source: Path | str, paths: int, line: int | None = None) -> None:
    if paths > MAX_PATHS:
        raise InputError(
            f"{source}{f', line {line}' if line else ''}: the limit is {MAX_PATHS:,} paths. "
            "Split the file, or name one file of the folder."
        )


def carrier_term_deg(delay_ns: Real, carrier_hz: float) -> Real:
    """Return the phase −2πfτ that a path gains on its way."""
    return -360 * (delay_ns * 1e-9 * carrier_hz % 1)


def _without_unusable(table: Table, flaws: Counter[str]) -> Table:
    usable = table.gain_db >= NEGLIGIBLE_DB
    has_gain = table.gain_db > -np.inf
    flaws[NO_GAIN] += int((~has_gain).sum())
    flaws[NEGLIGIBLE] += int((has_gain & ~usable).sum())
    if not table.typed:
        others = table.phase_deg + table.delay_ns + table.azimuth_deg + table.zenith_deg
        others = others if table.doppler_hz is None else others + table.doppler_hz
        flaws[INCOMPLETE] += int((usable & np.isnan(others)).sum())
        usable &= ~np.isnan(others)
    return table if usable.all() else table.select(usable)


def _folded(table: Table, flaws: Counter[str]) -> Table:
    """Diffuse rays are drawn around a main ray, so a few of them can pass over a pole."""
    beyond = np.abs(table.zenith_deg - 90) - 90
    past = (beyond > 0.001) & (beyond < _FARTHEST_PAST_THE_POLE_DEG)
    if not 0 < past.sum() <= _MOST_PAST_THE_POLE * len(table):
        return table
    flaws[PAST_THE_POLE] += int(past.sum())
    return replace(
        table,
        zenith_deg=np.where(past, 180 - np.abs(180 - np.abs(table.zenith_deg)), table.zenith_deg),
        azimuth_deg=np.where(past, (table.azimuth_deg + 180) % 360, table.azimuth_deg),
    )


def _check_ranges(source: Path | str, table: Table) -> None:
    for column, name, low, high, hint in _RANGES:
        if (values := getattr(table, column)) is None:
            continue
        for bad in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            cause = f"{name} is {values[bad]:g}; expected {low:g} to {high:.3g}"
            advice = hint if np.isfinite(values[bad]) else ""
            raise InputError(f"{source}, {table.place(bad)}: {cause}. {advice}".rstrip())


def _check_times(source: Path | str, firsts: Table, users: np.ndarray | None, times: Real) -> None:
    """Refuse a user whose time runs backwards. `firsts` holds the first path of each channel."""
    for bad in np.flatnonzero(np.isinf(times))[:1]:
        raise InputError(f"{source}, {firsts.place(bad)}: the time is infinite.")
    if (steps := backward_steps(users, times)).size:
        earlier, later = steps[steps[:, 1].argmin()]
        whose = f" of user {users[later]:.40}" if users is not None and users[later] else ""
        advice = "Sort the rows by time" + ("." if whose else ", or add a column user.")
        raise InputError(
            f"{source}, {firsts.place(later)}: the time{whose} runs backwards, to "
            f"{times[later]:.15g} s from {times[earlier]:.15g} s on {firsts.place(earlier)}. "
            + advice
        )


def _causal_delays(table: Table, channel: Integers, flaws: Counter[str]) -> Real:
    """Return delays that are not negative.

    A stray early ray keeps its power and phase. Left where it is, it would count as the first
    arrival and push the rest of its channel out of the receiver's taps.
    """
    delay, early = table.delay_ns, table.delay_ns < 0
    if not early.any():
        return delay
    firsts = np.flatnonzero(np.diff(channel, prepend=-1))
    if early.mean() > 0.5:
        flaws[SHIFTED] += int(early.sum())
        return np.asarray(delay - np.minimum.reduceat(delay, firsts)[channel])
    flaws[EARLY] += int(early.sum())
    arrival = np.minimum.reduceat(np.where(early, np.inf, delay), firsts)
    arrival[early[strongest_of_each(channel, table.gain_db)]] = 0
    return np.where(early, arrival[channel], delay)
