"""The figures of a record's episodes. A panel that would have nothing to show is left out."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from bsctl._support.bundle import Arrays
from bsctl._support.types import Integers, Real, Shape
from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.control.episode import STAGES
from bsctl.control.settings import RunSettings
from bsctl.hardware.profile import LoopSection
from bsctl.reports.describe import loss_name
from bsctl.reports.plots import (
    AZIMUTH_ON_X,
    BLUE,
    ELEVATION_ON_Y,
    GREY,
    ORANGE,
    RED,
    Drawing,
    figure_of,
    logarithmic_x,
)

_POINTS = 60  # of a curve over the episodes
_LAST_BEAMS = 5000
_RECENT = 20  # episodes
_LEAST_NEAR_SHARE = 0.02  # of the users; fewer distances than that come from noise


def completed(numbers: Arrays) -> Arrays:
    """Return the columns of `Record.numbers` without the episodes that failed."""
    return {name: column[~numbers["failed"]] for name, column in numbers.items()}


def learning(done: Arrays, settings: RunSettings) -> Figure | None:
    """Draw the loss or the power over the completed episodes, and where their beams pointed."""
    if not len(done["episode"]):
        return None
    name = "power_db" if np.isnan(done["loss_db"]).all() else "loss_db"
    label = (
        "received power (dB)" if name == "power_db" else f"{loss_name(settings.scores_band)} (dB)"
    )
    curve = partial(_over_time, done["episode"], done[name], "Learning curve", label)
    return figure_of([curve, _directions(done, settings.profile.array.shape)], (6, 3.6))


def effort(done: Arrays) -> Figure | None:
    """Draw the probes and rounds that episodes took, where those differ between episodes."""
    probes, rounds = done["probes"], done["rounds"]
    drawings: list[Drawing] = []
    if len(set(probes)) > 1:
        drawings.append(partial(_over_time, done["episode"], probes, "Probes over time", "probes"))
        drawings.append(partial(_counts, probes, "probes"))
    if len(set(rounds)) > 1:
        drawings.append(partial(_counts, rounds, "rounds"))
    return figure_of(drawings, (4.2, 3.3))


def paths(done: Arrays, delay_taps: Real, shares: Real, carrier_hz: float) -> Figure | None:
    """Draw the delays of the arrivals, and the distances of the users in the near field."""
    distance_m = done["distance_wavelengths"] * (LIGHT_M_PER_S / carrier_hz)
    delays = partial(_delays, delay_taps, shares) if (shares > 0).any() else None
    near_m, users = distance_m[np.isfinite(distance_m) & (distance_m > 0)], len(distance_m)
    is_near = len(near_m) > _LEAST_NEAR_SHARE * users
    return figure_of([delays, partial(_distances, near_m, users) if is_near else None], (6, 3.4))


def latency(done: Arrays, timing: LoopSection) -> Figure | None:
    """Draw how long each stage took, against its budget."""

    def draw(stage: str, panel: Axes) -> None:
        times_ms, budget_ms = done[f"{stage}_ms"].clip(1e-4), getattr(timing.budgets_ms, stage)
        low, high = times_ms.min(initial=budget_ms / 10), times_ms.max(initial=budget_ms)
        edges = np.geomspace(low / 1.5, high * 1.5, 60).tolist()
        panel.hist(times_ms, edges, color=BLUE, histtype="stepfilled")  # bars are slow to draw
        panel.axvline(budget_ms, color=RED)
        panel.set(title=f"{stage}: budget {budget_ms:g} ms", xlabel="ms")
        logarithmic_x(panel)
        _episodes_on_y(panel)

    stages = STAGES if len(done["episode"]) else ()
    return figure_of([partial(draw, stage) for stage in stages], (5.2, 2.3))


def _over_time(episodes: Integers, values: Real, title: str, label: str, panel: Axes) -> None:
    blocks = np.array_split(np.arange(len(values)), min(_POINTS, max(len(values) // 5, 1)))
    middles = [episodes[block].mean() for block in blocks]
    if len(blocks) < 3:
        panel.plot(episodes, values, "o-", color=BLUE)
    else:
        low, median, high = np.transpose([np.percentile(values[b], (10, 50, 90)) for b in blocks])
        spread = "middle 80%"
        panel.fill_between(middles, low, high, color=BLUE, alpha=0.15, lw=0, label=spread)
        panel.plot(middles, [values[b].mean() for b in blocks], ".-", color=BLUE, label="mean")
        panel.plot(middles, median, color=GREY, label="median")
        _legend_on_top(panel)
    panel.set(title=title, xlabel="episode", ylabel=label)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _directions(done: Arrays, shape: Shape) -> Drawing | None:
    """Draw a map of the last beams, or their one known angle against the episode."""
    last = {name: column[-_LAST_BEAMS:] for name, column in done.items()}
    azimuth, elevation, ambiguous = last["azimuth_deg"], last["elevation_deg"], last["ambiguous"]
    # A method that has stopped giving directions has found that its earlier ones meant nothing.
    has_azimuth = shape[1] > 1 and not np.isnan(azimuth[-_RECENT:]).all()
    has_elevation = shape[0] > 1 and not np.isnan(elevation[-_RECENT:]).all()
    if not (has_azimuth or has_elevation):
        return None

    def draw(panel: Axes) -> None:
        if has_azimuth and has_elevation:
            x, y = azimuth, elevation
            panel.set(**AZIMUTH_ON_X, **ELEVATION_ON_Y)
            panel.update_datalim([(0, -90), (180, 90)])
        else:
            x, y = last["episode"], azimuth if has_azimuth else elevation
            lowest, name = (0, "azimuth") if has_azimuth else (-90, "elevation")
            panel.set(xlabel="episode", ylabel=f"{name} (°)", yticks=np.arange(0, 181, 45) + lowest)
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            panel.update_datalim([(x[0], lowest), (x[0], lowest + 180)])
        area, alpha = (5, 0.3) if len(x) > 500 else (14, 0.6)
        for chosen, colour, label in (~ambiguous, BLUE, "unique"), (ambiguous, RED, "ambiguous"):
            if chosen.any():
                panel.scatter(x[chosen], y[chosen], area, colour, alpha=alpha, lw=0, label=label)
        if ambiguous.any():
            _legend_on_top(panel)
        panel.set_title(f"Where the last {len(x):,} beams pointed")

    return draw


def _counts(values: Integers, name: str, panel: Axes) -> None:
    seen, episodes = np.unique(values, return_counts=True)
    panel.bar(seen, episodes, max(0.8, np.ptp(seen) / 100), color=BLUE)
    panel.set(title=f"{values.mean():.1f} {name} on average", xlabel=f"{name} in an episode")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    _episodes_on_y(panel)


def _delays(delay_taps: Real, shares: Real, panel: Axes) -> None:
    known = shares > 0
    percent = shares * (100 / known.any(axis=1).sum())
    edges = np.arange(-0.25, max(delay_taps[known].max() + 2, 12), 0.5)
    edges += min(np.floor(delay_taps[known].min()), 0)
    strongest = known & (np.arange(shares.shape[1]) == 0)
    for chosen, colour, label in (
        (known, ORANGE, "all arrivals"),
        (strongest, BLUE, "the strongest of each episode"),
    ):
        heights, _ = np.histogram(delay_taps[chosen], edges, weights=percent[chosen])
        panel.stairs(heights, edges, fill=True, color=colour, label=label)
    panel.set(title="Where the arrivals lie", xlabel="delay (taps)", ylabel="% of the power")
    panel.set_yscale("log")
    panel.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    panel.set_ylim(None if known.sum() > strongest.sum() else 0.01, 150)
    panel.legend(frameon=False)


def _distances(distance_m: Real, episodes: int, panel: Axes) -> None:
    edges = np.geomspace(distance_m.min() / 2, distance_m.max() * 2, 60)
    panel.hist(distance_m, edges.tolist(), color=BLUE)
    title = f"{len(distance_m):,} of {episodes:,} users were in the near field"
    panel.set(title=title, xlabel="distance (m)", ylabel="episodes")
    panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    logarithmic_x(panel)


def _legend_on_top(panel: Axes) -> None:
    """Make room above the data, and put the legend there in one line."""
    bottom, top = panel.get_ylim()
    panel.set_ylim(bottom, top + (top - bottom) / 8)
    panel.legend(frameon=False, ncols=3, loc="upper center", borderaxespad=0, columnspacing=1)


def _episodes_on_y(panel: Axes) -> None:
    """Count on a logarithmic axis, on which a single episode still shows."""
    panel.set(yscale="log", ylabel="episodes")
    panel.set_ylim(0.5, max(panel.get_ylim()[1], 12))
    panel.yaxis.set(major_formatter=StrMethodFormatter("{x:,g}"), minor_formatter=NullFormatter())
