"""Missed deadlines, beside an empty loop's: simulated at 5 and 2 ms, and over the serial emulator.

The variants take turns, so that the machine's own hiccups fall on all of them alike.
"""

import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from bsctl.cli.connect import connected
from bsctl.control.clock import Slots, SystemClock
from bsctl.control.designers import Redesigner, real_time
from bsctl.control.loop import Loop
from bsctl.control.settings import RunSettings
from bsctl.hardware.registry import load_profile
from bsctl.records import runs
from bsctl.reports.live import live_view
from tools.benchmarks.common import Verdicts

TURNS = 10
Variant = Callable[[RunSettings], int]


def empty(settings: RunSettings) -> int:
    slots, missed = Slots(SystemClock(), round(settings.profile.loop.period_ms * 1e6)), 0
    for _ in range(settings.episodes):
        slots.wait()
        missed += slots.is_over()
    return missed


def bare(settings: RunSettings) -> int:
    """The loop with no record and no view."""
    profile, engine = settings.profile, settings.aligner({}).engine
    with (
        connected(profile, None, emulate=settings.emulate) as bench,
        real_time(profile.loop.period_ms) as (designer, clock),
    ):
        loop = Loop(engine, bench, designer, clock, profile.loop)
        return sum(episode.missed for episode in loop.run(range(settings.episodes)))


def whole(settings: RunSettings) -> int:
    """The loop as `bsctl run` runs it on a terminal."""
    with (
        TemporaryDirectory() as folder,
        _terminal(),
        connected(settings.profile, None, emulate=settings.emulate) as bench,
        runs.started(Path(folder), settings, {}) as run,
        live_view(run) as show,
    ):
        for episode in run.episodes(bench):
            show(episode)
    return run.tally.summary().deadline_misses


@contextmanager
def _terminal() -> Iterator[None]:
    """Point standard error at a pseudo-terminal that is read and thrown away."""
    (reader, writer), before = os.openpty(), os.dup(2)
    sink = subprocess.Popen(
        "cat", stdin=reader, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    os.dup2(writer, 2)
    try:
        yield
    finally:
        os.dup2(before, 2)
        sink.kill()
        sink.wait()
        for handle in (reader, writer, before):
            os.close(handle)


def misses(name: str, period_ms: float, episodes: int, *variants: Variant) -> list[float]:
    """Return the percentage of deadlines that each variant misses."""
    profile = load_profile(name).changed("loop", period_ms=period_ms)
    settings = RunSettings(profile=profile, episodes=episodes // TURNS, emulate=name != "sim-32x32")
    turns = [[variant(settings) for variant in variants] for _ in range(TURNS)]
    return [100 * sum(counts) / episodes for counts in zip(*turns, strict=True)]


def simulated(verdicts: Verdicts, period_ms: float, episodes: int) -> None:
    idle, off, on = misses("sim-32x32", period_ms, episodes, empty, bare, whole)
    where = f"{period_ms:g} ms, {episodes:,} episodes:"
    verdicts.check(off - idle <= 0.5, f"{where} {off:.2f}% missed; an empty loop {idle:.2f}%")
    verdicts.check(on - off <= 0.2, f"{where} {on:.2f}% missed with the record and live view")


def serial(verdicts: Verdicts, episodes: int) -> None:
    idle, shifts = misses("serial-32x32", 20, episodes, empty, bare)
    figures = (
        f"serial, 20 ms, {episodes:,} episodes: {shifts:.2f}% missed; an empty loop {idle:.2f}%"
    )
    verdicts.check(shifts - idle <= 1, figures)
    profile = load_profile("serial-32x32")
    plain = profile.array.options | {"abilities": ["correlation"], "beam_memory": 0}
    for way, device in (
        ("shifts", profile),
        ("one matrix a probe", profile.changed("array", options=plain)),
    ):
        with connected(device, None, emulate=True) as bench:
            loop = Loop(
                RunSettings(profile=device).aligner({}).engine,
                bench,
                Redesigner(),
                SystemClock(),
                device.loop,
            )
            done = list(loop.run(range(20)))
        took_ms = median(sum(episode.stage_ns) for episode in done) / 1e6
        print(f"     {way}: {took_ms:.1f} ms and {done[-1].wire_bytes:,} bytes an episode")


def main(
    parts: Annotated[list[str] | None, typer.Argument(help="5, 2 or serial")] = None,
    episodes: int = 10_000,
) -> None:
    verdicts = Verdicts()
    for part in parts or ("5", "2", "serial"):
        if part == "serial":
            serial(verdicts, episodes * 3 // 10)
        else:
            simulated(verdicts, float(part), episodes)
    verdicts.exit()


if __name__ == "__main__":
    typer.run(main)
