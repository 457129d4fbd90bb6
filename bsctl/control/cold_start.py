"""Using a second core on the first run, while the kernels are being compiled."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing.connection import Connection

import numpy as np

from bsctl._support.compilation import on_compiling
from bsctl._support.processes import helper_process
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.wavefront import Aperture
from bsctl.models.grid.findings import FINDING
from bsctl.models.grid.gains import add_pull
from bsctl.models.grid.histograms import Histograms, credit
from bsctl.sounding.arrivals import compile_kernels


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """If anything has to be compiled in this context, let another process take some kernels."""
    with ExitStack() as stack:
        start = cache(lambda: stack.enter_context(helper_process(_compile)))
        with on_compiling(lambda _: start()):
            yield


def _compile(_: Connection) -> None:
    compile_kernels()
    compile_learning()


def compile_learning() -> None:
    """Let the grid model's kernels learn from nothing, in the types that an episode gives them."""
    blank, findings = Histograms.blank((1, 1)), np.zeros(0, FINDING)
    credit(blank, blank.blocked, findings, 0, False, 0.0, 0.0)
    gains, scratch = np.ones(1, complex), np.zeros((4, 1), np.float32)
    sums, weights = (gains, np.zeros((1, 1))), np.zeros((0, 2, 1), np.float32)
    aperture, residual = Aperture.of(Geometry((1, 1))), np.zeros(0, np.complex64)
    add_pull(*sums, weights, gains, aperture, findings, 0, residual, 0.0, 0.0, scratch, scratch)
