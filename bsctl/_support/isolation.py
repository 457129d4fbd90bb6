"""Calls a function in a helper process, so that a crash or an endless loop there is only an error.

One helper serves call after call, because starting it takes far longer than reading a small file.
It leaves when it has been idle for a while, or when this process ends. It is a plain subprocess
because `multiprocessing` would run the user's main script again.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

_IDLE_SECONDS = 20
_HELPER_PROGRAM = "from bsctl._support.isolation import serve; serve()"

_lock = threading.Lock()
_helpers: dict[int, subprocess.Popen[bytes]] = {}  # by process, since a fork must not share one


class HelperDiedError(Exception):
    """The function crashed its process, or took longer than it was allowed."""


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
        HelperDiedError: The function crashed or took too long.
    """
    request = pickle.dumps((function, arguments, seconds, memory))
    with _lock:
        used, started = os.getpid() in _helpers, time.monotonic()
        try:
            result, error = _ask(request)
        except HelperDiedError:
            # A used helper may have left while idle, or been harmed by an earlier file.
            if not used or time.monotonic() - started >= seconds:
                raise
            result, error = _ask(request)
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def _ask(request: bytes) -> Any:
    if os.getpid() not in _helpers:
        modules = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        _helpers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER_PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": modules, "OPENBLAS_NUM_THREADS": "1"},
        )
    helper: Any = _helpers[os.getpid()]
    try:
        helper.stdin.write(request)
        helper.stdin.flush()
        return pickle.load(helper.stdout)
    except BaseException as error:  # after Ctrl-C too, or the next call would get this answer
        _stop_helper()
        if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
            raise HelperDiedError from error
        raise


@atexit.register
def _stop_helper() -> None:
    if helper := _helpers.pop(os.getpid(), None):
        helper.kill()
        for pipe in filter(None, (helper.stdin, helper.stdout)):
            with suppress(OSError):
                pipe.close()
        helper.wait()


def serve() -> None:
    """Be the helper: answer each request on standard input with a result or an exception."""
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    import h5py  # noqa: F401 (loaded now, so that it counts against no request's allowance)
    import scipy.io  # noqa: F401

    while True:
        # This watchdog is a thread in C, so it ends the process even inside a library's loop.
        faulthandler.dump_traceback_later(_IDLE_SECONDS, exit=True)
        function, arguments, seconds, memory = pickle.load(requests)
        faulthandler.dump_traceback_later(seconds, exit=True)
        _limit_memory(memory)
        answer: tuple[Any, Exception | None]
        try:
            answer = function(*arguments), None
        except Exception as error:
            answer = None, error
        faulthandler.cancel_dump_traceback_later()
        _limit_memory(None)
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del answer


def _limit_memory(more_bytes: int | None) -> None:
    if sys.platform == "linux":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_AS)
        with suppress(OSError, ValueError):  # there is no /proc, or a lower limit holds already
            used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            soft = hard if more_bytes is None else used + more_bytes
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
