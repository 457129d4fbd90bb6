"""The table and the picture of a sweep."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.output import require_new, write_csv
from bsctl.procedures.book import BookSweep
from bsctl.procedures.sweeps import Sweep
from bsctl.reports import plots

TABLE, PICTURE = "sweep.csv", "sweep.png"
_RANGE_DB = 40  # below the peak; it shows the side lobes of a 32×32 array


def require_room(folder: Path) -> None:
    """Refuse, before anything is measured, a folder that cannot take a sweep or already has one."""
    for name in (TABLE, PICTURE):
        require_new(folder / name)


def save_sweep(sweep: Sweep, folder: Path) -> None:
    """Write the directions that were measured as a table and as a picture."""
    rows = (
        (azimuth, elevation, round(power, 3))
        for elevation, line in zip(
            sweep.elevation_deg.tolist(), sweep.power_db.tolist(), strict=True
        )
        for azimuth, power in zip(sweep.azimuth_deg.tolist(), line, strict=True)
        if not np.isnan(power)
    )
    write_csv(folder / TABLE, ("azimuth_deg", "elevation_deg", "power_db"), rows)
    plots.save(sweep_figure(sweep), folder / PICTURE)


def save_book_sweep(sweep: BookSweep, folder: Path) -> None:
    """Write the stored beams that were measured as a table and as a picture."""
    powers = enumerate(sweep.power_db.round(3).tolist())
    write_csv(folder / TABLE, ("beam", "power_db"), (row for row in powers if not np.isnan(row[1])))
    figure, (panel,) = plots.new_figure(size=(6.4, 4.8))
    beam, power = sweep.peak
    panel.plot(sweep.power_db.clip(power - 2 * _RANGE_DB), ".-", color=plots.BLUE, lw=0.6)
    panel.plot(beam, power, "o", color=plots.RED)
    title = f"Peak of {power:.1f} dB at beam {beam}" + (" (simulated)" if sweep.simulated else "")
    panel.set(xlabel="beam", ylabel="power (dB)", title=title)
    panel.grid(alpha=0.3)
    plots.save(figure, folder / PICTURE)


def sweep_figure(sweep: Sweep) -> Figure:
    """Draw a map if both angles were swept, and otherwise a cut."""
    figure, (panel,) = plots.new_figure(size=(6.4, 4.8))
    (_draw_cut if 1 in sweep.power_db.shape else _draw_map)(panel, sweep)
    azimuth, elevation, power = sweep.peak
    title = f"Peak of {power:.1f} dB at azimuth {azimuth:g}°, elevation {elevation:g}°"
    panel.set_title(title + (" (simulated)" if sweep.simulated else ""), fontsize="medium")
    return figure


def _draw_map(panel: Axes, sweep: Sweep) -> None:
    azimuth, elevation, power = sweep.peak
    image = panel.pcolormesh(
        sweep.azimuth_deg,
        sweep.elevation_deg,
        sweep.power_db - power,
        shading="nearest",
        cmap="magma",
        vmin=-_RANGE_DB,
        vmax=0,
    )
    panel.plot(azimuth, elevation, "o", markersize=18, fillstyle="none", color=plots.SKY)
    panel.set(xlabel="azimuth (°)", ylabel="elevation (°)")
    plots.colour_bar(panel, image, "dB from the peak")


def _draw_cut(panel: Axes, sweep: Sweep) -> None:
    azimuth, elevation, power = sweep.peak
    across = len(sweep.elevation_deg) == 1
    angles = sweep.azimuth_deg if across else sweep.elevation_deg
    panel.plot(angles, sweep.power_db.ravel(), ".-", color=plots.BLUE, markersize=3)
    panel.plot(azimuth if across else elevation, power, "o", color=plots.RED)
    panel.set(xlabel="azimuth (°)" if across else "elevation (°)", ylabel="power (dB)")
    panel.grid(alpha=0.3)
