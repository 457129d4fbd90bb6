"""The live view's picture."""

import os
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bsctl._support.text import printable
from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry
from bsctl.control.tally import Summary

_WIDTH, _HEIGHT = 36, 12  # characters of 5° by 15°
_SHADES = (" ", "·", "░", "▒", "▓", "█")
_COLOURS = ("", "blue", "magenta", "red", "dark_orange", "yellow")
_RANGE_DB = 24
_MOST_POINTS = 64


@dataclass(frozen=True)
class Frame:
    title: str
    total: int
    summary: Summary
    geometry: Geometry
    prior: Real | None
    trouble: str

    def result(self) -> str:
        loss, power = self.summary.mean_loss_db, self.summary.mean_power_db
        if loss is not None:
            return f"loss {loss:.2f} dB"
        return "no beam yet" if power is None else f"received power {power:.1f} dB"

    def counts(self) -> str:
        s = self.summary
        return (
            f"{s.deadline_misses} missed, {s.failed_episodes} failed, {s.recovered_faults} faults"
        )

    def line(self) -> str:
        line = f"episode {self.summary.episodes} of {self.total}: {self.result()}; {self.counts()}"
        return f"{line}; last, {self.trouble}" if self.trouble else line


def coarse(prior: Real) -> Real:
    """Return few enough points that sending them cannot fill a pipe."""
    down, across = (-(-points // _MOST_POINTS) for points in prior.shape)
    return prior[::down, ::across]


def draw(pipe: Connection) -> None:
    """Ask for frames, and draw them, until the pipe closes."""
    with suppress(AttributeError, OSError):  # a merely nice process keeps a core for milliseconds
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    live = Live(console=Console(stderr=True), auto_refresh=False, transient=True)
    with live, suppress(EOFError, OSError):
        while True:
            pipe.send(True)
            live.update(picture(pipe.recv()), refresh=True)


def picture(frame: Frame) -> RenderableType:
    stages = Table("ms", "median", "99%", "budget", "over", box=None, pad_edge=False)
    for name, stage in frame.summary.stages.items():
        times = (f"{value or 0:.2f}" for value in (stage.median_ms, stage.p99_ms, stage.budget_ms))
        late = (stage.p99_ms or 0) > stage.budget_ms
        stages.add_row(name, *times, str(stage.overruns), style="red" if late else None)
    figures = Group(
        Text(f"episode {frame.summary.episodes:,} of {frame.total:,}"),
        ProgressBar(frame.total, frame.summary.episodes, width=36),
        Text(f"\n\nrecent {frame.result()}", "bold"),
        Text(f"{frame.counts()}\n"),
        stages,
    )
    side_by_side = Table.grid(padding=(0, 2))
    side_by_side.add_row(
        Text() if frame.prior is None else heat_map(frame.prior, frame.geometry), figures
    )
    return Group(
        Text(printable(frame.title), "bold"), side_by_side, Text(printable(frame.trouble), "red")
    )


def heat_map(prior: Real, geometry: Geometry) -> Text:
    """Return the learned directions: the highest of 3×6 samples in each character."""
    azimuth, zenith = np.meshgrid(np.linspace(0, 180, 3 * _WIDTH), np.linspace(0, 180, 6 * _HEIGHT))
    values = (
        geometry.sampled(prior, azimuth, zenith).reshape(_HEIGHT, 6, _WIDTH, 3).max(axis=(1, 3))
    )
    below_db = -10 * np.log10(np.maximum(values / (values.max() + 1e-30), 1e-9))
    levels = np.maximum(np.ceil((1 - below_db / _RANGE_DB) * (len(_SHADES) - 1)), 0).astype(int)
    text = Text(no_wrap=True)
    for line, row in enumerate(levels):
        text.append(
            {0: "+90°", _HEIGHT // 2: "0°", _HEIGHT - 1: "-90°"}.get(line, "").rjust(4) + "│", "dim"
        )
        for level in row:
            text.append(_SHADES[level], _COLOURS[level])
        text.append("\n")
    return text.append("     0°" + "azimuth".center(_WIDTH - 6) + "180°", "dim")
