"""From the rounds that an episode has measured to what an array model is given."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex
from bsctl.models.values import Arrival, Setting
from bsctl.sounding.arrivals import split
from bsctl.sounding.taps import Measurements

_PULSE_TAPS = 1  # each way from the strongest tap hold nearly all of an arrival's power


class Separated(NamedTuple):
    values: Complex  # (arrivals, measurements)
    noise: float  # the variance of one value, or −1 if neither the user nor the taps tell it
    arrivals: tuple[Arrival, ...]


def separate(measured: Measurements, probes: int, setting: Setting) -> Separated:
    """Split measurements into arrivals, which are looked for among the first `probes` of them."""
    noise = setting.noise_variance
    if measured.window == 1:
        return Separated(measured.values.T, -1.0 if noise is None else noise, ())
    tap_noise = measured.floor if noise is None else noise / measured.window
    is_known = math.isfinite(tap_noise)
    values = np.ascontiguousarray(measured.values, complex)
    if setting.feedback == "power":  # without phase, only the strongest arrival can be used
        powers = np.abs(values) ** 2
        strongest = measured.taps[powers[:probes].sum(axis=0).argmax()]
        near = np.abs(measured.taps - strongest) <= _PULSE_TAPS
        share = powers[:probes, near].sum() / (powers[:probes].sum() + 1e-300)
        magnitudes = np.sqrt(powers[:, near].sum(axis=1))[None].astype(complex)
        noise = tap_noise * near.sum() if is_known else -1.0
        return Separated(magnitudes, noise, (Arrival(float(strongest), float(share)),))
    taps = np.ascontiguousarray(measured.taps, np.int64)
    found = split(values, taps, probes, tap_noise if is_known else 0.0)
    arrivals = tuple(map(Arrival, found.delays.tolist(), found.shares.tolist()))
    return Separated(found.values, tap_noise * found.noise_gain if is_known else -1.0, arrivals)


def joined(rounds: Sequence[Measurements]) -> Measurements:
    """Return several rounds as one. A tap that a round dropped counts as 0 in it."""
    first = rounds[0]
    if len(rounds) == 1:
        return first
    if any(own.window != first.window for own in rounds):
        return Measurements.of_sums(np.concatenate([own.sums for own in rounds]))
    taps = sorted({tap for own in rounds for tap in own.taps.tolist()})
    values, start = np.zeros((sum(map(len, rounds)), first.window), complex), 0
    for own in rounds:
        values[start : start + len(own), own.taps] = own.values
        start += len(own)
    kept = np.array(taps)
    return Measurements(values.take(kept, axis=1), kept, first.window, first.floor)
