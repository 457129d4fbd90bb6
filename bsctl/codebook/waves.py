"""Beams as a device builds them from a few waves, in integer arithmetic.

A matrix of 32×32 codes takes 768 bytes on a wire, and a wave takes 6. The host repeats the device's
arithmetic bit for bit, so it knows exactly which codes were latched.
docs/reference/protocol.md specifies it.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from bsctl._support.compilation import kernel
from bsctl._support.types import Complex, Integers, PhaseCodes
from bsctl.antenna.response import Response
from bsctl.codebook.rounds import Beam, Waves

TOLERANCE_DB = 0.03  # by how much a built beam may differ from the one that was asked for
_NEGLIGIBLE = 0.002  # Dropping waves with this share of the power costs about 0.004 dB.
_TOTAL_AMPLITUDE = 255  # Times a sine of at most 127, the sum of all waves then fits 16 bits.
_PHASE_STEPS, _SLOPE_STEPS, _CURVATURE_STEPS = 2**8, 2**16, 2**20  # in one turn

_SINE = np.rint(127 * np.sin(2 * np.pi * np.arange(256) / 256)).astype(np.int32)
_ARCTANGENT = np.rint(np.arctan(np.arange(65) / 64) * 512 / np.pi).astype(np.int32)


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
    waves = _strongest(beam.waves, most_waves)
    if waves is None:
        return Beam(beam.codes)
    elements = _believed_elements(codebook_trim, response)
    asked = response.states.take(beam.codes) * elements

    rounded = round_waves(waves)
    codes, field = _built(rounded, codebook_trim, response.bits)
    # A method may have turned the whole beam before rounding it, which matters at 1 and 2 bits.
    turn = cmath.phase(np.vdot(field, asked) * response.states[0].conjugate())
    if steps := round(turn / math.tau * _PHASE_STEPS):
        rounded[:, 1] = (rounded[:, 1] + steps) % _PHASE_STEPS
        codes, field = _built(rounded, codebook_trim, response.bits)
    if len(beam.waves.gain) > most_waves:  # Judge by all waves, those left behind included.
        field = _built(round_waves(beam.waves), codebook_trim, response.bits)[1]

    # If the built beam receives the waves worse, building does harm. If it receives them better,
    # the waves do not describe what was asked for.
    asked_gain = abs(np.vdot(field, asked))
    built_gain = abs(np.vdot(field, response.states.take(codes) * elements))
    limit = 10 ** (TOLERANCE_DB / 20)
    if asked_gain / limit < built_gain < asked_gain * limit:
        return Beam(codes, _exact_waves(rounded))
    return Beam(beam.codes)


def round_waves(waves: Waves) -> Integers:
    """Return the integers that a device is sent, as (waves, 7).

    A row holds a wave's amplitude, its phase, its two slopes and its three curvatures.
    """
    rows = []
    gains = waves.gain.tolist()
    unit, so_far, given_out = sum(map(abs, gains)) / _TOTAL_AMPLITUDE, 0.0, 0
    for gain, slopes, curvatures in zip(
        gains, waves.slope.tolist(), waves.curvature.tolist(), strict=True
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


def build_codes(rounded: Integers, trim: PhaseCodes, bits: int) -> PhaseCodes:
    """Return the codes (rows, columns) that a device builds from the result of `round_waves`."""
    return _built(rounded, trim, bits)[0]


def _strongest(waves: Waves, most: int) -> Waves | None:
    """Return the waves that are worth sending, or None if there are none or one is not finite."""
    powers = [abs(gain) ** 2 for gain in waves.gain.tolist()]
    total, count = sum(powers), min(len(powers), most)
    if not math.isfinite(total + waves.slope.sum() + waves.curvature.sum()):
        return None
    while count > 1 and sum(powers[count - 1 :]) < _NEGLIGIBLE * total:
        count -= 1
    if not sum(powers[:count]):
        return None
    return replace(
        waves, gain=waves.gain[:count], slope=waves.slope[:count], curvature=waves.curvature[:count]
    )


def _believed_elements(trim: PhaseCodes, response: Response) -> Complex:
    """Return each element's own weight. A trim other than the response's has been learned since."""
    if trim is response.trim or np.array_equal(trim, response.trim):
        return response.elements
    learned_steps = trim.astype(np.int64) - response.trim
    count = len(response.states)
    undone = np.exp(-1j * math.tau / count * np.arange(count))
    return np.asarray(response.elements * undone.take(learned_steps, mode="wrap"))


def _exact_waves(rounded: Integers) -> Waves:
    return Waves(
        gain=rounded[:, 0] * np.exp(1j * math.tau / _PHASE_STEPS * rounded[:, 1]),
        slope=rounded[:, 2:4] / _SLOPE_STEPS,
        curvature=rounded[:, 4:] / _CURVATURE_STEPS,
    )


def _built(rounded: Integers, trim: PhaseCodes, bits: int) -> tuple[PhaseCodes, Complex]:
    """Return the codes, and the sum of the waves at each element."""
    codes = np.array(trim, np.uint8, order="C")
    field = np.zeros(trim.shape, complex)  # It holds only small integers, so it is exact.
    _add_waves(field, np.ascontiguousarray(rounded, np.int64), _SINE)
    _add_phases(codes.reshape(-1), field.reshape(-1), bits, _ARCTANGENT)
    return codes, field


@kernel
def _add_waves(field: Complex, rounded: Integers, sine: Integers) -> None:
    """Phases are counted in 2⁻²⁰ turns, and their top 8 bits pick a sine."""
    rows, columns = field.shape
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
                real, imag = amplitude * sine[(step + 64) & 255], amplitude * sine[step & 255]
                field[row, column] += complex(real, imag)


@kernel
def _add_phases(codes: PhaseCodes, field: Complex, bits: int, arctangent: Integers) -> None:
    """Add the phase of `field` to `codes`. Angles are counted in 1024ths of a turn."""
    for index in range(len(codes)):
        real, imag = int(field[index].real), int(field[index].imag)
        small, large = min(abs(real), abs(imag)), max(abs(real), abs(imag), 1)
        ratio = np.uint32(128 * small) // np.uint32(large)
        angle = arctangent[(int(ratio) + 1) >> 1]
        angle = 256 - angle if abs(imag) > abs(real) else angle
        angle = 512 - angle if real < 0 else angle
        angle = 1024 - angle if imag < 0 else angle
        codes[index] = (codes[index] + ((angle + (512 >> bits)) >> (10 - bits))) & ((1 << bits) - 1)
