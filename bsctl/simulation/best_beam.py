"""The kernels that find the best beam for a true channel, at the carrier or over a band."""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import fast_turns, inner, power
from bsctl._support.compilation import f32, kernel, subkernel, unchecked
from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.antenna.response import PHASE_BINS, Response

_STARTING_ARRIVALS, _CLIMBING_STEPS = 3, 3


class Scored(NamedTuple):
    """The parts of a `Response` that scoring needs, and its scratch."""

    elements: Complex  # over the root of their number
    sizes: Real  # the magnitudes of those
    states: Complex
    code_of_phase: PhaseCodes
    work: Complex  # (3, elements)
    bins: Integers

    @classmethod
    def of(cls, response: Response) -> "Scored":
        count, states = response.elements.size, response.states.astype(np.complex64)
        elements = (response.elements.ravel() / count**0.5).astype(np.complex64)
        scratch = np.empty((3, count), np.complex64), np.empty(count, np.int32)
        return cls(elements, np.abs(elements), states, response.code_of_phase, *scratch)


@unchecked
@kernel
def at_carrier(matrices: Complex, codes: PhaseCodes, array: Scored) -> tuple[float, float]:
    """Return the powers that the best beam and `codes` receive of the sum of `matrices`."""
    channel, beam, best = array.work[0], array.work[1], array.work[2]
    _apply(codes, array, beam)
    _add_up(channel, matrices)
    _round_off(channel, array, best)
    return power(inner(best, channel)), power(inner(beam, channel))


@kernel
def fill_overlap(overlap: Real, delay_ns: Real, band_ghz: float) -> None:
    """Set the mean over a band of exp(−j2πf·Δτ), which is how far two arrivals add in phase."""
    for one in range(len(delay_ns)):
        for other in range(len(delay_ns)):
            angle = np.pi * band_ghz * (delay_ns[one] - delay_ns[other])
            overlap[one, other] = np.sin(angle) / angle if angle else 1


@unchecked
@kernel
def over_band(
    matrices: Complex, overlap: Real, codes: PhaseCodes, array: Scored, parts: Complex
) -> tuple[float, float]:
    """Return what `at_carrier` does, as means over a band. `parts` (3, arrivals) is scratch.

    No formula gives the best beam. The power is convex in the weights, so it never falls when they
    take the phases of its gradient. That climb starts from each of the strongest arrivals, and
    from the carrier's channel.
    """
    target, weights, best = array.work[0], array.work[1], array.work[2]
    energies, top = parts[2], -1.0
    for ray in range(len(matrices)):
        energies[ray] = inner(matrices[ray], matrices[ray])
    for start in range(min(_STARTING_ARRIVALS, len(matrices)) + 1):
        strongest = 0
        for ray in range(len(matrices)):
            strongest = ray if energies[ray].real > energies[strongest].real else strongest
        energies[strongest] = -1
        is_last = start == min(_STARTING_ARRIVALS, len(matrices))
        _add_up(target, matrices if is_last else matrices[strongest : strongest + 1])
        reached = 0.0
        for _ in range(_CLIMBING_STEPS):
            for n in range(len(target)):
                scale = array.sizes[n] / np.sqrt(power(target[n]) + f32(1e-36))
                weights[n] = complex(target[n].real * scale, target[n].imag * scale)
                target[n] = 0
            reached = _band_power(matrices, overlap, weights, parts)
            for ray in range(len(matrices)):
                pull, matrix = parts[1, ray].conjugate(), matrices[ray]
                for n in range(len(target)):
                    target[n] += pull * matrix[n]
        if reached > top:
            top = reached
            _round_off(target, array, best)
    _apply(codes, array, weights)
    most = _band_power(matrices, overlap, best, parts)
    return most, _band_power(matrices, overlap, weights, parts)


@subkernel
def _band_power(matrices: Complex, overlap: Real, weights: Complex, parts: Complex) -> float:
    """Leave the arrivals' amplitudes in `parts[0]`, and `overlap` times them in `parts[1]`."""
    for ray in range(len(matrices)):
        parts[0, ray] = inner(weights, matrices[ray])
    for ray in range(len(matrices)):
        parts[1, ray] = 0
        for other in range(len(matrices)):
            parts[1, ray] += overlap[ray, other] * parts[0, other]
    return float(inner(parts[0], parts[1]).real)


@subkernel
def _add_up(total: Complex, matrices: Complex) -> None:
    for n in range(len(total)):
        total[n] = 0
    for ray in range(len(matrices)):
        for n in range(len(total)):
            total[n] += matrices[ray, n]


@subkernel
def _apply(codes: PhaseCodes, array: Scored, weights: Complex) -> None:
    flat, last = codes.reshape(codes.size), len(array.states) - 1
    for n in range(len(weights)):
        weights[n] = array.states[flat[n] & last] * array.elements[n]


@subkernel
def _round_off(target: Complex, array: Scored, weights: Complex) -> None:
    """Set `weights` to what the codes apply that come nearest to the phases of `target`."""
    elements, bins = array.elements, array.bins
    for n in range(len(target)):
        wanted = target[n] * elements[n].conjugate()
        bins[n] = fast_turns(wanted.real, wanted.imag) * f32(PHASE_BINS)
    for n in range(len(target)):
        weights[n] = array.states[array.code_of_phase[bins[n] & (PHASE_BINS - 1)]] * elements[n]
