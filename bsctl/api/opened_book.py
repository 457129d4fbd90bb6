"""What `bsctl.open_bench` returns for a radio with stored beams."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Real
from bsctl.api.opened_bench import OpenBench
from bsctl.codebook.stored import stored_beam
from bsctl.errors import InputError
from bsctl.hardware.book import book_weights, needs_elements
from bsctl.methods.arguments import whole
from bsctl.procedures.book import BookSweep, measure_book, powers_of
from bsctl.selector import BeamSelector


class OpenBook(OpenBench):
    """A bench whose beams are chosen by their index, counted from 0."""

    @property
    def beams(self) -> int:
        """How many beams the radio has stored."""
        return self.profile.array.beams or 0

    def select(self, index: int) -> float:
        """Hold a stored beam. Return its power in dB, which is dBm from a power meter."""
        return self._hold(stored_beam(whole("The beam", index, 0, self.beams - 1)).codes)

    def measure(self, indices: ArrayLike, taps: bool = False) -> Real:
        """Return the linear powers of some beams, as a `BeamSelector` expects them.

        The radio is left on the last of them, so select a beam afterwards.
        """
        given = np.array(indices, object)
        if taps or given.ndim != 1 or not given.size:
            raise InputError(
                f"{self.profile.name} measures the powers of stored beams, so give a list of their "
                "indices, and no taps."
            )
        beams = [whole("A beam", index, 0, self.beams - 1) for index in given]
        with self._using() as meter:
            return powers_of(meter, beams)

    def selector(self, **arguments: Any) -> BeamSelector:
        """Return a `BeamSelector` that fits this bench. `arguments` add to or replace its own."""
        array = self.profile.array
        fitting = {"beams": self.beams, "weights": array.weights and book_weights(array)}
        return BeamSelector(**fitting | arguments)

    def sweep(  # type: ignore[override]
        self,
        *,
        out: str | Path | None = None,
        progress: Callable[[int], None] = lambda done: None,
        then_close: bool = False,
    ) -> BookSweep:
        """Measure every beam. The arguments are those of an ordinary bench's `sweep`."""
        from bsctl.reports.sweep import require_room, save_book_sweep  # matplotlib is slow

        if out is not None:
            require_room(Path(out))
        with self._using() as meter:
            sweep = BookSweep(np.full(self.beams, np.nan), meter.bench.is_rehearsal())
            try:
                measure_book(meter, sweep, progress)
            finally:
                if then_close:
                    self.close()
                if out is not None and not np.isnan(sweep.power_db).all():
                    save_book_sweep(sweep, Path(out))
        return sweep

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise needs_elements(self.profile, "This method", "Use select, measure, sweep or selector.")

    point = apply = invert_element = measure_channel = _refuse
    aligner = calibrate = calibration_from = _refuse
