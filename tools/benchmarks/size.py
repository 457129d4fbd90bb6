"""Long runs and large files: memory, the report's time, and reading a million paths."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsctl.channels import Paths
from bsctl.channels.readers import path_csv
from tools.benchmarks.common import Verdicts, cost

_PATHS_A_CHANNEL = 25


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
    rows = np.random.default_rng(0).uniform(
        [-120, -180, 10, 0, 80], [-80, 180, 400, 180, 120], (count, 5)
    )
    if file.suffix == ".csv":
        path_csv.write(file, Paths(np.arange(count) // _PATHS_A_CHANNEL, *rows.round(4).T))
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


def large_files(verdicts: Verdicts, folder: Path) -> None:
    for name, suffix in (("path CSV", ".csv"), ("WiSeCom", ".txt"), ("Wireless InSite", ".p2m")):
        costs = []
        for count in (1_000, 100_000, 1_000_000):
            write(file := folder / f"{count}{suffix}", count)
            costs.append(cost("run", "--channels", file, "--episodes", 1, "--out", f"{file}.run"))
        (start_s, _), (tenth_s, _), (seconds, megabytes) = costs
        figures = (
            f"a million paths of {name}: {seconds:.1f} s, {megabytes:.0f} MB; "
            f"100,000: {tenth_s:.1f} s; of each, {start_s:.1f} s is starting"
        )
        verdicts.check(seconds < min(10, 12 * tenth_s) and megabytes < 1000, figures)


if __name__ == "__main__":
    results = Verdicts()
    with TemporaryDirectory() as scratch:
        large_files(results, Path(scratch))
        long_run(results, Path(scratch))
    results.exit()
