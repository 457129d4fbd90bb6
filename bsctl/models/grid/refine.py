"""Fitting a hypothesis' paths off the grid: their places, their gains, and the phase step."""

from typing import Any

import numpy as np

from bsctl._support.arithmetic import double, inner, nearest, power
from bsctl._support.compilation import f32, subkernel
from bsctl._support.types import Complex, Structured
from bsctl.models.grid.atoms import interpolate, measure_wave
from bsctl.models.grid.dictionary import Dictionary
from bsctl.models.grid.drift import join_rounds, step_error, turn_back
from bsctl.models.grid.evidence import Errors, variance
from bsctl.models.grid.workspace import Fit, Terms

LONGEST_MOVE = 1.0  # cells, or radians of bend; the parabola through three cells holds no further
RIDGE = 3.0  # other paths are expected at a third of the first one's power


@subkernel
def refine(
    dictionary: Dictionary,
    paths: Structured,
    may_bend: bool,
    step: float,
    terms: Terms,
    rounds: int,
    errors: Errors,
    fit: Fit,
) -> float:
    """Improve `paths`, leave their residual in `fit`, and return the phase step between probes.

    The last path is new, and `fit` holds the atoms of the others. Only the first one `may_bend`.
    """
    error = errors.noise
    for done in range(rounds + 1):
        if done and terms.step_spread:
            doubt = variance(inner(fit.residual, fit.residual).real, errors)
            step += step_error(step, terms.step_spread, doubt, fit)
            turn_back(step, fit)
            join_rounds(paths, fit)
            solve_gains(paths, error, fit)
        for p in range(len(paths) - 1, -1 if done else len(paths) - 2, -1):
            atom, slopes = fit.atoms[p], fit.slopes[p]
            if done:
                _move(paths[p], atom, slopes, fit.residual)
            if p == 0 and may_bend:
                weights, aperture = dictionary.weights, dictionary.aperture
                measure_wave(weights, aperture, paths[p], atom, slopes, fit.wave, fit.ramp)
            elif rounds:
                interpolate(dictionary.atoms, paths[p], atom, slopes)
            else:  # it stays on its cell
                own = dictionary.atoms[nearest(paths[p]["row"]), nearest(paths[p]["column"])]
                for m in range(len(atom)):
                    atom[m] = own[m]
        if not terms.has_phase:
            _borrow_phases(paths, fit)
        else:
            if not done:
                turn_back(step, fit)
            join_rounds(paths, fit)
        if done:
            error = variance(inner(fit.residual, fit.residual).real, errors)
        solve_gains(paths, error, fit)
    return step


@subkernel
def _move(path: Any, atom: Complex, slopes: Complex, residual: Complex) -> None:
    """Take one Gauss-Newton step for one path, whose gain may follow. This uses up `slopes`."""
    energy, gain = inner(atom, atom).real + f32(1e-12), path["gain"]
    for axis in range(3):
        slope = slopes[axis]
        like = inner(atom, slope) * (f32(1) / energy)
        for m in range(len(atom)):
            slope[m] = gain * (slope[m] - like * atom[m])
    down, across, bend = slopes[0], slopes[1], slopes[2]
    # The damping holds still what has no slope: an axis of one element, and a far path's bend.
    damping = 1e-3 * power(gain) * energy + 1e-12
    dd, aa = inner(down, down).real + damping, inner(across, across).real + damping
    da, db, ab = inner(down, across).real, inner(down, bend).real, inner(across, bend).real
    bb = inner(bend, bend).real + damping
    pull_down, pull_across = inner(down, residual).real, inner(across, residual).real
    pull_bend = inner(bend, residual).real
    # Eliminate the bend, solve for the other two, and put it back.
    dd, aa, da = dd - db * db / bb, aa - ab * ab / bb, da - db * ab / bb
    left_down, left_across = pull_down - db * pull_bend / bb, pull_across - ab * pull_bend / bb
    by_row = (aa * left_down - da * left_across) / (dd * aa - da * da)
    by_column = (dd * left_across - da * left_down) / (dd * aa - da * da)
    by_bend = (pull_bend - db * by_row - ab * by_column) / bb
    length = np.sqrt(by_row * by_row + by_column * by_column + by_bend * by_bend)
    shorten = LONGEST_MOVE / length if length > LONGEST_MOVE else 1.0
    by_row, by_column, by_bend = by_row * shorten, by_column * shorten, by_bend * shorten
    by_bend = by_bend if by_bend > -path["bend"] else double(-path["bend"])
    path["row"] += by_row
    path["column"] += by_column
    path["bend"] += by_bend
    for m in range(len(atom)):
        residual[m] -= down[m] * f32(by_row) + across[m] * f32(by_column) + bend[m] * f32(by_bend)


@subkernel
def solve_gains(paths: Structured, error: float, fit: Fit) -> None:
    """Set the gains by ridge regression of `fit.aligned` on the atoms, and leave their residual."""
    system, atoms, count = fit.system, fit.atoms, len(paths)
    ridge = f32(RIDGE) * error / (power(paths[0]["gain"]) + f32(1e-12)) if count > 1 else f32(0)
    for p in range(count):
        for q in range(p, count):
            system[p, q] = inner(atoms[p], atoms[q])
        system[p, p] += f32(1e-5) * system[p, p].real + f32(1e-9) + (ridge if p else f32(0))
        system[p, count] = inner(atoms[p], fit.aligned)
    for p in range(count):  # Gaussian elimination in the upper triangle of a Hermitian matrix
        for q in range(p + 1, count):
            factor = system[p, q].conjugate() * (f32(1) / system[p, p].real)
            for column in range(q, count + 1):
                system[q, column] -= factor * system[p, column]
    for m in range(len(fit.aligned)):
        fit.residual[m] = fit.aligned[m]
    for p in range(count - 1, -1, -1):
        total = system[p, count]
        for q in range(p + 1, count):
            total -= system[p, q] * paths[q]["gain"]
        paths[p]["gain"] = gain = total * (f32(1) / system[p, p].real)
        for m in range(len(fit.aligned)):
            fit.residual[m] -= gain * atoms[p, m]


@subkernel
def _borrow_phases(paths: Structured, fit: Fit) -> None:
    """Give the measured magnitudes the phases of the fit."""
    for m in range(len(fit.received)):
        value = fit.atoms[0, m] * f32(1e-9)
        for p in range(len(paths)):
            value += paths[p]["gain"] * fit.atoms[p, m]
        fit.aligned[m] = value * (fit.received[m].real / np.sqrt(power(value) + f32(1e-36)))
