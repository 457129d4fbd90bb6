"""From cases to figures of merit, pooled over the seeds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bsctl._support.types import Real, Shape
from bsctl.evaluation.cases import FIGURES, SWEEP, Case
from bsctl.evaluation.runner import Results

_BLOCKS = 10


@dataclass(frozen=True)
class Score:
    """`interval_db` is half the width of a 95% confidence interval of the mean loss."""

    mean_loss_db: float
    interval_db: float
    median_loss_db: float
    p95_loss_db: float
    power_db: float
    mean_probes: float
    mean_rounds: float
    tracked_share: float = 0


class Row(dict[str, Any]):
    """A line of `results.csv`. Its keys can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"A row has no {name}. It has: {', '.join(self)}.")
        return self[name]


Scores = dict[Case, Score]  # a case with seed 0 stands for all of its seeds


def pooled(results: Results) -> Scores:
    scores = {}
    for conditions, cases in _seeds(results).items():
        loss, power, probes, rounds, tracked = (
            np.array([results[case][name] for case in cases]) for name in FIGURES
        )
        scores[conditions] = Score(
            mean_loss_db=float(loss.mean()),
            interval_db=interval(loss),
            median_loss_db=float(np.median(loss)),
            p95_loss_db=float(np.percentile(loss, 95)),
            power_db=float(power.mean()),
            mean_probes=float(probes.mean()),
            mean_rounds=float(rounds.mean()),
            tracked_share=float(tracked.mean()),
        )
    return scores


def histories(results: Results) -> dict[Case, Real]:
    """Return the mean over the seeds of each `history`. See `figures_of`."""
    return {
        conditions: np.mean([results[case]["history"] for case in cases], axis=0)
        for conditions, cases in _seeds(results).items()
    }


def _seeds(results: Results) -> dict[Case, list[Case]]:
    seeds: dict[Case, list[Case]] = {}
    for case in results:
        seeds.setdefault(replace(case, seed=0), []).append(case)
    return seeds


def interval(loss: Real) -> float:
    """Return the half width for losses (seeds, episodes). Both the seeds and the users are samples.

    Users are taken in blocks, because neighbours in a file are often alike.
    """
    if (blocks := min(_BLOCKS, loss.shape[1])) < 2:
        return float("nan")
    by_block = [block.mean() for block in np.array_split(loss, blocks, axis=1)]
    variance = np.var(by_block, ddof=1) / blocks
    if len(loss) > 1:
        variance += loss.mean(axis=1).var(ddof=1) / len(loss)
    return float(stdtrit(blocks - 1, 0.975) * np.sqrt(variance))


def curve(scores: Scores, like: Case) -> list[tuple[int, Score]]:
    """Return the scores that differ from `like` only in their probes, in order."""
    found = [
        (case.probes, s) for case, s in scores.items() if replace(case, probes=like.probes) == like
    ]
    return sorted(found, key=lambda point: point[0])


def sweep_of(scores: Scores, like: Case) -> Score | None:
    """Return the full sweep's score on the same bench, unless that was too large to run."""
    wanted = SWEEP, like.site, like.bits, like.snr_db
    found = (s for c, s in scores.items() if (c.method, c.site, c.bits, c.snr_db) == wanted)
    return next(found, None)


def probes_to_match(scores: Scores, like: Case, loss_db: float) -> int | None:
    """Return the probes that bring the mean loss to `loss_db`, between the counts that were run."""
    points = [(probes, score.mean_loss_db) for probes, score in curve(scores, like)]
    for (fewer, worse), (probes, loss) in zip(points[:1] + points, points, strict=False):
        if loss <= loss_db:
            share = (worse - loss_db) / (worse - loss) if worse > loss_db else 0
            return int(np.ceil(fewer + share * (probes - fewer)))
    return None


def rows_of(scores: Scores, shape: Shape, labels: Mapping[str, str]) -> list[Row]:
    """Return a row of `results.csv` for each score. `shape` is the profile's."""
    rows = []
    for case, score in scores.items():
        figures = {name: round(value, 4) for name, value in asdict(score).items()}
        used = {name: figures.pop(name) for name in ("mean_probes", "mean_rounds", "tracked_share")}
        schedule = case.schedule
        row = Row(
            method=case.method,
            probes="auto" if case.in_rounds else case.probes,
            bits=case.bits,
            snr_db=case.snr_db,
            feedback=case.feedback,
            exploration=case.exploration,
            schedule=schedule
            and "start {start} every {every} step {step}".format(**vars(schedule)),
            **figures,
            probes_to_match_sweep=to_match_sweep(scores, case),
            shape="x".join(map(str, case.shape or shape)),
            taps=case.taps,
            most_probes=case.probes if case.in_rounds else None,
            shortfall_db=case.shortfall_db,
            **used,
            wideband=case.wideband,
            track=case.track,
            positions=case.positions,
            speed_m_per_s=case.speed_m_per_s,
            label=labels.get(case.method, case.method),
        )
        rows.append(row)
    return rows


def to_match_sweep(scores: Scores, case: Case) -> int | None:
    """Return the probes with which a case's method loses no more than a full sweep, if any do."""
    sweep = sweep_of(scores, case)
    if sweep is None or case.in_rounds:
        return None
    return probes_to_match(scores, case, sweep.mean_loss_db)
