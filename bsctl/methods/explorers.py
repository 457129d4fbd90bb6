"""The paper's ways to learn from counts of the strongest beam, and to keep exploring."""

import numpy as np

from bsctl._support.types import Real


def empirical_prior(counts: Real) -> Real:
    """Return μ = counts/t, which is uniform before the first count."""
    return counts / counts.sum() if counts.any() else np.full(counts.shape, 1 / counts.size)


def upper_bound(prior: Real, bonus: float) -> Real:
    """Return the upper confidence bound μ + `bonus`, normalized."""
    return np.asarray((prior + bonus) / (prior + bonus).sum())


def regularized(mask: Real, bonus: float) -> Real:
    """Return `mask` with `bonus` added to its amplitude, taken at unit norm."""
    return np.asarray((np.sqrt(mask / mask.sum()) + bonus) ** 2)


def hellinger(first: Real, second: Real) -> float:
    """Return the Hellinger distance between two priors, from 0 to 1."""
    return float(np.linalg.norm(np.sqrt(first) - np.sqrt(second)) / np.sqrt(2))
