"""The picture that the live view draws on a terminal. It fits 80 columns and 24 lines."""

import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from statistics import fmean

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bsctl._support.text import printable
from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry
from bsctl.control.summary import StageSummary
from bsctl.reports import live_users

_WIDTH, _HEIGHT = 36, 12  # characters of 5° by 15°
_SHADES = (" ", "·", "░", "▒", "▓", "█")
_COLOURS = ("", "blue", "magenta", "red", "dark_orange", "yellow")
_MARKER, _MARKER_STYLE = "X", "bold black on bright_green"
_RANGE_DB = 24
_MOST_POINTS = 64
_CURVE_WIDTH, _CURVE_HEIGHT = 70, 4
_BARS = " ▁▂▃▄▅▆▇█"


@dataclass(frozen=True)
class Frame:
    """All that one picture or line of progress shows.

    Attributes:
        total: The episodes that the run will have, or None if it has no end.
        recent_db: The loss of the last episodes, or else their received power.
        quantity: Which of the two that is, in words.
        prior: How likely each direction is, on a DFT grid.
        beam_deg: The azimuth and elevation of the last beam. Either may be NaN.
        sightings: The last episodes of a run that follows its users, oldest first.
        stored_beams: The last beams that were chosen from a book of `book_size`, oldest first.
    """

    title: str
    episodes: int
    total: int | None
    missed: int
    failed: int
    faults: int
    stages: dict[str, StageSummary]
    recent_db: list[float]
    quantity: str
    geometry: Geometry
    prior: Real | None
    beam_deg: tuple[float, float] | None
    array_model: str
    trouble: str
    sightings: Sequence[live_users.Sighting] = ()
    stored_beams: Sequence[int] = ()
    book_size: int = 0

    def position(self) -> str:
        return f"episode {self.episodes:,}" + (f" of {self.total:,}" if self.total else "")

    def result(self) -> str:
        if not self.recent_db:
            return "no beam yet"
        return f"recent {self.quantity} {fmean(self.recent_db):.2f} dB"

    def counts(self) -> str:
        return f"{self.missed} missed, {self.failed} failed, {self.faults} faults"

    def line(self) -> str:
        line = f"{self.position()}: {self.result()}; {self.counts()}"
        return f"{line}; the last trouble was in {self.trouble}" if self.trouble else line


