"""Beams as a device builds them from a few waves, in integer arithmetic.

A matrix of 32×32 codes takes 768 bytes on a wire, and a wave takes 6. The host repeats the device's
arithmetic bit for bit, so it knows exactly which codes were latched.
docs/reference/protocol.md specifies it.
"""

import cmath
import math

import numpy as np

from bsctl._support.compilation import kernel, subkernel
from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.antenna.response import Response
from bsctl.codebook.rounds import Beam, Recipe, Waves

TOLERANCE_DB = 0.03  # by how much a built beam may differ from the one that was asked for
_TOLERANCE = 10 ** (TOLERANCE_DB / 20)
_NEGLIGIBLE = 0.002  # Dropping waves with this share of the power costs about 0.004 dB.
_TOTAL_AMPLITUDE = 255  # Times a sine of at most 127, the sum of all waves then fits 16 bits.
_PHASE_STEPS, _SLOPE_STEPS, _CURVATURE_STEPS = 2**8, 2**16, 2**20  # in one turn

_SINE = np.rint(127 * np.sin(2 * np.pi * np.arange(256) / 256)).astype(np.int32)
_ARCTANGENT = np.rint(np.arctan(np.arange(65) / 64) * 512 / np.pi).astype(np.int32)
_UNDONE = np.exp(-2j * np.pi * np.arange(256) / 256)


def as_built(beam: Beam, codebook_trim: PhaseCodes, response: Response, most_waves: int) -> Beam:
    """Return the beam whose codes are exactly what a device builds from its waves.

    If the waves cannot stand in for `beam.codes` within `TOLERANCE_DB`, the result has the same
    codes and no waves, and so travels as a matrix.

    Args:
        beam: The beam that a method asked for.
        codebook_trim: The trim of the codebook in effect, which the device adds to each code.
        response: What each code really applies at each element.
        most_waves: How many waves the device can take.
    """
    if beam.waves is None:
        return beam
    count = _worth_sending(beam.waves, most_waves)
    if not count:
        return Beam(beam.codes)
    rounded = _rounded(beam.waves, count)
    # The beam is judged by all its waves, those left behind included.
    whole = round_waves(beam.waves) if len(beam.waves.gain) > most_waves else rounded[:0]
    codes, trim = (
        np.array(beam.codes, np.uint8, order="C"),
        np.array(codebook_trim, np.uint8, order="C"),
    )
    gain, terms = np.empty(len(rounded), complex), np.empty((len(rounded), 5))
    array = response.states, response.elements, response.trim
    work = np.empty((3, *codes.shape), complex)
    if not _build_instead(codes, rounded, whole, trim, response.bits, *array, gain, terms, work):
        return Beam(beam.codes)
    return Beam(codes, Waves(gain, terms[:, :2], terms[:, 2:]), Recipe(rounded, trim))


def compile_building(response: Response) -> None:
    """Build one beam, so that no episode waits for the kernel."""
    flat = Waves(np.ones(1, complex), np.zeros((1, 2)), np.zeros((1, 3)))
    as_built(Beam(response.trim, flat), response.trim, response, 1)


def round_waves(waves: Waves) -> Integers:
    """Return the integers that a device is sent, as (waves, 7).

    A row holds a wave's amplitude, its phase, its two slopes and its three curvatures.
    """
    return _rounded(waves, None)


def build_codes(rounded: Integers, trim: PhaseCodes, bits: int) -> PhaseCodes:
    """Return the codes (rows, columns) that a device builds from the result of `round_waves`."""
    codes = np.array(trim, np.uint8, order="C")
    _build(codes, np.array(rounded, np.int64, order="C"), bits, np.empty(codes.shape, complex))
    return codes


def _rounded(waves: Waves, count: int | None) -> Integers:
    rows = []
    gains = waves.gain.tolist()[:count]
    unit, so_far, given_out = sum(map(abs, gains)) / _TOTAL_AMPLITUDE, 0.0, 0
    for gain, slopes, curvatures in zip(
        gains, waves.slope.tolist()[:count], waves.curvature.tolist()[:count], strict=True
    ):
        # Rounding the running sum keeps the total exact, so rounding twice changes nothing.
        so_far += abs(gain)
        amplitude = round(so_far / unit) - given_out
        given_out += amplitude
        row = [amplitude, round(cmath.phase(gain) / math.tau * _PHASE_STEPS) % _PHASE_STEPS]
        row += [(round(slope * _SLOPE_STEPS) + 2**15) % 2**16 - 2**15 for slope in slopes]
        row += [min(max(round(k * _CURVATURE_STEPS), -(2**15)), 2**15 - 1) for k in curvatures]
        if amplitude:
            rows.append(row)
    return np.array(rows, np.int64)


