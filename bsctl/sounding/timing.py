"""Finding known arrivals again in a round whose timing has slipped, as a new packet's does."""

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.sounding.arrivals import pulses
from bsctl.sounding.taps import Measurements

_FRACTIONS = np.arange(-4, 5) / 8  # of a tap
_UNFITTED = 0.01  # of a round's power lies outside the assumed pulses
_RIDGE = 1e-3


def slip(later: Measurements, delays: Real, shares: Real) -> float:
    """Return by how many taps arrivals with these `delays` and `shares` come later in a round.

    One of them must lie at the round's strongest tap. Each choice is weighed by how likely the
    round is if every arrival has a random gain of its usual power.
    """
    size = float(np.abs(later.values).max()) + 1e-150
    values = later.values.astype(complex) / size
    energies = (np.abs(values) ** 2).sum(axis=0)
    slips = (later.taps[energies.argmax()] - delays[:, None] + _FRACTIONS).ravel()
    shapes = pulses(delays + slips[:, None], later.taps) * np.sqrt(shares)[:, None]
    error = _UNFITTED + (later.floor / size**2 if later.floor > 0 else 0)
    gram = shapes @ shapes.transpose(0, 2, 1) + error * np.eye(len(delays))
    matches = shapes @ values.T
    explained = (matches.conj() * np.linalg.solve(gram, matches)).real.sum(axis=(1, 2))
    return float(slips[explained.argmax()])


def at_delays(measured: Measurements, delays: Real) -> Complex:
    """Return what came in at each of `delays`, as (arrivals, measurements)."""
    shapes = pulses(delays, measured.taps)
    gram = shapes @ shapes.T + _RIDGE * np.eye(len(delays))
    return np.asarray(np.linalg.solve(gram, shapes @ measured.values.T), complex)
