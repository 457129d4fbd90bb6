"""What `bsctl check` measures on a bench. None of it needs a calibrated array."""

import time
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.quantize import added
from bsctl.codebook.shifts import Codebook
from bsctl.errors import DeviceError
from bsctl.hardware.bench import retried
from bsctl.hardware.devices import Array
from bsctl.hardware.profile import ArraySection
from bsctl.models.values import Feedback
from bsctl.procedures.meter import Meter
from bsctl.procedures.wavefronts import Wave, best_wave

PATTERNS = 12
_REPEATS, _TRIES = 24, 6
_STEADY = 0.9  # of the power adds up: the phase strays by under 20°, which costs half a dB
_CHANCE_RATIO = 3  # of two variances of noise alone, which is exceeded once in a thousand times
_FOCUS_PROBES = 96  # a wave then gathers about 96 times the power of a pattern, and chance 12

# Which way a reading turns when the codes step: as the profile says, or the other way. The key
# that mends "reversed" is open; "conjugated" is known to be the receiver's doing.
Sign: TypeAlias = Literal["right", "reversed", "conjugated"]


@dataclass(frozen=True)
class Patterns:
    """Whether the array can tell what it has latched, and how long latching takes."""

    read_back: bool
    round_trip_s: float


@dataclass(frozen=True, eq=False)
class Signal:
    """What repeating one strong pattern showed.

    Attributes:
        feedback: The best feedback that the bench supports.
        codes: The pattern.
        noise: The variance of the repeated readings, in the terms of `spread`.
    """

    feedback: Feedback
    codes: PhaseCodes
    noise: float

    def spread(self, readings: Complex) -> float:
        """Return the variance of `readings`, or of their magnitudes if the phase is not kept."""
        return _spread(readings, self.feedback)


def random_codes(array: ArraySection, count: int, rng: np.random.Generator) -> PhaseCodes:
    return rng.integers(0, 2**array.bits, (count, *array.shape), np.uint8)


def check_patterns(device: Array, array: ArraySection, rng: np.random.Generator) -> Patterns:
    """Write patterns and, if the array can, read them back. Raise `DeviceError` if one differs."""
    count, top = array.geometry.elements, 2**array.bits - 1
    patterns = random_codes(array, PATTERNS, rng).reshape(PATTERNS, count)
    patterns[:3] = np.zeros(count), np.full(count, top), np.arange(count) & top
    times_s = []
    for codes in patterns:

        def write_and_read(codes: PhaseCodes = codes) -> PhaseCodes | None:
            started = time.perf_counter()
            device.apply(codes)
            times_s.append(time.perf_counter() - started)
            return device.read_back()

        if (latched := retried(write_and_read)) is None:
            continue
        if np.shape(latched) != codes.shape:
            raise DeviceError(
                f"The driver read back codes of shape {np.shape(latched)}, not {codes.shape}. "
                "read_back() must return them flat, as apply() takes them."
            )
        if len(wrong := np.flatnonzero(latched != codes)):
            raise DeviceError(
                f"{len(wrong)} codes were read back wrongly; position {wrong[0]} holds "
                f"{latched[wrong[0]]}, not {codes[wrong[0]]}. Check the firmware's unpacking."
            )
    return Patterns(latched is not None, float(np.median(times_s)))


def check_signal(meter: Meter, rng: np.random.Generator, tries: int = _TRIES) -> Signal | None:
    """Find a strong pattern and repeat it. Return None if none gives a steady magnitude."""
    for _ in range(tries):
        codes = random_codes(meter.profile.array, _REPEATS, rng)
        best = codes[np.abs(meter.matrices(codes)).argmax()]
        # A receiver that lags would spoil the first repeat. Another test looks for that.
        repeats = meter.codebook(_repeated(best[None], _REPEATS + 1, meter))[1:]
        if feedback := feedback_of(repeats):
            return Signal(feedback, best, _spread(repeats, feedback))
    return None


def codes_matter(meter: Meter, beam: PhaseCodes, rng: np.random.Generator) -> bool:
    """Return whether `beam` and some random patterns differ by more than their repeats do.

    This finds a signal far weaker than `check_signal` does, and stops as soon as one is plain.
    """
    patterns = np.concatenate([beam[None], random_codes(meter.profile.array, PATTERNS - 1, rng)])
    heard = [np.abs(meter.matrices(patterns))]
    for repeats in range(2, _REPEATS + 1):
        heard.append(np.abs(meter.matrices(patterns)))
        between = repeats * np.mean(heard, axis=0).var(ddof=1)
        within = np.var(heard, axis=0, ddof=1).mean()
        if between > _CHANCE_RATIO * (1 + 4 / repeats) * within:
            return True
    return False


def feedback_of(repeats: Complex) -> Feedback | None:
    """Judge measurements that should all be the same."""
    magnitudes = np.abs(repeats)
    if not magnitudes.std() < 0.15 * magnitudes.mean():
        return None  # the noise alone would move the phase too much
    if not repeats.imag.any():
        return "power"
    kept = np.abs(np.fft.fft(repeats, 16 * len(repeats)) / magnitudes.sum()) ** 2
    return "coherent" if kept[0] > _STEADY else "cfo" if kept.max() > _STEADY else "power"


