"""From histograms of where paths have been to a belief about where the next ones will be."""

import math
from functools import cache

import numpy as np
from scipy.fft import irfft2, rfft2

from bsctl._support.types import Real, Shape
from bsctl.models.grid.dictionary import Belief
from bsctl.models.grid.histograms import FIRST, GAIN, GAIN_SQUARED, LATER, NEED, SHARE, Histograms
from bsctl.models.grid.trackers import SiteTrackers

CORE_CELLS = 1.0  # the error of a place, and the grid's own step
HALO_CELLS, HALO_SHARE = 4.0, 0.1  # some users turn up a beam away from where others were
CROSSING_CELLS, CROSSING_SHARE = 3.0, 0.05  # a few at the height of some, and the bearing of others
LEAST_FLOOR = 0.01  # of the prior stays uniform, so that no direction is ever ruled out
FLOOR_EPISODES = 300  # the floor's time constant: the users that it takes to see most of a site
DOUBT_FLOOR = 0.1  # while most decisions are guesses, a narrow prior would only confirm itself
DOUBT_POWER = 4  # and noise would pass for blocked users, so their share falls steeply with doubt
GAIN_SPREAD = 1.7  # nats, or 7 dB: what is assumed of a direction that has not been seen
IMAGINED_USERS = 0.3  # the weight of that assumption: the first real user outweighs it
LEAST_GAIN_SPREAD = 0.5  # nats, or 2 dB: the error of an estimated gain
IMAGINED_PATHS = 30  # further paths that are assumed to have come from anywhere but nearby
# Blocked users are too few for a map of their own. Theirs borrows from its own rows and columns,
# and from the echoes of other users, which are all that reaches a blocked one.
BLOCKED_OWN, BLOCKED_CROSSING, BLOCKED_ECHOES = 0.55, 0.25, 0.2


class Predictor:
    """Smooths histograms into a belief, and into the prior that the mask serves."""

    def __init__(self, shape: Shape, visible: np.ndarray) -> None:
        self._shape = shape
        self.uniform = (visible / visible.sum()).astype(np.float32)
        lags = np.fft.fftfreq(visible.shape[0])[:, None], np.fft.rfftfreq(visible.shape[1])
        core, halo = (
            np.exp(-2 * (np.pi * cells) ** 2 * (lags[0] ** 2 + lags[1] ** 2))
            for cells in (CORE_CELLS, HALO_CELLS)
        )
        self._smoothing = ((1 - HALO_SHARE) * core + HALO_SHARE * halo).astype(np.float32)
        self._peak = float(irfft2(self._smoothing, visible.shape).max())
        down, across = (
            np.maximum(1 - np.abs(lag) * points / size, 0)
            for lag, points, size in zip(lags, visible.shape, shape, strict=True)
        )
        self._beam_pattern = (down * across).astype(np.float32)

    def predict(
        self, histograms: Histograms, site: SiteTrackers, need: float
    ) -> tuple[Belief, Real]:
        """Return the belief, and each DFT beam's claim on the mask.

        With a `need` of 1 the mask favours weak channels, and with 0 it does not.
        """
        floor = LEAST_FLOOR + math.exp(-site.age / FLOOR_EPISODES) + DOUBT_FLOOR * site.doubt**2
        stacked = np.concatenate([histograms.layers, histograms.blocked[None]])
        *smooth, blocked = irfft2(rfft2(stacked) * self._smoothing, self.uniform.shape)
        share, echoes = self._normalized(smooth[SHARE]), self._normalized(smooth[LATER])
        crossing = self._crossings(share + echoes, CROSSING_CELLS)
        first = (1 - CROSSING_SHARE) * share + CROSSING_SHARE * crossing
        blocked = (
            BLOCKED_OWN * self._normalized(blocked)
            + BLOCKED_CROSSING * self._crossings(blocked, CORE_CELLS)
            + BLOCKED_ECHOES * (echoes + crossing) / 2
        )

        imagined = IMAGINED_USERS * self._peak
        seen = np.maximum(smooth[FIRST], 0) + imagined
        mean = smooth[GAIN] / seen
        variance = (smooth[GAIN_SQUARED] + imagined * GAIN_SPREAD**2) / seen - mean**2
        down, across = (_blur(size, CORE_CELLS) for size in histograms.offsets.shape)
        later_paths = float(histograms.layers[LATER].sum()) + IMAGINED_PATHS
        belief = Belief(
            first=self._with_floor(first, floor),
            blocked=self._with_floor(blocked, floor) * (1 - site.doubt) ** DOUBT_POWER,
            later=self._with_floor((first + echoes) / 2, floor),
            gain_mean=mean,
            gain_spread=np.sqrt(np.maximum(variance, LEAST_GAIN_SPREAD**2)),
            nearby=down @ histograms.offsets @ across / later_paths + 1e-12,
        )
        claim = need * self._normalized(smooth[NEED]) + (1 - need) * share
        return belief, self._by_beam(self._with_floor(claim, floor))

    def _crossings(self, mass: Real, cells: float) -> Real:
        """Return `mass` as if its row and column were independent, each blurred by `cells`."""
        down, across = (np.maximum(mass.sum(axis), 0) for axis in (1, 0))
        both = np.outer(_blur(len(down), cells) @ down, _blur(len(across), cells) @ across)
        return self._normalized(both * (self.uniform > 0))

    def _by_beam(self, mass: Real) -> Real:
        """Return `mass` shared among the DFT beams as a path's power is."""
        (rows, columns), (down, across) = mass.shape, self._shape
        spread = irfft2(rfft2(mass) * self._beam_pattern, mass.shape)
        shares = np.maximum(spread[:: rows // down, :: columns // across], 0)
        return np.asarray(shares * (mass.size / shares.size))

    def _normalized(self, mass: Real) -> Real:
        mass = np.maximum(mass, 0)
        total = float(mass.sum())
        return np.asarray(mass / total) if total > 1e-6 else self.uniform

    def _with_floor(self, prior: Real, floor: float) -> Real:
        floor = min(floor, 1)
        return np.asarray((1 - floor) * prior + floor * self.uniform + 1e-12, np.float32)


@cache
def _blur(size: int, cells: float) -> Real:
    """Return the matrix that smooths a ring of `size` cells."""
    apart = (np.arange(size)[:, None] - np.arange(size) + size // 2) % size - size // 2
    bell = np.exp(-0.5 * np.minimum((apart / cells) ** 2, 60))
    return np.asarray(bell / bell.sum(axis=1), np.float32)
