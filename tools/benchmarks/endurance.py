"""Long forms of two tests: 10,000 episodes over a faulty wire, and 50 kills."""

import json
import random
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsctl.records import load_record
from tools.benchmarks.common import Verdicts, command, cost

_FAULTS = ("--fault", "damage=0.01", "--fault", "reset@997", "--fault", "unplug@3001")
_FREE = ("run", "--period-ms", 0, "--quiet")


def replays(record: Path) -> bool:
    return subprocess.run(command("replay", record), capture_output=True).returncode == 0


def faulty_wire(verdicts: Verdicts, folder: Path) -> None:
    log, record = folder / "sent", folder / "faulty"
    with subprocess.Popen(
        command("emulate", "--log", log, *_FAULTS), stdout=subprocess.PIPE, text=True
    ) as emulator:
        try:
            port = next(iter(emulator.stdout or ())).strip()
            device = "--profile", "serial-32x32", "--port", port
            cost(*_FREE, *device, "--episodes", 10_000, "--out", record)
        finally:
            emulator.terminate()
    run, entries = load_record(record), map(json.loads, log.read_text().splitlines())
    sent = {
        e["episode"]: np.array(e["measurements"]) @ [1, 1j]
        for e in entries
        if len(e["measurements"]) > 1
    }
    completed = np.flatnonzero(~run["failed"])
    wrong = sum(not np.array_equal(run["measurements"][n], sent[n]) for n in completed)
    figures = f"faulty wire: {len(completed):,} of 10,000 episodes completed, {wrong} wrongly"
    verdicts.check(len(completed) >= 9900 and not wrong, figures)
    verdicts.check(replays(record), "faulty wire: the record replays")


def kills(verdicts: Verdicts, folder: Path) -> None:
    episodes, moments, good, lost_s = 1200, random.Random(0), 0, 0.0
    cost(*_FREE, "--episodes", episodes, "--out", folder / "whole")
    whole = load_record(folder / "whole")
    for attempt in range(50):
        record = folder / f"killed-{attempt}"
        with subprocess.Popen(command(*_FREE, "--episodes", 10**6, "--out", record)) as run:
            while not (record / "run.sqlite").exists() and run.poll() is None:
                time.sleep(0.002)
            time.sleep(moments.uniform(0, 1.2))
            run.kill()
            killed_s = time.time()
        if len(times := load_record(record)["time_s"]):
            lost_s = max(lost_s, killed_s - times[-1])
        replayed = replays(record)
        cost("run", "--resume", record, "--episodes", max(episodes, len(times)))
        good += replayed and np.array_equal(load_record(record)["beams"][:episodes], whole["beams"])
    figures = (
        f"kills: {good} of 50 replay and resume to the same beams; at most {lost_s:.2f} s was lost"
    )
    verdicts.check(good == 50 and lost_s < 1, figures)


if __name__ == "__main__":
    results = Verdicts()
    with TemporaryDirectory() as scratch:
        faulty_wire(results, Path(scratch))
        kills(results, Path(scratch))
    results.exit()
