"""Patterns: how strong each beam is for one user, relative to the strongest.

They come from remembered sweeps, from the beams' weights where those are known, and otherwise
from which beams rise and fall together. Nothing here depends on the order of the beams.
"""

import math
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.book.kernels import DEEPEST, STEP_DB, smooth

MOST_WAVES = 4096  # patterns that are made from weights
MOST_GUESSED = 256  # beams; a larger book gets no guessed patterns, which take beams² of memory
FEATURES = 64  # numbers that stand for a pattern where only its likeness to others matters
_NEIGHBOURS = 4
_SCATTERED = 0.1  # of a beam's power goes everywhere and fills its nulls, as 18° of error would do
_FAINTEST = 0.03  # of the floor; a weaker signal cannot be told from none


@dataclass(frozen=True)
class Likeness:
    """Which patterns resemble each other.

    Attributes:
        features: (patterns, features), of length 1. Similar patterns lie close together.
        neighbours: (patterns, a few): the most similar others, nearest first.
        nearness: The same shape: 1 for a twin, and less the farther it lies.
    """

    features: Real
    neighbours: Integers
    nearness: Real

    @classmethod
    def of(cls, powers: Real, projection: Real | None) -> "Likeness":
        features = np.asarray(powers if projection is None else powers @ projection, np.float32)
        features = features / (np.linalg.norm(features, axis=1, keepdims=True) + np.float32(1e-30))
        distances = 2 - 2 * features @ features.T  # squared
        np.fill_diagonal(distances, 9)
        count = min(_NEIGHBOURS, len(powers))
        some = np.argpartition(distances, count - 1, axis=1)[:, :count]
        order = np.take_along_axis(distances, some, 1).argsort(axis=1, kind="stable")
        neighbours = np.ascontiguousarray(np.take_along_axis(some, order, 1))
        apart = np.take_along_axis(distances, neighbours, 1).clip(0).astype(float)
        return cls(features, neighbours, np.exp(-apart / (2 * np.median(apart[:, 0]) + 1e-6)))

    def smoothed(self, values: Real, share: float = 1.0) -> Real:
        """Return each pattern's value mixed with those of its neighbours, each `share` as much."""
        mixed = np.empty(len(self.neighbours))
        smooth(values, self.neighbours, self.nearness, share, mixed)
        return mixed


def projection_for(beams: int, seed: int) -> Real | None:
    """Return a random matrix that takes a large book's patterns down to `FEATURES` numbers."""
    if beams <= FEATURES:
        return None
    return np.random.default_rng(seed).standard_normal((beams, FEATURES), np.float32)


def as_depths(powers: Real) -> Real:
    """Return relative `powers` as steps below 1."""
    steps = -10 / STEP_DB * np.log10(np.maximum(powers, 1e-30))
    return np.ascontiguousarray(steps.clip(0, DEEPEST), np.float32)


def without_floor(sweeps_db: Real) -> tuple[Real, Real]:
    """Return the patterns of sweeps in dB above the floor, and their peaks over the floor.

    A lost reading, which is NaN, gets its sweep's weakest power.
    """
    signals = np.maximum(10 ** (sweeps_db.astype(float) / 10) - 1, _FAINTEST)
    signals = np.where(np.isnan(signals), np.nanmin(signals, axis=1, keepdims=True), signals)
    peaks = signals.max(axis=1)
    return signals / peaks[:, None], peaks


def denoised(powers: Real, likeness: Likeness) -> Real:
    """Return patterns whose amplitudes are averaged with those of their near neighbours."""
    amplitudes = np.sqrt(powers)
    amplitudes += np.einsum("pn,pnb->pb", likeness.nearness, amplitudes[likeness.neighbours])
    return np.asarray((amplitudes / amplitudes.max(axis=1, keepdims=True)) ** 2)


def guessed(powers: Real, trust: Real) -> Real:
    """Return for each beam the pattern of a user for whom it is the strongest.

    A few dozen sweeps leave gaps. But they show which beams rise and fall together, and a user in
    one beam is heard next best in those. So each beam's guess hands out the powers of a typical
    sweep, in the order of how much the other beams resemble it.
    """
    amplitudes = np.sqrt(powers)
    changes = (amplitudes - amplitudes.mean(axis=1, keepdims=True)) * trust[:, None]
    changes /= np.linalg.norm(changes, axis=0) + 1e-9
    resemblance = changes.T @ changes + np.eye(powers.shape[1])
    ranks = resemblance.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.asarray(np.median(np.sort(powers, axis=1), axis=0)[ranks])


def of_plane_waves(weights: Complex) -> Real:
    """Return the patterns of beams (beams, rows, columns) for plane waves from all directions.

    The waves are spaced by their phase slopes, three to a beamwidth if there is room, so the
    spacing of the elements does not matter.
    """
    shape = weights.shape[1:]
    axes = sum(size > 1 for size in shape)
    fineness = max(min((MOST_WAVES / math.prod(shape)) ** (1 / axes), 3), 1)
    grid = [int(size * fineness + 1e-9) if size > 1 else 1 for size in shape]
    powers = np.empty((math.prod(grid), len(weights)), np.float32)
    unit = np.abs(weights).max()
    for beam, own in enumerate(weights):
        powers[:, beam] = np.abs(np.fft.fft2(own / unit, grid)).ravel() ** 2
    powers += _SCATTERED * powers.mean(axis=0)
    peaks = powers.max(axis=1, keepdims=True)
    return np.asarray(np.maximum(powers, 1e-12) / np.maximum(peaks, 1e-12))
