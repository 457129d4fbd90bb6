"""The beam with the least expected loss over channels that were drawn from the posterior."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.response import PHASE_BINS, Response
from bsctl.models.table.atoms import power

SHAPING_STEPS = 3
SIDELOBES = 0.03  # a beam that misses a channel still gives it about this share of the best power
ALIKE = 0.3  # the overlap above which two draws are one guess, and not rivals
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


def aim(means: Complex, samples: Complex, response: Response, may_widen: bool) -> Aim:
    """Shape a beam for the `means` (draws, elements), and judge it on the `samples`.

    The samples hold the scatter that the probes could not see. No beam can be aimed at it, but it
    adds to the loss. A beam that may not widen serves only the likeliest channel and its like.
    """
    elements = response.elements.ravel().astype(np.complex64)
    best = _best_powers(samples, response)
    channels = means * elements.conj() / np.sqrt(best * len(elements))[:, None]
    overlaps = power(channels.conj() @ channels.T)
    sizes = np.sqrt(overlaps.diagonal()) + 1e-12
    likeliest = int(np.log(overlaps / sizes[:, None] + 1e-5).sum(axis=1).argmax())
    alike = overlaps[likeliest] >= ALIKE * sizes[likeliest] * sizes
    served = channels if may_widen or not alike.any() else channels[alike]
    codes = quantized(_shaped(channels[likeliest], served), served, response)
    weights = response.weights(codes).ravel().astype(np.complex64)
    share = power(samples @ weights.conj()) / best
    within = 0.5 + 0.5 * np.tanh(np.log(2 * share + 1e-9) / EDGE)
    predicted = float(abs(np.vdot(weights, means[likeliest])) ** 2)
    return Aim(codes, float(within.mean()), predicted, float(np.sort(best)[len(best) // 2]))


def _best_powers(channels: Complex, response: Response) -> Real:
    """Return the power of each channel's quantized conjugate beam, averaged over its phase."""
    sizes = np.abs(channels) * np.abs(response.elements).ravel().astype(np.float32)
    kept = float(np.sinc(1 / len(response.states))) ** 2
    powers = kept * sizes.sum(axis=1) ** 2 + (1 - kept) * (sizes**2).sum(axis=1)
    return np.asarray(powers / sizes.shape[1] + 1e-30)


def _shaped(weights: Complex, channels: Complex) -> Complex:
    """Return `weights` with phases that raise the mean logarithm of the power over `channels`."""
    for _ in range(SHAPING_STEPS):
        measured = channels @ (weights.conj() / (np.abs(weights) + 1e-30))
        weights = (measured.conj() / (power(measured) + 5 * SIDELOBES)) @ channels
    return np.asarray(weights)


def quantized(weights: Complex, channels: Complex, response: Response) -> PhaseCodes:
    """Round under several overall phases, and keep the best. At 1 or 2 bits they differ much."""
    states = len(response.states)
    tries = max(32 // states, 1)
    # Each try also moves on by one state, which matters if the states are unevenly spaced.
    offsets = np.arange(tries) * (1 + 1 / tries) * (PHASE_BINS / states)
    bins = np.angle(weights) * (PHASE_BINS / (2 * np.pi)) + PHASE_BINS + offsets[:, None]
    codes = response.code_of_phase[bins.astype(int) % PHASE_BINS]
    measured = response.states.conj().astype(np.complex64)[codes] @ channels.T
    merit = np.log(power(measured) + SIDELOBES).sum(axis=1)
    return np.asarray(codes[merit.argmax()].reshape(response.shape))
