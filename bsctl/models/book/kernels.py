"""The arithmetic of one round: weigh the hypotheses, choose a beam, and choose the next probes.

A hypothesis is a pattern and a level. The pattern says how far each beam lies below the strongest
(its *depth*), and the level says how far the strongest lies above the receiver's floor. Both are
counted in steps of `STEP_DB`, so that a beam's *signal*, level − depth, is an index into tables.
Depths that share their errors form a *band*.

`belief` is (patterns + 1, levels). Its last row stands for a pattern that has not been seen.
`mass` holds its rows' sums. `means` is the reading in dB that each signal gives, and `errors` is
(bands, signals): the scale of Student's t with 3 degrees of freedom around that reading.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from bsctl._support.compilation import f32, kernel, subkernel, unchecked
from bsctl._support.types import Integers, Real

STEP_DB = 0.5
DEEPEST = 96  # steps; a pattern's nulls are filled up to this depth
LEVELS = 96  # that an episode considers, around the usual one
UNMEASURED, LOST = 1e30, -1e30  # in the place of a reading
_STRAY = 2e-4  # the density, for each dB, of a reading that has nothing to do with its beam
_OWN = 0.7  # the share of a reading's surprise that would be there again at the next probe
_LEVEL_DOUBT = 0.3  # the share of the doubt about a level that the round's other probes leave
_APART = 5.0  # two readings are half told apart once their squared gap is so many variances
_index = cast(Callable[[Any], int], np.uint32)  # spares the test for a negative index
_NEGLIGIBLE = 4e-4  # of all rivalry


@unchecked
@kernel
def begin(belief: Real, mass: Real, prior: Real, usual: Real, spread: float) -> None:
    """Fill `belief` from each pattern's `prior`, with its level spread around its `usual` one."""
    scale = f32(1 / (3 * spread * spread))
    for pattern in range(len(belief)):
        row, weight, middle, kept = belief[pattern], prior[pattern], usual[pattern], f32(0)
        for level in range(LEVELS):
            off = f32(level) - f32(middle)
            tail = f32(1) / (f32(1) + off * off * scale)
            row[level] = f32(weight) * tail * tail
            kept += row[level]
        mass[pattern] = kept


@unchecked
@kernel
def weigh(
    belief: Real,
    mass: Real,
    depths: Real,
    beam: int,
    reading_db: float,
    means: Real,
    errors: Real,
    lost: Real,
    bands: Integers,
    depth_shares: Real,
    chances: Real,
) -> None:
    """Multiply `belief` by the chance of one reading, in dB above the floor.

    Args:
        lost: For each band, the chance that a packet is lost.
        bands: The band of each depth.
        depth_shares: How common each depth is. The beams of an unseen pattern draw from these.
        chances: Room for (bands + 1, signals).
    """
    total = 0.0
    for pattern in range(len(mass)):
        total += mass[pattern]
    for band in range(len(lost)):
        for signal in range(len(means)):
            off = (f32(max(reading_db, -1e3)) - means[signal]) / errors[band, signal]
            tail = f32(1) / (f32(1) + off * off * f32(1 / 3))
            heard = f32(0.3676) * tail * tail / errors[band, signal] + f32(_STRAY)
            chances[band, signal] = (lost[band] if reading_db <= LOST else heard) * f32(1 / total)
    unseen = chances[len(lost)]
    unseen[:] = 0
    for depth in range(DEEPEST + 1):
        own = chances[bands[depth], DEEPEST - depth :]
        for level in range(LEVELS):
            unseen[level] += depth_shares[depth] * own[level]
    for pattern in range(len(belief)):
        own = unseen[:]
        if pattern < len(depths):
            depth = int(depths[pattern, beam] + 0.5)
            own = chances[bands[depth], DEEPEST - depth :]
        row, kept = belief[pattern], f32(0)
        for level in range(LEVELS):
            row[level] = max(row[level] * own[level], f32(1e-25))  # smaller numbers are slow
            kept += row[level]
        mass[pattern] = kept


@unchecked
@kernel
def imagine(
    belief: Real,
    mass: Real,
    depths: Real,
    means: Real,
    errors: Real,
    bands: Integers,
    levels: Real,
    weights: Real,
    sweeps: Real,
    variances: Real,
) -> int:
    """Draw different patterns, write what each would read on every beam, and return their number.

    They are drawn by the square root of their chance, since an unlikely one may cost the most,
    and `weights` makes up for that. `levels` is set to each pattern's mean level and its variance.
    """
    roots = total = 0.0
    for pattern in range(len(belief)):
        row, first, second = belief[pattern], f32(0), f32(0)
        for level in range(LEVELS):
            first += row[level] * f32(level)
            second += row[level] * f32(level * level)
        levels[0, pattern] = min(first / mass[pattern], LEVELS - 1)
        levels[1, pattern] = max(second / mass[pattern] - levels[0, pattern] ** 2, 0)
        roots += math.sqrt(mass[pattern]) if pattern < len(depths) else 0.0
    gap, passed, drawn = roots / len(weights), 0.5, 0
    for pattern in range(len(depths)):
        root = math.sqrt(mass[pattern])
        passed += min(root / gap, 1.0)
        if passed < drawn + 1 or drawn == len(weights):
            continue
        peak = int(levels[0, pattern] + 0.5) + DEEPEST
        doubt = f32(levels[1, pattern] * _LEVEL_DOUBT)
        own, sweep, variance = depths[pattern], sweeps[drawn], variances[drawn]
        for beam in range(len(own)):
            depth = _index(own[beam])
            signal = _index(peak) - depth
            slope = means[signal] - means[_index(max(int(signal) - 1, 0))]
            error = errors[_index(bands[depth]), signal]
            sweep[beam] = means[signal] - slope * (own[beam] - f32(depth))
            variance[beam] = error * error + slope * slope * doubt
        weights[drawn] = root * max(root, gap)
        total += weights[drawn]
        drawn += 1
    for draw in range(drawn):
        weights[draw] /= total
    return drawn


