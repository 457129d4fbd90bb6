"""The stored beams of a beam book, as the `Beam`s that rounds, benches and records handle.

A stored beam's codes are its index as two bytes, the high one first.
"""

import math
from functools import cache

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Shape
from bsctl.codebook.rounds import Beam

MOST_BEAMS = 4096
INDEX_SHAPE, INDEX_BITS = (1, 2), 8


class _Stored(Beam):
    pass


def is_stored(beam: Beam) -> bool:
    return isinstance(beam, _Stored)


@cache
def stored_beam(index: int) -> Beam:
    codes = np.array([divmod(index, 2**INDEX_BITS)], np.uint8)
    codes.flags.writeable = False
    return _Stored(codes)


def index_of(codes: PhaseCodes) -> int:
    return int.from_bytes(codes.tobytes())


def grid_weights(shape: Shape, beams: int) -> Complex:
    """Return plane beams (beams, rows, columns) whose phase slopes cover a whole turn evenly.

    They are numbered row by row, on the grid whose proportions are nearest to the array's.
    """
    rows, columns = shape
    ideal = 1 if rows == 1 else beams if columns == 1 else math.sqrt(beams * rows / columns)
    divisors = [count for count in range(1, beams + 1) if beams % count == 0]
    down = min(divisors, key=lambda count: abs(math.log(count / ideal)))
    along_z, along_x = (
        np.exp(2j * np.pi * np.outer((np.arange(count) + 0.5) / count - 0.5, np.arange(size)))
        for count, size in ((down, rows), (beams // down, columns))
    )
    return np.asarray(np.einsum("ar,bc->abrc", along_z, along_x).reshape(beams, rows, columns))
