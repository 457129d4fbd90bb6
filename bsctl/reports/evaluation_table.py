"""The table that `bsctl evaluate` prints."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Scores, curve, sweep_of, to_match_sweep
from bsctl.reports.describe import loss_name


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def grid_table(scores: Scores, labels: Mapping[str, str]) -> Table:
    """Return one row a score. A condition that no case uses gets no column."""
    columns: dict[str, Callable[[Case], str]] = {"method": lambda c: labels.get(c.method, c.method)}
    if any(case.shape for case in scores):
        columns["shape"] = lambda case: "×".join(map(str, case.shape or ()))
    if any(case.speed_m_per_s for case in scores):
        columns["m/s"] = lambda case: f"{case.speed_m_per_s:g}"
    columns["probes"] = lambda case: "auto" if case.in_rounds else str(case.probes)
    if len({case.shortfall_db for case in scores if case.in_rounds}) > 1:
        columns["shortfall"] = lambda case: f"{case.shortfall_db:g}" if case.in_rounds else ""
    if any(case.taps for case in scores):
        columns["taps"] = lambda case: "yes" if case.taps else "no"
    if any(case.track for case in scores):
        columns["tracked"] = lambda case: f"{scores[case].tracked_share:.0%}" if case.track else ""
    if any(case.positions for case in scores):
        columns["positions"] = lambda case: "yes" if case.positions else "no"
    loss = loss_name(any(case.wideband for case in scores))
    columns |= {
        "bits": lambda case: str(case.bits),
        "SNR": lambda case: f"{case.snr_db:g}",
        f"mean {loss} in dB": lambda c: (
            f"{scores[c].mean_loss_db:.2f} ± {scores[c].interval_db:.2f}"
        ),
        "median": lambda case: f"{scores[case].median_loss_db:.2f}",
        "95th": lambda case: f"{scores[case].p95_loss_db:.2f}",
    }
    if any(
        c.in_rounds or (s.mean_probes, s.mean_rounds) != (c.probes, 1) for c, s in scores.items()
    ):
        columns["probes used"] = lambda case: f"{scores[case].mean_probes:.1f}"
        columns["rounds"] = lambda case: f"{scores[case].mean_rounds:.1f}"
    columns["to match a sweep"] = lambda case: _to_match(scores, case)
    return Table(list(columns), [[text(case) for text in columns.values()] for case in scores])


def _to_match(scores: Scores, case: Case) -> str:
    if case.in_rounds or sweep_of(scores, case) is None:
        return ""
    needed, tried = to_match_sweep(scores, case), [probes for probes, _ in curve(scores, case)]
    if needed is None:
        return f"over {tried[-1]}"
    return f"{needed} or fewer" if needed == tried[0] and not case.is_sweep else str(needed)
