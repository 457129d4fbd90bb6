"""A record's figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from bsctl._support.bundle import Arrays
from bsctl.codebook.quantize import added
from bsctl.control.loop import STAGES
from bsctl.hardware.profile import LoopSection
from bsctl.records.reader import Record
from bsctl.reports.plots import BLUE, GREY, RED, colour_bar, new_figure, show_directions

_POINTS = 60
_PATTERN_POINTS = 512


def learning(numbers: Arrays) -> Figure:
    figure, (curve, beams) = new_figure(2, size=(6, 3.6))
    done = ~numbers["failed"]
    known = not np.isnan(numbers["loss_db"]).all()
    values, episodes = numbers["loss_db" if known else "power_db"][done], numbers["episode"][done]
    blocks = np.array_split(np.arange(len(values)), min(_POINTS, max(len(values) // 5, 1)))
    middles = [episodes[block].mean() for block in blocks]
    low, median, high = np.transpose([np.percentile(values[b], (10, 50, 90)) for b in blocks])
    curve.fill_between(
        middles, low, high, color=BLUE, alpha=0.15, lw=0, label="10th to 90th percentile"
    )
    curve.plot(middles, [values[block].mean() for block in blocks], ".-", color=BLUE, label="mean")
    curve.plot(middles, median, color=GREY, label="median")
    label = "loss (dB)" if known else "received power (dB)"
    curve.set(title="Learning curve", xlabel="episode", ylabel=label)
    curve.legend(frameon=False)

    last = np.flatnonzero(done)[-5000:]
    beams.scatter(
        numbers["azimuth_deg"][last], numbers["elevation_deg"][last], 5, BLUE, alpha=0.3, lw=0
    )
    beams.set(title=f"The last {len(last):,} beams", xlabel="azimuth (°)", ylabel="elevation (°)")
    beams.set(xlim=(0, 180), ylim=(-90, 90), xticks=range(0, 181, 45), yticks=range(-90, 91, 45))
    return figure


def codebook(record: Record) -> Figure | None:
    """Draw the codebook of the last checkpoint."""
    checkpoint, array = record.checkpoint(latest=True), record.settings.profile.array
    stored = record.codebook_at(checkpoint.episode - 1)
    if stored is None or checkpoint.prior is None or checkpoint.mask is None:
        return None
    book = stored.codebook
    weights = array.response(record.arrays.get("elements")).weights(
        added(book.bases[0], book.trim, book.bits)
    )
    pattern = (
        np.abs(np.fft.fft2(weights, [max(size, _PATTERN_POINTS) for size in array.shape])) ** 2
    )
    figure, panels = new_figure(2, 2, (5.2, 4.1))
    show_directions(panels[0], checkpoint.prior, array.geometry, "Learned prior")
    show_directions(panels[1], checkpoint.mask, array.geometry, "Mask")
    show_directions(panels[2], pattern, array.geometry, "What the quantized base matrix radiates")
    phases = np.angle(array.code_states[book.bases[0]], deg=True) % 360
    # One bit has only 0° and 180°, which a cyclic map must still tell apart.
    image = panels[3].imshow(phases, "twilight", vmin=0, vmax=360, origin="lower", aspect="auto")
    panels[3].set(title="The base matrix's phases", xlabel="column", ylabel="row")
    colour_bar(panels[3], image, "degrees")
    return figure


def latency(numbers: Arrays, timing: LoopSection) -> Figure:
    figure, panels = new_figure(len(STAGES), size=(3, 2.8))
    for panel, stage in zip(panels, STAGES, strict=True):
        budget_ms = getattr(timing.budgets_ms, stage)
        _histogram(panel, numbers[f"{stage}_ms"], budget_ms)
        panel.set(title=f"{stage}: budget {budget_ms:g} ms", xlabel="ms")
    panels[0].set(ylabel="episodes")
    return figure


def _histogram(panel: Axes, times_ms: np.ndarray, budget_ms: float) -> None:
    times_ms = np.maximum(times_ms[~np.isnan(times_ms)], 1e-4)
    low, high = times_ms.min(initial=budget_ms / 10) / 1.5, times_ms.max(initial=budget_ms) * 1.5
    panel.hist(times_ms, np.geomspace(low, high, 60).tolist(), color=BLUE, log=True)
    panel.axvline(budget_ms, color=RED)
    panel.set_xscale("log")
    panel.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
