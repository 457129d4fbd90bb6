"""How probable a set of paths is, as log probabilities up to a constant.

The measurements are the paths plus an error of unknown variance: noise, and paths too weak to fit.
They are scaled to a mean power of 1. Integrating out a path's gain costs it the factor
variance/(match + variance), where its *match* is the energy that it explains.
"""

from typing import NamedTuple

from bsctl._support.arithmetic import fast_log
from bsctl._support.compilation import f32, subkernel
from bsctl.estimation.bayes.workspace import POWER, Terms

LATER_GAIN = -1.0  # a weaker path's log power is flat over 30 dB: 1/e of the peak of `first_gain`


class Errors(NamedTuple):
    """What is believed about the error's variance before the paths are fitted."""

    noise: float  # the least that it can be
    imagined: float  # the energy of the imagined measurements that stand for its prior
    freedom: float  # the number of measurements, real and imagined


@subkernel
def errors_of(terms: Terms, noise: float, probes: int) -> Errors:
    """A magnitude counts as half of a complex measurement."""
    freedom = probes / 2 if terms.feedback == POWER else probes / 1
    imagined = terms.knobs[0] * (noise + terms.knobs[1])
    return Errors(f32(noise), f32(imagined), f32(freedom + terms.knobs[0]))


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
def first_gain(match: float, error: float, scale: float, expected: float, sharp: float) -> float:
    """Return the log density of a strongest path's gain, less the cost of fitting it.

    `scale` turns a match into a power. The density is Student's t with three degrees of freedom,
    so that a blocked path is a surprise but not an impossibility.
    """
    surprise = fast_log((match + error) * scale) - expected
    tail = f32(1) + surprise * surprise * sharp * f32(1 / 3)
    return -fast_log((f32(1) + match / error) * tail * tail)
