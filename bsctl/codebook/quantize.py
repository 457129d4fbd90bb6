"""Rounding weights to phase codes, and turning codes back into ideal weights."""

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.antenna.response import MAX_BITS, PHASE_BINS, Response, even_states

# Programs that pass `Aligner(response=)` import `Response` from here.
__all__ = [
    "MAX_BITS", "PHASE_BINS", "Response", "added", "even_states", "quantize", "to_codes",
    "to_weights",
]  # fmt: skip


def to_codes(weights: Complex, bits: int) -> PhaseCodes:
    """Return the multiples of 2π/2ᵇ that are nearest to the phases of `weights`."""
    steps = np.rint(np.angle(weights) * (2**bits / (2 * np.pi))).astype(int)
    return np.asarray(steps % 2**bits, np.uint8)


def to_weights(codes: PhaseCodes, bits: int) -> Complex:
    """Return ideal weights (..., rows, columns) of magnitude 1/N."""
    return np.asarray((even_states(bits) / np.sqrt(codes.shape[-2] * codes.shape[-1]))[codes])


def quantize(weights: Complex, bits: int) -> Complex:
    return to_weights(to_codes(weights, bits), bits)


def added(codes: PhaseCodes, steps: PhaseCodes | int, bits: int) -> PhaseCodes:
    """Return `codes` advanced by `steps`, modulo 2ᵇ."""
    return (codes + np.uint8(steps)) & np.uint8(2**bits - 1)
