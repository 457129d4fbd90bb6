"""When and where the next codebook is designed."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from bsctl.control.design_process import design_process
from bsctl.methods import METHODS
from bsctl.methods.engine import REDESIGN_EVERY, Engine
from bsctl.models.values import Design, State


class Designer(Protocol):
    """What the loop gets its codebooks from."""

    def prepare(self, engine: Engine) -> None:
        """Start a design if one is due. This is called between episodes."""

    def ready(self, episode: int) -> Design[Any] | None:
        """Return the design that should take effect as soon as it is loaded."""

    def taken(self) -> None:
        """Be told that it has taken effect."""

    def take_late(self) -> int:
        """Return how many codebooks have been left out since the last call, for lack of time."""
        return 0


class Worker(Protocol):
    """A thread or a process beside the loop, which makes one design at a time."""

    def start(self, state: State) -> None:
        """Begin the design for `state`."""

    def finished(self) -> Design[Any] | None:
        """Return the design if it is done. This never waits."""


class Redesigner(Designer):
    """Has a `worker` make the designs. Without one, the loop waits for each and is repeatable.

    Attributes:
        idle: Whether no design is being made or loaded.
        process_id: The system's id of the worker, if that is a process.
        thread_id: Its id if it is a thread.
    """

    def __init__(
        self,
        worker: Worker | None = None,
        *,
        process_id: int | None = None,
        thread_id: int | None = None,
    ) -> None:
        self._worker, self.process_id, self.thread_id = worker, process_id, thread_id
        self.idle = True
        self._finished: Design[Any] | None = None
        self._next_due = self._episodes = self._overdue = 0
        self._every = REDESIGN_EVERY

    def prepare(self, engine: Engine) -> None:
        if not self.idle:
            if self._worker and not self._finished:
                self._finished = self._worker.finished()
            if engine.method.redesigns and engine.episodes >= self._next_due:
                self._overdue += engine.episodes - self._episodes
        elif engine.due:
            self.idle, self._every = False, engine.redesign_every
            self._next_due = engine.episodes + self._every
            if self._worker and engine.has_design:
                self._worker.start(engine.state())
            else:
                self._finished = engine.design_for(engine.state())
        self._episodes = engine.episodes

    def ready(self, episode: int) -> Design[Any] | None:
        return self._finished

    def taken(self) -> None:
        self.idle, self._finished = True, None

    def take_late(self) -> int:
        """Count one each time that a design has been overdue for as long as a codebook lasts."""
        late, self._overdue = divmod(self._overdue, self._every)
        return late


class OnThread(Worker):
    """Designs on a thread, which shares the interpreter with the loop and so can delay it."""

    def __init__(self, executor: Executor, design_for: Callable[[State], Design[Any]]) -> None:
        self._executor, self._design_for = executor, design_for
        self._done: list[Future[Design[Any]]] = []

    def start(self, state: State) -> None:
        # Asking the future whether it is done could wait for its lock.
        self._executor.submit(self._design_for, state).add_done_callback(self._done.append)

    def finished(self) -> Design[Any] | None:
        return self._done.pop().result() if self._done else None


@contextmanager
def designer_for(engine: Engine, period_ms: float, episodes: int) -> Iterator[Redesigner]:
    """Yield the designer for a run of so many `episodes`."""
    redesigns = engine.method.redesigns and episodes > REDESIGN_EVERY
    if not period_ms:
        yield Redesigner()
    elif redesigns and type(engine.method) in METHODS.values():
        with design_process(engine) as worker:
            yield Redesigner(worker, process_id=worker.process_id)
    else:  # another process could not import a user's method, and a short run is not worth one
        with ThreadPoolExecutor(1, "designer") as thread:
            thread_id = thread.submit(threading.get_native_id).result()
            yield Redesigner(OnThread(thread, engine.design_for), thread_id=thread_id)
