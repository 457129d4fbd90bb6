"""Tests whether the measurements lie where the table says that channels lie.

Probes that are designed for a table see little outside its span. If the table is wrong, most of a
channel is out there, and a beam that fits all measurements can still be poor. The share of
scatter that is white, rather than made of atoms, must therefore be learned.
"""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.models.table.atoms import Atoms
from bsctl.models.table.belief import Scatter
from bsctl.models.table.probes import draw_atoms

WHITE_SHARES = np.array([0.2, 0.6, 0.85, 1.0])  # even a good table is not trusted wholly
RANK = 384  # atoms that are drawn to stand for the table's span
NOISE = 0.05  # of the measured power; it keeps the test from resting on the weakest mode


class SpanTest(NamedTuple):
    """`whiten` (shares, probes, probes) is triangular, so it serves any prefix of the probes."""

    whiten: Complex

    @classmethod
    def of(cls, weights: Complex, factor: Complex, phased: bool) -> "SpanTest":
        """Prepare for `weights` (probes, elements). Σ f·fᴴ over `factor` is the table's span."""
        along = weights.conj() @ factor.T
        shares = WHITE_SHARES[:, None, None]
        covariances = (1 - shares) * (along @ along.conj().T) + shares * (
            weights.conj() @ weights.T
        )
        identity = np.eye(len(weights))
        if not phased:
            covariances *= identity
        covariances /= np.einsum("sii->s", covariances).real[:, None, None] / len(weights)
        return cls(np.linalg.inv(np.linalg.cholesky(covariances + NOISE * identity)))

    def scores(self, values: Complex) -> Real:
        """Return the log likelihood of the first probes' `values`, whatever their power."""
        whiten = self.whiten[:, : len(values), : len(values)]
        white = whiten.dot(values)
        log_size = 2 * np.log(whiten.diagonal(axis1=1, axis2=2).real).sum(axis=1)
        scores = log_size - len(values) * np.log(np.vecdot(white, white).real)
        return np.asarray(scores - scores.sum() / len(scores))


def span_of(atoms: Atoms, prior: Real, rng: np.random.Generator) -> Complex:
    """Return rows f whose Σ f·fᴴ is the covariance of a path that comes as `prior` says."""
    drawn, weights = draw_atoms(prior, RANK, rng)
    factor = atoms.responses[drawn] * np.sqrt(weights)[:, None].astype(np.float32)
    is_tall = len(factor) > 2 * factor.shape[1]
    return np.asarray(np.linalg.qr(factor, mode="r") if is_tall else factor)


def white_share(scores: Real) -> float:
    """Return the posterior mean of the white share, from the sums of `SpanTest.scores`."""
    return float(np.average(WHITE_SHARES, weights=np.exp(scores - scores.max())))


def scatter_of(factor: Complex, white: float) -> Scatter:
    """Return scatter of which the share `white` lies outside the span of `factor`."""
    return Scatter(factor * np.float32(max(1 - white, 0) ** 0.5), white)
