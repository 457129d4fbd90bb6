"""The paper's figures, with `adaptive` beside its methods."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bsctl._support.types import Real
from bsctl.evaluation import paper
from bsctl.evaluation.cases import HELLINGER_EVERY, SWEEP, Case, Site
from bsctl.evaluation.runner import Results
from bsctl.evaluation.scores import Scores, curve
from bsctl.methods.explorers import empirical_prior, hellinger
from bsctl.reports.evaluation_figures import COLOURS, loss_figure, probes_axis
from bsctl.reports.plots import BLUE, RED, new_figure, show_directions


def figures(site: Site, results: Results, scores: Scores) -> dict[str, Figure]:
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
    return {
        "loss": loss_figure(plain, "probes"),
        "power": _power(scores, site.geometry.elements),
        "prior-and-mask": _maps(site, known),
        "greedy-masks": _maps(site, greedy),
        "exploration": _exploration(scores),
        "hellinger": _hellinger(site, results),
        "converged-masks": _maps(site, converged),
    }


def _maps(site: Site, maps: dict[str, Real]) -> Figure:
    figure, panels = new_figure(2, len(maps) // 2, (4.2, 3.3))
    for panel, (title, power) in zip(panels, maps.items(), strict=True):
        show_directions(panel, power, site.geometry, title)
    return figure


def _power(scores: Scores, beams: int) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4.4))
    for method in paper.POWER_METHODS:
        points = [(probes, score.power_db) for probes, score in curve(scores, Case(method, 0))]
        panel.plot(*np.transpose(points), "o-", markersize=4, color=COLOURS[method], label=method)
    sweep = scores[Case(SWEEP, beams)]
    panel.axhline(
        sweep.power_db + sweep.mean_loss_db, label="perfect knowledge", color="black", lw=1
    )
    panel.axhline(sweep.power_db, linestyle="--", label="full sweep", color="black", lw=1)
    panel.set(title="Received power", ylabel="mean of dB over one element's mean power")
    probes_axis(panel, paper.POWER_PROBES)
    panel.legend(frameon=False)
    return figure


def _exploration(scores: Scores) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4))
    probes = paper.EXPLORATION_PROBES
    for method, values in paper.EXPLORATIONS.items():
        losses = [scores[Case(method, probes, exploration=c)].mean_loss_db for c in values]
        panel.semilogx(values, losses, "o-", color=COLOURS[method], label=method)
    for method in ("known-prior", "adaptive"):
        level = scores[Case(method, probes)].mean_loss_db
        panel.axhline(level, color=COLOURS[method], linestyle="--", label=method)
    panel.set(
        title=f"Exploration, at {probes} probes",
        xlabel="c",
        ylabel="mean loss at the carrier (dB)",
        ylim=(0, None),
    )
    panel.legend(frameon=False)
    return figure


def _hellinger(site: Site, results: Results) -> Figure:
    figure, (panel,) = new_figure(size=(6.4, 4))
    episodes = np.arange(HELLINGER_EVERY, site.episodes + 1, HELLINGER_EVERY)
    for probes, style in zip(paper.HELLINGER_PROBES, ("-", "--", ":"), strict=True):
        distances = results[Case("regularized", probes)]["hellinger"]
        panel.plot(episodes, distances, style, color=RED, label=f"regularized, {probes} probes")
    fewest = paper.HELLINGER_PROBES[-1]
    distances = results[Case("adaptive", fewest)]["hellinger"]
    panel.plot(episodes, distances, ":", color=BLUE, label=f"adaptive, {fewest} probes")
    best = site.channels.best_beams(site.episodes)
    counts = (np.bincount(best[:t], minlength=site.prior.size).astype(float) for t in episodes)
    perfect = [hellinger(empirical_prior(count), site.whole_prior.ravel()) for count in counts]
    panel.plot(episodes, perfect, color="black", linewidth=1, label="perfect knowledge")
    panel.set(
        title="Distance to the whole site's prior",
        xlabel="episode",
        ylabel="Hellinger distance",
        ylim=(0, 1),
    )
    panel.legend(frameon=False)
    return figure
