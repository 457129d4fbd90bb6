"""Fitting a hypothesis' paths off the grid: their places, their gains, and the phase step."""

import numpy as np

from bsctl._support.compilation import c64, f32, inner, kernel, power
from bsctl._support.types import Complex, Real
from bsctl.estimation.bayes.scan import turn_back
from bsctl.estimation.bayes.workspace import (
    ALIGNED,
    ATOM,
    CFO,
    POWER,
    RECEIVED,
    RESIDUAL,
    SLOPE_ACROSS,
    SLOPE_DOWN,
    Model,
    Workspace,
)

LONGEST_MOVE = 1.0  # cells; the parabola through three cells holds no further
RIDGE = 3.0  # other paths are expected at a third of the first one's power


@kernel
def refine(
    atoms: Complex, places: Real, gains: Complex, step: float, model: Model, work: Workspace
) -> float:
    """Improve `places` and `gains`, leave their RESIDUAL, and return the phase step.

    The last path may be new, with a gain of 0.
    """
    vectors, probes = work.vectors, atoms.shape[2]
    for path in range(len(gains)):
        interpolate(
            atoms, places[path], vectors[ATOM + path], vectors[SLOPE_DOWN], vectors[SLOPE_ACROSS]
        )
    turn_back(vectors[RECEIVED], step, vectors[ALIGNED])
    if model.feedback == POWER:
        _borrow_phases(gains, vectors)
    solve_gains(gains, f32(model.noise), work)
    for _ in range(model.refinements):
        if model.feedback == CFO:
            step += _step_error(vectors)
            turn_back(vectors[RECEIVED], step, vectors[ALIGNED])
            solve_gains(gains, f32(model.noise), work)
        for path in range(len(gains) - 1, -1, -1):
            _move(atoms, places[path], gains[path], vectors[ATOM + path], vectors)
        if model.feedback == POWER:
            _borrow_phases(gains, vectors)
        rest = inner(vectors[RESIDUAL], vectors[RESIDUAL]).real
        solve_gains(gains, max(f32(model.noise), rest / f32(probes)), work)
    return step


@kernel
def interpolate(atoms: Complex, place: Real, atom: Complex, down: Complex, across: Complex) -> None:
    """Set the atom at `place`, and its slopes, from parabolas through the nearest 3×3 cells."""
    row, column = round(place[0]), round(place[1])
    of_row, row_slope = _parabola(place[0] - f32(row))
    of_column, column_slope = _parabola(place[1] - f32(column))
    value, by_row, by_column = atom.view(np.float32), down.view(np.float32), across.view(np.float32)
    value[:] = 0
    by_row[:] = 0
    by_column[:] = 0
    for r in range(3):
        for c in range(3):
            cell = atoms[(row + r - 1) % atoms.shape[0], (column + c - 1) % atoms.shape[1]]
            parts = cell.view(np.float32)
            a, b = of_row[r] * of_column[c], row_slope[r] * of_column[c]
            d = of_row[r] * column_slope[c]
            for m in range(len(parts)):
                value[m] += a * parts[m]
                by_row[m] += b * parts[m]
                by_column[m] += d * parts[m]


@kernel
def _parabola(x: float) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Return the weights of the values at −1, 0 and 1 for the value at x, and for its slope."""
    half, one = f32(0.5), f32(1)
    values = half * x * (x - one), one - x * x, half * x * (x + one)
    return values, (x - half, -x - x, x + half)


@kernel
def _move(atoms: Complex, place: Real, gain: complex, atom: Complex, vectors: Complex) -> None:
    """Take one Gauss-Newton step for one path, whose gain is free to follow."""
    residual, down, across = vectors[RESIDUAL], vectors[SLOPE_DOWN], vectors[SLOPE_ACROSS]
    interpolate(atoms, place, atom, down, across)
    energy = inner(atom, atom).real + f32(1e-12)
    like_down, like_across = inner(atom, down) * (1 / energy), inner(atom, across) * (1 / energy)
    for m in range(len(atom)):
        down[m] = gain * (down[m] - c64(like_down) * atom[m])
        across[m] = gain * (across[m] - c64(like_across) * atom[m])
    # The damping holds still an axis of one element, which has no slope.
    damping = 1e-3 * power(gain) * energy + 1e-12
    dd, aa = inner(down, down).real + damping, inner(across, across).real + damping
    da = inner(down, across).real
    pull_down, pull_across = inner(down, residual).real, inner(across, residual).real
    determinant = dd * aa - da * da
    by_row = (aa * pull_down - da * pull_across) / determinant
    by_column = (dd * pull_across - da * pull_down) / determinant
    shorten = LONGEST_MOVE / max(abs(by_row), abs(by_column), LONGEST_MOVE)
    by_row, by_column = f32(by_row * shorten), f32(by_column * shorten)
    place[0] += by_row
    place[1] += by_column
    for m in range(len(atom)):
        residual[m] -= down[m] * by_row + across[m] * by_column
    interpolate(atoms, place, atom, down, across)


@kernel
def solve_gains(gains: Complex, error: float, work: Workspace) -> None:
    """Set `gains` by ridge regression of ALIGNED on the atoms, and leave their RESIDUAL."""
    system, atoms, count = work.system, work.vectors[ATOM:], len(gains)
    aligned, residual = work.vectors[ALIGNED], work.vectors[RESIDUAL]
    ridge = f32(RIDGE) * error / (power(gains[0]) + f32(1e-12)) if count > 1 else f32(0)
    for p in range(count):
        for q in range(p, count):
            system[p, q] = inner(atoms[p], atoms[q])
        system[p, p] += f32(1e-5) * system[p, p].real + f32(1e-9) + (ridge if p else f32(0))
        system[p, count] = inner(atoms[p], aligned)
    for p in range(count):  # Gaussian elimination in the upper triangle of a Hermitian matrix
        for q in range(p + 1, count):
            factor = system[p, q].conjugate() * (f32(1) / system[p, p].real)
            for column in range(q, count + 1):
                system[q, column] -= factor * system[p, column]
    for p in range(count - 1, -1, -1):
        total = system[p, count]
        for q in range(p + 1, count):
            total -= system[p, q] * gains[q]
        gains[p] = total * (f32(1) / system[p, p].real)
    for m in range(len(aligned)):
        total = aligned[m]
        for p in range(count):
            total -= gains[p] * atoms[p, m]
        residual[m] = total


@kernel
def _step_error(vectors: Complex) -> float:
    """Return the slope, in radians a probe, of the phase between the measurements and their fit."""
    weight = first = second = phase = moment = 1e-12
    for m in range(vectors.shape[1]):
        fitted = vectors[ALIGNED, m] - vectors[RESIDUAL, m]
        strength, lead = power(fitted), (fitted.conjugate() * vectors[RESIDUAL, m]).imag
        weight, first, second = weight + strength, first + strength * m, second + strength * m * m
        phase, moment = phase + lead, moment + lead * m
    return f32((moment - phase * first / weight) / (second - first * first / weight + 1e-9))


@kernel
def _borrow_phases(gains: Complex, vectors: Complex) -> None:
    """Give the measured magnitudes the phases of the fit."""
    for m in range(vectors.shape[1]):
        fitted = vectors[ATOM, m] * f32(1e-9)
        for path in range(len(gains)):
            fitted += gains[path] * vectors[ATOM + path, m]
        vectors[ALIGNED, m] = fitted * (vectors[RECEIVED, m].real / (abs(fitted) + f32(1e-30)))
