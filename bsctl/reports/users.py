"""The figure and the table of a record's users, for a run that followed them."""

from collections.abc import Iterator
from functools import partial
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.bundle import Arrays
from bsctl._support.types import Integers, Real, Shape
from bsctl.reports.plots import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, new_figure

MOST_LISTED = 100  # users
_LAST_EPISODES = 5000  # more would hide each other
_COLOURS = np.array([BLUE, ORANGE, GREEN, PURPLE, SKY, RED])


def named(done: Arrays) -> Arrays:
    """Return the last of the completed episodes that had a user.

    The new column `label` counts those users from 0, in the order in which they appear.
    """
    chosen = np.flatnonzero(done["user"] != "")[-_LAST_EPISODES:]
    last = {name: column[chosen] for name, column in done.items()}
    labels: dict[str, int] = {}
    in_order = [labels.setdefault(user, len(labels)) for user in last["user"].tolist()]
    return last | {"label": np.array(in_order, int)}


def figure(last: Arrays, shape: Shape) -> Figure | None:
    """Draw each user's direction and power over time, with the searches marked.

    Users are labelled with letters. Their names stand in the table, where any text can be shown.
    """
    if not len(last["label"]):
        return None
    times_s = last["user_time_s"]
    is_timed = not np.isnan(times_s).any()
    x = times_s - times_s.min() if is_timed else last["episode"]
    quantities = {
        "azimuth (°)": last["azimuth_deg"] if shape[1] > 1 else None,
        "elevation (°)": last["elevation_deg"] if shape[0] > 1 else None,
        "received power (dB)": last["power_db"],
    }
    known = {name: y for name, y in quantities.items() if y is not None and not np.isnan(y).all()}
    drawn, panels = new_figure(1, len(known), (11, 2.9))
    # Users tend to come and go at the same places, so each is labelled where it is strongest.
    by_power = np.argsort(-last["power_db"])
    strongest = by_power[np.unique(last["label"][by_power], return_index=True)[1]]
    draw = partial(_over_time, x, last["label"], last["search"] != "", strongest[:MOST_LISTED])
    for panel, (name, y) in zip(panels, known.items(), strict=True):
        draw(y, panel)
        panel.set(title=f"Each user's {name.partition(' (')[0]}", ylabel=name)
        panel.set_xlabel("time (s)" if is_timed else "episode")
    if (last["search"] != "").any():
        panels[0].legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    return drawn


def rows(last: Arrays, loss_name: str) -> Iterator[tuple[object, ...]]:
    """Yield a header, and then a row for each of the first users of the figure."""
    is_loss = not np.isnan(last["loss_db"]).all()
    result, heading = ("loss_db", f"mean {loss_name}") if is_loss else ("power_db", "mean power")
    yield "label", "user", "episodes", "tracked", "searched", "mean probes", heading
    for label in range(min(last["label"].max(initial=-1) + 1, MOST_LISTED)):
        own = {name: column[last["label"] == label] for name, column in last.items()}
        counts = len(own["user"]), own["tracked"].sum(), (own["search"] != "").sum()
        means = f"{own['probes'].mean():.1f}", f"{own[result].mean():.2f} dB"
        yield _letters(label), own["user"][0], *counts, *means


def _letters(label: int) -> str:
    """Return A to Z, then AA and so on. A number could be taken for the user's own name."""
    higher, last = divmod(label, len(ascii_uppercase))
    return (_letters(higher - 1) if higher else "") + ascii_uppercase[last]


def _over_time(
    x: Real, labels: Integers, searched: np.ndarray, labelled: Integers, y: Real, panel: Axes
) -> None:
    colours = _COLOURS[labels % len(_COLOURS)]
    panel.scatter(x, y, 5 if len(x) > 500 else 14, colours, lw=0)
    panel.scatter(x[searched], y[searched], 16, "black", marker="x", lw=0.7, label="a search")
    for at in labelled:
        style: dict[str, Any] = {"color": colours[at], "fontsize": 9, "fontweight": "bold"}
        panel.annotate(
            _letters(labels[at]), (x[at], y[at]), (2, 4), textcoords="offset points", **style
        )
    panel.margins(0.03, 0.1)
    panel.grid(alpha=0.2)
