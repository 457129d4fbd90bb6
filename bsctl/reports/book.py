"""A radio with stored beams: the figure of a run's report, and the tables of `evaluate`."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
from matplotlib.figure import Figure

from bsctl.codebook.stored import index_of
from bsctl.evaluation.scores import Row, Scores
from bsctl.records.reader import Record
from bsctl.reports import plots
from bsctl.reports.evaluation_table import Table

LAST_EPISODES = 400  # more would hide each other


def probed(record: Record) -> Figure | None:
    """Draw the power of each probe over the last episodes and the beams, and the chosen beams."""
    if not (beams := record.settings.profile.array.beams):
        return None
    probes, chosen = [], []
    for stored in record.stored_episodes(max(record.episodes - LAST_EPISODES, 0)):
        for asked, readings in stored.rounds:
            levels_db = 20 * np.log10(np.abs(readings.measurements.sums) + 1e-30)
            indices = (index_of(beam.codes) for beam in asked.beams)
            probes += [(stored.number, *pair) for pair in zip(indices, levels_db, strict=True)]
        if stored.beam is not None:
            chosen.append((stored.number, index_of(stored.beam)))
    if not (probes and chosen):
        return None
    figure, (panel,) = plots.new_figure(size=(11, 5))
    episode, beam, power_db = np.array(probes).T
    limits = max(np.percentile(power_db, 2), power_db.max() - 2 * plots.RANGE_DB), power_db.max()
    dots = panel.scatter(episode, beam, 9, power_db, marker="s", lw=0, cmap="viridis")
    dots.set_clim(*limits)
    at, selected = np.array(chosen).T
    panel.scatter(at, selected, 22, "none", edgecolors=plots.RED, lw=0.5, label="chosen")
    panel.set(title="Power over beam and time", xlabel="episode", ylabel="beam")
    panel.set_ylim(-0.02 * beams - 0.5, 1.02 * beams - 0.5)
    panel.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    plots.colour_bar(panel, dots, "probe's power (dB)")
    return figure


def rows(scores: Scores, labels: Mapping[str, str], is_measured: bool) -> list[Row]:
    """Return the lines of `results.csv`. Measured sweeps have no SNR to state."""
    return [
        Row(
            method=case.method,
            probes="auto" if case.in_rounds or case.own else case.probes,
            shortfall_db=case.shortfall_db,
            snr_db=None if is_measured else case.snr_db,
            **{name: round(value, 4) for name, value in asdict(score).items()},
            track=case.track,
            positions=case.positions,
            speed_m_per_s=case.speed_m_per_s,
            label=labels.get(case.method, case.method),
        )
        for case, score in scores.items()
    ]


def table(found: list[Row]) -> Table:
    header = "method", "mean loss in dB", "median", "95th", "probes", "rounds"
    return Table(
        header,
        [
            [
                _name(row, found),
                f"{row.mean_loss_db:.2f} ± {row.interval_db:.2f}",
                f"{row.median_loss_db:.2f}",
                f"{row.p95_loss_db:.2f}",
                f"{row.mean_probes:.1f}",
                f"{row.mean_rounds:.1f}",
            ]
            for row in found
        ],
    )


def _name(row: Row, found: list[Row]) -> str:
    """Return the method, with those of its conditions in which the rows differ."""
    parts = [row.label]
    texts = {
        "shortfall_db": "shortfall {:g} dB",
        "snr_db": "SNR {:g} dB",
        "speed_m_per_s": "{:g} m/s",
    }
    for key, text in texts.items():
        if row[key] is not None and len({other[key] for other in found} - {None}) > 1:
            parts.append(text.format(row[key]))
    return ", ".join(parts)
