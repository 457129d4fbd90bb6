"""How the hot kernels are compiled with Numba.

On the versions in `TUNED_VERSIONS`, `tuned_numba.py` does it. On any other, plain `njit` does,
which takes longer to compile and gives slower code.
"""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from bsctl._support.source import source_digest, with_imports

TUNED_VERSIONS = ("0.68.",)
IS_TUNED = numba.__version__.startswith(TUNED_VERSIONS)
if IS_TUNED:
    from bsctl._support import tuned_numba

Function = TypeVar("Function", bound=Callable[..., Any])
f32 = cast(Callable[[Any], float], np.float32)
i16 = cast(Callable[[Any], int], np.int16)
c64 = cast(Callable[[Any], complex], np.complex64)

# These are the parts of `fastmath` that leave the rounding alone. Plain kernels share their
# subkernels, so with the others fresh and cached code could differ, and no run would replay.
_PLAIN_OPTIONS = {"fastmath": {"nnan", "ninf", "nsz"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile `function` when it is first called. It is cached, and runs without the GIL."""
    key = _cache_key(Path(function.__code__.co_filename))
    if IS_TUNED:
        return cast(Function, tuned_numba.kernel(function, key))
    # Numba's cache would miss a change to a callee in another file, but its files take this name.
    function.__qualname__ += f"_{key}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_PLAIN_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(nogil=True, **_PLAIN_OPTIONS)(function))


def subkernel(function: Function) -> Function:
    """Let kernels call `function`. Called from Python, it runs as the plain Python that it is."""
    if IS_TUNED:
        return cast(Function, tuned_numba.subkernel(function))
    return cast(Function, numba.extending.register_jitable(**_PLAIN_OPTIONS)(function))


def unchecked(function: Function) -> Function:
    """Make a kernel take the types of its first call's arguments for those of all later calls.

    Working out the types of twenty arrays on every call would take a tenth of a decision.
    """
    compiled = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        compiled = compiled or cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


@cache
def _cache_key(file: Path) -> str:
    """Return a name for all that the kernels in `file` depend on, as it is imported."""
    source = source_digest(with_imports(file))
    key = f"{source} {numba.__version__} {np.__version__} {bool(numba.config.BOUNDSCHECK)}"
    return hashlib.sha256(key.encode()).hexdigest()[:24]


class _Reporter(event.Listener):  # type: ignore[misc]
    def __init__(self, report: Callable[[str], object]) -> None:
        self._report = report

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("bsctl"):
            self._report(function.__name__.lstrip("_"))

    def on_end(self, _: Any) -> None:
        return


def on_compiling(report: Callable[[str], object]) -> AbstractContextManager[Any]:
    """Return a context in which `report` gets the name of each function that has to be compiled."""
    listening = event.install_listener("numba:compile", _Reporter(report))
    return cast(AbstractContextManager[Any], listening)
