"""The simulation's inner loops. In NumPy they would take half of a 2 ms period."""

import numpy as np
from scipy.special import ndtri

from bsctl._support.compilation import c64, f32, kernel
from bsctl._support.types import Complex, Integers, Real
from bsctl.channels.matrices import Rays
from bsctl.sounding.golay import LEAD_TAPS

_ROLL_OFF = 0.5
_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def through(rays: Rays, weights: Complex) -> Complex:
    """Return each ray's part of `sum(H * conj(W))`, as (probes, rays)."""
    parts = np.empty((len(weights), len(rays.down)), np.complex64)
    scratch = np.empty((2, *weights.shape[1:]), np.complex64)
    flat = np.ascontiguousarray(weights, np.complex64).reshape(len(weights), -1)
    _project(parts, flat, rays.down, rays.across, scratch)
    return parts


@kernel
def _project(
    parts: Complex, weights: Complex, down: Complex, across: Complex, scratch: Complex
) -> None:
    """Take ⟨W, H⟩ as two real products, of W with H and with −jH, which need no shuffling."""
    plain, turned = scratch[0].reshape(-1).view(np.float32), scratch[1].reshape(-1).view(np.float32)
    for ray in range(len(down)):
        for row in range(down.shape[1]):
            for column in range(across.shape[1]):
                value = c64(down[ray, row]) * c64(across[ray, column])
                scratch[0, row, column] = value
                scratch[1, row, column] = complex(value.imag, -value.real)
        for probe in range(len(weights)):
            own, real, imag = weights[probe].view(np.float32), f32(0), f32(0)
            for n in range(len(own)):
                real += own[n] * plain[n]
                imag += own[n] * turned[n]
            parts[probe, ray] = complex(real, imag)


@kernel
def add_frames(samples: Complex, parts: Complex, waveforms: Real) -> None:
    """Add `parts @ waveforms` to `samples`."""
    for probe in range(len(samples)):
        for ray in range(len(waveforms)):
            a, b = parts[probe, ray].real, parts[probe, ray].imag
            for n in range(samples.shape[1]):
                samples[probe, n] += c64(complex(a * waveforms[ray, n], b * waveforms[ray, n]))


@kernel
def add_waveforms(waveforms: Real, delays_chips: Real, echoes: Real) -> None:
    """Add the frame as it arrives by each ray, (rays, samples), through a raised-cosine pulse.

    However that pulse is delayed, its samples sum to 1.
    """
    for ray in range(len(waveforms)):
        for tap in range(len(echoes)):
            late = tap - LEAD_TAPS - delays_chips[ray]
            window = np.sinc(_ROLL_OFF * late + 0.5) + np.sinc(_ROLL_OFF * late - 0.5)
            pulse = f32(np.sinc(late) * window * (np.pi / 4))
            for sample in range(echoes.shape[1]):
                waveforms[ray, sample] += pulse * echoes[tap, sample]


def noisy(values: Complex, variance: float, rng: np.random.Generator) -> Complex:
    """Add Gaussian noise, in place if it can. Drawing quantiles is faster than NumPy's own way."""
    values = np.ascontiguousarray(values, np.complex64)
    draws = rng.bit_generator.random_raw((values.size + 1) // 2).view(np.uint16)
    _add_drawn(values.ravel().view(np.float32), _QUANTILES, draws, (variance / 2) ** 0.5)
    return values


@kernel
def _add_drawn(parts: Real, table: Real, draws: Integers, scale: float) -> None:
    for index in range(len(parts)):
        parts[index] += f32(scale) * table[draws[index]]
