"""How the phase of an episode's measurements drifts, and how to undo that for a known channel.

A moving user, or a receiver with an oscillator of its own, turns the phase by a *step* from each
probe to the next. Between two rounds so much time passes that the phase may be lost altogether.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers

STEP_REACH = 2.5  # standard deviations of the step that are searched


class Drift(NamedTuple):
    """What is not known about the phases of the probes of one episode.

    Attributes:
        starts: The first probe of each later round, whose phase has nothing to do with the others.
        step_spread: The standard deviation of the step, in radians. It is 0 if the phase holds,
            and infinite if every step is equally likely.
        tried_in_phase: Whether the beams that were tried share the phase of the probes.
    """

    starts: tuple[int, ...] = ()
    step_spread: float = 0.0
    tried_in_phase: bool = True

    def rounds(self, probes: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise((0, *self.starts, probes))]

    def first(self, probes: int) -> "Drift":
        """Return the drift of the first `probes` alone."""
        return self._replace(starts=tuple(start for start in self.starts if start < probes))

    @property
    def largest_step(self) -> float:
        return min(STEP_REACH * self.step_spread, math.pi)


STILL = Drift()
OFFSET = Drift((), math.inf, tried_in_phase=False)  # that of cfo feedback


@lru_cache(1024)
def ticks(starts: tuple[int, ...], probes: int) -> Integers:
    """Return the place of each probe in its round."""
    lengths = np.diff((0, *starts, probes))
    return np.concatenate([np.arange(length) for length in lengths])


def undoing(products: Complex, drift: Drift) -> Complex:
    """Return the turns of phase that best undo `drift`, for each row of `products`.

    A row holds the measurements times the conjugates of what one channel would measure. The turns
    make its sum largest, and bring all rounds to the phase of the first.
    """
    rounds = drift.rounds(products.shape[1])
    turns = np.ones(products.shape, complex)
    if drift.step_spread:
        step = _likeliest_step([products[:, own] for own in rounds], drift.largest_step)
        for own in rounds:
            turns[:, own] = np.exp(-1j * step[:, None] * centred(own.stop - own.start))
    first, *later = (np.angle((products * turns)[:, own].sum(axis=1)) for own in rounds)
    for own, phase in zip(rounds[1:], later, strict=True):
        turns[:, own] *= np.exp(1j * (first - phase))[:, None]
    return turns


def _likeliest_step(rounds: list[Complex], largest: float) -> np.ndarray:
    points = 4 * max(own.shape[1] for own in rounds)
    steps = np.arange(points) * (2 * np.pi / points)
    allowed = np.minimum(steps, 2 * np.pi - steps) <= largest + 1e-9
    step = steps[(sum(np.abs(np.fft.fft(own, points)) for own in rounds) * allowed).argmax(axis=1)]
    pull = curvature = np.zeros(len(step))
    for own in rounds:  # one step of Newton's method
        time = centred(own.shape[1])
        turned = own * np.exp(-1j * step[:, None] * time)
        total, slope, bend = turned.sum(axis=1), turned @ time, turned @ time**2
        size = np.abs(total) + 1e-150
        pull = pull + (total.conj() * slope).imag / size
        curvature = curvature + ((total.conj() * bend).real - np.abs(slope) ** 2) / size
    reach = min(np.pi / points, largest)
    return np.asarray(step + np.clip(pull / np.maximum(curvature, 1e-30), -reach, reach))


def centred(count: int) -> np.ndarray:
    """Return the times of a round's probes, counted in probes from its middle."""
    return np.arange(count) - (count - 1) / 2
