"""How probable a set of paths is, as log probabilities up to a constant.

The measurements are the paths plus an error of unknown variance: noise, and paths too weak to fit.
Integrating out that variance gives `fit`. Integrating out a path's gain costs it the factor
variance/(match + variance), where its *match* is the energy that it explains.
"""

from bsctl._support.compilation import f32, fast_log, kernel
from bsctl.estimation.bayes.workspace import POWER, Model

NOISE_WEIGHT = 4.0  # the noise variance counts as this many measurements of the error's variance
LATER_GAIN = -1.0  # a weaker path's log power is flat over 30 dB: 1/e of the peak of `first_gain`


@kernel
def degrees_of_freedom(model: Model, probes: int) -> float:
    """A magnitude says half as much as a complex number."""
    return f32(probes / 2 if model.feedback == POWER else probes)


@kernel
def fit(rest: float, noise: float, freedom: float) -> float:
    """Return the log likelihood of leaving the energy `rest` unexplained."""
    return -(freedom + f32(NOISE_WEIGHT)) * fast_log(rest + f32(NOISE_WEIGHT) * noise)


@kernel
def variance(rest: float, noise: float, freedom: float) -> float:
    return max(rest / freedom, noise)


@kernel
def first_gain(match: float, error: float, expected: float, sharpness: float) -> float:
    """Return the log density of a strongest path's gain, and the cost of fitting it.

    The density is Student's t with three degrees of freedom, so that a blocked path is a surprise
    but not an impossibility.
    """
    surprise = fast_log(match + error) - expected
    tail = f32(1) + surprise * surprise * sharpness * f32(1 / 3)
    return -fast_log((f32(1) + match / error) * tail * tail)
