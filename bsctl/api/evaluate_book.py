"""Comparing ways to choose among stored beams: what `evaluate` does differently for those."""

import logging
from dataclasses import replace
from pathlib import Path

from bsctl._support.output import write_csv
from bsctl.api.channels import load_channels, site_advice
from bsctl.api.run.book import sweeps_advice
from bsctl.api.run.options import source_of
from bsctl.control.options import RunOptions
from bsctl.control.visits import visit_advice
from bsctl.errors import InputError
from bsctl.evaluation.book import BookSite, book_cases
from bsctl.evaluation.cases import Case
from bsctl.evaluation.options import EvaluateOptions
from bsctl.evaluation.scores import Row, Scores
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.reports.evaluation_table import Table
from bsctl.simulation.book import sweeps_of

_log = logging.getLogger(__name__)


def planned(
    profile: Profile, options: EvaluateOptions, common: RunOptions, most_episodes: int
) -> tuple[BookSite, list[Case]]:
    """Return the site and its cases, having refused a bad one."""
    if options.paper:
        raise needs_elements(profile, "--paper", "Leave it out.")
    if profile.simulation.sweeps:
        sweeps = sweeps_of(profile)
        site = BookSite(sweeps, profile, options.episodes or len(sweeps))
        advice = sweeps_advice(sweeps, common.track, common.uses_positions)
    else:
        source, channels = load_channels(source_of(common), profile)
        episodes = options.episodes or min(len(channels), most_episodes)
        site = BookSite(channels, profile.on_simulator(), episodes)
        advice = site_advice(source, channels, profile.simulation.snr_db, episodes)
        advice += visit_advice(channels, common.track, common.uses_positions)
    if site.episodes < 2:
        raise InputError("There is only one episode, which leaves none to score. Give --episodes.")
    for note in advice:
        _log.warning("%s", note)
    cases = book_cases(site, options, common)
    for case in dict.fromkeys(replace(case, seed=0) for case in cases):
        site.method(case)
    return site, cases


def written(scores: Scores, site: BookSite, folder: Path) -> tuple[list[Row], list[Table]]:
    """Write the table and the figure. Return the rows, and the table to print."""
    from bsctl.reports import book, plots

    rows = book.rows(scores, is_measured=bool(site.profile.simulation.sweeps))
    write_csv(folder / "results.csv", list(rows[0]), (list(row.values()) for row in rows))
    figure = book.loss_figure(rows)
    for suffix in ("png", "pdf"):
        plots.save(figure, folder / f"loss.{suffix}")
    return rows, [book.table(rows)]
