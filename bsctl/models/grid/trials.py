"""What a beam that has been tried says about a hypothesis."""

import numpy as np

from bsctl._support.compilation import f32, subkernel
from bsctl._support.types import Complex, Real

AMPLITUDE_ERROR = 0.2  # of a prediction from a few probes, or about 1.6 dB
SIDELOBES = 4.0  # the power that a beam picks up from paths beside it, over that of a probe


@subkernel
def predicted_magnitude(matrix: Real, weights: Complex) -> float:
    """Return what `weights` would measure of a channel (real or imaginary, elements)."""
    x, y, real, imag = matrix[0], matrix[1], 0.0, 0.0
    for n in range(len(x)):
        real += x[n] * weights[n].real + y[n] * weights[n].imag
        imag += x[n] * weights[n].imag - y[n] * weights[n].real
    return f32(np.sqrt(real * real + imag * imag))


@subkernel
def trial_evidence(predicted: float, heard: float) -> float:
    """Return how much likelier the magnitude `heard` is under `predicted` than under 0, in nats.

    Both are in units of a probe's magnitude. Directions that no hypothesis takes predict 0.
    """
    return f32(_log_likelihood(predicted, heard) - _log_likelihood(f32(0), heard))


@subkernel
def _log_likelihood(predicted: float, heard: float) -> float:
    larger = predicted if predicted > heard else heard
    variance = SIDELOBES + AMPLITUDE_ERROR * AMPLITUDE_ERROR * larger * larger
    return float(-0.5 * ((heard - predicted) * (heard - predicted) / variance + np.log(variance)))