def silent_parts(meter: Meter, signal: Signal, rng: np.random.Generator) -> list[str]:
    """Return the halves of the array that change no reading, or ["all"] if nothing does.

    Each half takes random codes in turn, while the other half holds still.
    """
    array = meter.profile.array

    def effect(part: tuple[slice, slice]) -> float:
        codes = np.repeat(signal.codes[None], _REPEATS, axis=0)
        codes[:, *part] = random_codes(array, _REPEATS, rng)[:, *part]
        return signal.spread(meter.matrices(codes))

    rounding = 1e-10 * abs(meter.beam(signal.codes)) ** 2
    noise, silent = signal.noise + rounding, []
    # Each verdict needs two measurements that agree, since one variance of 24 readings is rough.
    if all(effect(np.s_[:, :]) < 2.5 * noise for _ in range(2)):
        return ["all"]
    for axis, name in enumerate(("rows", "columns")):
        size = array.shape[axis]
        if size < 2 or array.geometry.elements < 8:
            continue
        halves = slice(0, size // 2), slice(size // 2, size)
        parts = [(np.s_[:], half) if axis else (half, np.s_[:]) for half in halves]
        effects = [effect(part) for part in parts]
        weak = int(np.argmin(effects))
        if effects[weak] < min(3 * noise, effects[1 - weak] / 3):
            weaker, stronger = (
                sum(effect(parts[i]) for _ in range(3)) / 3 for i in (weak, 1 - weak)
            )
            if weaker < min(3 * noise, stronger / 3):
                silent.append(f"{name} {halves[weak].start} to {halves[weak].stop - 1}")
    return silent


def check_sign(meter: Meter, signal: Signal, rng: np.random.Generator) -> Sign | None:
    """Return whether phases turn as the profile says, or None if this bench cannot show it."""
    array = meter.profile.array
    if signal.feedback == "power" or meter.profile.receiver.feedback == "power":
        return None
    if signal.feedback == "cfo":
        return _sign_of_jump(meter, signal) if array.bits > 1 else None
    if array.bits == 1:
        return _sign_of_focus(meter, rng) if array.feed else None
    sign = _sign_of_steps(meter, signal)
    return (
        "conjugated" if sign == "reversed" and _sign_of_focus(meter, rng) == "conjugated" else sign
    )


def _sign_of_steps(meter: Meter, signal: Signal) -> Sign | None:
    """Step all elements by quarter turns. A delay of +90° must turn the reading by −90°."""
    array = meter.profile.array
    states = array.code_states / np.abs(array.code_states)
    turned = states[signal.codes] * 1j ** np.arange(_REPEATS)[:, None, None]
    codes = (turned[..., None] * states.conj()).real.argmax(axis=-1).astype(np.uint8)
    # A part of the link that no pattern changes falls in bin 0, and so does no harm.
    lines = np.abs(np.fft.fft(meter.matrices(codes))) ** 2
    backward, forward = lines[-_REPEATS // 4], lines[_REPEATS // 4]
    if max(backward, forward) < max(4 * min(backward, forward), 12 * _REPEATS * signal.noise):
        return None
    return "right" if backward > forward else "reversed"


def _sign_of_jump(meter: Meter, signal: Signal) -> Sign | None:
    """Under a frequency offset, step by a quarter turn once, and see which way the phase jumps."""
    array, half = meter.profile.array, _REPEATS // 2
    stepped = added(signal.codes, 2 ** (array.bits - 2), array.bits)
    expected = np.vdot(array.code_states[stepped], array.code_states[signal.codes])
    y = meter.codebook(_repeated(np.stack([signal.codes, stepped]), half, meter)).reshape(2, half)
    step = np.angle(np.vdot(y[:, :-1], y[:, 1:]))
    before, after = (y * np.exp(-1j * step * np.arange(2 * half).reshape(2, half))).mean(axis=1)
    jump = after * before.conjugate()
    if not 0.7 * abs(before) < abs(after) < 1.4 * abs(before) or abs(jump.imag) < abs(jump.real):
        return None
    return "right" if jump.imag * expected.imag > 0 else "reversed"


def _sign_of_focus(meter: Meter, rng: np.random.Generator) -> Sign | None:
    """See whether the wave at the elements spreads out, as that of any real source does.

    Conjugated readings make it converge. Only two opposite codes are used, so that the array's own
    sign plays no part.
    """
    array = meter.profile.array
    flips = rng.integers(0, 2, (_FOCUS_PROBES, *array.shape), np.uint8)
    y = meter.matrices(flips * np.uint8(2 ** (array.bits - 1)))
    y -= y.mean()
    seen = np.tensordot(y, 1.0 - 2 * flips, 1)
    wave = best_wave(seen, array, Wave(0, 0))

    def gathered(wave: Wave) -> float:
        return float(abs(np.vdot(wave.phases(array), seen)) ** 2 / np.vdot(seen, seen).real)

    flat = best_wave(seen, array, Wave(0, 0), curved=False)
    if gathered(wave) < max(20, 1.25 * gathered(flat)):
        return None
    return "right" if wave.curvature > 0 else "conjugated"


def _repeated(bases: PhaseCodes, times: int, meter: Meter) -> Codebook:
    """Return each base `times` in a row, at the pace at which the device runs its own probes."""
    shifts = np.zeros((times, 2), int)
    return Codebook(bases, shifts, np.zeros_like(bases[0]), meter.profile.array.bits)


def _spread(readings: Complex, feedback: Feedback) -> float:
    return float(np.var(readings if feedback == "coherent" else np.abs(readings), ddof=1))
