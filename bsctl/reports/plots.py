"""What the figures have in common."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colors, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from bsctl._support.output import replacing
from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry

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
AZIMUTH_ON_X: dict[str, Any] = {"xlabel": "azimuth (°)", "xticks": range(0, 181, 45)}
ELEVATION_ON_Y: dict[str, Any] = {"ylabel": "elevation (°)", "yticks": range(-90, 91, 45)}

Drawing = Callable[[Axes], None]


def new_figure(
    columns: int = 1, rows: int = 1, size: tuple[float, float] = (4.4, 3.6)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, each of `size` in inches."""
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def figure_of(
    drawings: Sequence[Drawing | None], size: tuple[float, float] = (5.2, 3.6)
) -> Figure | None:
    """Return a figure with one panel for each drawing that is not None, if there is any."""
    if not (present := [draw for draw in drawings if draw]):
        return None
    rows = 2 if len(present) == 4 else 1
    figure, panels = new_figure(len(present) // rows, rows, size)
    for draw, panel in zip(present, panels, strict=True):
        draw(panel)
    return figure


def show_directions(panel: Axes, power: Real, geometry: Geometry, title: str) -> None:
    """Draw `power`, given on a DFT grid of any size: as a map, or as a cut for a line array."""
    azimuth, zenith = np.linspace(0, 180, 541), np.linspace(180, 0, 541)
    rows, columns = geometry.shape
    panel.set_title(title)
    if rows == 1:
        show_cut(panel, azimuth, geometry.sampled(power, azimuth, 0 * azimuth + 90))
        panel.set(**AZIMUTH_ON_X)
    elif columns == 1:
        show_cut(panel, 90 - zenith, geometry.sampled(power, 0 * zenith + 90, zenith))
        panel.set(xlabel="elevation (°)", xticks=range(-90, 91, 45))
    else:
        level_db = from_peak_db(geometry.sampled(power, *np.meshgrid(azimuth, zenith)))
        scale = colors.Normalize(-RANGE_DB, 0)
        image = panel.imshow(level_db, "magma", scale, origin="lower", extent=(0, 180, -90, 90))
        panel.set(**AZIMUTH_ON_X, **ELEVATION_ON_Y)
        colour_bar(panel, image, "dB from the peak")


def show_cut(panel: Axes, angle_deg: Real, power: Real) -> None:
    level_db = from_peak_db(power)
    panel.fill_between(angle_deg, -RANGE_DB, level_db, color=BLUE, alpha=0.2, lw=0)
    panel.plot(angle_deg, level_db, color=BLUE)
    panel.set(ylabel="dB from the peak", ylim=(-RANGE_DB - 1, 1))


def from_peak_db(power: Real) -> Real:
    """Return `power` in dB from its peak, but no lower than the figures' range."""
    return np.asarray(10 * np.log10(np.maximum(power / (power.max() or 1), 10 ** (-RANGE_DB / 10))))


def show_elements(
    panel: Axes, values: Real, title: str, unit: str, palette: str, limits: tuple[float, float]
) -> None:
    """Draw one value an element: as a picture of the array, or as points for a line array."""
    panel.set_title(title)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 in values.shape:
        margin = (limits[1] - limits[0]) / 20
        panel.plot(values.ravel().clip(*limits), "o", color=BLUE, markersize=4)
        panel.set(xlabel="element", ylabel=unit, ylim=(limits[0] - margin, limits[1] + margin))
        panel.grid(alpha=0.2)
        return
    image = panel.imshow(values, palette, colors.Normalize(*limits), origin="lower", aspect="auto")
    panel.set(xlabel="column", ylabel="row")
    panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    colour_bar(panel, image, unit)


def logarithmic_x(panel: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers and enough of them on a short range."""
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    steps = (1,) if high / low > 200 else (1, 3) if high / low > 12 else (1, 2, 3, 5)
    panel.xaxis.set(
        major_locator=LogLocator(subs=steps),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )


def colour_bar(panel: Axes, image: Any, label: str) -> None:
    panel.figure.colorbar(image, ax=panel, label=label, shrink=0.8)


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    _laid_out(figure).savefig(stream, format="png", dpi=_DPI)
    return stream.getvalue()


def save(figure: Figure, file: Path) -> None:
    # Publishers refuse the Type 3 fonts that a PDF would get by default.
    with replacing(file) as stream, rc_context({"pdf.fonttype": 42}):
        kind = file.suffix.lower()[1:]
        kind = kind if kind in ("pdf", "svg") else "png"
        _laid_out(figure).savefig(stream, format=kind, dpi=_DPI)


def _laid_out(figure: Figure) -> Figure:
    """Fix the layout. Otherwise each file would work it out again, and draw the figure twice."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure
