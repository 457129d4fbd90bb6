"""How good a beam is, given the true channel."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex
from bsctl.codebook.quantize import MAX_BITS, quantize
from bsctl.errors import InputError


def loss_db(beam: ArrayLike, channel: ArrayLike, bits: int = 6) -> float:
    """Return the dB by which `beam` falls short of `quantize(channel, bits)`.

    A beam W receives the power |Σ H·conj(W)|². Both beams are taken at unit norm, so the units of
    neither argument matter. The loss can be a little below zero with one or two bits, where
    `quantize(channel)` is not quite the best beam.

    Args:
        beam: The weights, (rows, columns).
        channel: H, (rows, columns), summed over its taps.
        bits: The resolution of the phase shifters, from 1 to 8.

    Raises:
        InputError: If the shapes differ, or if either matrix is all zero or not finite.
    """
    weights, matrix = _unit("beam", beam), _unit("channel", channel)
    if weights.shape != matrix.shape:
        raise InputError(f"The beam is {weights.shape} and the channel {matrix.shape}. Match them.")
    if isinstance(bits, bool) or not isinstance(bits, Integral) or not 1 <= bits <= MAX_BITS:
        raise InputError(f"bits must be a whole number from 1 to {MAX_BITS}; got {bits!r}.")
    return shortfall_db(weights, quantize(matrix, int(bits)), matrix)


def shortfall_db(beam: Complex, best: Complex, channel: Complex) -> float:
    """Return the dB by which `beam` receives less than `best`. An exact null counts as 120 dB."""
    most, got = abs(complex(np.vdot(best, channel))), abs(complex(np.vdot(beam, channel)))
    return 20 * math.log10(most / max(got, 1e-6 * most)) if most else 0.0


def _unit(name: str, values: ArrayLike) -> Complex:
    try:
        matrix = np.asarray(values, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be a matrix of numbers: {error}.") from None
    if matrix.ndim != 2:
        raise InputError(f"The {name} must be (rows, columns); got shape {matrix.shape}.")
    if not (matrix.any() and np.isfinite(matrix).all()):
        raise InputError(f"The {name} must be finite and not all zero.")
    matrix = matrix / np.abs(matrix).max()  # so that its norm can neither overflow nor underflow
    return np.asarray(matrix / np.linalg.norm(matrix))
