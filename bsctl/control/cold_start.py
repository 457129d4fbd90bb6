"""Using a second core on the first run, while the kernels are being compiled."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing.connection import Connection

from bsctl._support.compilation import on_compiling
from bsctl._support.processes import helper_process
from bsctl.sounding.arrivals import compile_kernels


@contextmanager
def compiling_taps_meanwhile() -> Iterator[None]:
    """If anything has to be compiled in this context, let another process compile for taps."""
    with ExitStack() as stack:
        start = cache(lambda: stack.enter_context(helper_process(_compile)))
        with on_compiling(lambda _: start()):
            yield


def _compile(_: Connection) -> None:
    compile_kernels()
