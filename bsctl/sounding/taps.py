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
    energy = (np.abs(taps).astype(float) ** 2).mean(axis=0)
    order = np.argsort(-energy, kind="stable")
    kept, dropped = np.sort(order[:MOST_TAPS]), order[MOST_TAPS:]
    floor = float(energy[dropped].mean()) if len(dropped) else math.nan
    return Measurements(np.ascontiguousarray(taps[:, kept]), kept, taps.shape[1], floor)
