"""The loop: load, probe, decide, apply, and only then learn."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bsctl._support.types import PhaseCodes
from bsctl.codebook.shifts import Codebook
from bsctl.control.clock import Clock, Slots
from bsctl.control.designers import Designer
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.bench import Outcome, Readings
from bsctl.hardware.profile import LoopSection
from bsctl.methods.base import Decision, Design
from bsctl.methods.engine import Engine
from bsctl.sounding.taps import Measurements

STAGES = ("load", "probe", "decide", "apply")
PATIENCE_NS = 5_000_000_000  # for a device to come back; with its own last wait, under 10 s


class AnyBench(Protocol):
    """A real bench, or a record that stands in for one."""

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool: ...

    def probe(self, episode: int) -> Readings: ...

    def apply(self, codes: PhaseCodes) -> Outcome: ...

    def wire_bytes(self) -> int | None: ...

    def take_faults(self) -> list[str]: ...


@dataclass(frozen=True)
class Alignment:
    readings: Readings
    decision: Decision
    outcome: Outcome


@dataclass
class Episode:
    """`stage_ns` has the stages that were finished. It has an `alignment` or a `failure`."""

    number: int
    started_ns: int
    skipped_slots: int = 0
    stage_ns: list[int] = field(default_factory=list)
    missed: bool = False
    adopted: Design[Any] | None = None
    alignment: Alignment | None = None
    failure: str | None = None
    faults: list[str] = field(default_factory=list)
    wire_bytes: int | None = None


class Loop:
    def __init__(
        self, engine: Engine, bench: AnyBench, designer: Designer, clock: Clock, timing: LoopSection
    ) -> None:
        self._engine, self._bench, self._designer, self._clock = engine, bench, designer, clock
        self._slots = Slots(clock, round(timing.period_ms * 1e6))
        self._load_budget_s = timing.budgets_ms.load / 1e3 if timing.period_ms else None
        self._loaded = False
        self._adopted: Design[Any] | None = None
        self._wire_bytes = 0

    def run(self, numbers: range, stopping: Callable[[], bool] = bool) -> Iterator[Episode]:
        """Yield each episode as it ends. Raise `DeviceError` once the device stays away."""
        self._designer.prepare(self._engine)
        with suppress(EpisodeError):
            self._load(numbers.start)  # before the first slot: no codebook runs beside this one
        failing_ns, failures = 0, 0
        for number in numbers:
            skipped = self._slots.wait(stopping)
            if stopping() and self._adopted is None:
                return
            episode, error = self._episode(Episode(number, self._clock.now_ns(), skipped))
            yield episode
            failures = failures + 1 if error else 0
            failing_ns = episode.started_ns if failures == 1 else failing_ns
            if error and not isinstance(error, EpisodeError):
                raise error
            if failures > 1 and self._clock.now_ns() - failing_ns > PATIENCE_NS:
                raise DeviceError(f"Gave up after {failures} failed episodes in a row. {error}")
            self._designer.prepare(self._engine)

    def _episode(self, episode: Episode) -> tuple[Episode, DeviceError | None]:
        error, lap = None, _laps(self._clock, episode.started_ns)
        try:
            self._load(episode.number)
            episode.stage_ns.append(next(lap))
            readings = self._bench.probe(episode.number)
            episode.stage_ns.append(next(lap))
            decision = self._decide(readings)
            episode.stage_ns.append(next(lap))
            outcome = self._bench.apply(decision.beam.codes)
            episode.stage_ns.append(next(lap))
        except DeviceError as caught:
            error, episode.failure = caught, str(caught)
        else:
            episode.alignment = Alignment(readings, decision, outcome)
            self._engine.learn(decision)
        episode.missed = self._slots.is_over()
        episode.adopted, self._adopted = self._adopted, None
        episode.faults = self._bench.take_faults()
        if (moved := self._bench.wire_bytes()) is not None:
            episode.wire_bytes, self._wire_bytes = moved - self._wire_bytes, moved
        return episode, error

    def _load(self, number: int) -> None:
        if self._engine.has_design and not self._loaded:
            self._loaded = self._bench.load(self._engine.design.codebook)
        design = self._designer.ready(number)
        if design and self._bench.load(
            design.codebook, self._load_budget_s if self._loaded else None
        ):
            self._engine.adopt(design)
            self._designer.taken()
            self._loaded, self._adopted = True, design

    def _decide(self, readings: Readings) -> Decision:
        sums = readings.measurements
        if self._engine.method.setting.feedback == "power":
            sums = np.abs(sums).astype(complex)
        return self._engine.align(lambda _: Measurements.of_sums(sums))


def _laps(clock: Clock, start_ns: int) -> Iterator[int]:
    while True:
        now_ns = clock.now_ns()
        yield now_ns - start_ns
        start_ns = now_ns