def coarse(prior: Real) -> Real:
    """Return few enough points that sending them cannot fill a pipe."""
    down, across = (-(-points // _MOST_POINTS) for points in prior.shape)
    return prior[::down, ::across]


def draw(pipe: Connection) -> None:
    """Ask for frames, and draw them, until the pipe closes."""
    if sys.platform == "linux":
        with suppress(OSError):  # a process that is merely nice keeps a core for milliseconds
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    live = Live(console=Console(stderr=True), auto_refresh=False, transient=True)
    with suppress(EOFError, OSError), live:
        while True:
            pipe.send(True)
            live.update(picture(pipe.recv()), refresh=True)


def picture(frame: Frame) -> RenderableType:
    side_by_side = Table.grid(padding=(0, 2))
    if frame.sightings:
        angle = "azimuth" if frame.geometry.shape[1] > 1 else "elevation"
        side_by_side.add_row(live_users.directions(frame.sightings, angle), _figures(frame))
    elif frame.stored_beams:
        side_by_side.add_row(beam_trace(frame.stored_beams, frame.book_size), _figures(frame))
    elif frame.prior is None:
        side_by_side.add_row(_figures(frame))
    else:
        side_by_side.add_row(heat_map(frame.prior, frame.geometry, frame.beam_deg), _figures(frame))
    parts: list[RenderableType] = [Text(printable(frame.title), "bold"), side_by_side]
    if frame.array_model:
        parts.append(Text(f"array model: {frame.array_model}"))
    if frame.sightings:
        parts.append(live_users.powers(frame.sightings))
    elif frame.recent_db:
        parts.append(Text(f"{frame.quantity} of the last {len(frame.recent_db)} episodes", "dim"))
        parts.append(curve(frame.recent_db, from_zero="loss" in frame.quantity))
    if frame.trouble:
        one_line = printable(frame.trouble).replace("\n", " ")
        parts.append(Text(one_line, "red", no_wrap=True, overflow="ellipsis"))
    return Group(*parts)


def heat_map(prior: Real, geometry: Geometry, beam_deg: tuple[float, float] | None = None) -> Text:
    """Return the learned directions with the beam's marker, the axes and a legend."""
    azimuth, zenith = np.meshgrid(np.linspace(0, 180, 3 * _WIDTH), np.linspace(0, 180, 6 * _HEIGHT))
    samples = geometry.sampled(prior, azimuth, zenith)
    values = samples.reshape(_HEIGHT, 6, _WIDTH, 3).max(axis=(1, 3))
    below_db = -10 * np.log10(np.maximum(values / (values.max() + 1e-30), 1e-9))
    levels = np.maximum(np.ceil((1 - below_db / _RANGE_DB) * (len(_SHADES) - 1)), 0).astype(int)
    if below_db.max() < 1:
        levels[:] = 1  # no direction stands out, so none should look learned

    marked, labels = _cell_of(beam_deg), {0: "+90°", _HEIGHT // 2: "0°", _HEIGHT - 1: "-90°"}
    text = Text(no_wrap=True)
    for line, row in enumerate(levels):
        text.append(labels.get(line, "").rjust(4) + "│", "dim")
        for column, level in enumerate(row):
            if (line, column) == marked:
                text.append(_MARKER, _MARKER_STYLE)
            else:
                text.append(_SHADES[level], _COLOURS[level])
        text.append("\n")
    text.append("elev.0°" + "azimuth".center(_WIDTH - 6) + "180°\n", "dim")
    text.append("     users: rare ", "dim")
    for shade, colour in zip(_SHADES[1:], _COLOURS[1:], strict=True):
        text.append(shade, colour)
    return text.append(" common   ", "dim").append(_MARKER, _MARKER_STYLE).append(" beam", "dim")


def beam_trace(chosen: Sequence[int], beams: int) -> Text:
    """Return the chosen stored beams over time, with beam 0 at the bottom."""
    marks = {
        (beam * _HEIGHT // beams, at * _WIDTH // len(chosen)) for at, beam in enumerate(chosen)
    }
    text, labels = Text(no_wrap=True), {0: "0", _HEIGHT - 1: str(beams - 1)}
    for line in reversed(range(_HEIGHT)):
        text.append(labels.get(line, "").rjust(4) + "│", "dim")
        text.append("".join(" •"[(line, at) in marks] for at in range(_WIDTH)) + "\n", "cyan")
    return text.append(f"     beam of the last {len(chosen)} episodes", "dim")


def curve(values_db: list[float], from_zero: bool) -> Text:
    """Return `values_db` as bars, oldest first. Each bar is the mean of a few values."""
    groups = np.array_split(np.array(values_db), min(len(values_db), _CURVE_WIDTH))
    means = np.nan_to_num([group.mean() for group in groups], posinf=0, neginf=0)
    low = 0 if from_zero else math.floor(means.min() - 0.5)
    high = max(math.ceil(means.max()), low + 1)
    steps = len(_BARS) - 1
    heights = np.maximum(np.rint((means - low) / (high - low) * _CURVE_HEIGHT * steps), 1)
    labels = {_CURVE_HEIGHT - 1: f"{high} dB", 0: f"{low} dB"}
    lines = [
        Text(labels.get(line, "").rjust(7) + "│", "dim", no_wrap=True).append(
            "".join(_BARS[int(fill)] for fill in np.clip(heights - line * steps, 0, steps)),
            "not dim cyan",
        )
        for line in reversed(range(_CURVE_HEIGHT))
    ]
    return Text("\n").join(lines)


def _cell_of(beam_deg: tuple[float, float] | None) -> tuple[int, int] | None:
    """Return the line and column of a direction. An unknown elevation goes on the horizon."""
    if beam_deg is None or math.isnan(beam_deg[0]):
        return None
    azimuth, elevation = beam_deg[0], 0 if math.isnan(beam_deg[1]) else beam_deg[1]
    line, column = (90 - elevation) / 180 * _HEIGHT, azimuth / 180 * _WIDTH
    return min(max(int(line), 0), _HEIGHT - 1), min(max(int(column), 0), _WIDTH - 1)


def _figures(frame: Frame) -> RenderableType:
    stages = Table("ms", "median", "99%", "budget", "over", box=None, padding=(0, 1, 0, 0))
    for name, stage in frame.stages.items():
        times = (f"{value or 0:.2f}" for value in (stage.median_ms, stage.p99_ms))
        late = (stage.p99_ms or 0) > stage.budget_ms
        budget, overruns = f"{stage.budget_ms:g}", str(stage.overruns)
        stages.add_row(name, *times, budget, overruns, style="red" if late else None)
    bar = Table.grid()  # a bare bar ends without a line break
    bar.add_row(ProgressBar(frame.total, frame.episodes, width=34) if frame.total else "")
    return Group(
        Text(frame.position()),
        bar,
        Text(f"\n{frame.result()}", "bold"),
        Text(
            f"beam {frame.stored_beams[-1]}" if frame.stored_beams else _beam_line(frame.beam_deg)
        ),
        Text(f"{frame.counts()}\n"),
        stages,
    )


def _beam_line(beam_deg: tuple[float, float] | None) -> str:
    angles = zip(("azimuth", "elevation"), beam_deg or (), strict=False)
    return ", ".join(f"{name} {angle:.0f}°" for name, angle in angles if not math.isnan(angle))
