"""What `evaluate` compares `BeamSelector` with: three plain ways, and a user's own class."""

import inspect
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Real
from bsctl.codebook.stored import stored_beam
from bsctl.errors import InputError
from bsctl.methods.own import blamed_on
from bsctl.methods.selecting import Selecting
from bsctl.models.book.model import Measure
from bsctl.models.values import Decision
from bsctl.tracking.visits import User, Visit


class EvenlySpaced(Selecting):
    """Measures beams whose indices are evenly spaced. With all of them, it is a full sweep."""

    def __init__(self, beams: int, probes: int) -> None:
        super().__init__(beams)
        self._indices: list[int] = (
            ((np.arange(probes) + 0.5) * beams // probes).astype(int).tolist()
        )

    def select(self, measure: Measure, visit: Visit) -> Decision:
        return Decision(stored_beam(_strongest(measure, self._indices)))


class Neighbours(Selecting):
    """Measures a user's last beam and those numbered next to it. A new user gets a full sweep."""

    def __init__(self, beams: int, probes: int) -> None:
        super().__init__(beams)
        self._probes, self._last = probes, dict[User | None, int]()

    def select(self, measure: Measure, visit: Visit) -> Decision:
        indices, last = range(self.beams), self._last.get(visit.user)
        if last is not None:
            first = min(max(last - self._probes // 2, 0), self.beams - self._probes)
            indices = indices[first : first + self._probes]
        self._last[visit.user] = beam = _strongest(measure, list(indices))
        return Decision(stored_beam(beam), tracked=last is not None)


class OwnSelector(Selecting):
    """Runs a class that is built and called as `BeamSelector` is."""

    def __init__(self, beams: int, kind: type, label: str, seed: int) -> None:
        super().__init__(beams)
        try:
            inspect.signature(kind).bind(beams=beams, seed=seed)
            usable = callable(getattr(kind, "align", None))
        except TypeError:
            usable = False
        if not usable:
            raise InputError(
                f"{label} cannot choose among stored beams. Like bsctl.BeamSelector, it must take "
                "the keywords beams and seed, and have align(measure), which returns an index."
            )
        self._label = label
        with blamed_on(label):
            self._selector = kind(beams=beams, seed=seed)

    def select(self, measure: Measure, visit: Visit) -> Decision:
        def measure_powers(indices: ArrayLike) -> Real:
            if (given := np.array(indices, object)).ndim != 1 or not given.size:
                raise InputError(f"{self._label} must give measure a list of one or more beams.")
            readings_db = measure([self._checked(index, "asked for") for index in given], False)
            return np.asarray(10 ** (np.array(readings_db) / 10))

        known = {name: value for name, value in visit._asdict().items() if value is not None}
        with blamed_on(self._label):
            chosen = self._selector.align(measure_powers, **known)
        return Decision(stored_beam(self._checked(chosen, "returned")))

    def _checked(self, index: Any, did: str) -> int:
        if not (isinstance(index, Integral) and 0 <= int(index) < self.beams):
            raise InputError(
                f"{self._label} {did} {index!r:.40}, but a beam is a whole number from 0 to "
                f"{self.beams - 1}."
            )
        return int(index)


def _strongest(measure: Measure, indices: list[int]) -> int:
    return indices[int(np.argmax(measure(indices, False) or 0))]
