"""What the figures have in common."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.output import replacing
from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry
from bsctl.channels.paths import Paths
from bsctl.channels.summary import delay_spreads_ns, shares

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#777777"
_DPI = 110
RANGE_DB = 30


def new_figure(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (4.4, 3.6)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, each of `size` in inches."""
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def show_directions(panel: Axes, power: Real, geometry: Geometry, title: str) -> None:
    """Draw `power`, given on a DFT grid of any size, against azimuth and elevation."""
    azimuth, zenith = np.meshgrid(np.linspace(0, 180, 541), np.linspace(180, 0, 541))
    level_db = 10 * np.log10(
        np.maximum(geometry.sampled(power, azimuth, zenith) / power.max(), 1e-9)
    )
    scale = colors.Normalize(-RANGE_DB, 0)
    image = panel.imshow(level_db, "magma", scale, origin="lower", extent=(0, 180, -90, 90))
    panel.set(title=title, xlabel="azimuth (°)", ylabel="elevation (°)")
    panel.set(xticks=range(0, 181, 45), yticks=range(-90, 91, 45))
    colour_bar(panel, image, "dB from the peak")


def colour_bar(panel: Axes, image: Any, label: str) -> None:
    panel.figure.colorbar(image, ax=panel, label=label, shrink=0.8)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=_DPI)
    return stream.getvalue()


def save(figure: Figure, file: Path) -> None:
    with replacing(file) as stream:
        kind = file.suffix.lower()[1:]
        figure.savefig(stream, format=kind if kind in ("pdf", "svg") else "png", dpi=_DPI)


def site_figure(paths: Paths, bearing_deg: float) -> Figure:
    """Draw where a site's power leaves to, and its delay spreads."""
    figure, (directions, delays) = new_figure(2, size=(6, 3.6))
    azimuth: Any = (paths.azimuth_deg - bearing_deg + 180) % 360 + bearing_deg - 180
    span: Any = [[bearing_deg - 180, bearing_deg + 180], [-90, 90]]
    power, *edges = np.histogram2d(
        azimuth, 90 - paths.zenith_deg, (180, 90), span, weights=shares(paths)
    )
    level_db = 10 * np.log10(np.maximum(power.T / power.max(), 1e-9))
    image = directions.pcolormesh(*edges, level_db, cmap="magma", vmin=-RANGE_DB, vmax=0)
    for edge in (bearing_deg - 90, bearing_deg + 90):
        directions.axvline(edge, color="white", linestyle="--", linewidth=1)
    title = "Departures; the array sees between the lines"
    directions.set(title=title, xlabel="azimuth (°)", ylabel="elevation (°)")
    colour_bar(directions, image, "dB from the peak")
    delays.hist(delay_spreads_ns(paths), 40, color=BLUE)
    delays.set(title="RMS delay spread", xlabel="ns", ylabel="channels")
    return figure
