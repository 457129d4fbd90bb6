"""What a round measured, reduced to the taps that matter."""

import math
from dataclasses import dataclass

import numpy as np

from bsctl._support.arithmetic import power
from bsctl._support.compilation import kernel
from bsctl._support.types import Complex, Integers, Real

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
    """Return the strongest of `taps` (probes, taps), which keep their type."""
    probes, window = taps.shape
    if window <= MOST_TAPS:
        return Measurements(taps, np.arange(window), window)
    whole = np.ascontiguousarray(taps, np.complex64 if taps.dtype == np.complex64 else complex)
    values, kept = np.empty((probes, MOST_TAPS), whole.dtype), np.empty(MOST_TAPS, np.int64)
    floor = _choose(whole, np.empty(window), kept, values)
    if whole.dtype != taps.dtype:
        values = taps.take(kept, axis=1)
    return Measurements(values, kept, window, floor / probes)


@kernel
def _choose(taps: Complex, energy: Real, kept: Integers, values: Complex) -> float:
    """Set `kept` to the strongest taps, in rising order, and `values` to theirs.

    Return the mean energy of the others.
    """
    for tap in range(len(energy)):
        energy[tap] = 0
    for probe in range(len(taps)):
        for tap in range(len(energy)):
            energy[tap] += power(np.complex128(taps[probe, tap]))
    for _ in range(len(kept)):
        strongest = 0
        for tap in range(len(energy)):
            if energy[tap] > energy[strongest]:
                strongest = tap
        energy[strongest] = -1
    count, dropped = 0, 0.0
    for tap in range(len(energy)):
        if energy[tap] < 0:
            kept[count] = tap
            for probe in range(len(taps)):
                values[probe, count] = taps[probe, tap]
            count += 1
        else:
            dropped += energy[tap]
    return dropped / (len(energy) - len(kept))
