"""The adaptive method's memory of a site: histograms over the fine grid, and what they predict."""

import numpy as np
from scipy.fft import irfft2, rfft2

from bsctl._support.compilation import f32, kernel, power
from bsctl._support.types import Complex, Real, Shape
from bsctl.estimation.bayes.dictionary import Belief
from bsctl.estimation.bayes.pursuit import strongest
from bsctl.estimation.bayes.workspace import PATHS, WEIGHT

# Posterior mass of: paths by their share of the power; the same by how much they need the mask;
# paths other than the strongest; strongest paths, with the first two moments of their log power.
HISTOGRAMS = ("share", "need", "later", "first", "gain", "gain_squared")
SHARE, NEED, LATER, FIRST, GAIN, GAIN_SQUARED = range(len(HISTOGRAMS))

CORE_CELLS = 1.0  # the error of a place, and the grid's own step
HALO_CELLS, HALO_SHARE = 4.0, 0.1  # some users turn up a beam away from where others were
LEAST_FLOOR = 0.03  # of the prior stays uniform, so that no direction is ever ruled out
FLOOR_EPISODES = 300  # the floor's time constant: the users that it takes to see most of a site
MASK_FLOOR = 1 / 3  # of that floor; the mask's square root raises it again
GAIN_SPREAD = 1.7  # nats, or 7 dB: what is assumed of a direction that has not been seen
IMAGINED_USERS = 0.3  # the weight of that assumption: the first real user outweighs it
LEAST_GAIN_SPREAD = 0.5  # nats, or 2 dB: the error of an estimated gain
NEED_LIMIT = 3.0  # nats, or 13 dB: a path further below the level is lost whatever the mask


@kernel
def credit(
    histograms: Real,
    prior: Real,
    places: Real,
    gains: Complex,
    facts: Real,
    offset: float,
    need: float,
) -> tuple[float, float]:
    """Add hypotheses to `histograms`; a log power plus `offset` is relative to the site's level.

    Return the posterior means of that relative log power and of 1/prior.
    """
    _, rows, columns = histograms.shape
    total = mean_gain = mean_inverse = 1e-30
    for index in range(len(facts)):
        weight, own = facts[index, WEIGHT], gains[index, : int(facts[index, PATHS])]
        first, energy = strongest(own), 1e-30
        for gain in own:
            energy += power(gain)
        log_gain = np.log(power(own[first]) + 1e-12) + offset
        wanting = np.exp(-need * min(max(log_gain, -NEED_LIMIT), NEED_LIMIT))
        for path in range(len(own)):
            row, column = (
                round(places[index, path, 0]) % rows,
                round(places[index, path, 1]) % columns,
            )
            cell, share = histograms[:, row, column], weight * power(own[path]) / energy
            cell[SHARE] += share
            cell[NEED] += share * wanting
            if path == first:
                cell[FIRST] += weight
                cell[GAIN] += weight * log_gain
                cell[GAIN_SQUARED] += weight * log_gain**2
                mean_inverse += weight / prior[row, column]
            else:
                cell[LATER] += weight
        total += weight
        mean_gain += weight * log_gain
    return mean_gain / total, mean_inverse / total


@kernel
def fade(mass: Real, kept: float) -> None:
    for index in range(len(mass)):
        faded = mass[index] * f32(kept)
        mass[index] = faded if abs(faded) > f32(1e-9) else f32(0)  # subnormal numbers are slow


def by_nearest_beam(mass: Real, shape: Shape) -> Real:
    """Return `mass` summed by the nearest DFT beam. Cells midway between two are shared."""
    (rows, columns), (down, across) = shape, np.floor_divide(mass.shape, shape)
    centred = (np.roll(mass, ((down - tie) // 2, (across - tie) // 2), (0, 1)) for tie in (0, 1))
    return np.asarray(
        np.reshape(list(centred), (2, rows, down, columns, across)).sum((0, 2, 4)) / 2
    )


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

    def predict(self, histograms: Real, age: float) -> tuple[Belief, Real]:
        """Return the belief, and each DFT beam's claim on the mask, after `age` episodes."""
        grid = self.uniform.shape
        smooth = irfft2(rfft2(histograms) * self._smoothing, grid)
        floor = LEAST_FLOOR + (1 - LEAST_FLOOR) * float(np.exp(-age / FLOOR_EPISODES))
        first = self._prior(smooth[SHARE], floor)
        later = (self._prior(smooth[LATER], floor) + first) / 2

        imagined = IMAGINED_USERS * self._peak
        seen = np.maximum(smooth[FIRST], 0) + imagined
        mean = smooth[GAIN] / seen
        variance = (smooth[GAIN_SQUARED] + imagined * GAIN_SPREAD**2) / seen - mean**2
        spread = np.sqrt(np.maximum(variance, LEAST_GAIN_SPREAD**2))

        claim = self._by_beam(self._prior(smooth[NEED], MASK_FLOOR * floor))
        return Belief(first, later, mean, spread), claim

    def _by_beam(self, mass: Real) -> Real:
        """Return `mass` shared among the DFT beams as a path's power is."""
        (rows, columns), (down, across) = mass.shape, self._shape
        spread = irfft2(rfft2(mass) * self._beam_pattern, mass.shape)
        shares = np.maximum(spread[:: rows // down, :: columns // across], 0)
        return np.asarray(shares * (mass.size / shares.size))

    def _prior(self, mass: Real, floor: float) -> Real:
        mass = np.maximum(mass, 0)
        total = float(mass.sum())
        learned = mass / total if total > 1e-6 else self.uniform
        return np.asarray((1 - floor) * learned + floor * self.uniform + 1e-12)
