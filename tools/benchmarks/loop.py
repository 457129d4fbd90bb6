"""Missed deadlines beside an empty loop's, on a quiet and on a busy machine.

Name rows to run only those, as in: python -m tools.benchmarks.loop busy-1ms mcu
The two loops take turns, so that the machine's own hiccups fall on both alike. On a virtual
machine, the host may take a core away for a while. That *stolen* time is reported with each row.
"""

import logging
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal

import numpy as np
import typer

from bsctl.api.run.call import run
from bsctl.control.clock import Slots, SystemClock
from bsctl.control.priority import own_core
from bsctl.control.realtime import real_time
from bsctl.records import load_record
from tools.benchmarks.common import Verdicts

LEAST_CODEBOOKS = 0.9  # of those that fall due
MOST_CUT_SHORT_PERCENT = 5
_BUSY = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(10**5))"


@dataclass(frozen=True)
class Row:
    """A run, and by how many points its misses may exceed an empty loop's.

    A `busy` row runs with --realtime, beside a program on each core that never sleeps. A row
    with `track` follows the cars of the moving street, and may cut few episodes short.
    """

    period_ms: float
    most_points: float
    profile: str = "sim-32x32"
    probes: int | Literal["auto"] = 25
    busy: bool = False
    track: bool = False
    share_of_episodes: float = 1

    @property
    def options(self) -> dict[str, Any]:
        channels = "traffic" if self.track else None
        return {"probes": self.probes, "track": self.track, "channels": channels}


ROWS = {
    "5ms": Row(period_ms=5, most_points=0.5),
    "2ms": Row(period_ms=2, most_points=0.5),
    "busy-2ms": Row(period_ms=2, most_points=0.3, busy=True),
    "busy-1ms": Row(period_ms=1, most_points=1, probes="auto", busy=True),
    "serial": Row(period_ms=20, most_points=1, profile="serial-32x32", share_of_episodes=0.3),
    "mcu": Row(
        period_ms=10,
        most_points=1,
        profile="serial-32x32-mcu",
        probes="auto",
        share_of_episodes=0.5,
    ),
    "mcu-tracked": Row(
        period_ms=5, most_points=1, profile="serial-32x32-mcu", probes="auto", track=True
    ),
}


def empty_loop(row: Row, episodes: int) -> int:
    """Return the misses of a loop that does nothing, and is scheduled as bsctl's is."""
    slots, missed = Slots(SystemClock(), round(row.period_ms * 1e6)), 0
    with own_core([]), ExitStack() as stack:
        if row.busy:
            stack.enter_context(real_time(row.period_ms))
        for _ in range(episodes):
            slots.wait()
            missed += slots.is_over()
    return missed


def whole_loop(row: Row, episodes: int, seed: int) -> dict[str, int]:
    """Return the counts of a run as it is on a terminal, with its record and its live view."""
    with TemporaryDirectory() as folder:
        with _terminal():
            run(
                row.profile,
                emulate=row.profile != "sim-32x32",
                episodes=episodes,
                period_ms=row.period_ms,
                realtime=row.busy,
                seed=seed,
                out=folder,
                quiet=False,
                **row.options,
            )
        record = load_record(folder)
    names = ("missed", "skipped_slots", "cut_short", "failed", "probes", "tracked", "wire_bytes")
    return {name: int(np.nansum(record[name])) for name in names} | {
        "codebooks": len(record["codebook_first_episode"]),
        "tracked and missed": int(np.sum(record["tracked"] & record["missed"])),
    }


def codebooks_due(row: Row, episodes: int, seed: int) -> int:
    """Count the codebooks of a free run on the same users, which waits for each that falls due."""
    with TemporaryDirectory() as folder:
        run("sim-32x32", episodes=episodes, period_ms=0, seed=seed, out=folder, **row.options)
        return len(load_record(folder)["codebook_first_episode"])


def stolen_s() -> float:
    """Return for how long the host has kept this machine's cores waiting, as far as Linux knows."""
    if sys.platform != "linux":
        return 0
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def judge(verdicts: Verdicts, name: str, episodes: int, turns: int) -> None:
    row, counts = ROWS[name], Counter[str]()
    each = round(episodes * row.share_of_episodes / turns)
    counts["due"] = sum(codebooks_due(row, each, seed=turn) for turn in range(turns))
    began_s, stolen_before_s = time.perf_counter(), stolen_s()
    with _busy_cores() if row.busy else ExitStack():
        for turn in range(turns):
            counts["empty"] += empty_loop(row, each)
            counts.update(whole_loop(row, each, seed=turn))
    stolen = 100 * (stolen_s() - stolen_before_s) / (time.perf_counter() - began_s)
    is_spoiled = stolen > row.most_points
    print(
        f"     {name}: the host stole {stolen:.2f}% of one core's time"
        + ". That could cause all the misses that are allowed, so this row is spoiled" * is_spoiled
    )
    percent = {key: 100 * count / (each * turns) for key, count in counts.items()}
    verdicts.check(
        percent["missed"] - percent["empty"] <= row.most_points and not counts["failed"],
        f"{name}: {percent['missed']:.2f}% of {each * turns:,} episodes missed, and "
        f"{percent['empty']:.2f}% of an empty loop's; {counts['skipped_slots']} slots skipped, "
        f"{percent['cut_short']:.1f}% cut short, {counts['failed']} failed, "
        f"{percent['probes'] / 100:.1f} probes an episode",
    )
    verdicts.check(
        counts["codebooks"] >= LEAST_CODEBOOKS * counts["due"],
        f"{name}: {counts['codebooks']} of the {counts['due']} codebooks that fell due took effect",
    )
    if row.track:
        verdicts.check(
            percent["cut_short"] < MOST_CUT_SHORT_PERCENT,
            f"{name}: {percent['cut_short']:.1f}% cut short, {percent['tracked']:.1f}% tracked, "
            f"{percent['wire_bytes'] / 100:.0f} bytes an episode; "
            f"{percent['tracked and missed']:.2f}% of all episodes were tracked and yet missed",
        )


@contextmanager
def _busy_cores() -> Iterator[None]:
    if sys.platform != "linux":
        raise typer.BadParameter("The busy rows need Linux.")
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            program = subprocess.Popen([sys.executable, "-c", _BUSY, str(os.getpid())])
            stack.enter_context(program)
            stack.callback(program.kill)
            os.sched_setaffinity(program.pid, {core})
        yield


@contextmanager
def _terminal() -> Iterator[None]:
    """Point standard error at a pseudo-terminal that is read and thrown away."""
    if sys.platform == "win32":
        raise typer.BadParameter("This benchmark needs a pseudo-terminal, which Windows lacks.")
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


def main(
    rows: Annotated[list[str] | None, typer.Argument(help=", ".join(ROWS))] = None,
    episodes: int = 10_000,
    turns: int = 2,
) -> None:
    if unknown := set(rows or ()) - ROWS.keys():
        raise typer.BadParameter(f"There is no row {min(unknown)}. Choose from: {', '.join(ROWS)}.")
    logging.getLogger("bsctl.control").addHandler(logging.StreamHandler(sys.stdout))
    verdicts = Verdicts()
    for name in rows or ROWS:
        judge(verdicts, name, episodes, turns)
    verdicts.exit()


if __name__ == "__main__":
    typer.run(main)
