"""How good a beam is, given the true channel."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, Real
from bsctl.antenna.response import Response
from bsctl.codebook.quantize import MAX_BITS, quantize
from bsctl.errors import InputError
from bsctl.simulation.kernels import best_and_got

_STARTING_ARRIVALS, _CLIMBING_STEPS = 3, 3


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
    return _shortfall_db(most, got)


def _shortfall_db(most: float, got: float) -> float:
    """Return the dB by which the amplitude `got` is under `most`. A null counts as 120 dB."""
    return 20 * math.log10(most / max(got, 1e-6 * most)) if most else 0.0


class Carrier:
    """Scores beams at the carrier, on the array that `response` describes."""

    def __init__(self, response: Response) -> None:
        elements = response.elements.ravel()
        self._array = elements, response.states, response.code_of_phase
        self._scratch = np.empty_like(elements), np.empty(len(elements), np.int32)

    def loss_db(self, beam: Complex, matrices: Complex) -> float:
        """Return the dB by which `beam` falls short of the best, on the sum of `matrices`."""
        return _shortfall_db(*best_and_got(matrices, beam.ravel(), *self._array, *self._scratch))


class Band:
    """A channel over a flat band about the carrier.

    Args:
        matrices: Each arrival's part of H, as (arrivals, elements).
        delay_ns: Each arrival's delay.
        band_hz: The width of the band.
    """

    def __init__(self, matrices: Complex, delay_ns: Real, band_hz: float) -> None:
        self._matrices = matrices
        # The mean over the band of exp(−j2πf·Δτ), which is how far two arrivals add in phase.
        self._overlap = np.sinc((delay_ns[:, None] - delay_ns) * (band_hz / 1e9)).astype(np.float32)

    def power(self, beam: Complex) -> float:
        """Return the mean over the band of the power that the weights `beam` receive."""
        amplitudes = self._matrices @ beam.ravel().conj()
        return max(float(np.vdot(amplitudes, self._overlap @ amplitudes).real), 0)

    def powers(self, beams: Complex) -> Real:
        """Return what `power` would for each of `beams` (beams, elements)."""
        amplitudes = beams.conj() @ self._matrices.T
        return np.asarray(np.vecdot(amplitudes, amplitudes @ self._overlap).real.clip(0))

    def loss_db(self, beam: Complex, response: Response) -> float:
        """Return the dB by which `beam` receives less than the best beam that `response` finds."""
        target = self._best_target(np.abs(response.elements).ravel()).reshape(response.shape)
        most = self.power(response.weights(response.beam(target)))
        return 10 * math.log10(most / max(self.power(beam), 1e-12 * most)) if most else 0.0

    def _best_target(self, sizes: Real) -> Complex:
        """Return the matrix whose phases give the most power, on elements of these sizes.

        No formula gives it. The power is convex in the weights, so it never falls when they take
        the phases of its gradient. That climb starts from each of the strongest arrivals, and
        from the carrier's channel.
        """
        matrices = self._matrices
        strongest = np.argsort(-np.vecdot(matrices, matrices).real)[:_STARTING_ARRIVALS]
        targets = np.vstack([matrices[strongest], matrices.sum(axis=0)])
        for _ in range(_CLIMBING_STEPS):
            weights = targets * (sizes / np.maximum(np.abs(targets), 1e-30))
            amplitudes = weights.conj() @ matrices.T
            shared = amplitudes @ self._overlap
            targets = shared.conj() @ matrices
        return np.asarray(targets[np.vecdot(amplitudes, shared).real.argmax()])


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