@unchecked
@kernel
def judge(
    mass: Real,
    depths: Real,
    means: Real,
    errors: Real,
    levels: Real,
    weights: Real,
    sweeps: Real,
    readings: Real,
    expected: Real,
) -> tuple[int, float, float, float]:
    """Set `expected` to what each beam should read, and judge the strongest.

    Returns:
        That beam; its expected loss in dB, and the chance that the loss is under 3 dB, if the
        pattern has been seen; and the chance that it has not.
    """
    expected[:] = 0
    for draw in range(len(weights)):
        for beam in range(len(expected)):
            expected[beam] += weights[draw] * sweeps[draw, beam]
    best = 0
    for beam in range(len(expected)):
        if readings[beam] < UNMEASURED / 2:
            expected[beam] += f32(_OWN) * (readings[beam] - expected[beam])
        if expected[beam] > expected[best]:
            best = beam
    loss = within = seen = 0.0
    for pattern in range(len(depths)):
        peak = int(levels[0, pattern] + 0.5) + DEEPEST
        own = means[peak] - means[peak - int(depths[pattern, best] + 0.5)]
        margin = (3 - own) / (math.sqrt(6) * errors[0, peak])  # two beams' errors, over √3
        within += mass[pattern] * (0.5 + (math.atan(margin) + margin / (1 + margin**2)) / math.pi)
        loss += mass[pattern] * own
        seen += mass[pattern]
    return best, loss / seen, within / seen, mass[-1] / (mass[-1] + seen)


@unchecked
@kernel
def choose(
    weights: Real,
    sweeps: Real,
    variances: Real,
    readings: Real,
    first: int,
    least_db: tuple[float, float],
    chosen: Integers,
    peaks: Integers,
    rivalry: Real,
    worth: Real,
) -> int:
    """Fill `chosen` with the beams that are worth a probe, and return their number.

    Two patterns are rivals as far as each loses with the other's best beam. A probe is worth the
    rivalry that it should settle, and the next one is chosen for the rivalry that is left.

    Args:
        first: A beam that must be the first of them, or −1.
        least_db: What the first probe must be worth, and what each further one.
    """
    draws, total = len(weights), 0.0
    for one in range(draws):
        peak = 0
        for beam in range(len(worth)):
            if sweeps[one, beam] > sweeps[one, peak]:
                peak = beam
        peaks[one] = peak
        for other in range(one):
            lost = sweeps[one, peak] - sweeps[one, peaks[other]]
            lost += sweeps[other, peaks[other]] - sweeps[other, peak]
            rivalry[one, other] = weights[one] * weights[other] * lost
            total += rivalry[one, other]
    for count in range(len(chosen)):
        best = first
        if count or first < 0:
            worth[:] = 0
            for one in range(draws):
                for other in range(one):
                    if rivalry[one, other] > total * _NEGLIGIBLE:
                        pair = sweeps[one], sweeps[other], variances[one], variances[other]
                        stake = rivalry[one, other]
                        for beam in range(len(worth)):
                            worth[beam] += stake * _apart(pair, beam)
            for earlier in range(count):
                worth[chosen[earlier]] = 0
            best = 0
            for beam in range(len(worth)):
                if readings[beam] < UNMEASURED / 2:
                    worth[beam] = 0
                if worth[beam] > worth[best]:
                    best = beam
            if worth[best] <= least_db[min(count, 1)]:
                return count
        chosen[count], left = best, 0.0
        if count + 1 == len(chosen):
            break
        for one in range(draws):
            for other in range(one):
                pair = sweeps[one], sweeps[other], variances[one], variances[other]
                rivalry[one, other] *= f32(1) - _apart(pair, best)
                left += rivalry[one, other]
        if left <= least_db[1]:
            return count + 1
    return len(chosen)


@subkernel
def _apart(pair: tuple[Real, Real, Real, Real], beam: int) -> float:
    """Return how surely a probe tells two patterns apart, given their readings and variances."""
    gap = pair[0][beam] - pair[1][beam]
    return f32(gap * gap / (gap * gap + f32(_APART) * (pair[2][beam] + pair[3][beam])))


@kernel
def smooth(values: Real, neighbours: Integers, nearness: Real, share: float, mixed: Real) -> None:
    """Set `mixed` to each pattern's value mixed with its neighbours', each `share` as much."""
    for pattern in range(len(mixed)):
        total, weight = values[pattern], 1.0
        for rank in range(neighbours.shape[1]):
            total += share * nearness[pattern, rank] * values[neighbours[pattern, rank]]
            weight += share * nearness[pattern, rank]
        mixed[pattern] = total / weight
