"""Real-time scheduling and locked memory for the loop's thread, where the system allows them."""

import ctypes
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_log = logging.getLogger(__name__)

PRIORITY = 10  # below the kernel's threads for interrupts, at 50, which the devices depend on
HELPER_NICENESS = -10  # nine tenths of a core that is shared with one busy program
WINDOW_NS, MOST_SHARE = 100_000_000, 0.9
_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_REMEDY = (
    "To allow it, add the line 'YOUR_USER - {limit}' to /etc/security/limits.conf and log in "
    "again. In a container, add the capability {capability}."
)


class Governor:
    """Takes real-time scheduling from a thread that hardly sleeps, and gives it back once it does.

    Under that scheduling no ordinary program gets the core until the thread sleeps. A loop that
    always overruns would never do so.
    """

    def __init__(
        self,
        schedule: Callable[[bool], None],
        now_ns: Callable[[], int] = time.perf_counter_ns,
        used_ns: Callable[[], int] = time.thread_time_ns,
    ) -> None:
        self._schedule, self._now_ns, self._used_ns = schedule, now_ns, used_ns
        self._since_ns, self._used_before_ns = now_ns(), used_ns()
        self._in_real_time, self._has_warned = True, False

    def check(self) -> None:
        """Call this from the loop's thread after each episode."""
        if (passed_ns := self._now_ns() - self._since_ns) < WINDOW_NS:
            return
        used_ns = self._used_ns()
        modest = used_ns - self._used_before_ns <= MOST_SHARE * passed_ns
        self._since_ns, self._used_before_ns = self._since_ns + passed_ns, used_ns
        if modest != self._in_real_time:
            self._in_real_time = modest
            self._schedule(modest)
        if not (modest or self._has_warned):
            self._has_warned = True
            _log.warning(
                "The loop hardly sleeps at this period, so it gives up real-time scheduling for "
                "part of the time, to let other programs run. Use a longer --period-ms."
            )


@contextmanager
def real_time(period_ms: float) -> Iterator[Callable[[], None]]:
    """Run this thread in real time, or log why not. Yield what to call after each episode."""
    with ExitStack() as stack:
        governor = None
        if not period_ms:
            _log.warning("--realtime does nothing in a free run, which has no deadline to meet.")
        elif sys.platform != "linux":
            _log.warning(
                "--realtime needs Linux, so this run is scheduled as usual. "
                "Close busy programs, or use a longer --period-ms."
            )
        else:
            _lock_memory(stack)
            governor = _take_priority(stack)
        yield governor.check if governor else lambda: None


def favour(process_id: int) -> None:
    """Give a helper most of a busy core. Unlike real-time scheduling, that starves nobody."""
    if sys.platform == "linux":
        try:
            now = os.getpriority(os.PRIO_PROCESS, process_id)
            os.setpriority(os.PRIO_PROCESS, process_id, min(now, HELPER_NICENESS))
        except OSError:
            _log.warning(
                "The system refused to favour the process that designs codebooks, so on a busy "
                "machine they may come late.\n%s",
                _REMEDY.format(limit=f"nice {HELPER_NICENESS}", capability="SYS_NICE"),
            )


def _take_priority(stack: ExitStack) -> Governor | None:
    if sys.platform != "linux":
        return None
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    if before[0] & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR):
        return None  # the user has chosen a priority, as with chrt

    def schedule(in_real_time: bool) -> None:
        if in_real_time:  # threads and processes that it starts do not inherit the priority
            policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, policy, os.sched_param(PRIORITY))
            return
        try:
            os.sched_setscheduler(0, *before)
        except PermissionError:  # only a privileged thread may clear that flag again
            os.sched_setscheduler(0, before[0] | os.SCHED_RESET_ON_FORK, before[1])

    try:
        schedule(True)
    except OSError as error:
        _log.warning(
            "The system refused real-time scheduling (%s), so this run is scheduled as usual.\n%s",
            error.strerror,
            _REMEDY.format(limit=f"rtprio {PRIORITY}", capability="SYS_NICE"),
        )
        return None
    stack.callback(schedule, False)
    return Governor(schedule)


def _lock_memory(stack: ExitStack) -> None:
    """Keep the pages that are in use from being swapped out, without reading in any others."""
    with suppress(OSError, IndexError, ValueError):
        if int(Path("/proc/self/status").read_text().partition("VmLck:")[2].split()[0]):
            return  # the program locks memory itself, and unlocking would undo that
    system = ctypes.CDLL(None, use_errno=True)
    if system.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0:
        stack.callback(system.munlockall)
    else:
        _log.warning(
            "The system refused to lock bsctl's memory (%s), so swapping can delay the loop.\n%s",
            os.strerror(ctypes.get_errno()),
            _REMEDY.format(limit="memlock unlimited", capability="IPC_LOCK"),
        )
