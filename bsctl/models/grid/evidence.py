"""How probable a set of paths is, as log probabilities up to a constant.

The measurements are the paths plus an error of unknown variance: noise, and paths too weak to fit.
They are scaled to a mean power of 1. Integrating out a path's gain costs it the factor
variance/(match + variance), where its *match* is the energy that it explains.
"""

from typing import NamedTuple

from bsctl._support.arithmetic import fast_log
from bsctl._support.compilation import f32, subkernel
from bsctl.models.grid.workspace import Terms

# Even without noise, some power is in paths that are too weak or too close to fit. Were that not
# assumed, a cleaner signal would make a few probes surer of a wrong direction.
UNFITTED = 0.03  # the usual share of that power
IMAGINED_PROBES = 2.0  # how many probes this knowledge is worth
LATER_GAIN = -1.0  # a weaker path's log power is flat over 30 dB: 1/e of the peak of `first_gain`
BLOCKED_BELOW = 1.5  # nats, or 6.5 dB
BLOCKED_DENSITY = 0.35  # a third of users, over 10 dB, where a t density has a peak of 1


class Errors(NamedTuple):
    """What is believed about the error's variance before the paths are fitted."""

    noise: float  # the least that it can be
    imagined: float  # the energy of the imagined measurements that stand for its prior
    freedom: float  # the number of measurements, real and imagined


@subkernel
def errors_of(terms: Terms, noise: float, probes: int) -> Errors:
    """A magnitude counts as half of a complex measurement."""
    freedom = probes - terms.spent if terms.has_phase else probes / 2
    imagined = IMAGINED_PROBES * (noise + UNFITTED)
    return Errors(f32(noise), f32(imagined), f32(freedom + IMAGINED_PROBES))


@subkernel
def variance(rest: float, errors: Errors) -> float:
    """Return the likeliest variance of the error, if the energy `rest` is left unexplained."""
    mean = (rest + errors.imagined) / errors.freedom
    return mean if mean > errors.noise else errors.noise


@subkernel
def fit(rest: float, errors: Errors) -> float:
    """Return the log likelihood of leaving the energy `rest` unexplained."""
    error = variance(rest, errors)
    return -errors.freedom * fast_log(error) - (rest + errors.imagined) / error


@subkernel
def first_gain(log_power: float, expected: float, sharpness: float, blocked: float) -> float:
    """Return the density of a strongest path's log power, which is over the site's usual one.

    A direct path follows Student's t with three degrees of freedom about the `expected` value. A
    `blocked` user's path may have any power that is clearly below the usual.
    """
    surprise = log_power - expected
    tail = f32(1) + surprise * surprise * sharpness * f32(1 / 3)
    above = log_power + f32(BLOCKED_BELOW) if log_power > -BLOCKED_BELOW else f32(0)
    above *= above
    return f32(1) / (tail * tail) + blocked * f32(BLOCKED_DENSITY) / (f32(1) + above * above)
