"""Large files and long runs: loading a million paths, and the memory and report of a long run.

Loading is compared with the first release, which is taken from the git history.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsctl.channels import Paths, write_paths
from tools.benchmarks.common import ROOT, Verdicts, cost, released_tree

_PATHS_A_CHANNEL = 25
_MOST_SHARE, _MOST_MEGABYTES = 0.6, 1000
_FORMATS = {"path CSV": ".csv", "WiSeCom": ".txt", "Wireless InSite": ".p2m"}

# Loads a file for a 32×32 array as a run does, in either release. The bundled street goes first,
# so that imports and start-up are not counted. A small process stands before the one that is
# measured, because a child begins with its parent's peak memory.
_LOAD = """import resource, sys, time
from bsctl.channels import Source
from bsctl.channels.source import Geometry
Source().load(Geometry((32, 32)))
started = time.process_time()
Source(sys.argv[1]).load(Geometry((32, 32)))
print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"""
_IN_BETWEEN = "import subprocess, sys; sys.exit(subprocess.run(sys.argv[1:]).returncode)"


def long_run(verdicts: Verdicts, folder: Path) -> None:
    short, long = (
        cost("run", "--period-ms", 0, "--episodes", episodes, "--out", folder / str(episodes))[1]
        for episodes in (10_000, 100_000)
    )
    figures = f"run: {short:.0f} MB at 10,000 episodes, {long:.0f} MB at 100,000"
    verdicts.check(long < min(500, 1.05 * short), figures)
    seconds, megabytes = cost("report", folder / "100000")
    figures = f"report of 100,000 episodes: {seconds:.1f} s, {megabytes:.0f} MB"
    verdicts.check(seconds < 30 and megabytes < 1000, figures)


def write(file: Path, count: int) -> None:
    """Write `count` random paths in the format that the file's suffix stands for."""
    rows = np.random.default_rng(0).uniform(
        [-120, -180, 10, 0, 80], [-80, 180, 400, 180, 120], (count, 5)
    )
    if file.suffix == ".csv":
        write_paths(file, Paths(np.arange(count) // _PATHS_A_CHANNEL, *rows.round(4).T))
        return
    insite = file.suffix == ".p2m"
    with file.open("w") as text:
        text.write(f"{count // _PATHS_A_CHANNEL}\n" * insite)
        for n, (gain, phase, delay, azimuth, zenith) in enumerate(rows.round(4).tolist()):
            if n % _PATHS_A_CHANNEL == 0:
                text.write(
                    f"{n} {_PATHS_A_CHANNEL}\n-80 1e-7 0\n" if insite else "<ue>\n" * (n > 0)
                )
            if insite:
                text.write(f"1 1 {gain} {phase} {delay}e-9 90 0 {zenith} {azimuth}\n")
                text.write("Tx-R-Rx\n0 0 6\n10.5 12.5 3\n20.5 5.5 1.5\n")
            else:
                text.write(f"{phase} {delay}e-9 {gain} 0 0 {azimuth} {90 - zenith:.4f}\n")


def load_cost(tree: Path, file: Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak MB of loading `file` with the package in `tree`."""
    done = subprocess.run(
        [sys.executable, "-c", _IN_BETWEEN, sys.executable, "-c", _LOAD, str(file)],
        cwd=tree,  # `python -c` looks here first
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"Loading {file} failed in {tree}:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def large_files(verdicts: Verdicts, folder: Path, count: int, repeats: int) -> None:
    released = released_tree(folder / "released", "81c9d3c")
    for name, suffix in _FORMATS.items():
        write(file := folder / f"paths{suffix}", count)
        pairs = [(load_cost(released, file), load_cost(ROOT, file)) for _ in range(repeats)]
        (before, _), (seconds, megabytes) = (min(costs) for costs in zip(*pairs, strict=True))
        figures = (
            f"{count:,} paths of {name}: {seconds:.2f} s of CPU, which is {seconds / before:.2f} "
            f"of the released {before:.2f} s; {megabytes:.0f} MB"
        )
        verdicts.check(seconds <= _MOST_SHARE * before and megabytes < _MOST_MEGABYTES, figures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000, help="Load this many paths.")
    parser.add_argument("--repeats", type=int, default=2, help="Take the best of so many loads.")
    parser.add_argument("--files-only", action="store_true", help="Leave out the long run.")
    options = parser.parse_args()
    results = Verdicts()
    with TemporaryDirectory() as scratch:
        large_files(results, Path(scratch), options.paths, options.repeats)
        if not options.files_only:
            long_run(results, Path(scratch))
    results.exit()
