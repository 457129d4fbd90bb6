"""The mean loss of a grid of cases, against whichever quantity was swept."""

import math
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bsctl._support.text import printable
from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Score, Scores
from bsctl.reports.describe import loss_name
from bsctl.reports.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, new_figure

COLOURS = {
    "top-beams": PURPLE,
    "uniform": GREY,
    "known-prior": GREEN,
    "greedy": SKY,
    "ucb": ORANGE,
    "regularized": RED,
    "adaptive": BLUE,
}
_MORE_COLOURS = ("#8c564b", "#b8a800", "#6a3d9a", "#004d40")
_X_LABELS = {"shape": "array (rows × columns)", "snr_db": "SNR (dB)", "bits": "bits of phase"}
_PANELS_ACROSS = 3


def loss_figure(scores: Scores, x_axis: str) -> Figure:
    """Draw a line for each method against the field of `Case` that `x_axis` names.

    Each combination of the other conditions gets a panel.
    """
    groups: dict[str, list[Case]] = {}
    for case in [case for case in scores if not case.is_sweep] or scores:
        groups.setdefault(_title(case, x_axis), []).append(case)
    across = 2 if len(groups) == 4 else min(len(groups), _PANELS_ACROSS)
    figure, panels = new_figure(across, math.ceil(len(groups) / across), (6.4, 4.4))
    colours = _colours(case.method for case in scores)
    shapes = sorted({case.shape for case in scores if case.shape}, key=lambda s: (s[0] * s[1], s))

    def x_of(case: Case) -> float:
        if x_axis == "probes":
            return scores[case].mean_probes if case.in_rounds else case.probes
        value = getattr(case, x_axis)
        return float(shapes.index(value) if x_axis == "shape" else value)

    for panel, (title, cases) in zip(panels, groups.items(), strict=False):
        lines: dict[str, list[Case]] = {}
        for case in cases + _sweeps_beside(cases, scores):
            lines.setdefault(_line_label(case, x_axis), []).append(case)
        handles = [
            _draw(panel, {x_of(c): scores[c] for c in line}, line[0], colours, x_axis)
            for line in lines.values()
        ]
        panel.legend(handles, list(lines), frameon=False)
        ticks = sorted({x_of(case) for case in cases})
        if x_axis == "probes":
            probes_axis(panel, ticks)
        else:
            names = [f"{r}×{c}" for r, c in shapes] if x_axis == "shape" else None
            panel.set_xticks(range(len(names)) if names else ticks, names)
            panel.set_xlabel(_X_LABELS[x_axis])
            panel.grid(alpha=0.2)
        panel.set(title=title, ylabel=f"mean {loss_name(cases[0].wideband)} (dB)")
    lowest = min(0, *(score.mean_loss_db for score in scores.values()))
    highest = max(panel.get_ylim()[1] for panel in panels[: len(groups)])
    for index, panel in enumerate(panels):
        panel.set(ylim=(1.1 * lowest, highest), visible=index < len(groups))
    return figure


def probes_axis(panel: Axes, probes: Sequence[float]) -> None:
    """Give a panel a logarithmic axis, with a tick at each count that has room for one."""
    ticks, room = [probes[0]], (probes[-1] / probes[0]) ** 0.04
    for count in probes[1:]:
        if count > ticks[-1] * room:
            ticks.append(count)
    panel.set(xscale="log", xlabel="probes an episode")
    panel.set_xticks(ticks, [f"{round(count, 1):g}" for count in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.grid(alpha=0.2)


def _draw(
    panel: Axes, points: dict[float, Score], like: Case, colours: dict[str, str], x_axis: str
) -> Any:
    x, mean, interval = np.transpose(
        [(x, score.mean_loss_db, score.interval_db) for x, score in sorted(points.items())]
    )
    if like.is_sweep and x_axis == "probes":
        return panel.axhline(mean[0], color="black", linestyle="--", linewidth=1)
    if like.is_sweep:
        return panel.plot(x, mean, ".--", color="black", linewidth=1)[0]
    style = ("D" if like.in_rounds else "o") + (":" if like.taps else "-")
    colour = colours[like.method]
    face = "white" if like.taps else colour
    return panel.errorbar(x, mean, interval, fmt=style, color=colour, mfc=face, ms=4.5, capsize=2)


def _sweeps_beside(cases: list[Case], scores: Scores) -> list[Case]:
    benches = {(case.shape, case.bits, case.snr_db) for case in cases}
    return [c for c in scores if c.is_sweep and (c.shape, c.bits, c.snr_db) in benches]


def _title(case: Case, x_axis: str) -> str:
    auto = f"probes auto (shortfall {case.shortfall_db or 0:g} dB)"
    parts = {
        "shape": f"{case.shape[0]}×{case.shape[1]}" if case.shape else "",
        "probes": "" if case.is_sweep else auto if case.in_rounds else f"{case.probes} probes",
        "bits": f"{case.bits}-bit phases",
        "snr_db": f"{case.snr_db:g} dB SNR",
    }
    return ", ".join(text for name, text in parts.items() if text and name != x_axis)


def _line_label(case: Case, x_axis: str) -> str:
    if case.is_sweep:
        return "full sweep"
    name = printable(case.method[-50:]).replace("$", r"\$")  # which would begin a formula
    marks = {
        "auto": case.in_rounds and x_axis == "probes",
        "taps": case.taps,
        "tracking": case.track,
        "positions": case.positions,
    }
    return ", ".join([name, *(mark for mark, applies in marks.items() if applies)])


def _colours(methods: Iterable[str]) -> dict[str, str]:
    """Give users' own methods the colours that no built-in method in the figure has."""
    names = dict.fromkeys(methods)
    free = [colour for name, colour in reversed(COLOURS.items()) if name not in names]
    spare = cycle([*(colour for colour in free if colour != GREY), *_MORE_COLOURS])
    return {name: COLOURS.get(name) or next(spare) for name in names}
