"""What each phase code really applies at each element."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Shape

MAX_BITS = 8
PHASE_BINS = 4096  # a multiple of 2·2⁸, so no bin straddles the border between two even states


def even_states(bits: int) -> Complex:
    """Return the unit weight of each code of an ideal phase shifter."""
    return np.asarray(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits))


@dataclass(frozen=True, eq=False)
class Response:
    """The weight of code k at element (r, c) is `states[k] · elements[r, c] / N`."""

    states: Complex
    elements: Complex

    @classmethod
    def ideal(cls, shape: Shape, bits: int) -> "Response":
        return cls(even_states(bits), np.ones(shape, complex))

    @property
    def bits(self) -> int:
        return len(self.states).bit_length() - 1

    @property
    def shape(self) -> Shape:
        rows, columns = self.elements.shape
        return rows, columns

    @cached_property
    def code_of_phase(self) -> PhaseCodes:
        """For each bin of phase from 0 to 2π, the code whose state projects furthest on it."""
        return _code_of_phase(tuple(self.states.tolist()))

    @cached_property
    def trim(self) -> PhaseCodes:
        """The steps to add at each element, after shifting, that best undo its own phase."""
        return self.nearest_state(self.states[0] * self.elements.conj())

    @cached_property
    def _scale(self) -> Complex:
        return np.asarray(self.elements / self.elements.size**0.5)

    @cached_property
    def _alike(self) -> Complex | None:
        """The weight of each code, if that is the same at every element."""
        first = self._scale.flat[0]
        return self.states * first if (self._scale == first).all() else None

    def weights(self, codes: PhaseCodes) -> Complex:
        """Return what the array applies for `codes` (..., rows, columns)."""
        if self._alike is not None:
            return self._alike.take(codes)
        weights = self.states.take(codes)
        weights *= self._scale
        return weights

    def nearest_state(self, wanted: Complex) -> PhaseCodes:
        bins = np.floor(np.angle(wanted) * (PHASE_BINS / (2 * np.pi))).astype(int)
        return np.asarray(self.code_of_phase[bins % PHASE_BINS])

    def beam(self, channel: Complex) -> PhaseCodes:
        """Return the codes of the conjugate beam: `quantize(channel)` on an ideal array."""
        return self.nearest_state(channel * self.elements.conj())


@lru_cache(16)
def _code_of_phase(states: tuple[complex, ...]) -> PhaseCodes:
    """Each design with learned gains makes a new `Response`, but has the same states."""
    wanted = np.exp(2j * np.pi * (np.arange(PHASE_BINS) + 0.5) / PHASE_BINS)
    return np.asarray(np.outer(wanted, np.conj(states)).real.argmax(axis=1), np.uint8)
