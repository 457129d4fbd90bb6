"""The paper's probe schedule: many probes while little is known, then fewer."""

from dataclasses import dataclass
from numbers import Integral

from bsctl.errors import InputError


@dataclass(frozen=True)
class Schedule:
    """M(t) = max(start − ⌊t/every⌋·step, M_min), where M_min is the aligner's `probes`."""

    start: int
    every: int = 100
    step: int = 20

    def __post_init__(self) -> None:
        if not all(isinstance(n, Integral) and n > 0 for n in (self.start, self.every, self.step)):
            raise InputError(f"{self} must hold positive whole numbers.")

    def probes(self, episodes: int, least: int) -> int:
        return max(self.start - episodes // self.every * self.step, least)
