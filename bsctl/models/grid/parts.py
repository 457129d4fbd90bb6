"""The parts of the grid model. The ablation benchmark takes them away one at a time."""

from dataclasses import dataclass

from bsctl.models.grid.workspace import MOST_PATHS


@dataclass(frozen=True)
class Parts:
    mask_exponent: float = 0.5  # as in the cheapest search: effort by the root of the probability
    need: bool = True  # whether the mask favours the directions of weak channels
    prior: bool = True
    gain_prior: bool = True
    nearby_prior: bool = True
    paths: int = MOST_PATHS
    roots: int = 64  # over the number of probes: the true path is nearly always among so many peaks
    refinements: int = 2  # Gauss-Newton steps: from half a cell, two reach the noise
    widens: bool = True
