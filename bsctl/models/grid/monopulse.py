"""The kernels that follow a path: beams from waves, and the path's offset from their values."""

import numpy as np

from bsctl._support.arithmetic import fill, phasor, power
from bsctl._support.compilation import c64, f32, kernel, subkernel, unchecked
from bsctl._support.types import Complex, PhaseCodes, Real, Structured
from bsctl.antenna.wavefront import Aperture, add_wave, wave_terms
from bsctl.models.grid.beam import Shifters, round_beam

REACH = 0.9  # beams; at 1, the beam has its null
POINTS, ZOOMS = 7, 4  # each zoom narrows the offsets to a third, and the last are 0.01 beams apart


@unchecked
@kernel
def steer(
    waves: Structured,
    aperture: Aperture,
    shifters: Shifters,
    codes: PhaseCodes,
    terms: Real,
    scratch: Real,
    ramp: Real,
) -> complex:
    """Set `codes` to the beam of `waves`, which are of `PATH`, and `terms` to their `wave_terms`.

    Return the turn of phase that was added because it rounds better. `scratch` is (3, elements).
    """
    fill(scratch[0], f32(1e-15))
    fill(scratch[1], f32(0))
    for k in range(len(waves)):
        add_wave(scratch, waves[k], waves[k]["gain"] * (1 + 0j), aperture, ramp)
        own = terms[k]
        own[0], own[1], own[2], own[3], own[4] = wave_terms(waves[k], aperture)
    return phasor(round_beam(scratch, shifters, scratch[2], codes))


@unchecked
@kernel
def find_offset(
    codes: PhaseCodes,
    values: Complex,
    in_phase: bool,
    stiffness: float,
    path: Structured,
    aperture: Aperture,
    states: Complex,
    elements: Complex,
    scratch: Real,
    ramp: Real,
    work: Complex,
) -> tuple[float, float, float, float]:
    """Return the offset from `path` that best explains what the beams `codes` measured.

    `values` have a norm of 1. An offset of one beam costs `stiffness` of their energy, which
    settles what they leave open. `work` is (2·beams + 1, elements + POINTS²).

    Returns:
        The offset along each axis in beams, the energy that stays unexplained, and the power of
        the path's gain.
    """
    beams, size = len(values), aperture.rows * aperture.columns
    fill(scratch[0], f32(0))
    fill(scratch[1], f32(0))
    add_wave(scratch, path[0], 1 + 0j, aperture, ramp)
    for b in range(beams):
        for n in range(size):
            weight = c64(states[codes[b, n]] * elements[n]).conjugate()
            work[b, n] = weight * c64(complex(scratch[0, n], scratch[1, n]))
    down = across = rest = gain = 0.0
    step = REACH / (POINTS // 2)
    for _ in range(ZOOMS):
        for b in range(beams):
            _patterns(work[b], down, across, step, aperture, work[-1], work[beams + b])
        least, centre_down, centre_across = 1e30, down, across
        for point in range(POINTS * POINTS):
            match, energy = 0j, 1e-20
            for b in range(beams):
                expected, value = work[beams + b, point], values[b]
                energy += power(expected)
                product = expected.conjugate() * value
                match += product if in_phase else np.sqrt(power(product)) + 0j
            by_row = centre_down + (point // POINTS - POINTS // 2) * step
            by_column = centre_across + (point % POINTS - POINTS // 2) * step
            cost = 1 - power(match) / energy + stiffness * (by_row**2 + by_column**2)
            if cost < least:
                least, down, across = cost, by_row, by_column
                rest, gain = 1 - power(match) / energy, power(match) / energy**2
        step /= 3
    return down, across, rest, gain


@subkernel
def _patterns(
    beam: Complex,
    down: float,
    across: float,
    step: float,
    aperture: Aperture,
    phases: Complex,
    patterns: Complex,
) -> None:
    """Set the sums of `beam` times a ramp of phase, for POINTS² offsets around (down, across)."""
    rows, columns = aperture.rows, aperture.columns
    for point in range(POINTS * POINTS):
        patterns[point] = 0
    for j in range(POINTS):
        _ramp(across + (j - POINTS // 2) * step, phases[:columns])
        for r in range(rows):
            total, line = c64(0), beam[r * columns :]
            for c in range(columns):
                total += line[c] * phases[c]
            phases[columns + r] = total
        for i in range(POINTS):
            turn = c64(phasor((down + (i - POINTS // 2) * step) / rows))
            total = c64(0)
            for r in range(rows - 1, -1, -1):
                total = total * turn + phases[columns + r]
            patterns[i * POINTS + j] = total


@subkernel
def _ramp(beams: float, phases: Complex) -> None:
    value, turn = 1 + 0j, phasor(beams / len(phases))
    for n in range(len(phases)):
        phases[n] = value
        value *= turn
