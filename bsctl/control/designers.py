"""When and where the next codebook is designed."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from bsctl.control.priority import PriorityClock, right_of_way
from bsctl.methods.base import Design
from bsctl.methods.engine import Engine


class Designer(Protocol):
    def prepare(self, engine: Engine) -> None:
        """Start a design if one is due. This is called between episodes."""

    def ready(self, episode: int) -> Design[Any] | None:
        """Return the design that should take effect as soon as it is loaded."""

    def taken(self) -> None:
        """Be told that it has."""


class Redesigner(Designer):
    """Designs on `executor`, beside the loop. Without one the loop waits, and is repeatable."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor
        self.idle = True
        self._finished: Future[Design[Any]] | None = None

    def prepare(self, engine: Engine) -> None:
        if not (self.idle and engine.due):
            return
        self.idle = False
        if self._executor and engine.has_design:
            future = self._executor.submit(engine.design_for, engine.state())
        else:
            future = Future()
            future.set_result(engine.design_for(engine.state()))
        future.add_done_callback(self._finish)  # asking `done()` could wait for its lock

    def ready(self, episode: int) -> Design[Any] | None:
        return self._finished.result() if self._finished else None

    def taken(self) -> None:
        self.idle, self._finished = True, None

    def _finish(self, future: Future[Design[Any]]) -> None:
        self._finished = future


@contextmanager
def real_time(period_ms: float) -> Iterator[tuple[Redesigner, PriorityClock]]:
    """Yield the designer and the clock for a loop on this thread."""
    with (
        right_of_way(own_core=period_ms > 0) as clock,
        ThreadPoolExecutor(1, "designer", clock.give_way) as beside,
    ):
        yield Redesigner(beside if period_ms else None), clock
