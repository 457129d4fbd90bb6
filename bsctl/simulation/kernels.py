"""What the simulator works out in every episode.

A timed loop wakes with cold caches, and a call of NumPy then costs far more than its arithmetic.
Each of these kernels takes the place of five or ten such calls.
"""

import numpy as np

from bsctl._support.arithmetic import fast_log, fast_phasor, inner
from bsctl._support.compilation import c64, f32, kernel, subkernel
from bsctl._support.types import Complex, Integers, PhaseCodes, Real


@kernel
def fill_outer(matrices: Complex, down: Complex, across: Complex) -> None:
    """Set each of `matrices` to the outer product of one row of `down` and one of `across`."""
    for ray in range(len(down)):
        for row in range(down.shape[1]):
            factor = c64(down[ray, row])
            for column in range(across.shape[1]):
                matrices[ray, row, column] = factor * c64(across[ray, column])


@kernel
def fill_pulses(
    pulses: Complex, sums: Complex, table: Complex, places: Integers, delays: Real, unit: float
) -> None:
    """Read `table` at `places` less each of `delays`, which `unit` turns into its steps."""
    for ray in range(len(delays)):
        steps, total = int(np.rint(delays[ray] * unit)), 0j
        for tap in range(len(places)):
            place = places[tap] - steps
            pulses[ray, tap] = table[place] if 0 <= place < len(table) else c64(0)
            total += pulses[ray, tap]
        sums[ray, 0] = total


@kernel
def fill_weights(weights: Complex, codes: PhaseCodes, states: Complex, elements: Complex) -> None:
    """Set the `weights` of one matrix of `codes` to each one's state times its element."""
    flat_weights, flat_codes = weights.reshape(len(elements)), codes.reshape(len(elements))
    for n in range(len(elements)):
        flat_weights[n] = states[flat_codes[n] & (len(states) - 1)] * elements[n]


@kernel
def fill_taps(taps: Complex, weights: Complex, matrices: Complex, pulses: Complex) -> None:
    """Set each probe's `taps` to the arrivals' pulses, each times what the probe measures of it."""
    for probe in range(len(weights)):
        for tap in range(taps.shape[1]):
            taps[probe, tap] = 0
        for ray in range(len(matrices)):
            part = inner(weights[probe], matrices[ray])
            for tap in range(taps.shape[1]):
                taps[probe, tap] += part * pulses[ray, tap]


@kernel
def add_noise(values: Complex, stream: int, first: int, variance: float) -> None:
    """Add the Gaussian noise of a `stream`, from its place `first` on, to all `values`.

    Each place is hashed as in SplitMix64 (Steele, Lea and Flood, 2014), so there is no generator to
    set for each episode. Half of the hash gives the size and half the phase, as in Box and Muller.
    """
    flat, start = values.reshape(values.size), _mixed(np.uint64(stream))
    for n in range(len(flat)):
        bits = _mixed(start + np.uint64(first + n) * np.uint64(0x9E3779B97F4A7C15))
        share = (f32(np.int32(bits >> np.uint64(33))) + f32(0.5)) * f32(2.0**-31)
        size = np.sqrt(f32(variance) * abs(fast_log(share)))
        turn = fast_phasor(f32(np.int32(bits)) * f32(2.0**-32))
        flat[n] += complex(size * turn.real, size * turn.imag)


@subkernel
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
