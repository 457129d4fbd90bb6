"""Loss against probes, for any grid of cells."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from bsctl.evaluation.cells import Cell
from bsctl.evaluation.scores import Scores, curve, sweep_of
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


def loss_figure(scores: Scores) -> Figure:
    """Draw one panel for each resolution and SNR."""
    bits, snrs = (sorted({getattr(cell, name) for cell in scores}) for name in ("bits", "snr_db"))
    figure, panels = new_figure(len(snrs), len(bits), (6.4, 4.4))
    for panel, (b, snr_db) in zip(panels, ((b, snr) for b in bits for snr in snrs), strict=True):
        lines = dict.fromkeys(
            replace(cell, probes=0)
            for cell in scores
            if (cell.bits, cell.snr_db) == (b, snr_db) and cell.method in COLOURS
        )
        for line in lines:
            points = curve(scores, line)
            probes, mean, interval = np.transpose(
                [(m, s.mean_loss_db, s.interval_db) for m, s in points]
            )
            colour = COLOURS[line.method]
            panel.errorbar(
                probes, mean, interval, fmt=".-", color=colour, capsize=2, label=line.method
            )
        sweep = sweep_of(scores, Cell("", 0, b, snr_db))
        panel.axhline(
            sweep.mean_loss_db, color="black", linestyle="--", linewidth=1, label="full sweep"
        )
        panel.set(
            title=f"{b}-bit phases at {snr_db:g} dB SNR", ylabel="mean loss (dB)", ylim=(0, None)
        )
        probes_axis(panel, sorted({c.probes for c in scores if c.method in COLOURS}))
    return figure


def probes_axis(panel: Axes, probes: list[int]) -> None:
    panel.set(xscale="log", xlabel="probes", xticks=probes)
    panel.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    panel.grid(alpha=0.2)
    panel.legend(frameon=False)
