"""The simulation's inner loops. In NumPy they would take half of a 2 ms period."""

import numpy as np
from scipy.special import ndtri

from bsctl.arrays import Complex, Integers, Real
from bsctl.golay import LEAD_TAPS
from bsctl.jit import f32, kernel

_ROLL_OFF = 0.5
_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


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
    """Return `values` plus Gaussian noise. Drawing quantiles is faster than NumPy's own way."""
    values = np.array(values, np.complex64, order="C")
    draws = rng.bit_generator.random_raw((values.size + 1) // 2).view(np.uint16)
    _add_drawn(values.ravel().view(np.float32), _QUANTILES, draws, (variance / 2) ** 0.5)
    return values


@kernel
def _add_drawn(parts: Real, table: Real, draws: Integers, scale: float) -> None:
    for index in range(len(parts)):
        parts[index] += f32(scale) * table[draws[index]]
