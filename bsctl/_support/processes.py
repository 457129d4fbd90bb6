"""Helper processes that end with their parent, even when it is killed.

`multiprocessing` would import the user's main module again in each child, which runs a script
without a main guard twice. A helper is a new interpreter that imports only what it is sent, so
its function and arguments must come from modules that can be imported, and not from `__main__`.
It is in a process group of its own, so Ctrl-C reaches only the parent, which ends it in good order.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, TypeVar, cast

from bsctl._support.shared_memory import SharedMemory

Result = TypeVar("Result")

_PATIENCE_S = 3  # for a helper to tidy up once its pipe has closed
_ORPHAN_S = 0.5  # the same, once its parent has gone
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_BOOTSTRAP = """import sys  # a helper process of bsctl
from multiprocessing import connection
kind = getattr(connection, "PipeConnection", connection.Connection)
lifeline, pipe = (kind(int(handle)) for handle in sys.argv[1:])
try:
    sys.path[:], job = lifeline.recv()
except (EOFError, OSError):
    sys.exit()
from bsctl._support.processes import _run_job
_run_job(job, lifeline, pipe)"""

_running: set[int] = set()


@dataclass(frozen=True)
class Helper:
    """A running helper process, and the parent's end of the pipe to it."""

    process: "subprocess.Popen[bytes]"
    pipe: Connection


@contextmanager
def started_helper(
    target: Callable[..., None], *arguments: Any, is_busy: bool = True
) -> Iterator[Helper]:
    """Run `target(pipe, *arguments)`, which must return once the parent's end of its pipe closes.

    An argument that is a `SharedMemory` is the same memory in the helper. Only a helper that
    `is_busy` is among `helper_ids`.
    """
    job = pickle.dumps((target, arguments))
    shared = [argument for argument in arguments if isinstance(argument, SharedMemory)]
    (lifeline, their_lifeline), (pipe, their_pipe) = Pipe(), Pipe()
    with lifeline, pipe:
        with their_lifeline, their_pipe:
            process = _spawn([their_lifeline.fileno(), their_pipe.fileno()], shared)
        if is_busy:
            _running.add(process.pid)
        try:
            with suppress(OSError):  # if it has ended already, its pipe says so
                lifeline.send((sys.path, job))
            yield Helper(process, cast(Any, pipe))
        finally:
            _running.discard(process.pid)
            pipe.close()
            try:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_PATIENCE_S)
            finally:
                process.kill()
                with suppress(subprocess.TimeoutExpired):  # a stalled disk delays even a kill
                    process.wait(_PATIENCE_S)


@contextmanager
def helper_process(target: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Start a helper as `started_helper` does, and yield only its pipe."""
    with started_helper(target, *arguments) as helper:
        yield helper.pipe


def helper_ids() -> list[int]:
    """Return the process ids of the helpers that may compete with a loop for its core."""
    return list(_running)


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Yield a pool whose workers do not outlive the context, even in the middle of a task.

    A task's future raises what the task raised, or `BrokenExecutor` if its worker died.
    """
    with ExitStack() as stack:
        helpers = [stack.enter_context(started_helper(serve_calls)) for _ in range(workers)]
        with _Pool(helpers) as pool:
            try:
                yield pool
            except BaseException:
                pool.shutdown(wait=False, cancel_futures=True)
                for helper in helpers:
                    helper.process.kill()
                raise


class _Pool(ThreadPoolExecutor):
    """Each thread hands its task to an idle worker process, and waits for the result."""

    def __init__(self, helpers: Sequence[Helper]) -> None:
        super().__init__(len(helpers), "pool")
        self._idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for helper in helpers:
            self._idle.put(helper.pipe)

    def submit(self, task: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        return super().submit(self._in_idle_worker, partial(task, *args, **kwargs))

    def _in_idle_worker(self, task: Callable[[], Result]) -> Result:
        pipe = self._idle.get()
        try:
            return call_in_helper(pipe, task)
        finally:
            self._idle.put(pipe)


def call_in_helper(pipe: Connection, task: Callable[[], Result]) -> Result:
    """Return or raise what `task` does in a helper that runs `serve_calls`.

    Raises:
        BrokenExecutor: If the helper ended instead.
    """
    try:
        pipe.send(task)
        result, error = pipe.recv()
    except (EOFError, OSError) as cause:
        raise BrokenExecutor("A worker process ended in the middle of a task.") from cause
    if error is not None:
        raise error
    return cast(Result, result)


def portable(error: BaseException) -> BaseException:
    """Return the error that is being handled, in a form that another process can raise."""
    note = f"In a helper process:\n{traceback.format_exc().rstrip()}"
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:  # not every exception can be built again from its arguments
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


def serve_calls(pipe: Connection) -> None:
    """Be a helper that answers `call_in_helper` until its pipe closes."""
    with suppress(EOFError, OSError):
        while call := pipe.recv_bytes():
            try:
                reply = pickle.dumps((pickle.loads(call)(), None))
            except BaseException as error:
                reply = pickle.dumps((None, portable(error)))
            pipe.send_bytes(reply)
            del reply


def _spawn(handles: list[int], shared: list[SharedMemory]) -> "subprocess.Popen[bytes]":
    # With -P, a file in the current folder cannot stand in for a module of the standard library.
    command = [sys.executable, "-P", "-c", _BOOTSTRAP, *map(str, handles)]
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "env": os.environ | _ONE_THREAD}
    if sys.platform == "win32":
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["pass_fds"] = handles + [memory.descriptor for memory in shared]
        options["process_group"] = 0
    return subprocess.Popen(command, **options)


def _run_job(job: bytes, lifeline: Connection, pipe: Connection) -> None:
    """Run in the helper."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        time.sleep(_ORPHAN_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # a terminal may otherwise stop a background group that writes
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    target, arguments = pickle.loads(job)
    target(pipe, *arguments)
