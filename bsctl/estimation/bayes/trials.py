"""What a beam that has been tried says about a hypothesis."""

import numpy as np

from bsctl._support.compilation import c64, f32, subkernel
from bsctl._support.types import Real

AMPLITUDE_ERROR = 0.2  # of a prediction from a few probes, or about 1.6 dB
SIDELOBES = 4.0  # the power that a beam picks up from paths beside it, over that of a probe


@subkernel
def response(matrix: Real, beam: Real) -> complex:
    """Return Σ conj(matrix)·beam, for two arrays of (real or imaginary, elements)."""
    x, y, u, v = matrix[0], matrix[1], beam[0], beam[1]
    real = imag = f32(0)
    for n in range(len(x)):
        real += x[n] * u[n] + y[n] * v[n]
        imag += x[n] * v[n] - y[n] * u[n]
    return c64(complex(real, imag))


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
