"""The beam with the least expected loss over channels that were drawn from the posterior."""

import math
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.response import PHASE_BINS, Response
from bsctl.models.table.atoms import power

SHAPING_STEPS = 3
SIDELOBES = 0.03  # a beam that misses a channel still gives it about this share of the best power
ALIKE = 0.3  # the overlap above which two draws are one guess, and not rivals
SERVED = 0.6  # of its best power: one step of shaping is enough if every channel gets so much
EDGE = 0.12  # nats, or 0.5 dB: softens the 3 dB limit, since there are only a few draws


class Aim(NamedTuple):
    """A beam and what is expected of it.

    Attributes:
        codes: (rows, columns).
        confidence: The probability that it loses under 3 dB.
        predicted_power: What it measures if the likeliest channel is the true one.
        best_power: What the best beam for the true channel probably measures.
    """

    codes: PhaseCodes
    confidence: float
    predicted_power: float
    best_power: float


class Shaper:
    """Shapes the beams of one array."""

    def __init__(self, response: Response) -> None:
        self.response, elements = response, response.elements.ravel()
        self._undone = (elements.conj() / len(elements) ** 0.5).astype(np.complex64)
        self._conjugates = response.states.conj().astype(np.complex64)
        self._kept = float(np.sinc(1 / len(response.states))) ** 2
        self._summing = np.full(len(elements), self._kept**0.5, np.float32)

    def aim(self, means: Complex, samples: Complex, may_widen: bool) -> Aim:
        """Shape a beam for the `means` (draws, elements), and judge it on the `samples`.

        The samples hold the scatter that the probes could not see. No beam can be aimed at it, but
        it adds to the loss. A beam that may not widen serves the likeliest channel and its like.
        """
        means, samples = means * self._undone, samples * self._undone
        best = self._best_sizes(samples)
        channels = means * np.reciprocal(best)[:, None]
        overlaps = np.abs(channels.conj().dot(channels.T))
        norms = np.sqrt(overlaps.diagonal()) + 1e-12
        likeliest = (np.add.reduce(overlaps) / norms).argmax()
        start = channels[likeliest]
        if not may_widen:
            alike = overlaps[likeliest] >= ALIKE**0.5 * norms.item(likeliest) * norms
            alike[likeliest] = True
            channels = channels[alike]
        codes = quantized(_shaped(start, channels), channels, self.response)
        applied = self._conjugates.take(codes.ravel())
        within = np.tanh(np.log(np.abs(samples.dot(applied)) / best * 2**0.5 + 1e-9) * (2 / EDGE))
        confidence = 0.5 + 0.5 * sum(within.tolist()) / len(within)
        predicted = abs(means[likeliest].dot(applied).item()) ** 2
        best.sort()
        return Aim(codes, confidence, predicted, best.item(len(best) // 2) ** 2)

    def _best_sizes(self, channels: Complex) -> Real:
        """Return what each channel's quantized conjugate beam measures, averaged over its phase."""
        sizes = np.abs(channels)
        sums = sizes.dot(self._summing)
        return np.asarray(np.sqrt(sums * sums + np.vecdot(sizes, sizes) * (1 - self._kept) + 1e-30))


def _shaped(weights: Complex, channels: Complex) -> Complex:
    """Return `weights` with phases that raise the mean logarithm of the power over `channels`."""
    conjugates = channels.conj()
    for _ in range(SHAPING_STEPS):
        measured = conjugates.dot(np.sign(weights))
        powers = power(measured)
        weights = (measured / (powers + 5 * SIDELOBES)).dot(channels)
        if powers.item(powers.argmin()) > SERVED:
            break
    return weights


def quantized(weights: Complex, channels: Complex, response: Response) -> PhaseCodes:
    """Round under several overall phases, and keep the best. At 1 or 2 bits they differ much."""
    states = len(response.states)
    bins = np.arctan2(weights.imag, weights.real) * (PHASE_BINS / (2 * math.pi)) + PHASE_BINS
    if (tries := 32 // states) < 2:
        return response.code_of_phase.take(bins.astype(int), mode="wrap").reshape(response.shape)
    # Each try also moves on by one state, which matters if the states are unevenly spaced.
    offsets = np.arange(tries)[:, None] * ((1 + 1 / tries) * PHASE_BINS / states)
    codes = response.code_of_phase.take((bins + offsets).astype(int), mode="wrap")
    measured = response.states.conj().astype(np.complex64).take(codes).dot(channels.T)
    merit = np.log(power(measured) + SIDELOBES).sum(axis=1)
    return np.asarray(codes[merit.argmax()].reshape(response.shape))
