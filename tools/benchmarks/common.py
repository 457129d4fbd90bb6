"""What the benchmarks share. Each prints its figures, and exits with 1 if it misses a limit."""

import io
import subprocess
import sys
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NoReturn

RELEASED_COMMIT = "243cf88"
ROOT = Path(__file__).parents[2]

# A child begins with its parent's peak memory, so a small process stands between the two.
_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Verdicts:
    def __init__(self) -> None:
        self._failed = False

    def check(self, holds: bool, figures: str) -> None:
        print("ok  " if holds else "MISS", figures, flush=True)
        self._failed |= not holds

    def exit(self) -> NoReturn:
        sys.exit(self._failed)


def median_s(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return median(times)


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "bsctl", *map(str, arguments)]


def cost(*arguments: object) -> tuple[float, float]:
    """Run a bsctl command. Return its seconds and its peak memory in MB."""
    return cost_of(command(*arguments))


def cost_of(program: list[str]) -> tuple[float, float]:
    """Run any program. Return its seconds and its peak memory in MB."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _PEAK, *program], capture_output=True)
    if done.returncode:
        sys.exit(f"This failed: {' '.join(program)}\n{done.stderr.decode()}")
    peak = int(done.stdout.split()[-1])
    return time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)


def released_tree(folder: Path, commit: str = RELEASED_COMMIT) -> Path:
    """Unpack a released commit's packages into `folder`, from where Python can import them."""
    archive = subprocess.run(
        ["git", "-C", str(ROOT), "archive", "--format=zip", commit],
        capture_output=True,
    )
    if archive.returncode:
        sys.exit(f"This needs a clone that has commit {commit}: {archive.stderr.decode()}")
    with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    (folder / "drivers/bsctl_drivers").rename(folder / "bsctl_drivers")
    (folder / "firmware_profiles").rename(folder / "bsctl_profiles")
    return folder


def own_peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "win32":
        sys.exit("This benchmark needs Linux or macOS.")
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)
