"""Splitting taps into arrivals: the delays at which power comes in, and what came in at each.

An arrival spreads over a few taps, in the shape of the receiver's pulse and wherever its timing
puts it. Neither is known. The fit assumes a typical pulse, and tries every eighth of a tap. Where
the real pulse differs, the fit adds arrivals that are copies of their neighbour, and merges them.
"""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import double, fill, power
from bsctl._support.compilation import f32, kernel, subkernel, unchecked
from bsctl._support.types import Complex, Integers, Real
from bsctl.sounding.taps import MOST_TAPS, keep_taps

MOST_ARRIVALS = 5  # a sixth seldom holds a hundredth of the power
LEAST_SHARE = 0.01  # of the strongest arrival's power; gathering less gains under 0.02 dB
ALIKE = 0.93  # the squared correlation above which two neighbouring arrivals are one
_STEPS, _REACH = 8, 6  # the pulse is tabulated at 8 steps a tap, for 6 taps each way
_CENTRES = 8  # the strongest taps, around which arrivals are looked for
_CLOSEST = 0.5  # taps; telling closer arrivals apart would raise their noise by over 3 dB
_NEIGHBOURS = 2.5  # taps within which two arrivals disturb each other's fit

_late = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
_window = (np.sinc(_late / 2 + 0.5) + np.sinc(_late / 2 - 0.5)) * np.pi / 4
# A raised cosine with a roll-off of ½. However it is delayed, its samples sum to 1.
_PULSE = (np.sinc(_late) * _window).astype(np.float32)
_ENERGY = np.array([np.sum(_PULSE[step::_STEPS] ** 2) for step in range(_STEPS)], np.float32)


class Arrivals(NamedTuple):
    """Strongest first."""

    values: Complex  # (arrivals, measurements); the rows add up to the narrowband measurements
    delays: Real  # in taps
    shares: Real  # of the power
    noise_gain: float  # the noise variance of the strongest one's values, over that of a tap


def split(values: Complex, taps: Integers, probes: int, noise: float) -> Arrivals:
    """Return the arrivals in `values` (measurements, kept taps).

    Only the first `probes` rows are searched. `noise` is the variance of one tap, or 0.
    """
    kept = len(taps)
    found = np.empty((MOST_ARRIVALS, len(values)), complex)
    delays, shares = np.empty(MOST_ARRIVALS), np.empty(MOST_ARRIVALS)
    scratch = np.empty((3 * kept + MOST_ARRIVALS + 4, max(_CENTRES * _STEPS, kept)), np.float32)
    count, noise_gain = _split(values, taps, probes, noise, found, delays, shares, scratch)
    return Arrivals(found[:count], delays[:count], shares[:count], noise_gain)


def pulses(delays: Real, taps: Integers) -> Real:
    """Return the assumed pulse of each of `delays` at the `taps`, which are the last axis."""
    return np.asarray(np.interp(taps - delays[..., None], _late, _PULSE, left=0, right=0))


class _Search(NamedTuple):
    """A *candidate* is a delay within half a tap of one of the strongest kept taps."""

    gram: Real  # (kept, kept): the real part of valuesᴴ·values
    pulses: Real  # (kept, candidates)
    rest: Real  # the same, less what the other arrivals' pulses hold of them
    basis: Real  # of those other pulses: (arrivals, kept)
    delay: Real  # (candidates,)
    norm: Real  # the energy of each one's rest, with the part that lies on taps that were dropped
    score: Real
    product: Real


@unchecked
@kernel
def _split(
    values: Complex,
    taps: Integers,
    probes: int,
    noise: float,
    found: Complex,
    delays: Real,
    shares: Real,
    scratch: Real,
) -> tuple[int, float]:
    kept = len(taps)
    search = _Search(
        gram=scratch[:kept],
        pulses=scratch[kept : 2 * kept],
        rest=scratch[2 * kept : 3 * kept],
        basis=scratch[3 * kept : -4],
        delay=scratch[-4],
        norm=scratch[-3],
        score=scratch[-2],
        product=scratch[-1],
    )
    unit = _prepare(values, taps, probes, search)
    chosen = delays.view(np.int64)  # candidates at first, and their delays in the end
    count, least = 0, noise / unit * (probes + 3 * np.sqrt(probes) + 4)
    while count < MOST_ARRIVALS and count < kept:
        chosen[count], energy = _best(search, chosen[:count], count)
        if count and not energy > least:
            break
        if not count and LEAST_SHARE * energy > least:
            least = LEAST_SHARE * energy
        count += 1
        _refit_neighbours(search, chosen[:count])

    noise_gain = 1.0
    for index in range(count):
        _project(search, chosen[:count], index)
        scale = 1 / search.norm[chosen[index]]
        for m in range(len(values)):
            total = 0j
            for k in range(kept):
                total += values[m, k] * (search.rest[k, chosen[index]] * scale)
            found[index, m] = total
        noise_gain = scale if index == 0 else noise_gain
    for index in range(count):
        delays[index] = search.delay[chosen[index]]
    return _merged(found[:count], delays, shares, probes, unit), noise_gain


