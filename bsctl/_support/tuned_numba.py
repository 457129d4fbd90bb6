"""Compiling through Numba's private parts, for the versions on which they are known to work.

Numba optimizes every function together with all that it calls, and makes machine code for it, so
code that is five calls deep is compiled five times. That took most of a cold start. Here only a
kernel, which Python calls, gets machine code; a subkernel is compiled once, as a part of it.
"""

import dis
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import codegen, compiler

from bsctl._support.kernel_cache import KernelCache

# Without Numba's runtime (`_nrt`), passing an array costs no atomic reference count, and code that
# would allocate does not compile.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], key: str) -> Any:
    dispatcher = numba.njit(pipeline_class=_WholeCompiler, nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function.__name__, key)
    return dispatcher


def subkernel(function: Callable[..., Any]) -> Any:
    return numba.extending.register_jitable(pipeline_class=_PartCompiler, **_OPTIONS)(function)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    has_loop = False

    def add_ir_module(self, module: Any) -> None:
        """Ask for the widest vectors. LLVM would leave half of an AVX-512 register unused."""
        main_name = next(own.name for own in module.functions if not own.is_declaration)
        for function in module.functions:
            set.add(function.attributes, '"prefer-vector-width"="512"')
            if self.has_loop and function.name == main_name:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Leave this first pass out, since optimizing the whole kernel repeats it."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """Code that is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no place to put the Python objects that a part may use."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _Whole(_Library):
    """A kernel with private copies of its parts.

    Shared copies would be optimized with whichever kernel came first. Fresh and cached code would
    then round differently, and no run would replay.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        # Numba would optimize twice, for the sake of reference counts that kernels do not have.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    library_class: type = _Part

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        # A copy of a loop at each call would gain nanoseconds, and take seconds to compile.
        library.has_loop = "FOR_ITER" in {step.opname for step in dis.get_instructions(function)}
        with _collector_paused():
            return super().compile_extra(function)


class _WholeCompiler(_PartCompiler):
    library_class = _Whole


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes millions of objects, and looking through them for garbage takes seconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
