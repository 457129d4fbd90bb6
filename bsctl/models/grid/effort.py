"""How much effort a decision on the grid gets."""

from functools import lru_cache

from bsctl.models.grid.workspace import MOST_PATHS
from bsctl.models.values import Feedback
from bsctl.sounding.drift import Drift

PROBES_A_PATH = 3  # a path has two complex unknowns, and one measurement more tests it
ROOTS = 64  # over the number of probes: the true path is nearly always among so many peaks
LEAST_ROOTS = 3
REFINEMENTS = 2  # Gauss-Newton steps: from half a cell, two reach the noise
SURE = 0.97  # above this, widening the beam could win back no more than it costs
ANY_STEP = 1e9  # stands for an infinite spread, which kernels cannot compute with


@lru_cache(1024)
def effort_for(
    feedback: Feedback, probes: int, may_widen: bool, drift: Drift, lone_path: bool
) -> tuple[int, int, float, int, float, float, bool]:
    """Return the `Terms` from `paths` to `lone_path`. Most decisions have those of earlier ones."""
    paths = min(max(probes // PROBES_A_PATH // (3 if feedback == "power" else 1), 1), MOST_PATHS)
    roots = max((ROOTS if may_widen else ROOTS // 3) // probes, LEAST_ROOTS)  # a try tests the best
    widen_below, spread = SURE if may_widen else 0.0, min(drift.step_spread, ANY_STEP)
    # A step is a whole unknown only if it turns the phase by more than the errors do.
    step_share = min(drift.step_spread * probes, 1) if feedback == "coherent" else 0
    spent = min(len(drift.starts) + step_share, probes - 1) / 2
    return paths, roots, widen_below, REFINEMENTS, spread, spent, lone_path
