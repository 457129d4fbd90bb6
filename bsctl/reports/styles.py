"""How a method looks, and the axes and legend of every figure that compares methods."""

import hashlib
import logging
import textwrap
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from bsctl._support.text import printable
from bsctl.reports.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY

_LINEAR_DB = 3
_LOSS_TICKS_DB = (-3, -2, -1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 5, 10, 20, 30, 50, 100)
_NAME_CHARACTERS = 70  # in a line of the legend
_LEGEND: dict[str, Any] = {
    "loc": "outside lower center",
    "frameon": False,
    "fontsize": 8.5,
    "handlelength": 4.5,  # long enough to show the dashes beside the marker
    "columnspacing": 1,
}
_log = logging.getLogger(__name__)


class Style(NamedTuple):
    """No two methods in a figure differ only in colour, so it can be printed in grey."""

    color: str
    marker: Any
    dashes: tuple[float, ...]


_SOLID, _DASHED, _DOTTED, _DASH_DOT = (), (4, 2), (1, 1.5), (5, 1.5, 1, 1.5)
_LONG, _DASH_DOT_DOT = (9, 2.5), (5, 1.5, 1, 1.5, 1, 1.5)
_BUILT_IN = {
    "adaptive": Style(BLUE, "o", _SOLID),
    "regularized": Style(RED, "s", _DASHED),
    "ucb": Style(ORANGE, "^", _DASH_DOT),
    "greedy": Style(SKY, "<", _LONG),
    "known-prior": Style(GREEN, "D", _LONG),
    "top-beams": Style(PURPLE, "P", _DASH_DOT_DOT),
    "uniform": Style(GREY, "X", _DOTTED),
    "hierarchical": Style("#332288", "v", _DASH_DOT_DOT),
    "exhaustive": Style("black", "+", _DASHED),
    "oversampled": Style("black", "x", _DOTTED),
    "evenly-spaced": Style(ORANGE, "s", _DOTTED),  # these two are only for stored beams
    "neighbours": Style(GREEN, "^", _DASH_DOT),
}
_HOURGLASS = ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
_BOW_TIE = tuple((y, x) for x, y in _HOURGLASS)
_FOR_OWN = (
    ("#8c564b", "#999933", "#882255", "#004d40", "#aa4499", "#44aa99", "#ee3377"),
    (">", "*", "p", (4, 1, 0), (3, 1, 0), (6, 1, 0), _HOURGLASS, _BOW_TIE),
    (_SOLID, _DASHED, _DOTTED, _DASH_DOT, _LONG, _DASH_DOT_DOT),
)


def styles_of(methods: Iterable[str]) -> dict[str, Style]:
    """Return each method's style. That of a user's class follows from the class's name alone.

    Only if two such classes would look alike does one of them get another, and that is logged.
    """
    own: dict[str, Style] = {}
    for method in sorted(set(methods) - set(_BUILT_IN)):
        for attempt in count():
            name = f"{method.rpartition(':')[2]} {attempt}"
            digest = hashlib.sha256(name.encode(errors="replace")).digest()
            style = Style._make(c[n % len(c)] for c, n in zip(_FOR_OWN, digest, strict=False))
            twins = [other for other in own if _look_alike(own[other], style)]
            if not twins or attempt > len(own) + 100:  # there are only so many styles
                break
            if not attempt:
                _log.warning(
                    "%s would look like %s, so it has another style in figures that hold both. "
                    "To avoid that, rename one of the classes.",
                    *map(printable, (method, twins[0])),
                )
        own[method] = style
    return _BUILT_IN | own


def _look_alike(one: Style, other: Style) -> bool:
    return one.marker == other.marker and (one.dashes == other.dashes or one.color == other.color)


def level_line(panel: Axes, level: float, **look: Any) -> Line2D:
    """Draw a level across the panel, with its marker at the right end."""
    return panel.axhline(level, markevery=[1], clip_on=False, **look)


def loss_axis(panel: Axes, name: str, lowest_db: float, highest_db: float) -> None:
    """Give about half of the y axis to the first 3 dB, where good methods differ."""
    if highest_db > _LINEAR_DB + 1:
        _logarithmic_above(panel, _LINEAR_DB, 1, _LOSS_TICKS_DB)
        panel.axhspan(_LINEAR_DB, 1000, color="0.955", lw=0, zorder=0)
        name += f"\n(logarithmic above {_LINEAR_DB} dB)"
    top_db = max(1.15 * highest_db, 0.1)
    panel.set(ylabel=name, ylim=(min(lowest_db, 0) - min(top_db, _LINEAR_DB) / 30, top_db))


def probes_axis(panel: Axes, most: float) -> None:
    """Give a panel a logarithmic y axis that still reaches 0, as a tracked user's probes can."""
    steps = (step * 10**power for power in range(6) for step in (1, 2, 5))
    _logarithmic_above(panel, 1, 0.3, (0, *steps))
    panel.set(ylabel="mean probes an episode", ylim=(0, max(1.5 * most, 1)))


def _logarithmic_above(panel: Axes, limit: float, decades: float, ticks: Sequence[float]) -> None:
    """Make the y axis linear up to `limit`, over the length of so many `decades`."""
    panel.set_yscale("symlog", linthresh=limit, linscale=decades)
    panel.yaxis.set(
        major_locator=FixedLocator(ticks),
        major_formatter=StrMethodFormatter("{x:,g}"),
        minor_locator=NullLocator(),
    )


def legend_below(figure: Figure, entries: Iterable[tuple[str, Line2D]]) -> None:
    """Put one legend under the panels, where no line can cross it, and make room for it."""
    names, handles = zip(*entries, strict=True)
    texts = [_literal(name) for name in names]
    width, height = figure.get_size_inches()
    for columns in range(min(len(texts), 6), 0, -1):
        legend = figure.legend(handles, texts, ncols=columns, **_LEGEND)
        box = legend.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if box.width < width or columns == 1:
            break
        legend.remove()
    figure.set_size_inches(max(width, box.width + 0.2), height + box.height)


def _literal(text: str) -> str:
    """Return a user's text in lines of a legend's width, with no `$` that would begin a formula."""
    return textwrap.fill(printable(text), _NAME_CHARACTERS).replace("$", r"\$")
