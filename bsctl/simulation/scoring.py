"""How good a beam is, given the true channel."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.codebook.quantize import MAX_BITS, quantize
from bsctl.errors import InputError
from bsctl.simulation.best_beam import Scored, at_carrier, fill_overlap, over_band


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
    most, got = (
        abs(complex(np.vdot(own, matrix))) for own in (quantize(matrix, int(bits)), weights)
    )
    return _shortfall_db(most**2, got**2)


def _shortfall_db(most: float, got: float) -> float:
    """Return the dB by which the power `got` is under `most`. A null counts as 120 dB."""
    return 10 * math.log10(most / max(got, 1e-12 * most)) if most > 0 else 0.0


def carrier_loss_db(codes: PhaseCodes, matrices: Complex, array: Scored) -> float:
    """Return the dB by which `codes` fall short of the best, on the sum of `matrices`."""
    return _shortfall_db(*at_carrier(_single(matrices), codes, array))


class Band:
    """A channel over a flat band about the carrier.

    Args:
        matrices: Each arrival's part of H, as (arrivals, elements).
        delay_ns: Each arrival's delay.
        band_hz: The width of the band.
    """

    def __init__(self, matrices: Complex, delay_ns: Real, band_hz: float) -> None:
        self._matrices = _single(matrices)
        self._overlap = np.empty((len(delay_ns), len(delay_ns)), np.float32)
        fill_overlap(self._overlap, delay_ns, band_hz / 1e9)

    def powers(self, beams: Complex) -> Real:
        """Return the mean power over the band that each of `beams` (beams, elements) receives."""
        amplitudes = beams.conj() @ self._matrices.T
        return np.asarray(np.vecdot(amplitudes, amplitudes @ self._overlap).real.clip(0))

    def loss_db(self, codes: PhaseCodes, array: Scored) -> float:
        """Return the dB by which `codes` fall short of the best that is found for `array`."""
        parts = np.empty((3, len(self._matrices)), np.complex64)
        return _shortfall_db(*over_band(self._matrices, self._overlap, codes, array, parts))


def _single(values: Complex) -> Complex:
    return np.ascontiguousarray(values, np.complex64)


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
