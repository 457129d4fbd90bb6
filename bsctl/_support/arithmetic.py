"""Small pieces of arithmetic for the kernels, written so that the compiler can vectorize them."""

import math

import numpy as np

from bsctl._support.compilation import c64, f32, subkernel
from bsctl._support.types import Complex, Real

NEVER = -1e9  # stands for the log of a probability of 0
BLOCK = 64  # values that one vectorized test passes over, when none of them matters
_STRETCH = 8 * BLOCK  # values among which the highest is looked for a second time
_CACHE_LINE = 64  # bytes


@subkernel
def double(value: float) -> float:
    """Return a single-precision number in double precision, which `float` does not do here."""
    return np.float64(value)


@subkernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@subkernel
def inner(left: Complex, right: Complex) -> complex:
    """Return Σ conj(left)·right."""
    total = c64(0)
    for index in range(len(left)):
        total += left[index].conjugate() * right[index]
    return total


@subkernel
def fast_log(value: float) -> float:
    """Return log(value) to 2e-5, for a positive float32."""
    bits = np.float32(value).view(np.int32)
    exponent = f32(np.int32(np.int32(bits >> 23) - np.int32(127)))
    mantissa = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32)
    x = f32(mantissa) - f32(1)
    tail = f32(0.28947478) + x * (f32(-0.13606275) + x * f32(0.03215845))
    return exponent * f32(0.69314718) + x * (f32(0.99949556) + x * (f32(-0.49190896) + x * tail))


@subkernel
def fast_exp(value: float) -> float:
    """Return exp(value) to 0.4%, for a float32 that is taken to lie within ±60."""
    value = f32(-60) if value < -60 else f32(60) if value > 60 else value
    twos = value * f32(1 / np.log(2))
    whole = np.floor(twos)
    part = twos - whole
    scale = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return f32(scale * (f32(1) + part * (f32(0.6565) + part * f32(0.3435))))


@subkernel
def fast_turns(real: float, imag: float) -> float:
    """Return the phase of a number in turns, from 0 to 1, to 1e-5."""
    x, y = abs(real), abs(imag)
    t = min(x, y) / (max(x, y) + f32(1e-30))
    s = t * t
    tail = f32(0.1801410) + s * (f32(-0.0851330) + s * f32(0.0208351))
    turns = t * (f32(0.9998660) + s * (f32(-0.3302995) + s * tail)) * f32(0.5 / np.pi)
    turns = f32(0.25) - turns if y > x else turns
    turns = f32(0.5) - turns if real < 0 else turns
    return f32(1) - turns if imag < 0 else turns


@subkernel
def fast_phasor(turns: float) -> complex:
    """Return `phasor(turns)` to 1e-5, for a float32 within ±½. It squares a short series twice."""
    x = turns * f32(np.pi / 2)
    s = x * x
    real = f32(1) - s * (f32(1 / 2) - s * (f32(1 / 24) - s * (f32(1 / 720) - s * f32(1 / 40320))))
    imag = x * (f32(1) - s * (f32(1 / 6) - s * (f32(1 / 120) - s * f32(1 / 5040))))
    half = c64(complex(real * real - imag * imag, f32(2) * real * imag))
    return half * half


@subkernel
def phasor(turns: float) -> complex:
    return complex(np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns))


@subkernel
def nearest(value: float) -> int:
    return int(np.floor(value + f32(0.5)))


@subkernel
def fill(values: Real, value: float) -> None:
    """Do `values[:] = value`, which takes Numba far longer to compile."""
    for index in range(len(values)):
        values[index] = value


@subkernel
def highest(scores: Real) -> int:
    """Return the index of the highest of float32 `scores`.

    It compares their bits as integers, since the compiler vectorizes a maximum only of those.
    """
    bits, top, first = scores.view(np.int32), np.int32(-(2**31)), 0
    for start in range(0, len(bits), _STRETCH):
        stretch, before = bits[start : start + _STRETCH], top
        for k in range(len(stretch)):
            rank = np.int32(stretch[k] ^ ((stretch[k] >> 31) & 0x7FFFFFFF))
            top = rank if rank > top else top
        first = start if top > before else first
    wanted = np.int32(top ^ ((top >> 31) & 0x7FFFFFFF))
    for start in range(first, len(bits), BLOCK):
        block, found = bits[start : start + BLOCK], False
        for k in range(len(block)):
            found |= block[k] == wanted
        for k in range(len(block) if found else 0):
            if block[k] == wanted:
                return start + k
    return 0


@subkernel
def any_above(scores: Real, least: float) -> bool:
    found = False
    for k in range(len(scores)):
        found |= scores[k] > least
    return found


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> np.ndarray:
    """Return zeros that begin on a cache line, so that no wide load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)
