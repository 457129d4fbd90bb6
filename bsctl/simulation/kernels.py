"""What the simulator works out in every episode.

A timed loop wakes with cold caches, and a call of NumPy then costs far more than its arithmetic.
Each of these kernels takes the place of five or ten such calls.
"""

import numpy as np

from bsctl._support.arithmetic import fast_turns, inner
from bsctl._support.compilation import c64, f32, kernel
from bsctl._support.types import Complex, Integers, PhaseCodes, Real
from bsctl.antenna.response import PHASE_BINS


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
def add_arrivals(taps: Complex, weights: Complex, matrices: Complex, pulses: Complex) -> None:
    """Add to each probe's `taps` each arrival's pulse, times what the probe measures of it."""
    for probe in range(len(weights)):
        for ray in range(len(matrices)):
            part = inner(weights[probe], matrices[ray])
            for tap in range(taps.shape[1]):
                taps[probe, tap] += part * pulses[ray, tap]


@kernel
def add_noise(values: Complex, draws: Integers, quantiles: Real, spread: float) -> None:
    """Add the Gaussian `quantiles` that `draws` pick, two to a value, each times `spread`."""
    for n in range(len(values)):
        real, imag = quantiles[draws[2 * n]], quantiles[draws[2 * n + 1]]
        values[n] += complex(real * f32(spread), imag * f32(spread))


@kernel
def best_and_got(
    matrices: Complex,
    beam: Complex,
    elements: Complex,
    states: Complex,
    code_of_phase: PhaseCodes,
    channel: Complex,
    bins: Integers,
) -> tuple[float, float]:
    """Return what the best codes receive of the sum of `matrices`, and what `beam` does.

    The next three arguments are those of a `Response`, and the last two are scratch.
    """
    for n in range(len(channel)):
        channel[n] = 0
    for ray in range(len(matrices)):
        for n in range(len(channel)):
            channel[n] += matrices[ray, n]
    most = got = 0j
    for n in range(len(channel)):
        got += channel[n] * beam[n].conjugate()
        channel[n] = wanted = channel[n] * elements[n].conjugate()
        bins[n] = fast_turns(wanted.real, wanted.imag) * f32(PHASE_BINS)
    for n in range(len(channel)):
        most += channel[n] * states[code_of_phase[bins[n] & (PHASE_BINS - 1)]].conjugate()
    return abs(most) / np.sqrt(len(channel)), abs(got)
