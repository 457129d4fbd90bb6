"""What the benchmarks share. Each prints its figures, and exits with 1 if it misses a limit."""

import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import NoReturn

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
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _PEAK, *command(*arguments)], capture_output=True)
    if done.returncode:
        sys.exit(f"This failed: bsctl {' '.join(map(str, arguments))}\n{done.stderr.decode()}")
    peak = int(done.stdout.split()[-1])
    return time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)
