"""From weighted hypotheses to the beam with the least expected loss in dB."""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import fast_turns, fill, power
from bsctl._support.compilation import c64, f32, subkernel
from bsctl._support.types import Complex, PhaseCodes, Real, Structured
from bsctl.antenna.response import PHASE_BINS, Response

WIDENINGS = 3  # rounds of the fixed point; more change the loss by under 0.01 dB
SERVED = 0.6  # of its best power: 3 dB, less a margin for the error of a hypothesis itself
SIDELOBES = 0.003  # of the best power reaches a direction anyway
OFFSETS = 8  # global phases tried before rounding to 1 or 2 bits
_UNTURN = np.exp(-2j * np.pi * (np.arange(256) + 0.5) / 256).astype(np.complex64)


class Shifters(NamedTuple):
    """A `Response`, as the kernels take it."""

    lags: Real  # each element's own phase, in turns
    phases: Complex  # the same as unit numbers, over the share of a weight that rounding keeps
    states: Complex
    code_of_phase: PhaseCodes
    reach: float  # the mean weight that an element applies in the wanted phase

    @classmethod
    def of(cls, response: Response, elements: Complex) -> "Shifters":
        """`elements` replace those of `response`."""
        wanted = np.exp(-2j * np.pi * (np.arange(PHASE_BINS) + 0.5) / PHASE_BINS)
        kept = np.mean(response.states[response.code_of_phase] * wanted).real
        return cls(
            lags=(np.angle(elements).ravel() / (2 * np.pi)).astype(np.float32),
            phases=(np.exp(1j * np.angle(elements)).ravel() / kept).astype(np.complex64),
            states=response.states.astype(np.complex64),
            code_of_phase=response.code_of_phase,
            reach=float(kept * np.abs(elements).mean() / elements.size**0.5),
        )


@subkernel
def form_beam(
    hypotheses: Structured, matrices: Real, best: int, widen_below: float, beam: Real
) -> None:
    """Set `beam` and each hypothesis' part in it. Those with a weight of 0 have no matrix."""
    for index in range(len(hypotheses)):
        own = hypotheses[index]
        own["part"] = 1.0 if index == best else 0.0
        if own["weight"]:
            real, imag, total = matrices[index, 0], matrices[index, 1], f32(1e-20)
            for n in range(len(real)):
                total += np.sqrt(real[n] * real[n] + imag[n] * imag[n])
            own["best_amplitude"] = total
    _blend(hypotheses, matrices, beam)
    served = 0.0
    for index in range(len(hypotheses)):
        if hypotheses[index]["weight"] and power(share(hypotheses, matrices, index, beam)) > SERVED:
            served += hypotheses[index]["weight"]
    if served >= widen_below:
        return

    # Σ weight·log|response|² is stationary where each part is weight/conj(response).
    for index in range(len(hypotheses)):
        hypotheses[index]["part"] = np.sqrt(hypotheses[index]["weight"])
    for _ in range(WIDENINGS):
        _blend(hypotheses, matrices, beam)
        for index in range(len(hypotheses)):
            own = hypotheses[index]
            if own["weight"]:
                gathered = share(hypotheses, matrices, index, beam)
                wanted = gathered * (own["weight"] / (power(gathered) + f32(SIDELOBES)))
                own["part"] = (own["part"] + wanted) * f32(0.5)
    _blend(hypotheses, matrices, beam)


@subkernel
def share(hypotheses: Structured, matrices: Real, index: int, beam: Real) -> complex:
    """Return what `beam` gathers under a hypothesis, over what that one's best beam would."""
    return c64(_response(matrices[index], beam) * (f32(1) / hypotheses[index]["best_amplitude"]))


@subkernel
def _response(matrix: Real, beam: Real) -> complex:
    """Return Σ conj(matrix)·beam, for two arrays of (real or imaginary, elements)."""
    x, y, u, v = matrix[0], matrix[1], beam[0], beam[1]
    real = imag = f32(0)
    for n in range(len(x)):
        real += x[n] * u[n] + y[n] * v[n]
        imag += x[n] * v[n] - y[n] * u[n]
    return c64(complex(real, imag))


@subkernel
def _blend(hypotheses: Structured, matrices: Real, beam: Real) -> None:
    """Set the beam to the phases of Σ part·matrix/best_amplitude."""
    real, imag = beam[0], beam[1]
    fill(real, f32(1e-15))
    fill(imag, f32(0))
    for index in range(len(hypotheses)):
        if power(hypotheses[index]["part"]):
            part = hypotheses[index]["part"] * (f32(1) / hypotheses[index]["best_amplitude"])
            a, b, x, y = part.real, part.imag, matrices[index, 0], matrices[index, 1]
            for n in range(len(real)):
                real[n] += a * x[n] - b * y[n]
                imag[n] += a * y[n] + b * x[n]
    for n in range(len(real)):
        scale = f32(1) / np.sqrt(real[n] * real[n] + imag[n] * imag[n] + f32(1e-36))
        real[n] *= scale
        imag[n] *= scale


@subkernel
def round_beam(beam: Real, shifters: Shifters, turns: Real, matrix: PhaseCodes) -> float:
    """Set the codes in `matrix` to the states nearest `beam`.

    At 1 bit, `beam` becomes what those codes apply, since they also radiate its mirror twin.

    Return the global phase, in turns, that was added because it rounds better. `turns` is scratch.
    """
    lags, states, code_of_phase = shifters.lags, shifters.states, shifters.code_of_phase
    codes = matrix.reshape(matrix.size)
    real, imag = beam[0], beam[1]
    for n in range(len(codes)):
        turns[n] = (fast_turns(real[n], imag[n]) - lags[n] + f32(2)) * f32(PHASE_BINS)
    offset, top = 0, f32(-1)
    if len(states) <= 4:
        for trial in range(0, PHASE_BINS // len(states), PHASE_BINS // len(states) // OFFSETS):
            total = c64(0)
            for n in range(len(codes)):
                phase = int(turns[n])
                state = states[code_of_phase[(phase + trial) & (PHASE_BINS - 1)]]
                total += state * _UNTURN[phase // (PHASE_BINS // 256) & 255]
            if power(total) > top:
                offset, top = trial, power(total)
    for n in range(len(codes)):
        codes[n] = code_of_phase[(int(turns[n]) + offset) & (PHASE_BINS - 1)]
    for n in range(len(codes) if len(states) == 2 else 0):
        applied = states[codes[n]] * shifters.phases[n]
        real[n], imag[n] = applied.real, applied.imag
    return offset / PHASE_BINS
