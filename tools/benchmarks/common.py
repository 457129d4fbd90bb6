"""What the benchmarks share. Each prints its figures, and exits with 1 if it misses a limit."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import NoReturn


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
    process = subprocess.Popen(
        command(*arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: bsctl {' '.join(map(str, arguments))}")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
