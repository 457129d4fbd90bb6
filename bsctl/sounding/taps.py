"""What a round measured, reduced to the taps that matter."""

import math
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, Integers

MOST_TAPS = 12  # four arrivals of three taps each; 25 probes then take 2.4 kB in a record


@dataclass(frozen=True, eq=False)
class Measurements:
    """The complex amplitudes of one round. A receiver without phase gives their magnitudes.

    Attributes:
        values: (probes, kept taps). A receiver that gives one number a probe has one column.
        taps: The delay bin of each column, in rising order.
        window: How many taps the receiver has, kept or not.
        floor: The mean power of the taps that were dropped, or NaN if that is not known.
    """

    values: Complex
    taps: Integers
    window: int = 1
    floor: float = math.nan

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of_sums(cls, sums: Complex) -> "Measurements":
        """Wrap one number a probe."""
        return cls(sums[:, None], _ONLY_TAP)

    @property
    def sums(self) -> Complex:
        """The narrowband measurement of each probe."""
        return np.asarray(self.values.sum(axis=1))


_ONLY_TAP = np.zeros(1, np.int64)


def keep_taps(taps: Complex) -> Measurements:
    """Return the strongest of `taps` (probes, taps), which keep their precision."""
    probes, window = taps.shape
    if window <= MOST_TAPS:
        return Measurements(taps, np.arange(window), window)
    by_tap = taps.T.astype(complex, copy=False)
    energy = np.vecdot(by_tap, by_tap).real
    order = energy.argsort(kind="stable")
    kept, dropped = order[-MOST_TAPS:], energy.take(order[:-MOST_TAPS]).tolist()
    kept.sort()
    return Measurements(taps.take(kept, axis=1), kept, window, sum(dropped) / len(dropped) / probes)
