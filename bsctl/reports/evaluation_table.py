"""The table that `bsctl evaluate` prints."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bsctl.evaluation.cells import Cell
from bsctl.evaluation.scores import Scores, curve, sweep_of, to_match_sweep
from bsctl.reports.describe import loss_name


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def grid_table(scores: Scores) -> Table:
    """Return one row a score. A condition that no cell uses gets no column."""
    columns: dict[str, Callable[[Cell], str]] = {"method": lambda cell: cell.method}
    if any(cell.shape for cell in scores):
        columns["shape"] = lambda cell: "×".join(map(str, cell.shape or ()))
    columns["probes"] = lambda cell: "auto" if cell.in_rounds else str(cell.probes)
    if len({cell.shortfall_db for cell in scores if cell.in_rounds}) > 1:
        columns["shortfall"] = lambda cell: f"{cell.shortfall_db:g}" if cell.in_rounds else ""
    if any(cell.taps for cell in scores):
        columns["taps"] = lambda cell: "yes" if cell.taps else "no"
    if any(cell.track for cell in scores):
        columns["tracked"] = lambda cell: f"{scores[cell].tracked_share:.0%}" if cell.track else ""
    if any(cell.positions for cell in scores):
        columns["positions"] = lambda cell: "yes" if cell.positions else "no"
    loss = loss_name(any(cell.wideband for cell in scores))
    columns |= {
        "bits": lambda cell: str(cell.bits),
        "SNR": lambda cell: f"{cell.snr_db:g}",
        f"mean {loss} in dB": lambda c: (
            f"{scores[c].mean_loss_db:.2f} ± {scores[c].interval_db:.2f}"
        ),
        "median": lambda cell: f"{scores[cell].median_loss_db:.2f}",
        "95th": lambda cell: f"{scores[cell].p95_loss_db:.2f}",
    }
    if any(
        c.in_rounds or (s.mean_probes, s.mean_rounds) != (c.probes, 1) for c, s in scores.items()
    ):
        columns["probes used"] = lambda cell: f"{scores[cell].mean_probes:.1f}"
        columns["rounds"] = lambda cell: f"{scores[cell].mean_rounds:.1f}"
    columns["to match a sweep"] = lambda cell: _to_match(scores, cell)
    return Table(list(columns), [[text(cell) for text in columns.values()] for cell in scores])


def _to_match(scores: Scores, cell: Cell) -> str:
    if cell.in_rounds or sweep_of(scores, cell) is None:
        return ""
    needed, tried = to_match_sweep(scores, cell), [probes for probes, _ in curve(scores, cell)]
    if needed is None:
        return f"over {tried[-1]}"
    return f"{needed} or fewer" if needed == tried[0] and not cell.is_sweep else str(needed)
