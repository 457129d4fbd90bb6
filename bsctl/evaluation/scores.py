"""From cells to figures of merit, pooled over the seeds."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from bsctl._support.output import write_csv
from bsctl._support.types import Real
from bsctl.evaluation.cells import Cell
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


Scores = dict[Cell, Score]  # a cell with seed 0 stands for all of its seeds


def pooled(results: Results) -> Scores:
    seeds: dict[Cell, list[Cell]] = {}
    for cell in results:
        seeds.setdefault(replace(cell, seed=0), []).append(cell)
    scores = {}
    for setting, cells in seeds.items():
        loss, power = (
            np.array([results[c][name] for c in cells]) for name in ("loss_db", "power_db")
        )
        median, p95 = np.percentile(loss, (50, 95))
        scores[setting] = Score(
            *map(float, (loss.mean(), interval(loss), median, p95, power.mean()))
        )
    return scores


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


def curve(scores: Scores, like: Cell) -> list[tuple[int, Score]]:
    """Return the scores that differ from `like` only in their probes, in order."""
    found = [
        (cell.probes, s) for cell, s in scores.items() if replace(cell, probes=like.probes) == like
    ]
    return sorted(found, key=lambda point: point[0])


def sweep_of(scores: Scores, like: Cell) -> Score:
    wanted = "exhaustive", like.bits, like.snr_db
    return next(s for cell, s in scores.items() if (cell.method, cell.bits, cell.snr_db) == wanted)


def probes_to_match(scores: Scores, like: Cell, loss_db: float) -> int | None:
    """Return the probes that bring the mean loss to `loss_db`, between the counts that were run."""
    points = [(probes, score.mean_loss_db) for probes, score in curve(scores, like)]
    for (fewer, worse), (probes, loss) in zip(points[:1] + points, points, strict=False):
        if loss <= loss_db:
            share = (worse - loss_db) / (worse - loss) if worse > loss_db else 0
            return int(np.ceil(fewer + share * (probes - fewer)))
    return None


def to_match_sweep(scores: Scores, cell: Cell) -> str:
    needed, tried = (
        probes_to_match(scores, cell, sweep_of(scores, cell).mean_loss_db),
        curve(scores, cell),
    )
    if needed is None:
        return f"over {tried[-1][0]}"
    return (
        f"{needed} or fewer"
        if needed == tried[0][0] and cell.method != "exhaustive"
        else str(needed)
    )


def write_scores(scores: Scores, file: Path) -> None:
    settings = ("method", "probes", "bits", "snr_db", "feedback", "exploration")
    header = (*settings, "schedule", *Score.__dataclass_fields__, "probes_to_match_sweep")
    rows = (
        (
            *(getattr(cell, name) for name in settings),
            cell.schedule
            and "start {start} every {every} step {step}".format(**vars(cell.schedule)),
            *(round(value, 4) for value in vars(score).values()),
            probes_to_match(scores, cell, sweep_of(scores, cell).mean_loss_db),
        )
        for cell, score in scores.items()
    )
    write_csv(file, header, rows)
