"""The mean loss and probes of a grid of cases, against what was swept or over the episodes."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.types import Real
from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Scores
from bsctl.reports.describe import loss_name
from bsctl.reports.plots import logarithmic_x, new_figure
from bsctl.reports.styles import legend_below, level_line, loss_axis, probes_axis, styles_of

Quantity = Literal["loss", "probes"]
Points = Callable[[Case], Real]  # (points, 3): x, y, and half the width of y's interval

_QUANTITIES: tuple[Quantity, ...] = ("loss", "probes")
_NAMES = {"exhaustive": "full sweep", "oversampled": "oversampled sweep"}
_X_LABELS = {
    "probes": "probes an episode",
    "shape": "array (rows × columns)",
    "snr_db": "SNR (dB)",
    "bits": "bits of phase",
    "speed_m_per_s": "speed (m/s)",
    "episode": "episode",
}
_PANELS_ACROSS = 3


class Comparison:
    """Draws scores with a line for each way of using a method, and a panel for each condition.

    Args:
        labels: What to call a method, by its name.
        book: For stored beams, whether their sweeps are "measured" or "simulated".
    """

    def __init__(self, scores: Scores, labels: Mapping[str, str], book: str | None = None) -> None:
        self.scores, self._labels, self._book = scores, _NAMES | dict(labels), book
        self._styles = styles_of(case.method for case in scores)
        self._lines: dict[object, list[Case]] = {}
        for case in sorted(scores, key=lambda case: case.is_sweep):
            self._lines.setdefault((case.method, case.taps, case.in_rounds), []).append(case)
        shapes = {case.shape for case in scores if case.shape}
        self._shapes = sorted(shapes, key=lambda shape: (math.prod(shape), shape))

    def name(self, method: str) -> str:
        return self._labels.get(method, method[-50:])

    def look(self, case: Case) -> dict[str, Any]:
        """Return a line's keywords. Taps make its marker hollow, and `auto` makes it larger."""
        style = self._styles[case.method]
        size = (9 if case.in_rounds else 6) + 3 * (case.own is not None)  # a star looks smaller
        return style._asdict() | {"mfc": "white" if case.taps else style.color, "ms": size}

    def figures(self, x_axis: str, histories: Mapping[Case, Real]) -> dict[str, Figure]:
        """Return all that there is to draw, by the name of its file. `histories` may be empty."""
        figures = {str(name): self.against(x_axis, name) for name in _QUANTITIES if name != x_axis}
        for name in _QUANTITIES if histories else ():
            figures[f"{name}-over-episodes"] = self._over_episodes(histories, name)
        return figures

    def against(self, x_axis: str, quantity: Quantity) -> Figure:
        """Draw a quantity against the field of `Case` that `x_axis` names."""

        def points(case: Case) -> Real:
            score = self.scores[case]
            x: Any = score.mean_probes if x_axis == "probes" else getattr(case, x_axis)
            loss = score.mean_loss_db, score.interval_db
            y = loss if quantity == "loss" else (score.mean_probes, math.nan)
            return np.array([[self._shapes.index(x) if x_axis == "shape" else x, *y]])

        return self._figure(x_axis, quantity, points)

    def _over_episodes(self, histories: Mapping[Case, Real], quantity: Quantity) -> Figure:
        def points(case: Case) -> Real:
            episode, loss_db, probes = histories[case]
            y = loss_db if quantity == "loss" else probes
            return np.column_stack([episode, y, math.nan * y])

        return self._figure("episode", quantity, points)

    def _figure(self, x_axis: str, quantity: Quantity, points: Points) -> Figure:
        groups = self._groups(x_axis)
        across = 2 if len(groups) == 4 else min(len(groups), _PANELS_ACROSS)
        size = (6.4, 4.4) if len(groups) == 1 else (4.8, 3.8)
        figure, panels = new_figure(across, math.ceil(len(groups) / across), size)
        _, y, interval = np.vstack([points(case) for case in self.scores]).T
        handles = {}
        for panel, (title, cases) in zip(panels, groups.items(), strict=False):
            places: list[float] = []
            for key, line in self._lines.items():
                if not (found := [points(case) for case in line if case in cases]):
                    continue
                x, means, errors = np.array(sorted(np.vstack(found).tolist())).T
                look = self.look(line[0])
                if x_axis == "probes" and line[0].is_sweep:
                    handles[key] = level_line(panel, means[0], **look)
                else:
                    (handles[key],) = panel.plot(x, means, **look)
                    panel.vlines(x, means - errors, means + errors, look["color"], lw=0.7, zorder=1)
                    places += x.tolist()
            self._x_axis(panel, x_axis, sorted(set(places or x)))
            panel.set_title(title)
            if quantity == "loss":
                name = loss_name("book" if self._book else cases[0].wideband)
                loss_axis(panel, f"mean {name} (dB)", y.min(), np.fmax(y, y + interval).max())
            else:
                probes_axis(panel, y.max())
        for panel in panels[len(groups) :]:
            panel.set_visible(False)
        lines = self._lines.items()
        legend_below(figure, [(self._entry(line, x_axis), handles[key]) for key, line in lines])
        return figure

    def _groups(self, x_axis: str) -> dict[str, list[Case]]:
        """Return the cases of each panel, by its title.

        A case is in every panel that none of its conditions rules out. So a sweep, or `auto`,
        stands beside each number of probes.
        """
        conditions = {
            case: self._conditions(case, line, x_axis)
            for line in self._lines.values()
            for case in line
        }
        choices = [
            list(dict.fromkeys(filter(None, texts))) or [""]
            for texts in zip(*conditions.values(), strict=True)
        ]
        groups = {}
        for texts in product(*choices):
            cases = [case for case, own in conditions.items() if set(own) <= {"", *texts}]
            if cases and set(texts) <= {"", *(text for c in cases for text in conditions[c])}:
                groups[", ".join(filter(None, texts))] = cases
        return groups

    def _conditions(self, case: Case, line: list[Case], x_axis: str) -> list[str]:
        """Return the parts of a title. Those that are on the x axis or do not apply are empty."""
        is_one_of_several = x_axis != "probes" and _has_several_efforts(line)
        effort = f"shortfall {case.shortfall_db or 0:g} dB", f"{case.probes} probes"
        texts = {
            "shape": "×".join(map(str, case.shape or ())),
            "probes": effort[1] if is_one_of_several and not case.in_rounds else "",
            "shortfall_db": effort[0] if is_one_of_several and case.in_rounds else "",
            "bits": "" if self._book else f"{case.bits}-bit phases",
            "snr_db": "measured sweeps" if self._book == "measured" else f"{case.snr_db:g} dB SNR",
            "feedback": "" if case.feedback == "coherent" else f"{case.feedback} feedback",
            "speed_m_per_s": f"{case.speed_m_per_s:g} m/s" if case.speed_m_per_s else "",
        }
        return [text for name, text in texts.items() if name != x_axis]

    def _entry(self, line: list[Case], x_axis: str) -> str:
        """Return a line's name, what it is given, and its probes if no axis or title has them."""
        case, used = line[0], [self.scores[case].mean_probes for case in line]
        counts = dict.fromkeys(f"{round(n, int(n < 10)):,g}" for n in (min(used), max(used)))
        uses_all = all(abs(n - case.probes) < 1 for n, case in zip(used, line, strict=True))
        is_shown = x_axis == "probes" or (_has_several_efforts(line) and uses_all)
        marks = {
            "auto": case.in_rounds and not self._book,
            "with taps" if case.taps else "no taps": any(other.taps for other in self.scores),
            "tracking": case.track and not self._book,
            "positions": case.positions and not self._book,
            f"{' to '.join(counts)} probes": case.is_sweep or not is_shown,
        }
        return ", ".join([self.name(case.method), *filter(marks.get, marks)])

    def _x_axis(self, panel: Axes, x_axis: str, places: list[float]) -> None:
        if x_axis == "shape":
            names = [f"{rows}×{columns}" for rows, columns in self._shapes]
            panel.set_xticks(range(len(names)), names)
        elif x_axis == "episode":
            logarithmic_x(panel)
            panel.minorticks_off()
        elif x_axis in ("probes", "speed_m_per_s"):
            logarithmic_ticks(panel, places)
        else:
            panel.set_xticks(places)
        panel.set_xlabel(_X_LABELS[x_axis])
        panel.grid(alpha=0.25)


def logarithmic_ticks(panel: Axes, places: Sequence[float]) -> None:
    """Give a panel a logarithmic x axis, with a tick at each place that has room for one.

    Whole numbers come first. The others are mostly means, and only fill a wide gap beside them.
    """
    panel.set_xscale("log" if min(places) > 0 else "symlog")
    along = dict(zip(places, panel.xaxis.get_transform().transform(places), strict=True))
    ticks, room = list[float](), 0.075 * np.ptp(list(along.values()))
    for place in sorted(along, key=lambda place: (place % 1 != 0, place)):
        needed = {tick: 3 * room if place % 1 and not tick % 1 else room for tick in ticks}
        if all(abs(along[place] - along[tick]) > needed[tick] for tick in ticks):
            ticks.append(place)
    ticks.sort()
    panel.set_xticks(ticks, [f"{tick:.3g}" if tick < 100 else f"{tick:,.0f}" for tick in ticks])
    panel.minorticks_off()


def _has_several_efforts(line: list[Case]) -> bool:
    """Return whether a line was run with several numbers of probes, or with several shortfalls."""
    efforts = {case.shortfall_db if case.in_rounds else case.probes for case in line}
    return len(efforts) > 1 and not line[0].is_sweep
