"""The recent episodes, kept in arrays of fixed shapes so that they can be saved with a site."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real

PAGES = 72  # codebooks: about 1,800 episodes
LINES = 32  # episodes on a page; a codebook that lasts longer fills further pages
MOST_PROBES = 64


@dataclass
class Memory:
    """A ring of pages. Each holds one codebook and the episodes that measured it.

    Attributes:
        serial: (pages,). Counts the pages from 1 in the order of writing. It is 0 for a blank one.
        codes: (pages, width, elements). The first probes of the codebook.
        values: (pages, lines, width). Each episode's measurements, scaled to a mean power of 1,
            so that strong and weak users count alike and units do not matter.
        lengths: (pages, lines). How many probes each measured, or 0 for a blank line.
        noise: (pages, lines). The noise variance of `values`.
        cluster: (pages, lines). The learned response that each is assigned to, plus 1, or 0.
        gain: (pages, lines). Its gain on that response.
        misfit: (pages, lines). The variance of its values about that response's.
    """

    serial: Integers
    codes: PhaseCodes
    values: Complex
    lengths: Integers
    noise: Real
    cluster: Integers
    gain: Complex
    misfit: Real

    @classmethod
    def load(cls, arrays: Mapping[str, np.ndarray], width: int, elements: int) -> "Memory":
        """Copy `arrays`, cut or padded to `width` probes. What they lack starts blank."""
        lines = PAGES, LINES
        memory = cls(
            serial=np.zeros(PAGES, np.int64),
            codes=np.zeros((PAGES, width, elements), np.uint8),
            values=np.zeros((*lines, width), np.complex64),
            lengths=np.zeros(lines, np.uint8),
            noise=np.zeros(lines, np.float32),
            cluster=np.zeros(lines, np.uint8),
            gain=np.zeros(lines, np.complex64),
            misfit=np.zeros(lines, np.float32),
        )
        for name, target in memory.arrays().items():
            if (source := arrays.get(name)) is not None:
                shared = tuple(map(slice, map(min, source.shape, target.shape)))
                target[shared] = source[shared]
        np.minimum(memory.lengths, width, out=memory.lengths)
        return memory

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def remember(self, codes: PhaseCodes, values: Complex, noise: float) -> None:
        """Keep what the first probes of `codes` (probes, elements) measured."""
        width = self.codes.shape[1]
        codes, values = codes[:width], values[:width].astype(complex)
        unit = float(np.mean(np.abs(values) ** 2))
        if not 1e-280 < unit < 1e280:
            return
        page = int(self.serial.argmax())
        line = int(np.count_nonzero(self.lengths[page]))
        same = self.serial[page] and np.array_equal(self.codes[page, : len(codes)], codes)
        if line == LINES or not same:
            serial, page, line = self.serial[page] + 1, int(self.serial.argmin()), 0
            for array in self.arrays().values():
                array[page] = 0
            self.serial[page], self.codes[page, : len(codes)] = serial, codes
        self.values[page, line, : len(values)] = values / unit**0.5
        self.lengths[page, line] = len(values)
        self.noise[page, line] = min(max(noise / unit, 0), 1)

    def take_assignments(self, studied: "Memory") -> None:
        """Copy the assignments of an earlier copy, on the pages that are still the same."""
        same = self.serial == studied.serial
        self.cluster[same] = studied.cluster[same]
        self.gain[same] = studied.gain[same]
        self.misfit[same] = studied.misfit[same]
