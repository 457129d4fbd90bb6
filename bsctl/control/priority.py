"""Right of way for the loop's thread, over BLAS, the garbage collector and its own helpers."""

import gc
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from bsctl._support.processes import helper_ids

_SWITCH_S = 2e-4  # the longest that another thread may keep the loop from the interpreter
_HALF_A_MICROSECOND = 5e-7  # Python rounds the interval down to whole microseconds

# Loops on several threads share the process. The first changes it, and the last puts it back.
_lock, _loops, _undo = threading.Lock(), 0, ExitStack()


@contextmanager
def right_of_way() -> Iterator[None]:
    """Make the process fit for a loop on this thread, and put everything back afterwards.

    BLAS gets one thread, which also makes results repeatable. The garbage collector skips the
    objects that exist already, since a pass over all of them takes tens of milliseconds.
    """
    global _loops
    try:
        with _lock:
            _loops += 1
            if _loops == 1:
                _change_the_process()
        yield
    finally:
        with _lock:
            _loops -= 1
            if not _loops:
                _undo.close()


def _change_the_process() -> None:
    _undo.enter_context(threadpool_limits(1))
    _undo.callback(sys.setswitchinterval, sys.getswitchinterval() + _HALF_A_MICROSECOND)
    sys.setswitchinterval(_SWITCH_S)
    if not gc.get_freeze_count():  # unfreezing would undo the program's own freeze
        _undo.callback(gc.unfreeze)
        gc.freeze()


@contextmanager
def own_core(helpers: Sequence[int]) -> Iterator[None]:
    """Keep this thread on its core, and the `helpers` off it. Only Linux can do so.

    A helper that woke on the loop's core could keep it for 4 ms. Helpers are given by the id of a
    process or a thread. One that runs only when a core is idle, as the live view does, is moved
    without being named. Any other is an emulator, which joins the loop on its core: it works only
    while the loop waits for it, and elsewhere the designer would delay its answers.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError):
                core = int(
                    Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()[36]
                )
                spare = os.sched_getaffinity(0) - {core}
                places = {0: {core}} | dict.fromkeys(helpers, spare)
                for other in set(helper_ids()) - set(helpers):
                    is_idle = os.sched_getscheduler(other) == os.SCHED_IDLE
                    threads = [int(task.name) for task in Path(f"/proc/{other}/task").iterdir()]
                    places |= dict.fromkeys(threads, spare if is_idle else {core})
                for task, cores in places.items():
                    stack.callback(_run_on, task, os.sched_getaffinity(task))
                    _run_on(task, cores)
        yield


def _run_on(task: int, cores: set[int]) -> None:
    if cores and sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(task, cores)
