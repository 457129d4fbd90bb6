"""The picture of a site that `bsctl channels info --plot` draws."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.types import Real
from bsctl.channels.paths import Paths
from bsctl.channels.summary import delay_spreads_ns, shares
from bsctl.reports.plots import BLUE, RANGE_DB, colour_bar, new_figure

_MOST_DOTS = 50_000


def site_figure(paths: Paths, bearing_deg: float) -> Figure:
    """Draw where a site's power leaves to, its delay spreads, and its receivers' positions."""
    figure, panels = new_figure(2 if paths.positions_m is None else 3, size=(5.4, 3.8))
    _show_departures(panels[0], paths, bearing_deg)
    panels[1].hist(delay_spreads_ns(paths).round(6), 40, color=BLUE)
    panels[1].set(title="RMS delay spread", xlabel="ns", ylabel="channels")
    if paths.positions_m is not None:
        _show_receivers(panels[2], paths, paths.positions_m)
    return figure


def _show_departures(panel: Axes, paths: Paths, bearing_deg: float) -> None:
    azimuth: Any = (paths.azimuth_deg - bearing_deg + 180) % 360 + bearing_deg - 180
    span: Any = [[bearing_deg - 180, bearing_deg + 180], [-90, 90]]
    elevation = np.clip(90 - paths.zenith_deg, -90, 90)
    power, *edges = np.histogram2d(azimuth, elevation, (180, 90), span, weights=shares(paths))
    level_db = 10 * np.log10(np.maximum(power.T / power.max(), 1e-9))
    image = panel.pcolormesh(*edges, level_db, cmap="magma", vmin=-RANGE_DB, vmax=0)
    for edge in (bearing_deg - 90, bearing_deg + 90):
        panel.axvline(edge, color="white", linestyle="--", linewidth=1)
    title = "Departures; the array sees between the lines"
    panel.set(title=title, xlabel="azimuth (°)", ylabel="elevation (°)")
    colour_bar(panel, image, "dB from the peak")


def _show_receivers(panel: Axes, paths: Paths, positions_m: Real) -> None:
    power_db = 10 * np.log10(np.bincount(paths.channel, 10 ** (paths.gain_db / 10)))
    shown = np.flatnonzero(~np.isnan(positions_m[:, 0]))
    shown = shown[:: len(shown) // _MOST_DOTS + 1]
    size = float(np.clip(6000 / max(len(shown), 1), 2, 30))
    x, y, _ = positions_m[shown].T
    dots = panel.scatter(x, y, size, power_db[shown], cmap="viridis", linewidths=0, rasterized=True)
    panel.set_aspect("equal", adjustable="datalim")
    panel.set(title="Receivers, seen from above", xlabel="x (m)", ylabel="y (m)")
    colour_bar(panel, dots, "power of all paths (dB)")
