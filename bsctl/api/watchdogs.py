"""Keeping a beam on a device that has a watchdog, while the user's program leaves it alone."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from bsctl.errors import DeviceError
from bsctl.hardware.bench import Bench

_log = logging.getLogger(__name__)


@contextmanager
def feeding_watchdogs(bench: Bench, lock: "threading.RLock") -> Iterator[None]:
    """Keep the devices' watchdogs fed while the user's program does something else."""
    if (period_s := bench.keep_alive_s()) is None:
        yield
        return
    done = threading.Event()

    def feed() -> None:
        while not done.wait(period_s):
            with lock:
                try:
                    if not done.is_set():
                        bench.keep_alive()
                except DeviceError as error:
                    _log.warning("The array may have dropped its beam. %s", error)

    threading.Thread(target=feed, name="bsctl watchdog", daemon=True).start()
    try:
        yield
    finally:
        with lock:  # waits for a feeding that is under way
            done.set()
