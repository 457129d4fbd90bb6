"""Marks: short texts by which a resumed run knows that it has the same channels as before.

A hash would differ between machines, whose last digits differ. So a mark holds sums to which every
channel contributes with a phase of its own, and marks are compared with a tolerance. Transposing,
conjugating, reordering or changing even one channel moves the sums by far more than rounding does.
"""

import math
from collections.abc import Iterable

import numpy as np

from bsctl._support.types import Complex, Real

_PREFIX = "v2 "
_TOLERANCE = 1e-6


def scattered(count: int) -> Complex:
    """Return `count` unit phasors without a pattern, the same on every machine."""
    # NumPy promises never to change the stream of its legacy generator.
    return np.asarray(np.exp(2j * np.pi * np.random.RandomState(0).random_sample(count)))


def ray_weights(row: Real, column: Real, delay_ns: Real) -> Complex:
    """Return a phasor for each ray that depends on its direction and its delay."""
    # The factors are irrational, so that a symmetry, such as swapping rows and columns, shows.
    radians = math.sqrt(131) * row + math.sqrt(47) * column + delay_ns / math.sqrt(89)
    return np.asarray(np.exp(1j * radians))


def mark_of(digests: Complex, levels_db: Real) -> str:
    """Return the mark of channels that have these digests and levels, in the order of episodes."""
    weights = scattered(len(digests))
    shapes, levels = np.sum(weights * digests), np.sum(weights * levels_db / 10)
    sums = (shapes.real, shapes.imag, levels.real, levels.imag)
    return f"{_PREFIX}{len(digests)} " + " ".join(f"{value:.8f}" for value in sums)


def is_current(mark: str) -> bool:
    return mark.startswith(_PREFIX)


def agree(mark: str, other: str) -> bool:
    first, second = (_numbers(text.removeprefix(_PREFIX)) for text in (mark, other))
    return len(first) == len(second) and np.allclose(first, second, rtol=0, atol=_TOLERANCE)


def agrees_with_version_1(mark: str, count: int, sample: Iterable[Complex]) -> bool:
    """Check a version 1 mark: the count, and a sum over two corners of about 50 channels."""
    corners = sum(abs(matrix[0, 0] + matrix[-1, -1]) for matrix in sample)
    stored = _numbers(mark)
    return (
        len(stored) == 2 and stored[0] == count and math.isclose(stored[1], corners, rel_tol=1e-6)
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []
