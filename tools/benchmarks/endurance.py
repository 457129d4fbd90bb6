"""Kills of a run with rounds, taps and a learned array, and the size of its record.

Every other run is timed, so that its writer and designer are processes and its codebooks take
effect at moments of their own. A free run must resume to the same beams as one that was not killed.
"""

import random
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import typer

from bsctl._support.bundle import Arrays
from bsctl.api.run.call import run
from bsctl.errors import BsctlError
from bsctl.hardware.registry import load_profile
from bsctl.records import load_record
from bsctl.records.reader import open_record
from bsctl.records.replay import replay
from tools.benchmarks.common import Verdicts, command

MOST_BYTES, MOST_LOST_S = 4000, 1.0
_IMPAIRMENTS = {"phase_error_deg": 60, "gain_error_db": 1.5}
_PERIOD_MS = 1


def sizes(verdicts: Verdicts, folder: Path, profile: Path, episodes: int) -> None:
    for probes in (25, "auto"):
        out = folder / f"size-{probes}"
        run(profile, probes=probes, taps=True, period_ms=0, episodes=episodes, out=out)
        size = (out / "run.sqlite").stat().st_size / episodes
        verdicts.check(
            size <= MOST_BYTES,
            f"--probes {probes}: {size:,.0f} bytes an episode, over {episodes:,} episodes",
        )


def kills(verdicts: Verdicts, folder: Path, profile: Path, episodes: int, count: int) -> None:
    started_s = time.perf_counter()
    run(profile, probes="auto", taps=True, period_ms=0, episodes=episodes, out=folder / "whole")
    length_s, whole = time.perf_counter() - started_s, load_record(folder / "whole")
    verdicts.check(
        whole["rounds"].max() > 2 and "tap_values" in whole and "array_elements" in whole,
        f"the run has up to {whole['rounds'].max()} rounds, and its array model is "
        f"'{whole.get('array_model')}'",
    )
    moments, good, lost_s = random.Random(0), 0, 0.0
    for attempt in range(count):
        record, period_ms = folder / f"killed-{attempt}", attempt % 2 * _PERIOD_MS
        killed_s = _killed(profile, record, period_ms, after_s=moments.uniform(0, length_s))
        if len(times := load_record(record)["time_s"]):
            lost_s = max(lost_s, killed_s - times[-1])
        try:
            good += _resumes(record, max(episodes, len(times) + 50), None if period_ms else whole)
        except BsctlError as error:
            print(f"kill {attempt}: {error}")
        (record / "run.sqlite").unlink()
    verdicts.check(
        good == count and lost_s < MOST_LOST_S,
        f"{good} of {count} killed runs replay and resume; at most {lost_s:.2f} s was lost",
    )


def _killed(profile: Path, record: Path, period_ms: float, after_s: float) -> float:
    """Kill a run some time after its record appears, and return the Unix time of that."""
    options = "--profile", profile, "--probes", "auto", "--taps", "--period-ms", period_ms
    with subprocess.Popen(
        command("run", *options, "--forever", "--quiet", "--out", record)
    ) as child:
        while not (record / "run.sqlite").exists() and child.poll() is None:
            time.sleep(0.002)
        time.sleep(after_s + 2 * bool(period_ms))  # a timed run first waits for its designer
        child.kill()
        return time.time()


def _resumes(record: Path, episodes: int, whole: Arrays | None) -> bool:
    """Resume, then replay the episodes from before the kill and after it as one."""
    run(resume=record, episodes=episodes, period_ms=0)
    with open_record(record) as opened:
        replay(opened, lambda done: None)
    beams = load_record(record)["beams"]
    return len(beams) == episodes and (
        whole is None or np.array_equal(beams[: len(whole["beams"])], whole["beams"])
    )


def main(kill_count: int = 50, episodes: int = 4000) -> None:
    verdicts = Verdicts()
    with TemporaryDirectory() as scratch:
        folder, profile = Path(scratch), Path(scratch, "imperfect.yaml")
        imperfect = load_profile("sim-32x32").changed("simulation", impairments=_IMPAIRMENTS)
        profile.write_text(imperfect.model_dump_json())
        sizes(verdicts, folder, profile, episodes)
        kills(verdicts, folder, profile, episodes // 2, kill_count)
    verdicts.exit()


if __name__ == "__main__":
    typer.run(main)
