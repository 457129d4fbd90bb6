"""Time in whole nanoseconds, and slots that do not drift."""

import time
from collections.abc import Callable
from typing import Protocol

_NAP_NS = 100_000_000  # a long wait still notices Ctrl-C


class Clock(Protocol):
    def now_ns(self) -> int: ...

    def sleep_ns(self, duration_ns: int) -> None: ...


class SystemClock:
    def now_ns(self) -> int:
        return time.perf_counter_ns()

    def sleep_ns(self, duration_ns: int) -> None:
        time.sleep(duration_ns / 1e9)


class Slots:
    """Slot k begins k periods after the first. With a period of 0, every moment begins one."""

    def __init__(self, clock: Clock, period_ns: int) -> None:
        self._clock, self._period_ns = clock, period_ns
        self._next_ns: int | None = None

    def wait(self, stopping: Callable[[], bool] = bool) -> int:
        """Sleep until the next slot begins. Return how many had begun already, and are skipped."""
        now_ns = self._clock.now_ns()
        if not self._period_ns:
            return 0
        due_ns = now_ns if self._next_ns is None else self._next_ns
        skipped = max(-((due_ns - now_ns) // self._period_ns), 0)
        due_ns += skipped * self._period_ns
        self._next_ns = due_ns + self._period_ns
        while (left_ns := due_ns - self._clock.now_ns()) > 0 and not stopping():
            self._clock.sleep_ns(min(left_ns, _NAP_NS))
        return skipped

    def is_over(self) -> bool:
        """Return whether the current slot's deadline has passed."""
        return self._next_ns is not None and self._clock.now_ns() > self._next_ns
