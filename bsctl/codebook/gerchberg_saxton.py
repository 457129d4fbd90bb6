"""Gerchberg-Saxton: a matrix of phase codes that radiates a mask."""

import numpy as np
from scipy.fft import fft2, ifft2

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.codebook.quantize import Response

ITERATIONS = 40
QUANTIZED_ITERATIONS = 15  # at 1 and 2 bits, rounding only at the end spoils the mask
FINE_BITS, QUICK_ITERATIONS = 4, 16


def gerchberg_saxton(
    mask: Real, response: Response, rng: np.random.Generator, quick: bool = False
) -> PhaseCodes:
    """Return codes (..., rows, columns) whose |DFT|² is nearly proportional to `mask`.

    If `quick`, fine phase shifters get fewer iterations, which is enough for a smooth mask.
    """
    is_quick = quick and response.bits >= FINE_BITS
    iterations, quantized = (
        (QUICK_ITERATIONS, 1) if is_quick else (ITERATIONS, QUANTIZED_ITERATIONS)
    )
    amplitude = np.sqrt(mask / mask.max(axis=(-2, -1), keepdims=True)).astype(np.float32)
    states = response.states.astype(np.complex64)
    spectrum = np.exp(2j * np.pi * rng.random(mask.shape)).astype(np.complex64)
    for remaining in range(iterations, 0, -1):
        wanted = ifft2(_with_magnitude(spectrum, amplitude))
        if remaining > quantized:
            spectrum = fft2(_with_magnitude(wanted, 1))
        else:
            spectrum = fft2(states[response.nearest_state(wanted)])
    return response.nearest_state(wanted)


def _with_magnitude(values: Complex, magnitude: Real | float) -> Complex:
    values += 1e-12  # so that an exact zero has a phase too
    values *= magnitude / np.abs(values)
    return values
