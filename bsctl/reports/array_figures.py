"""The figures of what a run learned about its array and its site, and of its last codebook."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsctl._support.types import Complex, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.quantize import added
from bsctl.hardware.profile import ArraySection
from bsctl.methods import METHODS
from bsctl.records.reader import Record
from bsctl.reports.plots import (
    RANGE_DB,
    Drawing,
    colour_bar,
    figure_of,
    from_peak_db,
    show_cut,
    show_directions,
    show_elements,
)

_PATTERN_POINTS = 512  # along each axis, for one matrix
_PATTERN_VALUES = 2**25  # for all the matrices of a codebook


def gains(status: ArrayStatus | None, array: ArraySection) -> Figure | None:
    """Draw each element's learned gain and phase, without the feed's, and mark the dead ones."""
    if status is None or status.elements is None:
        return None
    own = status.elements / array.illumination
    rows, columns = np.array(status.dead, int).reshape(-1, 2).T
    own = own * np.exp(-1j * np.angle(own.sum()))
    gain_db, phase_deg = 20 * np.log10(np.abs(own) + 1e-9), np.angle(own, deg=True)
    gain_db[rows, columns] = phase_deg[rows, columns] = np.nan
    if len(rows) < own.size:
        gain_db -= np.nanmedian(gain_db)

    def draw(values: Real, title: str, unit: str, least: float, panel: Axes) -> None:
        limit = float(np.abs(np.nan_to_num(values)).max(initial=least))
        palette = "twilight_shifted" if limit > 150 else "RdBu_r"  # a phase wraps around
        show_elements(panel, values, title, unit, palette, (-limit, limit))
        if len(rows):
            x, y = (rows + columns, 0 * rows) if 1 in array.shape else (columns, rows)
            panel.plot(x, y, "x", color="black", markersize=5, label=f"dead ({len(rows):,})")
            panel.legend(loc="upper left", bbox_to_anchor=(0, -0.08), frameon=False)

    drawings = [
        partial(draw, gain_db.clip(-20, 20), "Learned gain", "dB from the median", 1),
        partial(draw, phase_deg, "Learned phase", "degrees", 10),
    ]
    return figure_of(drawings, (5.2, 3.3 if 1 in array.shape else 4.3))


def codebook(record: Record) -> Figure | None:
    """Draw the prior, the mask and the codebook of the last checkpoint, where they mean something.

    A user's own method keeps all three to itself. Priors and masks are stored over the beams of a
    regular grid, so they are not drawn for an array that lies on none.
    """
    checkpoint, array = record.checkpoint(latest=True), record.settings.profile.array
    stored, kind = record.codebook_at(checkpoint.episode - 1), METHODS.get(record.settings.method)
    if kind is None or stored is None or checkpoint.prior is None or checkpoint.mask is None:
        return None
    if array.beams:
        return None
    book, status = stored.codebook, checkpoint.status
    learned = status.elements if status else None
    response = array.response(record.arrays.get("elements") if learned is None else learned)
    is_one_matrix = len(book.bases) == 1 and kind.shifts
    subject = "the quantized base matrix radiates" if is_one_matrix else "the best probe radiates"

    def over_grid(power: Real, title: str) -> Drawing | None:
        if np.ptp(power) <= 1e-9 * power.max():
            return None
        return partial(show_directions, power=power, geometry=array.geometry, title=title)

    if status is None or status.model.startswith("grid"):
        weights = response.weights(added(book.bases, book.trim, book.bits))
        prior_title = "Known prior" if kind.needs_prior else "Learned prior"
        drawings = [
            over_grid(checkpoint.prior, prior_title) if kind.learns or kind.needs_prior else None,
            over_grid(checkpoint.mask, "Mask" if kind.shifts else "The beams that are swept"),
            over_grid(_strongest_pattern(weights), f"What {subject}"),
        ]
    else:
        drawings = [_over_table(record, response.weights(book.codes))]
    phases = np.angle(array.code_states[book.bases[0]], deg=True) % 360
    if kind.shifts and np.ptp(phases):
        title = "The base matrix's phases" if is_one_matrix else "The first probe's phases"
        # One bit has only 0° and 180°, which a cyclic palette must still tell apart.
        drawings.append(lambda p: show_elements(p, phases, title, "degrees", "twilight", (0, 360)))
    return figure_of(drawings, (5.2, 3 if 1 in array.shape else 4.1))


def _strongest_pattern(weights: Complex) -> Real:
    """Return the most power that any of the matrices radiates, on a fine DFT grid."""
    finest = (_PATTERN_VALUES / weights.size) ** (1 if 1 in weights.shape[1:] else 0.5)
    grid = [
        size if size == 1 else max(2 * size, min(_PATTERN_POINTS, size * int(finest)))
        for size in weights.shape[1:]
    ]
    power = np.zeros(grid)
    for matrix in weights.astype(np.complex64):
        np.maximum(power, np.abs(np.fft.fft2(matrix, grid)) ** 2, out=power)
    return power


def _over_table(record: Record, weights: Complex) -> Drawing | None:
    """Draw the mean power of the probes in each direction of the run's steering table."""
    if (responses := record.arrays.get("steering.responses")) is None:
        return None
    heard = responses.reshape(len(responses), -1) @ weights.reshape(len(weights), -1).conj().T
    power = np.mean(np.abs(heard) ** 2, axis=1)
    axes = {
        f"{name} (°)": angles
        for name in ("azimuth", "elevation")
        if (angles := record.arrays.get(f"steering.{name}_deg")) is not None and np.ptp(angles)
    } or {"row of the steering table": np.arange(len(power))}

    def draw(panel: Axes) -> None:
        (xlabel, x), *second = axes.items()
        panel.set(title="What the probes radiate, by the table", xlabel=xlabel)
        if not second:
            show_cut(panel, np.sort(x), power[np.argsort(x)])
            return
        (ylabel, y), area = second[0], np.clip(40_000 / len(x), 4, 100)
        level_db = from_peak_db(power)
        points = panel.scatter(x, y, area, level_db, cmap="magma", vmin=-RANGE_DB, vmax=0, lw=0)
        panel.set_ylabel(ylabel)
        colour_bar(panel, points, "dB from the peak")

    return draw
