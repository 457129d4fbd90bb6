"""From measurements to a few weighted hypotheses about the channel.

One scan ranks the directions as single paths. Each of the best few peaks is a *root*, which grows
by the most probable further path for as long as that makes it more probable. The other peaks stay
single paths.
"""

import numpy as np

from bsctl._support.compilation import copy, f32, inner, kernel, power
from bsctl._support.types import Complex, Real
from bsctl.estimation.bayes.dictionary import EXPECTED, FIRST, LATER, NEVER, SHARPNESS, Dictionary
from bsctl.estimation.bayes.evidence import (
    LATER_GAIN,
    degrees_of_freedom,
    first_gain,
    fit,
    variance,
)
from bsctl.estimation.bayes.refine import refine
from bsctl.estimation.bayes.scan import BLOCK, any_above, highest, scan_first, scan_later
from bsctl.estimation.bayes.workspace import (
    ATOM,
    MATCH,
    MOST_HYPOTHESES,
    PATHS,
    RESIDUAL,
    SCORE,
    STEP,
    VARIANCE,
    WEIGHT,
    Hypotheses,
    Model,
    Workspace,
)

ROOT_GAP = 8.0  # nats that further paths can plausibly win back for a root
NEGLIGIBLE = 7.0  # nats: a hypothesis a thousand times less probable than the best changes nothing
PEAK_AREA = 15.0  # cells that a peak covers, times match/variance: 2π over a beam's curvature
ROOT_REACH, PEAK_REACH = 2, 1  # cells; a beam is 4 cells wide


@kernel
def pursue(dictionary: Dictionary, model: Model, found: Hypotheses, work: Workspace) -> int:
    """Fill `found` for the RECEIVED vector, and return how many hypotheses it holds.

    Their weights sum to less than 1 by the probability of the directions left over.
    """
    scan_first(dictionary, model, work)
    scores, weights = work.scores[SCORE, : dictionary.cells.shape[1]], found.facts[:, WEIGHT]
    peak = highest(scores)
    top, best, count = scores[peak], f32(NEVER), 0
    while count < MOST_HYPOTHESES and scores[peak] > NEVER / 2:
        is_root = count < model.roots and scores[peak] > top - ROOT_GAP
        if not is_root and scores[peak] < best - NEGLIGIBLE:
            break
        places, gains = found.places[count], found.gains[count]
        places[0, 0], places[0, 1] = dictionary.cells[0, peak], dictionary.cells[1, peak]
        gains[0] = 0
        weights[count] = _take_peak(dictionary, scores, places[0], PEAK_REACH)
        if is_root:
            weights[count] = _grow(dictionary, work.scores[STEP, peak], model, found, count, work)
            for path in range(int(found.facts[count, PATHS])):
                _take_peak(dictionary, scores, places[path], ROOT_REACH)
        else:
            atom = dictionary.atoms[int(places[0, 0]), int(places[0, 1])]
            gains[0] = np.sqrt(work.scores[MATCH, peak] / (inner(atom, atom).real + 1e-9))
            found.facts[count, PATHS] = 1
        best, count, peak = max(best, weights[count]), count + 1, highest(scores)

    total = _left_over(scores, best)
    for index in range(count):
        weights[index] = np.exp(weights[index] - best)
        total += weights[index]
    for index in range(count):
        weights[index] /= total
    return count


@kernel
def _left_over(scores: Real, best: float) -> float:
    """Return the probability of the directions that no hypothesis took, over the `best` one's."""
    total, least = 0.0, f32(best - 2 * NEGLIGIBLE)
    for start in range(0, len(scores), BLOCK):
        block = scores[start : start + BLOCK]
        if any_above(block, least):
            for score in block:
                if score > least:
                    total += np.exp(score - best)
    return total


@kernel
def _take_peak(dictionary: Dictionary, scores: Real, place: Real, reach: int) -> float:
    """Strike out the directions within `reach` of `place`, and return the log of their mass."""
    rows, columns, _ = dictionary.atoms.shape
    top, mass = f32(NEVER), 0.0
    for offset in range(-reach, reach + 1):
        row = (round(place[0]) + offset) % rows
        for k in range(_first_in_row(dictionary.cells[0], row), len(scores)):
            if dictionary.cells[0, k] != row:
                break
            apart = abs(dictionary.cells[1, k] - round(place[1]) % columns)
            if min(apart, columns - apart) <= reach and scores[k] > NEVER / 2:
                higher = max(top, scores[k])
                mass = mass * np.exp(top - higher) + np.exp(scores[k] - higher)
                top, scores[k] = higher, NEVER
    return f32(top + np.log(mass + 1e-30))


@kernel
def _first_in_row(rows: Real, row: int) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low


@kernel
def _grow(
    dictionary: Dictionary, step: float, model: Model, found: Hypotheses, root: int, work: Workspace
) -> float:
    """Add paths to the hypothesis `root` while they pay for themselves; return its evidence."""
    places, gains = found.places[-1], found.gains[-1]
    copy(places[0], found.places[root, 0])
    gains[0] = 0
    residual, best = work.vectors[RESIDUAL], f32(NEVER)
    for count in range(1, model.paths + 1):
        step = refine(dictionary.atoms, places[:count], gains[:count], step, model, work)
        evidence = _evidence(dictionary, places[:count], gains[:count], model, work)
        if count > 1 and evidence <= best:
            break
        best = evidence
        for path in range(count):
            copy(found.places[root, path], places[path])
        copy(found.gains[root], gains)
        rest = inner(residual, residual).real
        found.facts[root, PATHS] = count
        found.facts[root, VARIANCE] = rest / max(len(residual) - 2 * count, 1)
        if count == model.paths or rest < model.noise * (len(residual) - count):
            break
        peak = scan_later(dictionary, model, work)
        places[count, 0], places[count, 1] = dictionary.cells[0, peak], dictionary.cells[1, peak]
        gains[count] = 0
    return best


@kernel
def _evidence(
    dictionary: Dictionary, places: Real, gains: Complex, model: Model, work: Workspace
) -> float:
    """Return the log posterior of fitted paths, on the scale of a scan's scores."""
    rows, columns, probes = dictionary.atoms.shape
    residual, noise = work.vectors[RESIDUAL], f32(model.noise)
    rest, freedom = inner(residual, residual).real, degrees_of_freedom(model, probes)
    error, total = variance(rest, noise, freedom), fit(rest, noise, freedom)
    axes, first = int(rows > 1) + int(columns > 1), strongest(gains)
    for path in range(len(gains)):
        maps = dictionary.maps[:, round(places[path, 0]) % rows, round(places[path, 1]) % columns]
        atom = work.vectors[ATOM + path]
        match = power(gains[path]) * inner(atom, atom).real
        cost = np.log1p(match / error)
        total += axes / 2 * (np.log(PEAK_AREA) - cost)
        if path == first:
            sharpness = maps[SHARPNESS] * f32(model.gain_trust)
            expected = maps[EXPECTED] + f32(model.level)
            total += maps[FIRST] + first_gain(match, error, expected, sharpness)
        else:
            total += maps[LATER] + LATER_GAIN - cost
    return f32(total)


@kernel
def strongest(gains: Complex) -> int:
    first = 0
    for path in range(len(gains)):
        if power(gains[path]) > power(gains[first]):
            first = path
    return first
