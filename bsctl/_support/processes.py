"""Helper processes that end with their parent, even when it is killed."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

SPAWN = multiprocessing.get_context("spawn")  # a fork would copy threads' locks and open ports
_PATIENCE_S = 3


@contextmanager
def helper_process(target: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    """Run `target(pipe, *arguments)`, which must return once the yielded end of its pipe closes."""
    ours, theirs = SPAWN.Pipe()
    process = SPAWN.Process(target=_run, args=(target, theirs, *arguments), daemon=True)
    with deaf_children():
        process.start()
    theirs.close()
    try:
        yield ours
    finally:
        ours.close()
        process.join(_PATIENCE_S)
        process.kill()
        process.join()


@contextmanager
def deaf_children() -> Iterator[None]:
    """Processes started here ignore Ctrl-C, so that their parent can end them in good order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def worker_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Yield a pool whose workers do not outlive the context, even in the middle of a task."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, SPAWN, _end_with_parent) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(target: Callable[..., None], *arguments: Any) -> None:
    with threadpool_limits(1):
        target(*arguments)