def _worth_sending(waves: Waves, most: int) -> int:
    """Return how many of the waves matter. It is 0 if they are all zero, or one is not finite."""
    powers = [abs(gain) ** 2 for gain in waves.gain.tolist()]
    total, count = sum(powers), min(len(powers), most)
    if not math.isfinite(total + sum(map(sum, waves.slope.tolist() + waves.curvature.tolist()))):
        return 0
    while count > 1 and sum(powers[count - 1 :]) < _NEGLIGIBLE * total:
        count -= 1
    return count if sum(powers[:count]) else 0


@kernel
def _build_instead(
    codes: PhaseCodes,
    rounded: Integers,
    whole: Integers,
    trim: PhaseCodes,
    bits: int,
    states: Complex,
    elements: Complex,
    known_trim: PhaseCodes,
    gain: Complex,
    terms: Real,
    work: Complex,
) -> bool:
    """Replace `codes` by those that `rounded` builds, and return whether they are as good.

    `rounded` is turned to the phase of the codes, and `gain` and `terms` are set to its waves.
    Where `trim` is not the `known_trim` of the `elements`, their phases have been learned since.
    """
    field, believed = work[0], work[1]
    for r in range(codes.shape[0]):
        for c in range(codes.shape[1]):
            learned = (np.int64(trim[r, c]) - np.int64(known_trim[r, c])) << (8 - bits)
            believed[r, c] = elements[r, c] * _UNDONE[learned & 255]
    # A method may have turned the whole beam before rounding it, which matters at 1 and 2 bits.
    _sum_waves(field, rounded)
    asked = _received(field, codes, states, believed)
    steps = round(cmath.phase(asked * states[0].conjugate()) / math.tau * _PHASE_STEPS)
    for k in range(len(rounded)):
        wave = rounded[k]
        wave[1] = (wave[1] + steps) % _PHASE_STEPS
        gain[k] = wave[0] * _UNDONE[wave[1]].conjugate()
        for n in range(5):
            terms[k, n] = wave[2 + n] / (_SLOPE_STEPS if n < 2 else _CURVATURE_STEPS)
    built = field
    if steps or len(whole):
        built = work[2]
        _sum_waves(built, rounded)
        _sum_waves(field, whole if len(whole) else rounded)
        asked = _received(field, codes, states, believed)
    _add_phases(codes, trim, built, bits)
    # If the built beam receives the waves worse, building does harm. If it receives them better,
    # the waves do not describe what was asked for.
    got = abs(_received(field, codes, states, believed))
    return abs(asked) / _TOLERANCE < got < abs(asked) * _TOLERANCE


@kernel
def _build(codes: PhaseCodes, rounded: Integers, bits: int, field: Complex) -> None:
    """Add the phases of the waves to the trim in `codes`."""
    _sum_waves(field, rounded)
    _add_phases(codes, codes, field, bits)


@subkernel
def _received(field: Complex, codes: PhaseCodes, states: Complex, elements: Complex) -> complex:
    total, last = 0j, len(states) - 1
    for r in range(field.shape[0]):
        for c in range(field.shape[1]):
            total += field[r, c].conjugate() * states[codes[r, c] & last] * elements[r, c]
    return total


@subkernel
def _sum_waves(field: Complex, rounded: Integers) -> None:
    """Set `field` to the sum of the waves, which is exact since it holds only small integers.

    Phases are counted in 2⁻²⁰ turns, and their top 8 bits pick a sine.
    """
    rows, columns = field.shape
    for row in range(rows):
        for column in range(columns):
            field[row, column] = 0
    for wave in rounded:
        amplitude, phase, down, across = wave[0], wave[1], wave[2], wave[3]
        down_down, down_across, across_across = wave[4], wave[5], wave[6]
        for row in range(rows):
            r = row - rows // 2
            start = 4096 * phase + 2048 + (16 * down + down_down * r) * r
            slope = 16 * across + down_across * r
            for column in range(columns):
                c = column - columns // 2
                step = (start + (slope + across_across * c) * c) >> 12
                real, imag = amplitude * _SINE[(step + 64) & 255], amplitude * _SINE[step & 255]
                field[row, column] += complex(real, imag)


@subkernel
def _add_phases(codes: PhaseCodes, trim: PhaseCodes, field: Complex, bits: int) -> None:
    """Set `codes` to `trim` plus the phase of `field`. Angles are counted in 1024ths of a turn."""
    for r in range(field.shape[0]):
        for c in range(field.shape[1]):
            real, imag = int(field[r, c].real), int(field[r, c].imag)
            small, large = min(abs(real), abs(imag)), max(abs(real), abs(imag), 1)
            ratio = np.uint32(128 * small) // np.uint32(large)
            angle = _ARCTANGENT[(int(ratio) + 1) >> 1]
            angle = 256 - angle if abs(imag) > abs(real) else angle
            angle = 512 - angle if real < 0 else angle
            angle = 1024 - angle if imag < 0 else angle
            codes[r, c] = (trim[r, c] + ((angle + (512 >> bits)) >> (10 - bits))) & (
                (1 << bits) - 1
            )
