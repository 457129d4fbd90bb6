"""A run's figures, in memory that does not grow with its length."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from bsctl.control.loop import STAGES, Episode
from bsctl.hardware.profile import Budgets

EARLY, LATE = 100, 1000  # episodes; neither is more than half of a run
_BINS_A_NEPER = 100  # stage times are kept to 1%


class Facts(NamedTuple):
    """What a tally needs of an episode. A failed one has no probes."""

    stage_ns: Sequence[int]
    missed: bool
    skipped_slots: int
    faults: int
    wire_bytes: int | None
    probes: int = 0
    power_db: float = math.nan
    loss_db: float | None = None
    rounds: int = 1
    cut_short: bool = False
    codebooks: int = 0
    late_codebooks: int = 0
    ambiguous: bool = False
    predicted_db: float | None = None

    @classmethod
    def of(cls, episode: Episode) -> "Facts":
        faults = len(episode.faults)
        facts = episode.stage_ns, episode.missed, episode.skipped_slots, faults, episode.wire_bytes
        if (done := episode.alignment) is None:
            return cls(*facts)
        probes = len(done.readings.measurements)
        return cls(*facts, probes, done.outcome.power_db, done.outcome.loss_db)


@dataclass(frozen=True)
class StageSummary:
    median_ms: float | None
    p99_ms: float | None
    budget_ms: float
    overruns: int


@dataclass(frozen=True)
class Summary:
    """The means are over the last `late_episodes` that were completed."""

    episodes: int
    failed_episodes: int
    deadline_misses: int
    skipped_slots: int
    recovered_faults: int
    early_episodes: int
    late_episodes: int
    early_loss_db: float | None
    mean_loss_db: float | None
    early_power_db: float | None
    mean_power_db: float | None
    probes_per_episode: float | None
    wire_bytes_per_episode: float | None
    stages: dict[str, StageSummary]


class Tally:
    def __init__(self, budgets: Budgets) -> None:
        self._budgets_ms: list[float] = [getattr(budgets, stage) for stage in STAGES]
        self._times: list[Counter[int]] = [Counter() for _ in STAGES]
        self._overruns = [0] * len(STAGES)
        self._episodes = self._completed = self._misses = self._skipped = self._faults = 0
        self._probes = 0
        self._wire_bytes: int | None = None
        self._early: list[tuple[float | None, float]] = []
        self._late: deque[tuple[float | None, float]] = deque(maxlen=LATE)

    def add(self, facts: Facts) -> None:
        self._episodes += 1
        self._misses += facts.missed
        self._skipped += facts.skipped_slots
        self._faults += facts.faults
        if facts.wire_bytes is not None:
            self._wire_bytes = (self._wire_bytes or 0) + facts.wire_bytes
        for stage, took_ns in enumerate(facts.stage_ns):
            self._times[stage][round(math.log(max(took_ns, 1)) * _BINS_A_NEPER)] += 1
            self._overruns[stage] += took_ns > self._budgets_ms[stage] * 1e6
        if facts.probes:
            self._completed += 1
            self._probes += facts.probes
            self._late.append((facts.loss_db, facts.power_db))
            if self._completed <= EARLY:
                self._early.append(self._late[-1])

    def summary(self, late: int = LATE) -> Summary:
        half = (self._completed + 1) // 2
        first, last = self._early[:half], list(self._late)[-min(late, half) :]
        stages = zip(STAGES, self._times, self._budgets_ms, self._overruns, strict=True)
        wire_bytes = self._wire_bytes
        return Summary(
            *(self._episodes, self._episodes - self._completed, self._misses, self._skipped),
            *(self._faults, len(first), len(last)),
            early_loss_db=_mean([loss for loss, _ in first]),
            mean_loss_db=_mean([loss for loss, _ in last]),
            early_power_db=_mean([power for _, power in first]),
            mean_power_db=_mean([power for _, power in last]),
            probes_per_episode=self._probes / self._completed if self._completed else None,
            wire_bytes_per_episode=None if wire_bytes is None else wire_bytes / self._episodes,
            stages={
                name: StageSummary(
                    _quantile_ms(times, 0.5), _quantile_ms(times, 0.99), budget, over
                )
                for name, times, budget, over in stages
            },
        )


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _quantile_ms(times: Counter[int], share: float) -> float | None:
    above = (1 - share) * times.total()
    for level in sorted(times, reverse=True):
        if (above := above - times[level]) < 0:
            return round(math.exp(level / _BINS_A_NEPER) / 1e6, 4)
    return None
