"""The memory that a decision works in, so that its kernels allocate none."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real, Shape
from bsctl.estimation.bayes.dictionary import TILE, fine_grid

COHERENT, CFO, POWER = range(3)
MOST_PATHS = 5  # a sixth path seldom holds a hundredth of the power
MOST_HYPOTHESES = 16  # a beam spread over more than these has lost 12 dB already

# The rows of `Workspace.scores`, `Workspace.vectors`, and the columns of `Hypotheses.facts`.
SCORE, STEP, TRIAL, MATCH = range(4)
RECEIVED, ALIGNED, RESIDUAL, SLOPE_DOWN, SLOPE_ACROSS, ATOM = range(6)
WEIGHT, PATHS, VARIANCE = range(3)


class Model(NamedTuple):
    """One episode's terms. A negative `noise` is not known yet."""

    feedback: int
    noise: float
    level: float  # the log power of the site's usual strongest path
    gain_trust: float  # 0 until that level is known, then 1
    paths: int
    roots: int
    shaping: int
    refinements: int


class Shifters(NamedTuple):
    """A `Response`, as the kernels take it."""

    lags: Real  # each element's own phase, in turns
    states: Complex
    code_of_phase: PhaseCodes


class Hypotheses(NamedTuple):
    """Channels that could explain the measurements. The last one is scratch."""

    places: Real  # (hypothesis, path, row or column), in cells
    gains: Complex  # (hypothesis, path)
    facts: Real  # (hypothesis, fact): its probability, its paths, the variance that it leaves


class Workspace(NamedTuple):
    scores: Real  # (row, scanned)
    sums: Integers  # (real or imaginary, TILE)
    vectors: Complex  # (row, probes); the atoms of a hypothesis begin at row ATOM
    system: Complex  # the normal equations of a hypothesis' gains
    matrices: Real  # (hypothesis, real or imaginary, elements); the last one is the beam
    ramp: Real  # (real or imaginary, columns)
    blend: Complex  # each hypothesis' part in the beam


def allocate(shape: Shape, probes: int) -> tuple[Hypotheses, Workspace]:
    rows, columns = fine_grid(shape)
    slots = MOST_HYPOTHESES + 1
    hypotheses = Hypotheses(
        np.zeros((slots, MOST_PATHS, 2), np.float32),
        np.zeros((slots, MOST_PATHS), np.complex64),
        np.zeros((slots, 3), np.float32),
    )
    return hypotheses, Workspace(
        np.zeros((4, rows * columns + TILE), np.float32),
        np.zeros((2, TILE), np.int16),
        np.zeros((ATOM + MOST_PATHS, probes), np.complex64),
        np.zeros((MOST_PATHS, MOST_PATHS + 1), np.complex64),
        np.zeros((slots, 2, shape[0] * shape[1]), np.float32),
        np.zeros((2, shape[1]), np.float32),
        np.zeros(slots, np.complex64),
    )
