"""The matched filter over the scanned directions, and the scores that follow from it."""

import numpy as np

from bsctl.arrays import Complex, Integers, Real
from bsctl.estimation.dictionary import (
    EXPECTED,
    FIRST,
    FIRST_SCALE,
    LATER,
    LATER_SCALE,
    NEVER,
    SHARPNESS,
    TILE,
    Dictionary,
)
from bsctl.estimation.evidence import degrees_of_freedom, first_gain, fit, variance
from bsctl.estimation.workspace import (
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
from bsctl.jit import c64, f32, inner, kernel

STEPS_A_PROBE = 3  # trial phase steps lie so close that a path between two loses 0.4 dB


@kernel
def correlate(table: Integers, scale: Real, vector: Complex, sums: Real, match: Real) -> None:
    """Set `match` to |⟨atom, vector⟩|²/‖atom‖² for every scanned direction."""
    real, imag = sums[0], sums[1]
    last = len(vector) - 1  # the table is padded with zeros, so any value will do past the end
    for tile in range(len(table)):
        real[:] = 0
        imag[:] = 0
        for m in range(0, len(vector), 4):
            p, q = vector[m], vector[min(m + 1, last)]
            r, s = vector[min(m + 2, last)], vector[min(m + 3, last)]
            rows = table[tile, 2 * m : 2 * m + 8]
            for k in range(TILE):
                a, b, c, d = f32(rows[0, k]), f32(rows[1, k]), f32(rows[2, k]), f32(rows[3, k])
                e, f, g, h = f32(rows[4, k]), f32(rows[5, k]), f32(rows[6, k]), f32(rows[7, k])
                real[k] += (a * p.real + b * p.imag + c * q.real + d * q.imag) + (
                    e * r.real + f * r.imag + g * s.real + h * s.imag
                )
                imag[k] += (a * p.imag - b * p.real + c * q.imag - d * q.real) + (
                    e * r.imag - f * r.real + g * s.imag - h * s.real
                )
        own, own_scale = match[tile * TILE :], scale[tile * TILE :]
        for k in range(TILE):
            own[k] = (real[k] * real[k] + imag[k] * imag[k]) * own_scale[k]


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
    for k in range(len(scores)):
        if scores[k] > top:
            best, top = k, scores[k]
    return best


@kernel
def turn_back(received: Complex, step: float, aligned: Complex) -> None:
    """Undo a phase that advances by `step` radians a probe."""
    phase, turn = c64(1), c64(complex(np.cos(step), -np.sin(step)))
    for m in range(len(received)):
        aligned[m] = received[m] * phase
        phase *= turn
