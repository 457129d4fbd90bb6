"""Learns the covariance of a site's channels from episodes that each saw only a part of one."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.learned.memory import Memory
from bsctl.models.table.atoms import power

STEP = 0.4  # ½ would jump to the fixed point of a fully measured channel, and overshoot others
LEAST_NOISE = 0.01  # of an episode's power
IMAGINED = 0.1  # white channels for each element, which keep unprobed directions from vanishing
WHITE_SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95])


class Spectrum(NamedTuple):
    """A covariance as its eigenvalues, whose mean is 1, and its eigenvectors as rows."""

    values: Real
    vectors: Complex

    @classmethod
    def white(cls, elements: int) -> "Spectrum":
        return cls(np.ones(elements, np.float32), np.eye(elements, dtype=np.complex64))

    @property
    def factor(self) -> Complex:
        """Rows f whose Σ f·fᴴ is the covariance."""
        return np.asarray(self.vectors * np.sqrt(self.values)[:, None])

    def whitened(self, share: float) -> "Spectrum":
        """Return the covariance with a `share` of its power spread evenly."""
        return Spectrum((1 - float(share)) * self.values + float(share), self.vectors)


def improve_covariance(spectrum: Spectrum, memory: Memory, weights: Complex) -> Spectrum:
    """Take one step towards the covariance under which the remembered episodes are likeliest.

    `weights` (pages, width, elements) are what the memory's codes applied. In coordinates in which
    the present covariance is white, the likelihood is greatest when the covariance of the
    estimated channels, `found`, equals what it is `expected` to be.
    """
    pages = _Pages.of(spectrum, memory, weights, np.flatnonzero(memory.serial))
    elements, counts = weights.shape[2], pages.measured.sum(axis=1, dtype=np.float32)
    news = pages.news / np.sqrt(power(pages.news).sum() / counts.sum())
    back = pages.sensing.reshape(-1, elements).conj().T
    found = back @ (news.transpose(0, 2, 1) @ news.conj() @ pages.sensing).reshape(-1, elements)
    expected = back @ (counts[:, :, None] * pages.sensing).reshape(-1, elements)

    identity, imagined = np.eye(elements, dtype=np.float32), IMAGINED * elements
    ratio = np.linalg.solve(
        expected + imagined * identity, found + imagined * identity / spectrum.values
    )
    factor = ((1 - STEP) * identity + STEP * ratio).T @ spectrum.factor
    values, vectors = np.linalg.eigh(factor.T @ factor.conj())
    values = np.maximum(values / values.mean(), 1e-3)
    return Spectrum(values.astype(np.float32), np.ascontiguousarray(vectors.T, np.complex64))


def score_white_shares(
    spectrum: Spectrum, memory: Memory, weights: Complex, unseen: Integers
) -> Real:
    """Return the log likelihood of the `unseen` pages under each of `WHITE_SHARES`.

    A covariance that was fitted to few episodes is too sure of where channels never lie. Episodes
    that it has not been fitted to show by how much.
    """
    scores = []
    for share in WHITE_SHARES:
        pages = _Pages.of(spectrum.whitened(share), memory, weights, unseen)
        lengths = np.maximum(pages.measured.sum(axis=2), 1)
        # Each episode has a power of its own, which leaves only the direction of its values.
        spread = lengths * np.log(power(pages.news).sum(axis=2) + (memory.lengths[unseen] == 0))
        scores.append(-spread.sum() - np.sum(pages.measured * pages.log_variances[:, None]))
    return np.array(scores, float)


class _Pages(NamedTuple):
    """Pages of the memory, with each measurement less what the earlier ones predicted of it.

    Attributes:
        measured: (pages, lines, width). Which values exist.
        news: The same shape. What was new in each, scaled to an expected variance of 1.
        log_variances: (pages, width). The variance before that scaling.
        sensing: (pages, width, elements). What `news` measures of the whitened channel.
    """

    measured: np.ndarray
    news: Complex
    log_variances: Real
    sensing: Complex

    @classmethod
    def of(cls, spectrum: Spectrum, memory: Memory, weights: Complex, pages: Integers) -> "_Pages":
        width, elements = weights.shape[1:]
        measured = np.arange(width) < memory.lengths[pages, :, None]
        counts = measured.sum(axis=1, dtype=np.float32)
        sensing = weights[pages].conj().reshape(-1, elements) @ spectrum.factor.T
        sensing = sensing.reshape(-1, width, elements)
        # Episodes were scaled to a power of 1, so each page's probes are scaled to predict that.
        size = (power(sensing).sum(axis=2) * counts).sum(axis=1) / counts.sum(axis=1)
        noise = np.maximum(memory.noise[pages].sum(axis=1) / counts[:, 0], LEAST_NOISE)
        sensing *= np.sqrt(np.maximum(1 - noise, 0.1) / size)[:, None, None]
        covariance = sensing @ sensing.conj().transpose(0, 2, 1)
        # A triangular factor whitens every prefix of the probes too, which rounds need.
        lower = np.linalg.cholesky(covariance + noise[:, None, None] * np.eye(width))
        whiten = np.linalg.inv(lower).astype(np.complex64)
        news = memory.values[pages] @ whiten.transpose(0, 2, 1) * measured
        return cls(measured, news, 2 * np.log(np.einsum("pii->pi", lower).real), whiten @ sensing)
