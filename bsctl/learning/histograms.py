"""The grid model's memory of a site: histograms over the fine grid, and what they predict."""

import numpy as np
from scipy.fft import irfft2, rfft2

from bsctl._support.arithmetic import nearest, power
from bsctl._support.compilation import kernel, unchecked
from bsctl._support.types import Real, Shape, Structured
from bsctl.estimation.bayes.dictionary import NEARBY_CELLS, Belief

# The histograms are the layers of one array, which is how sites store them and how they are
# smoothed in one transform. Each holds posterior mass:
#   share: of all paths, by their share of the channel's power;
#   need: the same, with more for weak paths, which need more of the mask;
#   later: of paths other than the strongest;
#   first, gain, gain_squared: of strongest paths, and the first two moments of their log power.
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
IMAGINED_PATHS = 30  # further paths that are assumed to have come from anywhere but nearby


@unchecked
@kernel
def credit(
    histograms: Real,
    offsets: Real,
    prior: Real,
    findings: Structured,
    best: int,
    confirmed: bool,
    level: float,
) -> tuple[float, float]:
    """Add a decision's findings to `histograms`, and their offsets from the strongest to `offsets`.

    `level` is the site's usual log power, in the findings' units. If the beam was `confirmed`,
    hypothesis `best` is taken for certain. Return the posterior means of the strongest path's log
    power over the level, and of 1/prior.
    """
    _, rows, columns = histograms.shape
    total = mean_gain = mean_inverse = sure = 1e-30
    anchor_row = anchor_column = 0
    log_gain = 0.0
    for k in range(len(findings)):
        finding = findings[k]
        if finding["is_first"] and finding["hypothesis"] == best:
            anchor_row, anchor_column = nearest(finding["row"]), nearest(finding["column"])
            sure = 1.0 if confirmed else finding["weight"] / 1.0
    for k in range(len(findings)):
        finding = findings[k]
        weight, own = finding["weight"] / 1.0, finding["hypothesis"]
        if confirmed and own >= 0:
            weight = 1.0 if own == best else 0.0
        row, column = nearest(finding["row"]) % rows, nearest(finding["column"]) % columns
        log_gain = np.log(power(finding["gain"]) + 1e-12) - level
        channel_gain = log_gain - np.log(finding["share"] + 1e-12)
        if abs(channel_gain) > NEED_LIMIT:
            channel_gain = NEED_LIMIT if channel_gain > 0 else -NEED_LIMIT
        histograms[SHARE, row, column] += weight * finding["share"]
        histograms[NEED, row, column] += weight * finding["share"] * np.exp(-channel_gain)
        if finding["is_first"]:
            histograms[FIRST, row, column] += weight
            histograms[GAIN, row, column] += weight * log_gain
            histograms[GAIN_SQUARED, row, column] += weight * log_gain * log_gain
            total, mean_gain = total + weight, mean_gain + weight * log_gain
            mean_inverse += weight / prior[row, column]
        else:
            histograms[LATER, row, column] += weight
            down = (row - anchor_row + offsets.shape[0] // 2) % rows
            across = (column - anchor_column + offsets.shape[1] // 2) % columns
            if (own == best or own < 0) and down < offsets.shape[0] and across < offsets.shape[1]:
                jointly = weight * sure if own < 0 else weight
                offsets[down, across] += jointly
    return mean_gain / total, mean_inverse / total


def offsets_shape(grid: Shape) -> Shape:
    rows, columns = (min(2 * NEARBY_CELLS + 1, points) for points in grid)
    return rows, columns


def fade(mass: Real, kept: float) -> None:
    mass *= np.float32(kept)
    mass[np.abs(mass) < 1e-9] = 0  # subnormal numbers are slow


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
        self._blur_down, self._blur_across = map(_blur, offsets_shape(visible.shape))

    def predict(
        self, histograms: Real, offsets: Real, age: float, need: float
    ) -> tuple[Belief, Real]:
        """Return the belief, and each DFT beam's claim on the mask, after `age` episodes.

        With a `need` of 1 the mask favours weak paths, and with 0 it does not.
        """
        grid = self.uniform.shape
        smooth = irfft2(rfft2(histograms) * self._smoothing, grid)
        floor = LEAST_FLOOR + (1 - LEAST_FLOOR) * float(np.exp(-age / FLOOR_EPISODES))
        first = self._prior(smooth[SHARE], floor)
        later = (self._prior(smooth[LATER], floor) + first) / 2
        later_paths = float(histograms[LATER].sum()) + IMAGINED_PATHS
        nearby = self._blur_down @ offsets @ self._blur_across / later_paths + 1e-12

        imagined = IMAGINED_USERS * self._peak
        seen = np.maximum(smooth[FIRST], 0) + imagined
        mean = smooth[GAIN] / seen
        variance = (smooth[GAIN_SQUARED] + imagined * GAIN_SPREAD**2) / seen - mean**2
        spread = np.sqrt(np.maximum(variance, LEAST_GAIN_SPREAD**2))

        needy, plain = (self._prior(smooth[layer], MASK_FLOOR * floor) for layer in (NEED, SHARE))
        claim = self._by_beam(need * needy + (1 - need) * plain)
        return Belief(first, later, mean, spread, nearby), claim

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
        return np.asarray((1 - floor) * learned + floor * self.uniform + 1e-12, np.float32)


def _blur(size: int) -> Real:
    """Return the matrix that smooths a line of cells by `CORE_CELLS`."""
    bell = np.exp(-0.5 * ((np.arange(size)[:, None] - np.arange(size)) / CORE_CELLS) ** 2)
    return np.asarray(bell / bell.sum(axis=1).max())
