"""Bringing each new codebook into effect, in time that the episodes do not need."""

from typing import Any

from bsctl.control.clock import Clock
from bsctl.control.designers import Designer
from bsctl.control.episode import Episode
from bsctl.control.pace import Typical
from bsctl.control.prober import AnyBench
from bsctl.errors import DeviceError
from bsctl.methods.engine import Engine
from bsctl.models.values import Design

_MOST_POSTPONED = 2  # slots in a row with no time to spare; then loading goes before the probes
_MARGIN = 1.25
_SHARES = (1, 0.25)  # of the budget; the largest that fits into the rest of a slot is spent


class Loader:
    """Uploads the next codebook a part at a time.

    The engine adopts it only as the next episode begins. So a run can stop between any two
    episodes, and its record still holds every codebook that has taken effect.

    Args:
        budget_s: How long to work on it for each episode. With None it is loaded at once.
    """

    def __init__(
        self,
        engine: Engine,
        bench: AnyBench,
        designer: Designer,
        clock: Clock,
        budget_s: float | None,
    ) -> None:
        self._engine, self._bench, self._designer, self._clock = engine, bench, designer, clock
        self._budget_s = budget_s
        self._has_codebook = False
        self._uploaded: Design[Any] | None = None
        self._adopted: Design[Any] | None = None
        self._part_times = {share: Typical() for share in _SHARES}
        self._postponed = 0
        self._ahead_ns: int | None = None  # taken for the coming episode, in the slot before it
        self._faults: list[str] = []

    def load(self, number: int, share: float = 1) -> None:
        """Do the next part of the work for episode `number`, if there is any."""
        if not self._has_codebook and self._engine.has_design:
            self._has_codebook = self._bench.load(self._engine.design.codebook)
        if self._uploaded or (design := self._designer.ready(number)) is None:
            return
        began_ns = self._clock.now_ns()
        budget_s = share * self._budget_s if self._budget_s and self._has_codebook else None
        if self._bench.load(design.codebook, budget_s):
            self._has_codebook, self._uploaded = True, design
        if budget_s:
            self._part_times[share].add(self._clock.now_ns() - began_ns, number)

    def load_ahead(self, number: int, deadline_ns: int, *, can_wait: bool) -> None:
        """Work for episode `number` in the slot before it, if that can end by `deadline_ns`.

        While the codebook `can_wait`, it never takes time from the probes.
        """
        if not (self._budget_s and self._has_codebook and self._designer.ready(number)):
            return
        began_ns, whole_ns = self._clock.now_ns(), self._part_times[1].ns or self._budget_s * 1e9
        fitting = [
            share
            for share, time in self._part_times.items()
            if began_ns + (time.ns or share * whole_ns) * _MARGIN <= deadline_ns
        ]
        if not fitting:
            self._postponed = 0 if can_wait else self._postponed + 1
            self._ahead_ns = 0 if self._postponed <= _MOST_POSTPONED else None
            return
        self._postponed = 0
        try:
            self.load(number, fitting[0])
        except DeviceError as error:  # if the fault lasts, the episode meets it too
            self._faults.append(f"A part of the next codebook was not loaded. {error}")
        self._ahead_ns = self._clock.now_ns() - began_ns

    def begin(self, number: int) -> int:
        """Load now, unless that was done ahead or can wait. Return the time taken ahead."""
        ahead_ns, self._ahead_ns = self._ahead_ns, None
        if ahead_ns is None:
            self.load(number)
        if self._uploaded:
            self._engine.adopt(self._uploaded)
            self._designer.taken()
            self._adopted, self._uploaded = self._uploaded, None
        return ahead_ns or 0

    def report(self, episode: Episode) -> None:
        """Tell an episode which design took effect with it, and what went wrong ahead of it."""
        episode.adopted, self._adopted = self._adopted, None
        episode.late_codebooks = self._designer.take_late()
        if self._faults:
            episode.faults[:0], self._faults = self._faults, []
