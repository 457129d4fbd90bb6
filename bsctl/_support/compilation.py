"""How the hot kernels are compiled, and arithmetic that the compiler can vectorize."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from bsctl._support.kernel_cache import KernelCache
from bsctl._support.types import Complex

Function = TypeVar("Function", bound=Callable[..., Any])
f32 = cast(Callable[[Any], float], np.float32)
i16 = cast(Callable[[Any], int], np.int16)
c64 = cast(Callable[[Any], complex], np.complex64)


def kernel(function: Function) -> Function:
    """Compile `function`: cached on disk, without the GIL, and unable to allocate.

    Without Numba's runtime (`_nrt`), passing an array costs no atomic reference count, and code
    that would allocate does not compile.
    """
    options = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
    # Unless callees are inlined, fresh and cached code round differently, and no run would replay.
    options |= {"forceinline": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def specialized(function: Function, *examples: Any) -> Function:
    """Return a kernel for arguments of exactly the types of `examples`, which it does not check.

    Working out the types of twenty arrays on every call would take a tenth of a decision.
    """
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = cache(announce)

    def on_start(self, _: Any) -> None:
        self._announce()

    def on_end(self, _: Any) -> None:
        return


def when_compiling(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Return a context in which `announce` is called once, if the cache lacks a kernel."""
    return cast(
        AbstractContextManager[Any], event.install_listener("numba:compile", _Announcer(announce))
    )


@kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def inner(left: Complex, right: Complex) -> complex:
    """Return Σ conj(left)·right."""
    total = c64(0)
    for index in range(len(left)):
        total += left[index].conjugate() * right[index]
    return total


@kernel
def copy(target: Any, source: Any) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def fast_log(value: float) -> float:
    """Return log(value) to 2e-5, for a positive float32."""
    bits = np.float32(value).view(np.int32)
    exponent = f32(np.int32(np.int32(bits >> 23) - np.int32(127)))
    mantissa = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32)
    x = f32(mantissa) - f32(1)
    tail = f32(0.28947478) + x * (f32(-0.13606275) + x * f32(0.03215845))
    return exponent * f32(0.69314718) + x * (f32(0.99949556) + x * (f32(-0.49190896) + x * tail))


@kernel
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
