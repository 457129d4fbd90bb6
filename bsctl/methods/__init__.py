"""The ways to align, by name."""

from typing import Any

from bsctl.methods.adaptive import Adaptive
from bsctl.methods.base import Method
from bsctl.methods.hierarchical import Hierarchical
from bsctl.methods.paper import Greedy, KnownPrior, Regularized, Ucb, Uniform
from bsctl.methods.sweeps import Exhaustive, Oversampled, TopBeams

METHODS: dict[str, type[Method[Any]]] = {
    "exhaustive": Exhaustive,
    "oversampled": Oversampled,
    "hierarchical": Hierarchical,
    "top-beams": TopBeams,
    "uniform": Uniform,
    "known-prior": KnownPrior,
    "greedy": Greedy,
    "ucb": Ucb,
    "regularized": Regularized,
    "adaptive": Adaptive,
}
