"""What a driver returns for a round: checked, correlated, and freed of complements."""

import math
from dataclasses import replace

import numpy as np

from bsctl._support.types import Complex, Integers
from bsctl.errors import EpisodeError
from bsctl.hardware.profile import ReceiverSection
from bsctl.sounding.taps import MOST_TAPS, Measurements, keep_taps

_MOST = 1e30  # a larger reading might not survive single precision


def interpreted(
    reply: Complex | Measurements, probes: int, taps: bool, receiver: ReceiverSection
) -> tuple[Measurements, Complex | None]:
    """Return the measurements in a driver's `reply`, and its Golay samples if it holds any.

    Raises:
        EpisodeError: If the reply has the wrong size, a value that is not finite, or bad taps.
    """
    # This is a copy, since a driver may fill the same array again before the record has it.
    values = np.array(reply.values if isinstance(reply, Measurements) else reply)
    if values.ndim not in (1, 2) or len(values) != probes or not values.size:
        raise EpisodeError(
            f"{receiver.driver} gave measurements of shape {values.shape} for {probes} probes."
        )
    energy = complex(np.vdot(values, values)).real  # which is quicker to find than the largest
    if not (energy < _MOST or np.abs(values).max() < _MOST):
        raise EpisodeError(f"{receiver.driver} gave a measurement that is not finite.")
    if receiver.conjugate:
        values = values.conj()
    if isinstance(reply, Measurements):
        try:
            if taps:
                window, floor = int(reply.window), float(reply.floor)
                bins = checked_taps(reply.taps, values, window, floor)
                return Measurements(values, bins, window, floor), None
            return Measurements.of_sums(values.sum(axis=1)), None
        except (TypeError, ValueError) as error:
            raise EpisodeError(f"{receiver.driver} gave bad Measurements: {error}.") from None
    if values.ndim == 1:
        return Measurements.of_sums(values), None
    frame = receiver.golay.frame
    if values.shape[1] != frame.samples:
        raise EpisodeError(
            f"{receiver.driver} gave {values.shape[1]} samples a probe, not {frame.samples}."
        )
    if taps:
        return Measurements(frame.correlate(values), np.arange(frame.taps), frame.taps), values
    return Measurements.of_sums(frame.measure(values)), values


def checked_taps(given: Integers, values: Complex, window: int, floor: float) -> Integers:
    """Return a copy of the `given` taps, in the type that kernels trust, or raise ValueError."""
    taps = np.asarray(given)
    if taps.ndim != 1 or values.shape[1:] != taps.shape or not taps.size:
        raise ValueError(f"the values have shape {values.shape}, and the taps {taps.shape}")
    bins = taps.tolist()
    if taps.dtype.kind not in "iu" or bins != sorted({*bins}) or bins[0] < 0 or bins[-1] >= window:
        raise ValueError(f"the taps must be rising whole numbers within the window of {window}")
    if window >= 2**32 or floor < 0 or floor == math.inf:
        raise ValueError(f"a window of {window} with a floor of {floor} is out of range")
    return taps.astype(np.int64)


def joined(parts: list[Measurements]) -> Measurements:
    """Return the probes of all `parts`, one after another, on the taps that all of them kept."""
    taps = parts[0].taps
    for part in parts[1:]:
        taps = np.intersect1d(taps, part.taps)
    if not len(taps):
        raise EpisodeError("The patterns and their complements have no tap in common.")
    values = np.concatenate([part.values[:, np.isin(part.taps, taps)] for part in parts])
    return replace(parts[0], values=values, taps=taps)


def half_differences(found: Measurements, patterns: Integers, opposites: Integers) -> Measurements:
    """Subtract each pattern's complement, which removes the part that no pattern changes."""
    values = (found.values[patterns] - found.values[opposites]) / 2
    return replace(found, values=values, floor=found.floor / 2)


def as_recorded(found: Measurements, magnitudes: bool) -> Measurements:
    """Return only the taps that matter, in the single precision that a record keeps."""
    values = np.abs(found.values) if magnitudes else found.values
    values = np.ascontiguousarray(values, np.complex64)
    if values.shape[1] <= MOST_TAPS:
        if values is found.values:
            return found
        return Measurements(values, found.taps, found.window, found.floor)
    kept = keep_taps(values)
    return Measurements(kept.values, found.taps[kept.taps], found.window, kept.floor)
