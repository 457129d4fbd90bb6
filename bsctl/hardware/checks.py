"""What `bsctl check` measures on a bench."""

import time
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.shifts import Codebook
from bsctl.errors import DeviceError
from bsctl.hardware.bench import Bench
from bsctl.methods.base import Feedback

PATTERNS = 12
_REPEATS, _TRIES = 24, 6
_STEADY = 0.9  # of the power adds up: the phase strays by under 20°, which costs half a dB


@dataclass(frozen=True)
class Patterns:
    read_back: bool
    round_trip_s: float


def check_patterns(bench: Bench, rng: np.random.Generator) -> Patterns:
    """Write patterns and, if the array can, read them back. Raise `DeviceError` if one differs."""
    array = bench.profile.array
    count, top = array.geometry.elements, 2**array.bits - 1
    patterns = rng.integers(0, top + 1, (PATTERNS, count)).astype(np.uint8)
    patterns[:3] = np.zeros(count), np.full(count, top), np.arange(count) & top
    times_s = []
    for codes in patterns:
        started = time.perf_counter()
        bench.array.apply(codes)
        times_s.append(time.perf_counter() - started)
        latched = bench.array.read_back()
        if latched is not None and len(wrong := np.flatnonzero(latched != codes)):
            raise DeviceError(
                f"{len(wrong)} codes were read back wrongly; position {wrong[0]} holds "
                f"{latched[wrong[0]]}, not {codes[wrong[0]]}. Check the firmware's unpacking."
            )
    return Patterns(latched is not None, float(np.median(times_s)))


def check_phase(bench: Bench, rng: np.random.Generator) -> Feedback | None:
    """Repeat one strong probe, and return the feedback that it supports; None if all were weak."""
    array = bench.profile.array
    for episode in range(_TRIES):
        codes: PhaseCodes = rng.integers(0, 2**array.bits, (_REPEATS, *array.shape), np.uint8)
        best = codes[
            np.abs(bench.measure(Codebook.of_matrices(codes, array.bits), episode)).argmax()
        ]
        repeated = Codebook(
            best[None], np.zeros((_REPEATS, 2), int), np.zeros_like(best), array.bits
        )
        if feedback := feedback_of(bench.measure(repeated, episode)):
            return feedback
    return None


def feedback_of(repeats: Complex) -> Feedback | None:
    """Judge measurements that should all be the same."""
    magnitudes = np.abs(repeats)
    if not magnitudes.std() < 0.15 * magnitudes.mean():
        return None  # the noise alone would move the phase too much
    if not repeats.imag.any():
        return "power"
    kept = np.abs(np.fft.fft(repeats, 16 * len(repeats)) / magnitudes.sum()) ** 2
    return "coherent" if kept[0] > _STEADY else "cfo" if kept.max() > _STEADY else "power"
