"""Measuring each element's part of the link, with phase or from power alone.

Both ways use Hadamard patterns, in which all elements radiate. That beats switching one element at
a time by the number of elements in SNR. A random mask under each set of patterns keeps any of them
from being a beam, which could overdrive the receiver.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.quantize import added
from bsctl.hardware.profile import Profile
from bsctl.procedures.calibration.retrieval import Sets, retrieve, transformed
from bsctl.procedures.checks import random_codes
from bsctl.procedures.meter import BATCH, Meter

Progress = Callable[[int], None]

_POWER_SETS = 3  # for each round. Phases can be retrieved from about 4 sets, and reliably from 6.
_LEAST_POWER_PATTERNS = 32  # in a set; with fewer, a wrong solution may fit by chance


@dataclass(frozen=True, eq=False)
class Links:
    """What was measured: codes give the reading `sum(parts * conj(states[codes])) + constant`."""

    parts: Complex
    states: Complex
    constant: complex
    snr_db: float

    def reading(self, codes: PhaseCodes) -> complex:
        return complex(np.vdot(self.states[codes], self.parts)) + self.constant

    def twin(self) -> "Links":
        """Return the other solution, which gives the same power for every pattern of 1 bit."""
        turn = self.states[0] / self.states[0].conjugate()
        return Links(self.parts.conj() * turn, self.states, self.constant.conjugate(), self.snr_db)


def pattern_count(profile: Profile, repeats: int) -> int:
    """Return how many patterns a calibration measures, not counting complements."""
    return _set_count(profile, repeats) * _set_size(profile)


def measure_with_phase(
    meter: Meter, repeats: int, rng: np.random.Generator, progress: Progress
) -> Links:
    """Measure a set of patterns in each round. The meter must subtract complements."""
    array, size = meter.profile.array, _set_size(meter.profile)
    states, seen = array.response().states, []
    for index in range(repeats):
        flips = rng.integers(0, 2, array.shape, np.uint8)
        readings = _measure_set(meter, flips * np.uint8(2 ** (array.bits - 1)), index, progress)
        parts = transformed(readings)[: flips.size].reshape(array.shape) / size
        seen.append(parts * (1.0 - 2 * flips) / states[0].conjugate())
    parts, noise = np.mean(seen, axis=0), np.var(seen, axis=0, ddof=1).mean() / repeats
    return Links(parts, states, 0, _snr_db(parts, noise))


def measure_from_power(
    meter: Meter, repeats: int, rng: np.random.Generator, progress: Progress
) -> Links:
    """Measure magnitudes, and find the parts that explain them best."""
    array = meter.profile.array
    masks = random_codes(array, _set_count(meter.profile, repeats), rng)
    heard = np.abs([_measure_set(meter, mask, index, progress) for index, mask in enumerate(masks)])
    states = array.code_states - array.code_states.mean()
    flat = masks.reshape(len(masks), -1)
    plain, flipped = (
        states[flat].conj(),
        states[added(flat, 2 ** (array.bits - 1), array.bits)].conj(),
    )
    unit = float(np.sqrt(np.mean(heard**2))) or 1
    unknowns, noise = retrieve(
        Sets((plain + flipped) / 2, (plain - flipped) / 2), heard / unit, rng
    )
    parts = unknowns[:-1].reshape(array.shape)
    return Links(parts * unit, states, complex(unknowns[-1] * unit), _snr_db(parts, noise))


def _measure_set(meter: Meter, mask: PhaseCodes, index: int, progress: Progress) -> Complex:
    """Measure `mask`, with the elements turned by half a turn where each Hadamard row is −1."""
    bits, size = meter.profile.array.bits, _set_size(meter.profile)
    columns, readings = np.arange(mask.size).reshape(mask.shape), []
    for first in range(0, size, BATCH):
        rows = np.arange(first, min(first + BATCH, size))[:, None, None]
        negative = (np.bitwise_count(rows & columns) & 1).astype(np.uint8)
        readings.append(meter.matrices(added(negative << bits - 1, mask, bits)))
        progress(index * size + first + len(rows))
    return np.concatenate(readings)


def _set_size(profile: Profile) -> int:
    return 1 << (profile.array.geometry.elements - 1).bit_length()


def _set_count(profile: Profile, repeats: int) -> int:
    if profile.receiver.feedback == "coherent":
        return repeats
    return repeats * _POWER_SETS * max(_LEAST_POWER_PATTERNS // _set_size(profile), 1)


def _snr_db(parts: Complex, noise: float) -> float:
    power = float(np.mean(np.abs(parts) ** 2))
    return float(10 * np.log10(np.clip(power / max(noise, 1e-15 * power, 1e-300) - 1, 1e-3, None)))
