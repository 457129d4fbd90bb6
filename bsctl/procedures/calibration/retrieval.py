"""Phase retrieval: the elements' complex parts from the magnitudes of masked Hadamard patterns."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from bsctl._support.types import Complex, Real

_STARTS = 4
_HELD_OUT = 6  # one set in this many tests the fit to the others
_LEAST_EXPLAINED = 0.2  # of the variance of the magnitudes that the fit has not seen


@dataclass(frozen=True, eq=False)
class Sets:
    """Sets of patterns. In each, an element is multiplied by `common` ± `swing` (sets, elements).

    The sign is the element's entry in a row of a Hadamard matrix. The unknowns are each element's
    part of the link, and last a constant that no pattern changes.
    """

    common: Complex
    swing: Complex

    def __getitem__(self, chosen: slice) -> "Sets":
        return Sets(self.common[chosen], self.swing[chosen])

    def readings(self, unknowns: Complex, size: int) -> Complex:
        """Return the complex reading of each pattern, (sets, size)."""
        padded = np.zeros((len(self.swing), size), complex)
        padded[:, : len(unknowns) - 1] = self.swing * unknowns[:-1]
        return np.asarray(
            transformed(padded) + (self.common @ unknowns[:-1] + unknowns[-1])[:, None]
        )

    def fit(self, heard: Real, guess: Complex) -> tuple[Complex, float]:
        """Return the unknowns near `guess` whose magnitudes fit best, and the squared error."""

        def error_and_gradient(reals: Real) -> tuple[float, Real]:
            readings = self.readings(np.ascontiguousarray(reals).view(complex), heard.shape[1])
            errors = readings * (1 - heard / (np.abs(readings) + 1e-12))
            totals = errors.sum(axis=1)
            by_sign = (self.swing.conj() * transformed(errors)[:, : len(guess) - 1]).sum(axis=0)
            gradient = np.append(by_sign + totals @ self.common.conj(), totals.sum())
            return float(np.vdot(errors, errors).real), 2 * gradient.view(float)

        from scipy.optimize import minimize  # slow to import, and every run imports this module

        start = guess.view(float)
        options: Any = {"maxiter": 600}
        found = minimize(error_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
        return np.ascontiguousarray(found.x).view(complex), float(found.fun)


def retrieve(sets: Sets, heard: Real, rng: np.random.Generator) -> tuple[Complex, float]:
    """Return the unknowns that explain `heard` (sets, size), and the error variance of a part.

    `heard` should have a mean square of 1. The variance is infinite if nothing explains it.
    """
    count, size, held = sets.swing.shape[1] + 1, heard.shape[1], len(heard) // _HELD_OUT
    # The fit is not convex, so it starts from several guesses. Half expect a strong constant.
    starts = _STARTS * (4 if count <= 64 else 1)
    guesses = rng.normal(0, (2 * count) ** -0.5, (starts, 2 * count)).view(complex)
    guesses[1::2, -1] = 1
    unknowns, _ = min((sets[held:].fit(heard[held:], g) for g in guesses), key=lambda fit: fit[1])
    # Even pure noise can be fitted in part, but that fit predicts nothing.
    unseen = heard[:held] - np.abs(sets[:held].readings(unknowns, size))
    if not np.mean(unseen**2) < (1 - _LEAST_EXPLAINED) * heard.var():
        return unknowns, math.inf
    unknowns, misfit = sets.fit(heard, unknowns)
    # See how far fresh noise of the size that was left over moves the solution.
    noise = rng.normal(0, math.sqrt(misfit / (heard.size - 2 * count)), heard.shape)
    again, _ = sets.fit(np.abs(np.abs(sets.readings(unknowns, size)) + noise), unknowns)
    again *= np.exp(1j * np.angle(np.vdot(again[:-1], unknowns[:-1])))
    return unknowns, float(np.mean(np.abs(again - unknowns)[:-1] ** 2))


def transformed(values: Complex) -> Complex:
    """Return the Hadamard transform along the last axis, as two smaller ones."""
    size = values.shape[-1]
    outer = 1 << (size.bit_length() - 1) // 2
    square = values.reshape(-1, outer, size // outer)
    return np.asarray(_hadamard(outer) @ square @ _hadamard(size // outer)).reshape(values.shape)


@cache
def _hadamard(size: int) -> Complex:
    return np.asarray(hadamard(size), complex)
