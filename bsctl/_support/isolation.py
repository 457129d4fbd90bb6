"""Calls a function in a helper process, so that a crash or an endless loop there is only an error.

One helper serves call after call, because starting it takes far longer than reading a small file.
It leaves when it has been idle for a while, or when this process ends.
"""

import atexit
import faulthandler
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from bsctl._support.processes import Helper, call_in_helper, serve_calls, started_helper

Result = TypeVar("Result")

_IDLE_SECONDS = 20

_lock = threading.Lock()
_helpers: dict[int, tuple[Helper, ExitStack]] = {}  # by process, since a fork must not share one


def call_isolated(
    function: Callable[..., Result], arguments: tuple[Any, ...], *, seconds: float, memory: int
) -> Result:
    """Return `function(*arguments)` as the helper computes it, or raise what it raised there.

    Args:
        function: A function that can be imported by its name.
        arguments: Its arguments.
        seconds: How long it may take.
        memory: How many bytes it may allocate. Only Linux enforces this.

    Raises:
        BrokenExecutor: The function crashed or took too long.
    """
    task = partial(_within_limits, function, arguments, seconds, memory)
    with _lock:
        used, started = os.getpid() in _helpers, time.monotonic()
        try:
            return _ask(task)
        except BrokenExecutor:
            # A used helper may have left while idle, or been harmed by an earlier file.
            if not used or time.monotonic() - started >= seconds:
                raise
            return _ask(task)


def _ask(task: Callable[[], Result]) -> Result:
    if os.getpid() not in _helpers:
        stack = ExitStack()
        _helpers[os.getpid()] = stack.enter_context(started_helper(_serve, is_busy=False)), stack
    try:
        return call_in_helper(_helpers[os.getpid()][0].pipe, task)
    except BaseException as error:  # after Ctrl-C too, or the next call would get this answer
        if isinstance(error, BrokenExecutor) or not isinstance(error, Exception):
            _stop_helper()
        raise


@atexit.register
def _stop_helper() -> None:
    if os.getpid() in _helpers:
        helper, stack = _helpers.pop(os.getpid())
        helper.process.kill()
        stack.close()


def _serve(pipe: Connection) -> None:
    for stream in (1, 2):  # the libraries and the watchdog would write to the user's terminal
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    import h5py  # noqa: F401 (loaded now, so that it counts against no request's allowance)
    import scipy.io  # noqa: F401

    serve_calls(pipe)


def _within_limits(
    function: Callable[..., Result], arguments: tuple[Any, ...], seconds: float, memory: int
) -> Result:
    # This watchdog is a thread in C, so it ends the process even inside a library's loop.
    faulthandler.dump_traceback_later(seconds, file=2, exit=True)
    _limit_memory(memory)
    try:
        return function(*arguments)
    finally:
        _limit_memory(None)
        faulthandler.dump_traceback_later(seconds + _IDLE_SECONDS, file=2, exit=True)


def _limit_memory(more_bytes: int | None) -> None:
    if sys.platform == "linux":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_AS)
        with suppress(OSError, ValueError):  # there is no /proc, or a lower limit holds already
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            soft = hard if more_bytes is None else used + more_bytes
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
