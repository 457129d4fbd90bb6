"""The matched filter over the scanned directions, and the scores that follow from it."""

import numpy as np

from bsctl._support.compilation import c64, f32, i16, inner, kernel
from bsctl._support.types import Complex, Integers, Real
from bsctl.estimation.bayes.dictionary import (
    EXPECTED,
    FIRST,
    FIRST_SCALE,
    LATER,
    LATER_SCALE,
    NEVER,
    SHARPNESS,
    TILE,
    VECTOR_NORM,
    Dictionary,
)
from bsctl.estimation.bayes.evidence import degrees_of_freedom, first_gain, fit, variance
from bsctl.estimation.bayes.workspace import (
    ALIGNED,
    CFO,
    MATCH,
    RECEIVED,
    RESIDUAL,
    SCORE,
    STEP,
    TRIAL,
    Model,
    Workspace,
)

STEPS_A_PROBE = 3  # trial phase steps lie so close that a path between two loses 0.4 dB
BLOCK = 64  # scores that one vectorized test passes over, when none of them matters


@kernel
def correlate(table: Integers, scale: Real, vector: Complex, sums: Integers, match: Real) -> None:
    """Set `match` to |⟨atom, vector⟩|²/‖atom‖² for every scanned direction.

    It works in 16-bit integers, of which a register holds twice as many as of floats.
    """
    step = f32(np.sqrt(inner(vector, vector).real + f32(1e-20)) / VECTOR_NORM)
    real, imag, unit = sums[0], sums[1], f32((2**16 * step) ** 2)
    last = len(vector) - 1  # the table is padded with zeros, so any value will do past the end
    for tile in range(len(table)):
        real[:] = len(vector)  # what its products lose, by rounding down
        imag[:] = 0
        for m in range(0, len(vector), 2):
            (p, q), (r, s) = _in_steps(vector[m], step), _in_steps(vector[min(m + 1, last)], step)
            words = table[tile, m : m + 2]
            for k in range(TILE):
                a, b, c, d = words[0, k], i16(words[0, k] << 8), words[1, k], i16(words[1, k] << 8)
                real[k] += _high(a, p) + _high(b, q) + _high(c, r) + _high(d, s)
                imag[k] += _high(a, q) - _high(b, p) + _high(c, s) - _high(d, r)
        own, own_scale = match[tile * TILE :], scale[tile * TILE :]
        for k in range(TILE):
            x, y = f32(real[k]), f32(imag[k])
            own[k] = (x * x + y * y) * unit * own_scale[k]


@kernel
def _in_steps(value: complex, step: float) -> tuple[int, int]:
    return i16(value.real / step), i16(value.imag / step)


@kernel
def _high(left: int, right: int) -> int:
    """Return the high half of a product, which is one instruction."""
    return i16(left * right >> 16)


@kernel
def scan_first(dictionary: Dictionary, model: Model, work: Workspace) -> None:
    """Set SCORE to the log posterior of each direction as the only path, under its best STEP."""
    received, scanned = work.vectors[RECEIVED], dictionary.cells.shape[1]
    match, steps = work.scores[MATCH, :scanned], work.scores[STEP, :scanned]
    steps[:] = 0
    table, scale = dictionary.first_table, dictionary.features[FIRST_SCALE]
    correlate(table, scale, received, work.sums, match)
    if model.feedback == CFO:
        trial, trials = work.scores[TRIAL], STEPS_A_PROBE * len(received)
        for index in range(1, trials):
            step = f32(2 * np.pi * index / trials)
            turn_back(received, step, work.vectors[ALIGNED])
            correlate(table, scale, work.vectors[ALIGNED], work.sums, trial)
            for k in range(scanned):
                steps[k] = step if trial[k] > match[k] else steps[k]
                match[k] = max(match[k], trial[k])

    energy, freedom = inner(received, received).real, degrees_of_freedom(model, len(received))
    noise, level, trust = f32(model.noise), f32(model.level), f32(model.gain_trust)
    prior, expected = dictionary.features[FIRST], dictionary.features[EXPECTED]
    sharpness, score = dictionary.features[SHARPNESS], work.scores[SCORE]
    for k in range(scanned):
        rest = max(energy - match[k], f32(0))
        error = variance(rest, noise, freedom)
        gain = first_gain(match[k], error, expected[k] + level, sharpness[k] * trust)
        score[k] = prior[k] + fit(rest, noise, freedom) + gain


@kernel
def scan_later(dictionary: Dictionary, model: Model, work: Workspace) -> int:
    """Return the scanned direction that most probably holds one more path."""
    residual, scanned = work.vectors[RESIDUAL], dictionary.cells.shape[1]
    score, prior = work.scores[TRIAL, :scanned], dictionary.features[LATER]
    correlate(dictionary.later_table, dictionary.features[LATER_SCALE], residual, work.sums, score)
    energy, noise, freedom = inner(residual, residual).real, f32(model.noise), f32(len(residual))
    for k in range(scanned):
        score[k] = prior[k] + fit(max(energy - score[k], f32(0)), noise, freedom)
    return highest(score)


@kernel
def highest(scores: Real) -> int:
    best, top = 0, f32(NEVER)
    for start in range(0, len(scores), BLOCK):
        block = scores[start : start + BLOCK]
        if any_above(block, top):
            for k in range(len(block)):
                if block[k] > top:
                    best, top = start + k, block[k]
    return best


@kernel
def any_above(scores: Real, least: float) -> bool:
    found = False
    for k in range(len(scores)):
        found |= scores[k] > least
    return found


@kernel
def turn_back(received: Complex, step: float, aligned: Complex) -> None:
    """Undo a phase that advances by `step` radians a probe."""
    phase, turn = c64(1), c64(complex(np.cos(step), -np.sin(step)))
    for m in range(len(received)):
        aligned[m] = received[m] * phase
        phase *= turn
