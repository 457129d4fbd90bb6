"""A run's figures, kept in memory that does not grow with its length."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

from bsctl.control.episode import STAGES, Episode
from bsctl.control.summary import PeriodSummary, StageSummary, Summary
from bsctl.hardware.profile import Budgets

EARLY, LATE = 100, 1000  # episodes; neither is more than half of a run
_TIME_STEP = 0.01  # of the logarithm, so stage times are kept to 1%
_DB_STEP = 0.01
_SILENCE_DB = -500  # only a measurement of exactly zero is reported as this weak


class Facts(NamedTuple):
    """What a tally needs to know of one episode. If it failed, `power_db` is None or NaN.

    `codebooks` is 1 if a new codebook took effect in it, and `predicted_db` is the power that the
    method expected of its beam.
    """

    stage_ns: Sequence[int]
    missed: bool
    skipped_slots: int
    faults: int
    wire_bytes: int | None
    probes: int = 0
    power_db: float | None = None
    loss_db: float | None = None
    rounds: int = 1
    cut_short: bool = False
    codebooks: int = 0
    late_codebooks: int = 0
    ambiguous: bool = False
    predicted_db: float | None = None
    tracked: bool = False
    search: str | None = None
    has_position: bool = False

    @classmethod
    def of(cls, episode: Episode) -> "Facts":
        faults, codebooks = len(episode.faults), int(episode.adopted is not None)
        always = episode.stage_ns, episode.missed, episode.skipped_slots, faults, episode.wire_bytes
        if (done := episode.alignment) is None:
            return cls(*always, codebooks=codebooks, late_codebooks=episode.late_codebooks)
        predicted = done.decision.predicted_power
        return cls(
            *always,
            codebooks=codebooks,
            late_codebooks=episode.late_codebooks,
            probes=episode.probes,
            power_db=done.outcome.power_db,
            loss_db=done.outcome.loss_db,
            rounds=episode.rounds,
            cut_short=episode.cut_short,
            tracked=done.decision.tracked,
            search=done.decision.search,
            has_position=episode.visit.position_m is not None,
            ambiguous=done.decision.ambiguous,
            predicted_db=10 * math.log10(predicted) if predicted and predicted > 0 else None,
        )


class Spread:
    """The exact mean of many numbers, and their quantiles to within `step`."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._bins: defaultdict[int, int] = defaultdict(int)
        self._sum, self._count = 0.0, 0

    def add(self, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self._bins[round(value / self._step)] += 1
            self._sum += value
            self._count += 1

    def mean(self) -> float | None:
        return self._sum / self._count if self._count else None

    def quantile(self, share: float) -> float | None:
        """Return the lowest value that at least `share` of all values do not exceed."""
        above = (1 - share) * self._count + 1e-9
        for level in sorted(self._bins, reverse=True):
            if (above := above - self._bins[level]) < 0:
                return round(level * self._step, 9)
        return None


class _Beam(NamedTuple):
    loss_db: float | None
    power_db: float
    shortfall_db: float | None
    probes: int


class Tally:
    """Adds up episodes. The counts may be read at any time, while `summary` takes a while."""

    def __init__(self, budgets: Budgets) -> None:
        self.episodes = self.completed = self.misses = self.faults = 0
        self._skipped = self._probes = self._rounds = self._cut_short = 0
        self._ambiguous = self._silent = self._codebooks = self._late_codebooks = 0
        self._tracked = self._with_position = 0
        self._searches: Counter[str] = Counter()
        self._wire_bytes: int | None = None
        self._budgets_ms: list[float] = [getattr(budgets, stage) for stage in STAGES]
        self._log_times = [Spread(_TIME_STEP) for _ in STAGES]
        self._overruns = [0] * len(STAGES)
        self._loss, self._power = Spread(_DB_STEP), Spread(_DB_STEP)
        self._early: list[_Beam] = []
        self._late: deque[_Beam] = deque(maxlen=LATE)
        self._parts: list[tuple[float | None, tuple[int, ...]]] = []  # and the counts at its end

    def add(self, facts: Facts) -> None:
        self.episodes += 1
        self.misses += facts.missed
        self.faults += facts.faults
        self._skipped += facts.skipped_slots
        self._codebooks += facts.codebooks
        self._late_codebooks += facts.late_codebooks
        if facts.wire_bytes is not None:
            self._wire_bytes = (self._wire_bytes or 0) + facts.wire_bytes
        for stage, took_ns in enumerate(facts.stage_ns):
            self._log_times[stage].add(math.log(took_ns) if took_ns > 0 else 0)
            self._overruns[stage] += took_ns > self._budgets_ms[stage] * 1e6
        if facts.power_db is not None and not math.isnan(facts.power_db):
            self._add_completed(facts, facts.power_db)

    def _add_completed(self, facts: Facts, power_db: float) -> None:
        self.completed += 1
        self._probes += facts.probes
        self._rounds += facts.rounds
        self._cut_short += facts.cut_short
        self._ambiguous += facts.ambiguous
        self._tracked += facts.tracked
        self._with_position += facts.has_position
        if facts.search is not None:
            self._searches[facts.search] += 1
        self._silent += power_db < _SILENCE_DB
        self._loss.add(facts.loss_db)
        self._power.add(power_db)
        shortfall = None if facts.predicted_db is None else facts.predicted_db - power_db
        self._late.append(_Beam(facts.loss_db, power_db, shortfall, facts.probes))
        if len(self._early) < EARLY:
            self._early.append(self._late[-1])

    def end_part(self, period_ms: float | None) -> None:
        """Note the period of the episodes since the last call, as a resumed run may change it."""
        self._parts.append((period_ms, self._pace_counts()))

    def periods(self, period_ms: float) -> list[PeriodSummary]:
        """Return the counts for each period. `period_ms` is that of the part that has not ended."""
        sums: dict[float | None, Any] = {}
        before: Any = 0
        for period, counts in [*self._parts, (period_ms, self._pace_counts())]:
            sums[period], before = sums.get(period, 0) + np.subtract(counts, before), counts
        return [PeriodSummary(period, *row.tolist()) for period, row in sums.items() if row[0]]

    def _pace_counts(self) -> tuple[int, ...]:
        return self.episodes, self.misses, self._cut_short, self._codebooks, self._late_codebooks

    def stages(self) -> dict[str, StageSummary]:
        return {
            name: StageSummary(
                median_ms=_milliseconds(times.quantile(0.5)),
                p99_ms=_milliseconds(times.quantile(0.99)),
                budget_ms=budget_ms,
                overruns=overruns,
            )
            for name, times, budget_ms, overruns in zip(
                STAGES, self._log_times, self._budgets_ms, self._overruns, strict=True
            )
        }

    def weak_beams(self, shortfall_db: float) -> int:
        """Return how many of the late episodes' beams measured this far under their prediction."""
        late = list(self._late)[-((self.completed + 1) // 2) :]
        return sum(short > shortfall_db for short in _known(beam.shortfall_db for beam in late))

    def summary(self) -> Summary:
        completed, wire_bytes = self.completed, self._wire_bytes
        half = (completed + 1) // 2
        first, last = self._early[:half], list(self._late)[-half:]
        shortfalls = _known(beam.shortfall_db for beam in last)
        return Summary(
            episodes=self.episodes,
            failed_episodes=self.episodes - completed,
            deadline_misses=self.misses,
            skipped_slots=self._skipped,
            recovered_faults=self.faults,
            overall_mean_loss_db=self._loss.mean(),
            overall_median_loss_db=self._loss.quantile(0.5),
            overall_p95_loss_db=self._loss.quantile(0.95),
            overall_mean_power_db=self._power.mean(),
            overall_median_power_db=self._power.quantile(0.5),
            overall_p5_power_db=self._power.quantile(0.05),
            early_episodes=len(first),
            late_episodes=len(last),
            early_loss_db=_mean(beam.loss_db for beam in first),
            mean_loss_db=_mean(beam.loss_db for beam in last),
            early_power_db=_mean(beam.power_db for beam in first),
            mean_power_db=_mean(beam.power_db for beam in last),
            early_probes_per_episode=_mean(beam.probes for beam in first),
            late_probes_per_episode=_mean(beam.probes for beam in last),
            beam_shortfall_db=median(shortfalls) if shortfalls else None,
            probes_per_episode=self._probes / completed if completed else None,
            rounds_per_episode=self._rounds / completed if completed else None,
            episodes_cut_short=self._cut_short,
            ambiguous_episodes=self._ambiguous,
            silent_episodes=self._silent,
            codebooks=self._codebooks,
            late_codebooks=self._late_codebooks,
            wire_bytes_per_episode=None if wire_bytes is None else wire_bytes / self.episodes,
            stages=self.stages(),
            tracked_episodes=self._tracked,
            searches=dict(self._searches.most_common()),
            episodes_with_position=self._with_position,
        )


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None and math.isfinite(value)]


def _mean(values: Iterable[float | None]) -> float | None:
    return fmean(known) if (known := _known(values)) else None


def _milliseconds(log_ns: float | None) -> float | None:
    return None if log_ns is None else round(math.exp(log_ns) / 1e6, 4)
