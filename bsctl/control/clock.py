"""Time in whole nanoseconds, and slots that do not drift."""

import time
from collections.abc import Callable
from typing import Protocol

_NAP_NS = 50_000_000  # a long wait still notices Ctrl-C


def never() -> bool:
    return False


class Clock(Protocol):
    def now_ns(self) -> int: ...

    def sleep_ns(self, duration_ns: int) -> None: ...


class SystemClock:
    """The finest clock of the system. `time.monotonic` may tick only every 16 ms on Windows."""

    now_ns = staticmethod(time.perf_counter_ns)

    def sleep_ns(self, duration_ns: int) -> None:
        time.sleep(duration_ns / 1e9)


class Slots:
    """Slot k begins k periods after the first. With a period of 0, every moment begins one.

    Attributes:
        deadline_ns: When the current slot ends. It is None before the first, and with no period.
    """

    def __init__(self, clock: Clock, period_ns: int) -> None:
        self._clock, self._period_ns = clock, period_ns
        self.deadline_ns: int | None = None

    def wait(self, should_stop: Callable[[], bool] = never) -> int:
        """Sleep until the next slot begins. Return how many had begun already, and are skipped."""
        if not self._period_ns:
            return 0
        now_ns = self._clock.now_ns()
        due_ns = now_ns if self.deadline_ns is None else self.deadline_ns
        skipped = max(-((due_ns - now_ns) // self._period_ns), 0)
        due_ns += skipped * self._period_ns
        self.deadline_ns = due_ns + self._period_ns
        sleep_until(self._clock, due_ns, should_stop)
        return skipped

    def is_over(self) -> bool:
        """Return whether the current slot's deadline has passed."""
        return self.deadline_ns is not None and self._clock.now_ns() > self.deadline_ns


def sleep_until(clock: Clock, due_ns: int, should_stop: Callable[[], bool]) -> None:
    """Sleep in short naps, and ask `should_stop` before each."""
    while clock.now_ns() < due_ns and not should_stop():
        clock.sleep_ns(min(max(due_ns - clock.now_ns(), 0), _NAP_NS))
