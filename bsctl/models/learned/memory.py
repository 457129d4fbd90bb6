"""The recent episodes, which the learned model studies."""

from typing import Any

import numpy as np

from bsctl._support.state import About, Learner, State, resized
from bsctl._support.types import Complex, Integers, PhaseCodes, Real

PAGES = 72  # codebooks: about 1,800 episodes
LINES = 32  # episodes on a page; a codebook that lasts longer fills further pages
MOST_PROBES = 64
CLUSTERS = 96  # the memory then holds about 20 episodes for each
PREFIX = "array.learned."  # of the names in a state


class Memory(Learner):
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

    def __init__(self, probes: int, elements: int, states: int) -> None:
        def kept(name: str, shape: tuple[int, ...], kind: type, **limits: float) -> Any:
            return self.declare(PREFIX + name, np.zeros(shape, kind), About.DEVICE, **limits)

        self._width, lines = min(probes, MOST_PROBES, elements), (PAGES, LINES)
        self.serial: Integers = kept("serial", (PAGES,), np.int64, least=0)
        codes, values = (PAGES, self._width, elements), (*lines, self._width)
        self.codes: PhaseCodes = kept("codes", codes, np.uint8, most=states - 1, loose_axis=1)
        self.values: Complex = kept("values", values, np.complex64, loose_axis=2)
        self.lengths: Integers = kept("lengths", lines, np.uint8, most=MOST_PROBES)
        self.noise: Real = kept("noise", lines, np.float32, least=0, most=1)
        self.cluster: Integers = kept("cluster", lines, np.uint8, most=CLUSTERS)
        self.gain: Complex = kept("gain", lines, np.complex64)
        self.misfit: Real = kept("misfit", lines, np.float32, least=0)

    def remember(self, codes: PhaseCodes, values: Complex, noise: float) -> None:
        """Keep what the first probes of `codes` (probes, elements) measured."""
        width = self.codes.shape[1]
        codes, values = codes[:width], values[:width].astype(complex)
        unit = np.vdot(values, values).item().real / len(values)
        if not 1e-280 < unit < 1e280:
            return
        page = int(self.serial.argmax())
        line = int(np.count_nonzero(self.lengths[page]))
        same = self.serial[page] and self.codes[page, : len(codes)].tobytes() == codes.tobytes()
        if line == LINES or not same:
            serial, page, line = self.serial[page] + 1, int(self.serial.argmin()), 0
            for piece in self._pieces:
                getattr(self, piece.attribute)[page] = 0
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

    def _assign(self, state: State) -> None:
        """Another run may have had another number of probes."""
        super()._assign(state)
        self.codes = resized(self.codes, 1, self._width)
        self.values = resized(self.values, 2, self._width)
        self.lengths = np.minimum(self.lengths, self._width)
