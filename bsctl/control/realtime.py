"""Real-time scheduling and locked memory for the loop, where the system allows them."""

import ctypes
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

log = logging.getLogger(__name__)

# Both are below the kernel's threads for interrupts, at 50, which the devices depend on.
LOOP_PRIORITY, DESIGNER_PRIORITY = 10, 5
WINDOW_NS, MOST_SHARE = 100_000_000, 0.9
_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_REMEDY = (
    "To allow it, add the line 'YOUR_USER - {limit}' to /etc/security/limits.conf and log in "
    "again. In a container, add the capability {capability}."
)


class Governor:
    """Takes real-time scheduling from a task that hardly sleeps, and gives it back once it does.

    Under that scheduling no ordinary program gets the core until the task sleeps. A loop that
    always overruns would never do so, and nor would a designer that is always behind.

    Args:
        schedule: Turns real-time scheduling on or off.
        used_ns: Returns the processor time that the task has used.
        warning: What to log the first time that it is turned off, if anything.
    """

    def __init__(
        self,
        schedule: Callable[[bool], None],
        used_ns: Callable[[], int],
        warning: str = "",
        now_ns: Callable[[], int] = time.perf_counter_ns,
    ) -> None:
        self._schedule, self._used_ns, self._now_ns = schedule, used_ns, now_ns
        self._since_ns, self._used_before_ns = now_ns(), used_ns()
        self._in_real_time, self._warning = True, warning

    def check(self) -> None:
        if (passed_ns := self._now_ns() - self._since_ns) < WINDOW_NS:
            return
        with suppress(OSError):  # a designer that has ended is reported elsewhere
            used_ns = self._used_ns()
            modest = used_ns - self._used_before_ns <= MOST_SHARE * passed_ns
            self._since_ns, self._used_before_ns = self._since_ns + passed_ns, used_ns
            if modest != self._in_real_time:
                self._in_real_time = modest
                self._schedule(modest)
        if self._warning and not self._in_real_time:
            log.warning(self._warning)
            self._warning = ""


@contextmanager
def real_time(period_ms: float, designer_id: int | None = None) -> Iterator[list[Governor]]:
    """Run this thread in real time, or log why not. Yield governors to check after each episode.

    Args:
        designer_id: The process that designs codebooks. It runs in real time too if the period is
            short and it is kept off this thread's core. Mere niceness would not do, since that
            counts only against programs of the same terminal or service.
    """
    with ExitStack() as stack:
        governors: list[Governor] = []
        if not period_ms:
            log.warning("--realtime does nothing in a free run, which has no deadline to meet.")
        elif sys.platform != "linux":
            log.warning(
                "--realtime needs Linux, so this run is scheduled as usual. "
                "Close busy programs, or use a longer --period-ms."
            )
        else:
            _lock_memory(stack)
            try:
                governors += _raise_loop(stack)
                if designer_id and period_ms * 1e6 < WINDOW_NS:
                    governors += _raise_designer(designer_id, stack)
            except OSError as error:
                log.warning(
                    "The system refused real-time scheduling (%s), so this run is scheduled as "
                    "usual.\n%s",
                    error.strerror,
                    _REMEDY.format(limit=f"rtprio {LOOP_PRIORITY}", capability="SYS_NICE"),
                )
        yield governors


if sys.platform == "linux":

    def _raise_loop(stack: ExitStack) -> list[Governor]:
        warning = (
            "The loop hardly sleeps at this period, so it gives up real-time scheduling for part "
            "of the time, to let other programs run. Use a longer --period-ms."
        )
        schedule = _raised(0, LOOP_PRIORITY, stack)
        return [Governor(schedule, time.thread_time_ns, warning)] if schedule else []

    def _raise_designer(process_id: int, stack: ExitStack) -> list[Governor]:
        if os.sched_getaffinity(process_id) & os.sched_getaffinity(0):
            return []  # together, the two could take all of one core
        clock_id = ctypes.c_int()
        if error := ctypes.CDLL(None).clock_getcpuclockid(process_id, ctypes.byref(clock_id)):
            raise OSError(error, os.strerror(error))
        used_ns = partial(time.clock_gettime_ns, clock_id.value)
        schedule = _raised(process_id, DESIGNER_PRIORITY, stack)
        return [Governor(schedule, used_ns)] if schedule else []

    def _raised(task: int, priority: int, stack: ExitStack) -> Callable[[bool], None] | None:
        """Put a task in real time until `stack` closes, and return the switch for that."""
        policy, parameters = os.sched_getscheduler(task), os.sched_getparam(task)
        if policy & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR):
            return None  # the user has chosen a priority, as with chrt

        def schedule(in_real_time: bool) -> None:
            if in_real_time:  # with the flag, threads and processes that it starts are ordinary
                flagged = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
                os.sched_setscheduler(task, flagged, os.sched_param(priority))
                return
            with suppress(ProcessLookupError):
                try:
                    os.sched_setscheduler(task, policy, parameters)
                except PermissionError:  # only a privileged program may clear that flag again
                    os.sched_setscheduler(task, policy | os.SCHED_RESET_ON_FORK, parameters)

        schedule(True)
        stack.callback(schedule, False)
        return schedule

    def _lock_memory(stack: ExitStack) -> None:
        """Keep the pages that are in use from being swapped out, without reading in any others."""
        with suppress(OSError, IndexError, ValueError):
            if int(Path("/proc/self/status").read_text().partition("VmLck:")[2].split()[0]):
                return  # the program locks memory itself, and unlocking would undo that
        system = ctypes.CDLL(None, use_errno=True)
        if system.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0:
            stack.callback(system.munlockall)
        else:
            log.warning(
                "The system refused to lock bsctl's memory (%s), so swapping can delay the "
                "loop.\n%s",
                os.strerror(ctypes.get_errno()),
                _REMEDY.format(limit="memlock unlimited", capability="IPC_LOCK"),
            )