@subkernel
def _prepare(values: Complex, taps: Integers, probes: int, search: _Search) -> float:
    """Fill in the Gram matrix and the candidates, and return the unit of the matrix."""
    unit = 1e-290
    for m in range(probes):
        for k in range(len(taps)):
            unit += power(values[m, k])
    for k in range(len(taps)):
        for j in range(k + 1):
            total = 0.0
            for m in range(probes):
                total += (values[m, k].conjugate() * values[m, j]).real
            search.gram[k, j] = search.gram[j, k] = total / unit
    energy, centre = search.score, 0
    for k in range(len(taps)):
        energy[k] = search.gram[k, k]
    for c in range(len(search.delay)):
        if c % _STEPS == 0:
            for k in range(len(taps)):
                centre = k if energy[k] > energy[centre] else centre
            energy[centre] = -1
        steps = taps[centre] * _STEPS + c % _STEPS - _STEPS // 2
        search.delay[c] = steps / _STEPS
        for k in range(len(taps)):
            place = (taps[k] + _REACH) * _STEPS - steps
            search.pulses[k, c] = _PULSE[place] if 0 <= place < len(_PULSE) else f32(0)
    return unit


@subkernel
def _refit_neighbours(search: _Search, chosen: Integers) -> None:
    """Let the newest arrival move its neighbours, let them move it, and then move them again."""
    last, has_neighbours = len(chosen) - 1, False
    for turn in range(2 * last + 1):
        index = turn % len(chosen)
        is_near = abs(search.delay[chosen[index]] - search.delay[chosen[last]]) < _NEIGHBOURS
        if has_neighbours if index == last else is_near:
            chosen[index], _ = _best(search, chosen, index)
            has_neighbours = True


@subkernel
def _project(search: _Search, chosen: Integers, left_out: int) -> None:
    """Set `rest` and `norm` for the pulses of all that are `chosen` but the one `left_out`."""
    rest, product, norm = search.rest, search.product, search.norm
    for c in range(len(norm)):
        norm[c] = _ENERGY[(c + _STEPS // 2) % _STEPS]
    for k in range(len(rest)):
        for c in range(len(norm)):
            rest[k, c] = search.pulses[k, c]
    for index in range(len(chosen)):
        if index == left_out:
            continue
        direction, scale = search.basis[index], f32(1) / np.sqrt(norm[chosen[index]])
        fill(product, f32(0))
        for k in range(len(rest)):
            direction[k] = part = rest[k, chosen[index]] * scale
            for c in range(len(norm)):
                product[c] += part * rest[k, c]
        for k in range(len(rest)):
            part = direction[k]
            for c in range(len(norm)):
                rest[k, c] -= part * product[c]
        for c in range(len(norm)):
            left = norm[c] - product[c] * product[c]
            norm[c] = left if left > f32(1e-3) else f32(1e-3)


@subkernel
def _best(search: _Search, chosen: Integers, left_out: int) -> tuple[int, float]:
    """Return the candidate that adds most to the other arrivals, and the energy that it adds."""
    _project(search, chosen, left_out)
    rest, score = search.rest, search.score
    fill(score, f32(0))
    for k in range(len(rest)):
        for j in range(k + 1):
            weight = search.gram[k, j] * (f32(2) if j < k else f32(1))
            for c in range(len(score)):
                score[c] += weight * rest[k, c] * rest[j, c]
    best, top = 0, -1.0
    for c in range(len(score)):
        if score[c] > top * search.norm[c]:
            free = True
            for index in range(len(chosen)):
                apart = abs(search.delay[c] - search.delay[chosen[index]])
                free &= index == left_out or apart >= _CLOSEST
            if free:
                best, top = c, double(score[c] / search.norm[c])
    return best, top


@subkernel
def _merged(found: Complex, delays: Real, shares: Real, probes: int, unit: float) -> int:
    """Add up neighbours that measured alike, sort all by power, and return how many are left."""
    count, total = len(found), 1e-30
    for index in range(count):
        for other in range(index):
            own = theirs = 1e-30
            common = 0j
            for m in range(probes):
                own, theirs = (
                    own + power(found[index, m]) / unit,
                    theirs + power(found[other, m]) / unit,
                )
                common += found[index, m].conjugate() * found[other, m] * (1 / unit)
            near = abs(delays[index] - delays[other]) < _NEIGHBOURS
            if near and power(common) > ALIKE * own * theirs:
                for m in range(found.shape[1]):
                    found[other, m] += found[index, m]
                    found[index, m] = 0
    for index in range(count):
        shares[index] = 0
        for m in range(probes):
            shares[index] += power(found[index, m]) / unit
        total += shares[index]
    for index in range(count):
        for other in range(index + 1, count):
            if shares[other] > shares[index]:
                shares[index], shares[other] = shares[other], shares[index]
                delays[index], delays[other] = delays[other], delays[index]
                for m in range(found.shape[1]):
                    found[index, m], found[other, m] = found[other, m], found[index, m]
        shares[index] /= total
    while count > 1 and shares[count - 1] < LEAST_SHARE * shares[0] + 1e-30:
        count -= 1
    return count


def compile_kernels() -> None:
    """Compile what taps need, so that the first timed episode does not wait for that."""
    keep_taps(np.ones((1, 2 * MOST_TAPS), np.complex64))
    kept = keep_taps(np.ones((1, 2 * MOST_TAPS), complex))
    split(kept.values, kept.taps, 1, 0.0)
