"""When and where the next codebook is designed."""

from concurrent.futures import Executor, Future
from typing import Any, Protocol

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
        self._pending: Future[Design[Any]] | None = None

    @property
    def idle(self) -> bool:
        return self._pending is None

    def prepare(self, engine: Engine) -> None:
        if self._pending or not engine.due:
            return
        if self._executor and engine.has_design:
            self._pending = self._executor.submit(engine.design_for, engine.state())
        else:
            self._pending = Future()
            self._pending.set_result(engine.design_for(engine.state()))

    def ready(self, episode: int) -> Design[Any] | None:
        return self._pending.result() if self._pending and self._pending.done() else None

    def taken(self) -> None:
        self._pending = None
