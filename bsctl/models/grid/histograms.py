"""The grid model's memory of a site: histograms over the fine grid of directions."""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import double, nearest, power
from bsctl._support.compilation import kernel, unchecked
from bsctl._support.types import Real, Shape, Structured
from bsctl.models.grid.dictionary import NEARBY_CELLS
from bsctl.models.grid.evidence import BLOCKED_BELOW

# These histograms are the layers of one array, since sites store them so. Each holds the mass of:
#   share: all paths, by their share of the channel's power;
#   need: the same, with more for weak channels, which need more of the mask;
#   later: paths other than the strongest;
#   first, gain, gain_squared: strongest paths, and the first two moments of their log power.
LAYERS = ("share", "need", "later", "first", "gain", "gain_squared")
SHARE, NEED, LATER, FIRST, GAIN, GAIN_SQUARED = range(len(LAYERS))

MEMORY = 1500  # episodes: long enough for a fine map, short enough to follow a slow drift
WEAK_MEMORY = 400  # weak users are often misplaced at first, and better placed as the map improves
MOST_NEED = 20.0  # a channel that needs more than 13 dB over the usual is lost whatever the mask


class Histograms(NamedTuple):
    layers: Real  # (layer, grid rows, grid columns)
    blocked: Real  # as the layer `share`, but only of channels that are far weaker than the usual
    offsets: Real  # of paths other than the strongest, by their offset from that one

    @classmethod
    def blank(cls, grid: Shape) -> "Histograms":
        nearby = [min(2 * NEARBY_CELLS + 1, points) for points in grid]
        return cls(
            layers=np.zeros((len(LAYERS), *grid), np.float32),
            blocked=np.zeros(grid, np.float32),
            offsets=np.zeros(nearby, np.float32),
        )

    def age(self, episodes: float) -> None:
        """Forget as much as so many episodes have replaced."""
        self.fade(1 - episodes / MEMORY)
        for weak in (self.layers[NEED], self.blocked):
            weak *= np.float32((1 - episodes / WEAK_MEMORY) / (1 - episodes / MEMORY))

    def fade(self, kept: float) -> None:
        for mass in self:
            mass *= np.float32(kept)
            mass *= np.abs(mass) > 1e-9  # subnormal numbers are slow


@unchecked
@kernel
def credit(
    histograms: Histograms,
    prior: Real,
    findings: Structured,
    best: int,
    confirmed: bool,
    level: float,
    hardness: float,
) -> tuple[float, float]:
    """Add a decision's findings to the histograms.

    Args:
        prior: Of the strongest path, as the decision used it.
        best: The likeliest hypothesis. It is taken for certain if its beam was `confirmed`.
        level: The log power of the site's usual strongest path, in the findings' units.
        hardness: The power that a path needs to be found with ease, over the usual one's.

    Returns:
        The posterior means of the strongest path's log power over the level, and of 1/prior.
    """
    layers, offsets = histograms.layers, histograms.offsets
    rows, columns = prior.shape
    listed = sure = 1e-30
    anchor_row = anchor_column = 0
    for k in range(len(findings)):
        finding = findings[k]
        if finding["is_first"]:
            listed += finding["weight"]
            if finding["hypothesis"] == best:
                anchor_row, anchor_column = nearest(finding["row"]), nearest(finding["column"])
                sure = 1.0 if confirmed else double(finding["weight"])

    total = mean_gain = mean_inverse = 1e-30
    for k in range(len(findings)):
        finding = findings[k]
        weight, own = double(finding["weight"]), finding["hypothesis"]
        if own >= 0:  # the likeliest hypotheses stand in part for those that were left over
            weight = double(own == best) if confirmed else weight / np.sqrt(listed)
        row, column = nearest(finding["row"]) % rows, nearest(finding["column"]) % columns
        log_gain = np.log(power(finding["gain"]) + 1e-12) - level
        if finding["is_first"]:
            total, mean_gain = total + weight, mean_gain + weight * log_gain
            mean_inverse += weight / prior[row, column]

        share, log_channel = weight * finding["share"], log_gain - np.log(finding["share"] + 1e-12)
        need = (1 + hardness * np.exp(-log_channel)) / (1 + hardness)
        need = MOST_NEED if need > MOST_NEED else need
        layers[SHARE, row, column] += share
        layers[NEED, row, column] += share * need
        if log_channel < -BLOCKED_BELOW:
            histograms.blocked[row, column] += share
        if finding["is_first"]:
            layers[FIRST, row, column] += weight
            layers[GAIN, row, column] += weight * log_gain
            layers[GAIN_SQUARED, row, column] += weight * log_gain * log_gain
            continue
        layers[LATER, row, column] += weight
        down = (row - anchor_row + offsets.shape[0] // 2) % rows
        across = (column - anchor_column + offsets.shape[1] // 2) % columns
        if (own == best or own < 0) and down < offsets.shape[0] and across < offsets.shape[1]:
            jointly = weight * sure if own < 0 else weight
            offsets[down, across] += jointly
    return mean_gain / total, mean_inverse / total


def by_nearest_beam(mass: Real, shape: Shape) -> Real:
    """Return `mass` summed by the nearest DFT beam. Cells midway between two are shared."""
    (rows, columns), (down, across) = shape, np.floor_divide(mass.shape, shape)
    centred = (np.roll(mass, ((down - tie) // 2, (across - tie) // 2), (0, 1)) for tie in (0, 1))
    return np.asarray(
        np.reshape(list(centred), (2, rows, down, columns, across)).sum((0, 2, 4)) / 2
    )
