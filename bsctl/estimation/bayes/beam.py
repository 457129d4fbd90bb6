"""From weighted hypotheses to the beam with the least expected loss in dB."""

import numpy as np

from bsctl._support.compilation import c64, f32, fast_turns, kernel, power
from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.codebook.quantize import PHASE_BINS
from bsctl.estimation.bayes.dictionary import OVERSAMPLING
from bsctl.estimation.bayes.workspace import PATHS, WEIGHT, Hypotheses, Shifters, Workspace

SURE = 0.97  # above this, widening the beam could win back no more than it costs
SERVED = 0.6  # of its best power: 3 dB, less a margin for the error of a hypothesis itself
SIDELOBES = 0.003  # of the best power reaches a direction anyway
OFFSETS = 8  # global phases tried before rounding to 1 or 2 bits
_UNTURN = np.exp(-2j * np.pi * (np.arange(256) + 0.5) / 256).astype(np.complex64)


@kernel
def form_beam(found: Hypotheses, count: int, best: int, rounds: int, work: Workspace) -> float:
    """Leave the beam in the last of `work.matrices`; return the probability that it serves."""
    matrices, blend, weights = work.matrices, work.blend[:count], found.facts[:count, WEIGHT]
    for index in range(count):
        paths = int(found.facts[index, PATHS])
        _channel(
            found.places[index, :paths], found.gains[index, :paths], matrices[index], work.ramp
        )
        blend[index] = index == best
    _blend(matrices, blend)
    served = _served(matrices, weights)
    if served > SURE or not rounds:
        return served

    # Σ weight·log|response|² is stationary where each part is weight/conj(response).
    for index in range(count):
        blend[index] = np.sqrt(weights[index])
    for _ in range(rounds):
        _blend(matrices, blend)
        for index in range(count):
            response = _response(matrices[index], matrices[-1])
            wanted = response * (weights[index] / (power(response) + f32(SIDELOBES)))
            blend[index] = (blend[index] + wanted) * f32(0.5)
    _blend(matrices, blend)
    return _served(matrices, weights)


@kernel
def _channel(places: Real, gains: Complex, matrix: Real, ramp: Real) -> None:
    """Set `matrix` to the paths' channel, scaled so that its best beam has a response of 1."""
    columns = ramp.shape[1]
    rows = matrix.shape[1] // columns
    matrix[:] = 0
    for path in range(len(gains)):
        value, turn = _ramp(places[path, 1], columns)
        for c in range(columns):
            ramp[0, c], ramp[1, c] = value.real, value.imag
            value *= turn
        value, turn = _ramp(places[path, 0], rows)
        value *= gains[path]
        for r in range(rows):
            real, imag = matrix[0, r * columns :], matrix[1, r * columns :]
            a, b = f32(value.real), f32(value.imag)
            for c in range(columns):
                real[c] += a * ramp[0, c] - b * ramp[1, c]
                imag[c] += a * ramp[1, c] + b * ramp[0, c]
            value *= turn
    real, imag, total = matrix[0], matrix[1], f32(1e-20)
    for n in range(len(real)):
        total += np.sqrt(real[n] * real[n] + imag[n] * imag[n])
    scale = f32(1) / total
    for n in range(len(real)):
        real[n] *= scale
        imag[n] *= scale


@kernel
def _ramp(place: float, size: int) -> tuple[complex, complex]:
    """Return the first value of a steering vector whose phase is 0 in the middle, and its ratio."""
    angle = 2 * np.pi * place / (OVERSAMPLING * size)
    return np.exp(-1j * angle * (size // 2)), np.exp(1j * angle)


@kernel
def _blend(matrices: Real, blend: Complex) -> None:
    """Set the beam to the phases of Σ blend·matrix."""
    real, imag = matrices[-1, 0], matrices[-1, 1]
    real[:] = 1e-15
    imag[:] = 0
    for index in range(len(blend)):
        a, b, x, y = blend[index].real, blend[index].imag, matrices[index, 0], matrices[index, 1]
        if a or b:
            for n in range(len(real)):
                real[n] += a * x[n] - b * y[n]
                imag[n] += a * y[n] + b * x[n]
    for n in range(len(real)):
        scale = f32(1) / np.sqrt(real[n] * real[n] + imag[n] * imag[n] + f32(1e-36))
        real[n] *= scale
        imag[n] *= scale


@kernel
def _response(matrix: Real, beam: Real) -> complex:
    x, y, u, v = matrix[0], matrix[1], beam[0], beam[1]
    real = imag = f32(0)
    for n in range(len(x)):
        real += x[n] * u[n] + y[n] * v[n]
        imag += x[n] * v[n] - y[n] * u[n]
    return c64(complex(real, imag))


@kernel
def _served(matrices: Real, weights: Real) -> float:
    total = 0.0
    for index in range(len(weights)):
        if power(_response(matrices[index], matrices[-1])) > SERVED:
            total += weights[index]
    return total


@kernel
def round_beam(beam: Real, shifters: Shifters, codes: PhaseCodes) -> None:
    """Set `codes` to the states nearest `beam`, which is overwritten."""
    lags, states, code_of_phase = shifters
    turns, real, imag = beam[0], beam[0], beam[1]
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
