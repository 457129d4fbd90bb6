"""The matched filter over the scanned directions, and the scores that follow from it."""

from typing import Any

import numpy as np

from bsctl._support.arithmetic import (
    BLOCK,
    NEVER,
    any_above,
    double,
    fast_exp,
    fast_log,
    fill,
    highest,
    inner,
    nearest,
)
from bsctl._support.compilation import c64, f32, i16, subkernel
from bsctl._support.types import Complex, Integers, Real
from bsctl.models.grid.dictionary import TILE, VECTOR_NORM, Dictionary, Scanned
from bsctl.models.grid.evidence import Errors, first_gain, fit, variance
from bsctl.models.grid.workspace import Scores

OFF_GRID = 1.15  # times its match on a scanned cell a path usually has, once it is fitted


@subkernel
def correlate(
    table: Integers, scale: Real, vector: Complex, first: int, sums: Integers, match: Real
) -> None:
    """Set `match` to |⟨atom, vector⟩|²·scale for as many directions as it has.

    `vector` holds the probes from the `first` on. It works in 16-bit integers, of which a register
    holds twice as many as of floats.
    """
    step = np.sqrt(inner(vector, vector).real + f32(1e-20)) * f32(1 / VECTOR_NORM)
    real, imag, unit = sums[0], sums[1], step * step * f32(2.0**32)
    # Probes go in pairs, one from each half. Memory then sees two plain streams, and reads ahead.
    steps, half = f32(1) / step, (len(vector) + 1) // 2
    for tile in range(len(match) // TILE):
        # Each probe adds two truncated products to the real sum, each about ½ too low. Starting
        # at the probe count cancels that bias. In the imaginary sum the two biases cancel.
        for k in range(TILE):
            real[k], imag[k] = len(vector), 0
        for m in range(half):
            p, q = i16(vector[m].real * steps), i16(vector[m].imag * steps)
            partner = vector[m + half] if m + half < len(vector) else c64(0)
            r, s = i16(partner.real * steps), i16(partner.imag * steps)
            this, that = table[tile, first + m], table[tile, first + m + half]
            for k in range(TILE):
                a, b, c, d = this[k], i16(this[k] << 8), that[k], i16(that[k] << 8)
                real[k] += _high(a, p) + _high(b, q) + _high(c, r) + _high(d, s)
                imag[k] += _high(a, q) - _high(b, p) + _high(c, s) - _high(d, r)
        own, own_scale = match[tile * TILE :], scale[tile * TILE :]
        for k in range(TILE):
            x, y = f32(real[k]), f32(imag[k])
            own[k] = (x * x + y * y) * unit * own_scale[k]


@subkernel
def _high(left: int, right: int) -> int:
    """Return the high half of a product, which is one instruction."""
    return i16(left * right >> 16)


@subkernel
def score(
    scanned: Scanned,
    match: Real,
    vector: Complex,
    errors: Errors,
    prior: Real,
    level: float,
    trust: float,
    reach: float,
    posterior: Real,
) -> None:
    """Set the log `posterior` of each direction as the only path in `vector`.

    Its power counts only with a `trust` of 1 in the site's `level`.
    Blocks of directions that all fit over `reach` nats worse than the best are ruled out unseen.
    """
    energy, scale = inner(vector, vector).real, scanned.inverse_energy
    best_match = match[highest(match)]
    least_error = variance(energy - best_match, errors)
    usual_cost = fast_log(f32(1) + best_match / least_error)
    least = energy + errors.imagined - least_error * errors.freedom * np.exp(reach / errors.freedom)
    for start in range(0, len(match), BLOCK):
        own, result = match[start : start + BLOCK], posterior[start : start + BLOCK]
        if not any_above(own, least):
            fill(result, f32(NEVER))
            continue
        own_prior, own_scale = prior[start:], scale[start:]
        if not trust:  # any power will do, and fitting it costs about the same where it matters
            for k in range(BLOCK):
                result[k] = own_prior[k] + fit(energy - own[k], errors) - usual_cost
            continue
        expected, sharpness = scanned.expected[start:], scanned.sharpness[start:]
        usual, blocked = scanned.usual[start:], scanned.blocked[start:]
        for k in range(BLOCK):
            rest = energy - own[k] if energy > own[k] else f32(0)
            error = variance(rest, errors)
            log_power = fast_log((own[k] + error) * own_scale[k]) - usual[k] - level
            density = first_gain(log_power, expected[k], sharpness[k], blocked[k])
            gain = fast_log(density * error / (own[k] + error))
            result[k] = own_prior[k] + fit(rest, errors) + gain


@subkernel
def left_over(posterior: Real, best: float, reach: float) -> float:
    """Return the probability of the directions within `reach` of the `best`, over that one's."""
    total, least = f32(0), f32(best - reach)
    for start in range(0, len(posterior), BLOCK):
        block = posterior[start : start + BLOCK]
        if any_above(block, least):
            for k in range(len(block)):
                total += fast_exp(block[k] - best)
    return double(total)


@subkernel
def scan_further(
    scanned: Scanned, residual: Complex, errors: Errors, scores: Scores
) -> tuple[int, float]:
    """Return the far direction that most probably holds one more path, and the nats it may win."""
    match, prior = scores.match[: scanned.far], scores.later_prior
    scale, energy = scanned.inverse_energy, inner(residual, residual).real
    correlate(scanned.tables[0], scale, residual, 0, scores.sums, match)
    # Near the best match, the log likelihood is a straight line, which takes no logarithms.
    error = variance(energy - match[highest(match)], errors)
    for k in range(len(match)):
        match[k] = prior[k] + match[k] * (f32(1) / error)
    peak = highest(match)
    fitted = (match[peak] - prior[peak]) * error * f32(OFF_GRID)
    gained = fit(energy - fitted, errors) - fit(energy, errors)
    return peak, prior[peak] + gained - fast_log(f32(1) + fitted / error)


@subkernel
def expect_near(dictionary: Dictionary, anchor: Any, prior: Real) -> None:
    """Set the `prior` of a further path, which is raised where such paths lie from the `anchor`."""
    scanned, (rows, columns) = dictionary.scanned, dictionary.cells.shape
    for k in range(scanned.far):
        prior[k] = scanned.later[k]
    (down, across), log_area = dictionary.nearby.shape, scanned.log_area
    for r in range(down):
        row = (nearest(anchor["row"]) + r - down // 2) % rows
        column = (nearest(anchor["column"]) - across // 2) % columns
        line, nearby = scanned.positions[0, row], dictionary.nearby[r]
        for c in range(across):
            k = line[column]
            if k >= 0:
                raised = nearby[c] + log_area[k]
                prior[k] = raised if raised > prior[k] else prior[k]
            column = column + 1 if column + 1 < columns else 0


@subkernel
def later_prior(dictionary: Dictionary, anchor: Any, row: int, column: int) -> float:
    """Return what `expect_near` expects of one cell."""
    (rows, columns), (down, across) = dictionary.cells.shape, dictionary.nearby.shape
    r = (row - nearest(anchor["row"]) + down // 2) % rows
    c = (column - nearest(anchor["column"]) + across // 2) % columns
    prior = dictionary.cells[row, column]["later"]
    if r < down and c < across and dictionary.nearby[r, c] > prior:
        return f32(dictionary.nearby[r, c])
    return f32(prior)
