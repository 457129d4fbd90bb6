"""The mask: how much of a probe's power goes to each DFT beam."""

from collections.abc import Callable

import numpy as np

from bsctl._support.types import Real
from bsctl.errors import BsctlError


def water_filling(prior: Real, budget: float) -> Real:
    """Return the x ≥ 0 with Σx = `budget` that maximizes Σ prior·log(1 − ½·exp(−x)).

    The optimum is x = max(0, log((1 + prior/λ)/2)), which leaves one root search for log λ.
    """
    from scipy.optimize import brentq  # slow to import, and only the paper's methods need it

    likely = prior > 0
    log_prior = np.log(prior[likely])

    def filled(log_level: float) -> Real:
        # log(1 + eᵘ) without overflow: a narrow prior puts λ far below the smallest float.
        excess = np.maximum(log_prior - log_level, 0)
        return np.asarray(excess + np.log(0.5 + 0.5 * np.exp(-np.minimum(excess, 40))))

    # Each x lies between u − log 2 and u, for u = log(prior/λ), which brackets the root.
    low = log_prior.mean() - budget / log_prior.size - 1
    log_level = brentq(lambda level: filled(level).sum() - budget, low, log_prior.max())
    power = np.zeros(prior.shape)
    power[likely] = filled(log_level)
    return power


def convex_program(prior: Real, budget: float) -> Real:
    """Solve the problem of `water_filling` as the paper states it, with CVXPY."""
    import cvxpy as cp

    likely = prior > 0
    power = cp.Variable(int(likely.sum()), nonneg=True)
    success = cp.log(1 - cp.exp(-power) / 2)
    objective = cp.Maximize(prior[likely] / prior.max() @ success)
    problem = cp.Problem(objective, [cp.sum(power) == budget])
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise BsctlError(f"CVXPY did not solve the mask ({error}). Use water-filling.") from error
    solution = np.zeros(prior.shape)
    solution[likely] = np.maximum(power.value, 0)
    return solution


MASK_SOLVERS: dict[str, Callable[[Real, float], Real]] = {
    "water-filling": water_filling,
    "cvxpy": convex_program,
}
