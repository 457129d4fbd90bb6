"""The paper's figures, with `adaptive` and the baselines beside its methods."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bsctl._support.types import Real
from bsctl.evaluation import paper
from bsctl.evaluation.cases import HELLINGER_EVERY, SWEEP, Case, Site
from bsctl.evaluation.runner import Results
from bsctl.evaluation.scores import Scores, curve
from bsctl.methods.explorers import empirical_prior, hellinger
from bsctl.reports.evaluation_figures import Comparison, logarithmic_ticks
from bsctl.reports.plots import logarithmic_x, new_figure, show_directions
from bsctl.reports.styles import legend_below, level_line, loss_axis

_PERFECT = "perfect knowledge"


def figures(
    site: Site, results: Results, scores: Scores, labels: Mapping[str, str]
) -> dict[str, Figure]:
    def mask(case: Case) -> Real:
        return results[case]["mask"]

    converged = {
        name: mask(replace(paper.ROWS[name][0], probes=paper.CONVERGED_PROBES))
        for name in ("UCB", "regularized", "M₀ 300, Δt 100", "adaptive")
    }
    plain = {
        case: score
        for case, score in scores.items()
        if not (case.schedule or case.exploration or case.method == "greedy")
        and case.probes >= paper.TABLE_PROBES[0]
    }
    known = {"The known prior": site.prior, "Its mask": mask(Case("known-prior", 25))}
    greedy = {
        f"greedy, {probes} probes": mask(Case("greedy", probes)) for probes in paper.GREEDY_PROBES
    }
    shown = Comparison(scores, labels)
    return {
        "loss": Comparison(plain, labels).against("probes", "loss"),
        "power": _power(shown, site.geometry.elements),
        "prior-and-mask": _maps(site, known),
        "greedy-masks": _maps(site, greedy),
        "exploration": _exploration(shown),
        "hellinger": _hellinger(shown, site, results),
        "converged-masks": _maps(site, converged),
    }


def _maps(site: Site, maps: dict[str, Real]) -> Figure:
    figure, panels = new_figure(2, len(maps) // 2, (4.2, 3.3))
    for panel, (title, power) in zip(panels, maps.items(), strict=True):
        show_directions(panel, power, site.geometry, title)
    return figure


def _power(shown: Comparison, beams: int) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4.4))
    lines = {}
    for case in (Case(method, 0) for method in paper.POWER_METHODS):
        points = [(probes, score.power_db) for probes, score in curve(shown.scores, case)]
        (lines[shown.name(case.method)],) = panel.plot(*np.transpose(points), **shown.look(case))
    sweep = shown.scores[case := Case(SWEEP, beams)]
    name = f"{shown.name(SWEEP)}, {beams:,} probes"
    lines[name] = level_line(panel, sweep.power_db, **shown.look(case))
    lines[_PERFECT] = panel.axhline(sweep.power_db + sweep.mean_loss_db, color="black", lw=1)
    panel.set(
        title="Received power",
        xlabel="probes an episode",
        ylabel="mean of dB over one element's mean power",
    )
    logarithmic_ticks(panel, paper.POWER_PROBES)
    panel.grid(alpha=0.25)
    legend_below(figure, lines.items())
    return figure


def _exploration(shown: Comparison) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4.4))
    probes, lines, highest_db = paper.EXPLORATION_PROBES, {}, 0.0
    for method, values in paper.EXPLORATIONS.items():
        losses = [shown.scores[Case(method, probes, exploration=c)].mean_loss_db for c in values]
        (lines[shown.name(method)],) = panel.plot(values, losses, **shown.look(Case(method, 0)))
        highest_db = max(highest_db, *losses)
    for case in Case("known-prior", probes), Case("adaptive", probes):
        level_db = shown.scores[case].mean_loss_db
        lines[shown.name(case.method)] = level_line(panel, level_db, **shown.look(case))
        highest_db = max(highest_db, level_db)
    panel.set(title=f"Exploration, at {probes} probes", xlabel="c")
    logarithmic_x(panel)
    loss_axis(panel, "mean loss at the carrier (dB)", 0, highest_db)
    panel.grid(alpha=0.25)
    legend_below(figure, lines.items())
    return figure


def _hellinger(shown: Comparison, site: Site, results: Results) -> Figure:
    figure, panels = new_figure(len(paper.HELLINGER_PROBES), size=(3.2, 3.4))
    episodes = np.arange(HELLINGER_EVERY, site.episodes + 1, HELLINGER_EVERY)
    best = site.channels.best_beams(site.episodes)
    counts = (np.bincount(best[:t], minlength=site.prior.size).astype(float) for t in episodes)
    perfect = [hellinger(empirical_prior(count), site.whole_prior.ravel()) for count in counts]
    lines, marked = {}, len(episodes) // 6 + 1
    for panel, probes in zip(panels, sorted(paper.HELLINGER_PROBES), strict=True):
        for case in Case("regularized", probes), Case("adaptive", probes):
            distances, look = results[case]["hellinger"], shown.look(case)
            (lines[shown.name(case.method)],) = panel.plot(
                episodes, distances, markevery=marked, **look
            )
        (lines[_PERFECT],) = panel.plot(episodes, perfect, color="black", lw=1)
        panel.set(title=f"{probes} probes", xlabel="episode", ylim=(0, 1))
        panel.grid(alpha=0.25)
    panels[0].set_ylabel("Hellinger distance to the site's prior")
    legend_below(figure, lines.items())
    return figure
