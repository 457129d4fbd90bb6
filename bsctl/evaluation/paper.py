"""The experiments of Wang, Myers, González-Prelcic and Heath (arXiv 2005.05485)."""

import math
from dataclasses import replace

from bsctl._support.types import Shape
from bsctl.evaluation.cases import SWEEP, Case
from bsctl.evaluation.scores import Scores, probes_to_match
from bsctl.methods.arguments import MAX_WEIGHTS
from bsctl.methods.hierarchical import Hierarchical
from bsctl.methods.schedule import Schedule
from bsctl.methods.sweeps import Oversampled

TABLE_PROBES = (25, 40, 50, 60, 80, 100)
POWER_PROBES = (6, 8, 12, 16, 20, 25, 40, 50, 60, 80, 100)
POWER_METHODS = ("uniform", "top-beams", "known-prior", "adaptive")
GREEDY_PROBES = (100, 60, 40, 25)
HELLINGER_PROBES = (100, 50, 20)
EXPLORATION_PROBES, CONVERGED_PROBES = 40, 80
EXPLORATIONS = {
    "ucb": (1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 1.0),
    "regularized": (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0),
}


def _scheduled(start: int, every: int) -> Case:
    return Case("regularized", 0, schedule=Schedule(start, every, 20))


# Each row's case, and the mean losses in dB that the paper gives for it on its own street.
ROWS: dict[str, tuple[Case, tuple[float, ...]]] = {
    "uniform mask": (Case("uniform", 0), (11.18, 6.73, 5.86, 5.31, 4.29, 3.63)),
    "known prior": (Case("known-prior", 0), (3.90, 2.73, 2.33, 2.07, 1.62, 1.40)),
    "UCB": (Case("ucb", 0), (8.16, 4.49, 3.83, 3.47, 2.63, 3.06)),
    "regularized": (Case("regularized", 0), (6.09, 4.05, 3.75, 3.39, 2.72, 2.35)),
    "M₀ 200, Δt 100": (_scheduled(200, 100), (5.37, 3.68, 3.28, 3.22, 2.55, 2.13)),
    "M₀ 200, Δt 200": (_scheduled(200, 200), (5.18, 3.67, 3.26, 3.03, 2.52, 2.01)),
    "M₀ 300, Δt 100": (_scheduled(300, 100), (5.07, 3.56, 3.38, 3.00, 2.47, 1.96)),
    "M₀ 300, Δt 200": (_scheduled(300, 200), (5.21, 3.62, 3.41, 3.13, 2.50, 2.05)),
    "adaptive": (Case("adaptive", 0), ()),
}
TABLE_HEADER = ("mean loss in dB (the paper's)", *map(str, TABLE_PROBES))
CLAIMS_HEADER = ("probes needed", "to match a full sweep", "to match a uniform mask with 100")


def cases(shape: Shape, seeds: int) -> list[Case]:
    """Return the cases. Those that are compared by their probes have every seed, the rest one."""
    beams, finer = math.prod(shape), Oversampled.fewest_probes(shape)
    repeated = [
        Case(SWEEP, beams),
        *([Case("oversampled", finer)] if finer * beams <= MAX_WEIGHTS else []),
        *(Case("hierarchical", n) for n in TABLE_PROBES if n >= Hierarchical.fewest_probes(shape)),
        *(replace(case, probes=probes) for case, _ in ROWS.values() for probes in TABLE_PROBES),
        *(Case(method, probes) for method in POWER_METHODS for probes in POWER_PROBES),
    ]
    single = [
        *(Case("greedy", probes) for probes in GREEDY_PROBES),
        *(Case("regularized", probes) for probes in HELLINGER_PROBES),
        *(
            Case(m, EXPLORATION_PROBES, exploration=c)
            for m, values in EXPLORATIONS.items()
            for c in values
        ),
    ]
    return list(
        dict.fromkeys([replace(c, seed=s) for c in repeated for s in range(seeds)] + single)
    )


def table(scores: Scores) -> list[list[str]]:
    """Return the paper's table of mean losses, with its own figures in brackets."""
    rows = []
    for name, (case, published) in ROWS.items():
        ours = [
            f"{scores[replace(case, probes=probes)].mean_loss_db:.2f}" for probes in TABLE_PROBES
        ]
        beside = [f" ({value:.2f})" for value in published] or [""] * len(ours)
        rows.append([name, *map(str.__add__, ours, beside)])
    return rows


def claims(scores: Scores, beams: int) -> list[list[str]]:
    """Return the probes that each method needs to match a full sweep, and a uniform mask.

    The paper claims 80% fewer probes than the first, and 70% fewer than the second.
    """
    rivals = (scores[Case(SWEEP, beams)], beams), (scores[Case("uniform", 100)], 100)
    rows = []
    for name, (case, _) in list(ROWS.items())[1:]:
        row = [name]
        for rival, probes in rivals:
            needed = probes_to_match(scores, case, rival.mean_loss_db)
            row.append(
                "over 100" if needed is None else f"{needed}: {1 - needed / probes:.0%} fewer"
            )
        rows.append(row)
    return rows
