"""Right of way for the loop's thread, over BLAS, the garbage collector and its own helpers."""

import gc
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from bsctl.control.clock import SystemClock

_SWITCH_S = 2e-4  # the longest that another thread may keep the loop from the interpreter
_NOTICE_NS = 100_000  # for a helper to finish the call that it is in
_HEAD_START_NS = 2_000_000  # an episode that takes longer is waiting for a device


class PriorityClock(SystemClock):
    """The loop's clock. Threads that `give_way` run while it sleeps, and on other cores."""

    def __init__(self, spare_cores: set[int]) -> None:
        self._spare_cores = spare_cores
        self._asleep = threading.Event()
        self._due_ns = 0

    def sleep_ns(self, duration_ns: int) -> None:
        self._due_ns = self.now_ns() + duration_ns
        self._asleep.set()
        super().sleep_ns(duration_ns)

    def give_way(self) -> None:
        """Make the calling thread pause at its next call whenever an episode is about to begin.

        NumPy lets go of the interpreter some 50 times an episode. A thread that took it each
        time would double the episode's length.
        """
        _run_on(self._spare_cores)
        sys.setprofile(self._pause)

    def _pause(self, *_: object) -> None:
        since_ns = self.now_ns() - self._due_ns
        if -_NOTICE_NS < since_ns < _HEAD_START_NS:
            self._asleep.clear()
            self._asleep.wait((_HEAD_START_NS - since_ns) / 1e9)


@contextmanager
def right_of_way(own_core: bool = False) -> Iterator[PriorityClock]:
    """Yield the clock for a loop on this thread. Only Linux can give it its `own_core`."""
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_S)
        stack.callback(gc.unfreeze)
        gc.freeze()
        spare: set[int] = set()
        if own_core and (core := _current_core()) is not None:
            allowed = os.sched_getaffinity(0)
            stack.callback(_run_on, allowed)
            _run_on({core})  # a helper that woke on the same core would keep it for 4 ms
            spare = allowed - {core}
            for child in multiprocessing.active_children():
                with suppress(OSError):
                    if child.pid and os.sched_getscheduler(child.pid) == os.SCHED_IDLE:
                        os.sched_setaffinity(child.pid, spare)  # the live view
        yield PriorityClock(spare)


def _current_core() -> int | None:
    try:
        return int(Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[36])
    except OSError:
        return None


def _run_on(cores: set[int]) -> None:
    if cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)
