"""Circulant shifts, and the codebook that they make of a base matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsctl._support.types import Integers, PhaseCodes, Shape
from bsctl.codebook.quantize import added


def shifted(codes: PhaseCodes, shifts: Integers) -> PhaseCodes:
    """Return `codes` (rows, columns) rolled down and to the right by each of `shifts` (..., 2)."""
    windows = sliding_window_view(np.tile(codes, (2, 2)), codes.shape)
    starts = -np.asarray(shifts) % codes.shape
    return np.asarray(windows[starts[..., 0], starts[..., 1]])


def random_shifts(shape: Shape, count: int, rng: np.random.Generator) -> Integers:
    """Return distinct shifts (count, 2)."""
    return np.column_stack(np.divmod(rng.permutation(shape[0] * shape[1])[:count], shape[1]))


@dataclass(frozen=True, eq=False)
class Codebook:
    """The probes of an episode: every base matrix under every shift, plus `trim`, modulo 2ᵇ.

    `bases` is (matrices, rows, columns) and `shifts` is (shifts, 2). Compressive methods have one
    base matrix. Sweeps and power-only probes have one a probe, and only the shift (0, 0).
    """

    bases: PhaseCodes
    shifts: Integers
    trim: PhaseCodes
    bits: int

    def __len__(self) -> int:
        return len(self.bases) * len(self.shifts)

    @classmethod
    def of_matrices(cls, codes: PhaseCodes, bits: int) -> "Codebook":
        return cls(codes, np.zeros((1, 2), int), np.zeros_like(codes[0]), bits)

    @cached_property
    def codes(self) -> PhaseCodes:
        """What the array applies: (probes, rows, columns)."""
        probes = self.bases
        if self.shifts.tolist() != [[0, 0]]:
            probes = np.concatenate([shifted(base, self.shifts) for base in self.bases])
        return added(probes, self.trim, self.bits)
