"""The parts of the adaptive method. The ablation benchmark takes them away one at a time."""

from dataclasses import dataclass

from bsctl.estimation.bayes.workspace import MOST_PATHS


@dataclass(frozen=True)
class Parts:
    mask_exponent: float = 0.5  # as in the cheapest search: effort by the root of the probability
    need: float = 1.0  # a path half as strong needs twice the mask to be heard as well
    prior: bool = True
    gain_prior: bool = True
    nearby_prior: bool = True
    paths: int = MOST_PATHS
    roots: int = 4  # the true path is nearly always among so many peaks
    refinements: int = 2  # Gauss-Newton steps: from half a cell, two reach the noise
    shaping: int = 8  # rounds of the wider beam, which has settled by then
    notices_change: bool = True
    # nu, kappa, stop, later bonus, leak, later roots, excess, mid, width
    knobs: tuple[float, ...] = (2.0, 0.05, 0.003, 0.0, 0.003, 2.0, 1.0, 2.4, 0.5)
    per_path: float = 3.0
    closest: float = 0.5
    try_above: float = 0.5
    more_share: float = 0.2
    growth: float = 2.0
