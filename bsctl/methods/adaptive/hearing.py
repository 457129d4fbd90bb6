"""From the rounds that an episode has measured to what an array model is given."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.models.values import Apparatus, Arrival
from bsctl.sounding.arrivals import LEAST_SHARE, MOST_ARRIVALS, split
from bsctl.sounding.taps import Measurements
from bsctl.sounding.timing import at_delays, slip

_PULSE_TAPS = 1  # each way from the strongest tap hold nearly all of an arrival's power

# The values (arrivals, measurements), the variance of one value, and the arrivals. That variance is
# −1 if neither the user nor the taps tell it.
Separated: TypeAlias = tuple[Complex, float, tuple[Arrival, ...]]


def separate(
    rounds: Sequence[Measurements], probes: int, apparatus: Apparatus, *, timing_holds: bool
) -> Separated:
    """Split rounds into arrivals, which are looked for among their first `probes` measurements."""
    if len(rounds) == 1:
        return _separate(rounds[0], probes, apparatus)
    if timing_holds or min(own.window for own in rounds) == 1:
        return _separate(_joined(rounds), probes, apparatus)
    values, noise, arrivals = _separate(rounds[0], len(rounds[0]), apparatus)
    delays = np.array([arrival.delay_taps for arrival in arrivals])
    later = [at_delays(own, delays + slip_of(own, arrivals)) for own in rounds[1:]]
    return np.hstack([values, *later]), noise, arrivals


def slip_of(later: Measurements, arrivals: Sequence[Arrival]) -> float:
    """Return by how many taps the `arrivals` come later in another round. It is 0 without taps."""
    return slip(later, *np.transpose(arrivals)) if arrivals and later.window > 1 else 0.0


def power_of(measured: Measurements, apparatus: Apparatus) -> float:
    """Return the power of a round's last measurement."""
    values = measured.values[-1].tolist()
    if apparatus.feedback == "power":
        return float(sum(abs(value) ** 2 for value in values))
    return float(abs(sum(values)) ** 2)


def _separate(measured: Measurements, probes: int, apparatus: Apparatus) -> Separated:
    noise = apparatus.noise_variance
    if measured.window == 1:
        return measured.values.T, -1.0 if noise is None else noise, ()
    tap_noise = measured.floor if noise is None else noise / measured.window
    is_known = math.isfinite(tap_noise)
    values = np.ascontiguousarray(measured.values, complex)
    if apparatus.feedback == "power":
        # Without phase, arrivals cannot be added up, so the carrier gets only the strongest.
        count = MOST_ARRIVALS if apparatus.wideband else 1
        magnitudes, arrivals, width = _peaks(np.abs(values) ** 2, measured.taps, probes, count)
        return magnitudes, tap_noise * width if is_known else -1.0, arrivals
    taps = np.ascontiguousarray(measured.taps, np.int64)
    found = split(values, taps, probes, tap_noise if is_known else 0.0)
    arrivals = tuple(map(Arrival, found.delays.tolist(), found.shares.tolist()))
    return found.values, tap_noise * found.noise_gain if is_known else -1.0, arrivals


def _peaks(
    powers: Real, taps: Integers, probes: int, most: int
) -> tuple[Complex, tuple[Arrival, ...], int]:
    """Return the magnitudes and arrivals at the `most` highest peaks, and the first one's taps."""
    energies = powers[:probes].sum(axis=0)
    total, free = energies.sum() + 1e-300, np.ones(len(taps), bool)
    peaks: list[tuple[Arrival, np.ndarray]] = []
    while len(peaks) < most and free.any():
        centre = taps[np.where(free, energies, -1).argmax()]
        near = free & (np.abs(taps - centre) <= _PULSE_TAPS)
        share = float(powers[:probes, near].sum() / total)
        if peaks and share < LEAST_SHARE * peaks[0][0].share:
            break
        peaks.append((Arrival(float(centre), share), near))
        free = free & ~near
    magnitudes = np.sqrt([powers[:, near].sum(axis=1) for _, near in peaks]).astype(complex)
    return magnitudes, tuple(arrival for arrival, _ in peaks), int(peaks[0][1].sum())


def _joined(rounds: Sequence[Measurements]) -> Measurements:
    """Return several rounds as one. A tap that a round dropped counts as 0 in it."""
    first = rounds[0]
    if first.window == 1 or {own.window for own in rounds} != {first.window}:
        sums = [own.sums if own.window > 1 else own.values[:, 0] for own in rounds]
        return Measurements.of_sums(np.concatenate(sums))
    values = np.zeros((sum([len(own.values) for own in rounds]), first.window), complex)
    taps, start = set(), 0
    for own in rounds:
        stop = start + len(own.values)
        values[start:stop, own.taps], start = own.values, stop
        taps.update(own.taps.tolist())
    kept = np.array(sorted(taps))
    return Measurements(values.take(kept, axis=1), kept, first.window, first.floor)
