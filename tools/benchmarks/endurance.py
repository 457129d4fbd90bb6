"""Kills of a run with rounds, taps, tracks and an imperfect array, and the size of a record.

Every other run is timed, so that its writer and designer are processes and its codebooks take
effect at moments of their own. A free run must resume to the same beams as one that was not killed.
"""

import random
import subprocess
import sys
import time
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import typer

from bsctl._support.processes import worker_pool
from bsctl.api.run.call import run
from bsctl.arrays import PhaseCodes
from bsctl.errors import BsctlError
from bsctl.hardware.registry import load_profile
from bsctl.records import load_record
from bsctl.records.reader import open_record
from bsctl.records.replay import replay
from tools.benchmarks.common import Verdicts

MOST_BYTES, MOST_LOST_S = 4000, 1.0
_IMPAIRMENTS = {"phase_error_deg": 60, "gain_error_db": 1.5}
_PERIOD_MS = 1
_BEGUN_BYTES = 2**16  # of SQLite's log, which only episodes fill
# Checkpoints come ten times as often as usual, so that a short run is killed among several.
_BSCTL = """import bsctl.cli, bsctl.records.recording
bsctl.records.recording.CHECKPOINT_NS //= 10
bsctl.cli.main()"""


def sizes(verdicts: Verdicts, folder: Path, profile: Path, episodes: int) -> None:
    for probes in (25, "auto"):
        out = folder / f"size-{probes}"
        run(profile, probes=probes, taps=True, period_ms=0, episodes=episodes, out=out)
        size = (out / "run.sqlite").stat().st_size / episodes
        verdicts.check(
            size <= MOST_BYTES,
            f"--probes {probes}: {size:,.0f} bytes an episode, over {episodes:,} episodes",
        )


def kills(
    verdicts: Verdicts,
    folder: Path,
    profile: Path,
    episodes: int,
    count: int,
    jobs: int,
    track: bool,
) -> None:
    options: dict[str, Any] = {"probes": "auto", "taps": True, "track": track, "period_ms": 0}
    run(profile, **options, episodes=episodes, out=folder / "whole")
    whole = load_record(folder / "whole")
    verdicts.check(
        whole["rounds"].max() > 2
        and (whole["tracked"].mean() > 0.5 if track else "array_elements" in whole),
        f"the run has up to {whole['rounds'].max()} rounds, {whole['tracked'].mean():.0%} of its "
        f"episodes are tracked, and its array model is '{whole.get('array_model')}'",
    )
    moments, length_s = random.Random(0), float(np.ptp(whole["time_s"]))
    with worker_pool(jobs) as pool:
        job = import_module("tools.benchmarks.endurance").kill_and_resume  # not from __main__
        job = partial(job, profile, track, whole["beams"])
        started = [
            pool.submit(job, folder / str(n), n % 2 * _PERIOD_MS, moments.uniform(0, length_s))
            for n in range(count)
        ]
        resumed, lost_s = zip(*(one.result() for one in started), strict=True)
    verdicts.check(
        all(resumed) and max(lost_s) < MOST_LOST_S,
        f"{sum(resumed)} of {count} killed runs replay and resume; "
        f"at most {max(lost_s):.2f} s was lost",
    )


def kill_and_resume(
    profile: Path, track: bool, beams: PhaseCodes, record: Path, period_ms: float, after_s: float
) -> tuple[bool, float]:
    """Return whether a killed run replays and resumes, and how many seconds of it were lost."""
    killed_s = _killed(profile, track, record, period_ms, after_s)
    time.sleep(1 if period_ms else 0)  # its writer lives for half a second more, to finish
    times = load_record(record)["time_s"]
    episodes = len(times) + 50 if period_ms else max(len(beams), len(times) + 50)
    try:
        resumes = _resumes(record, episodes, None if period_ms else beams)
    except BsctlError as error:
        print(f"{record}: {error}")
        resumes = False
    (record / "run.sqlite").unlink()
    return resumes, killed_s - times[-1] if len(times) else 0


def _killed(profile: Path, track: bool, record: Path, period_ms: float, after_s: float) -> float:
    """Kill a run some time after it has begun, and return the Unix time of that."""

    def has_begun() -> bool:
        if not period_ms:
            return (record / "run.sqlite").exists()
        log = record / "run.sqlite-wal"  # A timed run first waits for its designer.
        return log.exists() and log.stat().st_size > _BEGUN_BYTES

    options = f"--probes auto --taps --period-ms {period_ms} --forever --quiet{' --track' * track}"
    files = "--profile", str(profile), "--out", str(record)
    with subprocess.Popen([sys.executable, "-c", _BSCTL, "run", *options.split(), *files]) as child:
        while not has_begun() and child.poll() is None:
            time.sleep(0.002)
        time.sleep(after_s)
        child.kill()
        return time.time()


def _resumes(record: Path, episodes: int, whole: PhaseCodes | None) -> bool:
    """Resume, then replay the episodes from before the kill and after it as one."""
    run(resume=record, episodes=episodes, period_ms=0)
    with open_record(record) as opened:
        replay(opened, lambda done: None)
    beams = load_record(record)["beams"]
    return len(beams) == episodes and (whole is None or np.array_equal(beams[: len(whole)], whole))


def main(kill_count: int = 200, episodes: int = 4000, jobs: int = 2, track: bool = True) -> None:
    verdicts = Verdicts()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        still, moving = folder / "sim-32x32.yaml", folder / "sim-traffic.yaml"
        for file in (still, moving):
            imperfect = load_profile(file.stem).changed("simulation", impairments=_IMPAIRMENTS)
            file.write_text(imperfect.model_dump_json())
        sizes(verdicts, folder, still, episodes)
        profile, length = (moving, episodes // 5) if track else (still, episodes // 2)
        kills(verdicts, folder, profile, length, kill_count, jobs, track)
    verdicts.exit()


if __name__ == "__main__":
    typer.run(main)
