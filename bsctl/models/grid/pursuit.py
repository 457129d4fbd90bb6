"""From the measurements of one arrival to a few weighted hypotheses about its paths.

One scan ranks the directions as single paths. Each of the best few peaks is a *root*, which grows
by the most probable further path for as long as that makes it more probable. The other peaks stay
single paths.

Each further path takes a scan, and later roots seldom find more than the first one did. So the
roots share a number of paths, and a peak that is far behind the best hypothesis is no root.
"""

from typing import Any, NamedTuple

import numpy as np

from bsctl._support.arithmetic import (
    NEVER,
    double,
    fill,
    highest,
    inner,
    nearest,
    power,
)
from bsctl._support.compilation import f32, subkernel
from bsctl._support.types import Complex, Real, Structured
from bsctl.antenna.wavefront import Aperture, add_wave
from bsctl.models.grid.dictionary import LAYER_BEND, MOST_LAYERS, Dictionary, Scanned
from bsctl.models.grid.drift import match_rounds, search_steps, step_cost, turn_back
from bsctl.models.grid.evidence import LATER_GAIN, Errors, first_gain, fit, variance
from bsctl.models.grid.refine import refine
from bsctl.models.grid.scan import (
    expect_near,
    later_prior,
    left_over,
    scan_further,
    score,
)
from bsctl.models.grid.trials import predicted_magnitude, trial_evidence
from bsctl.models.grid.workspace import Fit, Found, Scores, Terms

ROOT_GAP = 8.0  # nats that further paths can plausibly win back for a root
NEGLIGIBLE = 7.0  # nats: a hypothesis a thousand times less probable than the best changes nothing
PRIOR_RANGE = 10.0  # nats by which a prior can favour one direction over another
PEAK_AREA = 15.0  # cells that a peak covers, times match/variance: 2π over a beam's curvature
BEND_PRECISION = 0.22  # of a fitted bend, over match/variance: twice the variance of the lag
ECHO_ROOTS, ECHO_PATHS = 2, 2  # a weaker arrival gets less effort
NOT_WORTH_FITTING = 0.01  # of the power: gathering it too would gain about 0.02 dB
NOISE_MARGIN = 4  # probes' worth of noise that a residual may hold by chance
HOPELESS = 1.0  # nats short of paying for itself, at which a further path is not even fitted
ROOT_REACH, PEAK_REACH = 2, 1  # cells; a beam is 4 cells wide


class Arrival(NamedTuple):
    """What is known about the arrival in `Fit.received`, whose mean power is 1."""

    is_main: bool  # whether it is the strongest one
    errors: Errors
    level: float  # the log power of the site's usual strongest path, in its units
    step: float  # the phase step between probes; the strongest arrival finds it for the others
    tried: Complex  # (beams, elements)
    heard: Real  # the magnitude that each of those measured


@subkernel
def pursue(
    dictionary: Dictionary,
    terms: Terms,
    arrival: Arrival,
    anchor: Any,
    found: Found,
    scores: Scores,
    work: Fit,
) -> tuple[int, float]:
    """Fill `found`, and return how many hypotheses it holds and the best one's phase step.

    Their weights sum to less than 1 by the probability of the directions left over. `anchor` is
    the strongest path of the strongest arrival, and `scores.later_prior` what is expected near it,
    unless this is that arrival.
    """
    posterior = scores.posterior[: _scan_first(dictionary, terms, arrival, scores, work)]
    scanned, hypotheses = dictionary.scanned, found.hypotheses
    peak, count = highest(posterior), 0
    roots = terms.roots if arrival.is_main else ECHO_ROOTS
    top, best, best_step = posterior[peak], f32(NEVER), arrival.step
    while count < len(hypotheses) and posterior[peak] > NEVER / 2:
        is_root = count < roots and posterior[peak] > top - ROOT_GAP
        if not is_root and posterior[peak] < best - NEGLIGIBLE:
            break
        step = scores.step[peak] if arrival.is_main and terms.step_spread else arrival.step
        _place(found.paths[-1, 0], scanned, peak)
        mass = _take_peak(scanned, posterior, found.paths[-1, 0], PEAK_REACH)
        step = _grow(dictionary, terms, arrival, anchor, is_root, step, found, count, scores, work)
        own = hypotheses[count]
        if is_root:
            for p in range(own["path_count"]):
                _take_peak(scanned, posterior, found.paths[count, p], ROOT_REACH)
        else:
            own["weight"] = mass
        if len(arrival.heard):
            set_channel(found, count, False, dictionary.aperture, work.ramp)
            for t in range(len(arrival.heard)):
                predicted = predicted_magnitude(found.matrices[count], arrival.tried[t])
                own["weight"] += trial_evidence(predicted, arrival.heard[t])
        if own["weight"] > best:
            best, best_step = own["weight"], step
        count, peak = count + 1, highest(posterior)
        top = best if best > top or len(arrival.heard) else top

    total = left_over(posterior, best, 2 * NEGLIGIBLE)
    for index in range(count):
        hypotheses[index]["weight"] = np.exp(hypotheses[index]["weight"] - best)
        total += hypotheses[index]["weight"]
    for index in range(count):
        hypotheses[index]["weight"] /= total
    return count, best_step


@subkernel
def _scan_first(
    dictionary: Dictionary, terms: Terms, arrival: Arrival, scores: Scores, work: Fit
) -> int:
    """Set the log posterior of each direction as the only path, and return how many there are."""
    scanned = dictionary.scanned
    count = len(scanned.cells) if arrival.is_main else scanned.far
    table, scale = scanned.tables[-1], scanned.inverse_energy
    match, posterior = scores.match[:count], scores.posterior[:count]
    turn_back(arrival.step, work)
    match_rounds(table, scale, work, scores, match)
    if arrival.is_main and terms.step_spread:
        least_error = variance(f32(0), arrival.errors)
        search_steps(table, scale, terms.step_spread, least_error, work, scores, count)
    prior, trust = scanned.first, f32(terms.gain_trust)
    if not arrival.is_main:
        prior, trust = scores.later_prior, f32(0)
    reach = f32(2 * NEGLIGIBLE + PRIOR_RANGE * (1 + len(arrival.heard)))
    score(
        scanned, match, work.received, arrival.errors, prior, arrival.level, trust, reach, posterior
    )
    favour = scores.favour.reshape(scores.favour.size)
    for k in range(count if terms.is_favoured else 0):
        posterior[k] += favour[scanned.cells[k] % len(favour)]
    return count


@subkernel
def _place(path: Any, scanned: Scanned, position: int) -> None:
    """Make `path` a new path at a scanned cell."""
    _, rows, columns = scanned.positions.shape
    cell = scanned.cells[position]
    path["row"], path["column"] = cell // columns % rows, cell % columns
    path["bend"], path["gain"] = cell // (rows * columns) * LAYER_BEND, 0


@subkernel
def _take_peak(scanned: Scanned, posterior: Real, path: Any, reach: int) -> float:
    """Strike out the directions within `reach` of `path`, and return the log of their mass."""
    layers, rows, columns = scanned.positions.shape
    top, mass = f32(NEVER), f32(0)
    for layer in range(layers):
        for r in range(-reach, reach + 1):
            line = scanned.positions[layer, (nearest(path["row"]) + r) % rows]
            for c in range(-reach, reach + 1):
                k = line[(nearest(path["column"]) + c) % columns]
                if 0 <= k < len(posterior) and posterior[k] > NEVER / 2:
                    if posterior[k] > top:
                        top, mass = posterior[k], mass * np.exp(top - posterior[k])
                    mass += np.exp(posterior[k] - top)
                    posterior[k] = NEVER
    return f32(top + np.log(mass + f32(1e-30)))


@subkernel
def _grow(
    dictionary: Dictionary,
    terms: Terms,
    arrival: Arrival,
    anchor: Any,
    is_root: bool,
    step: float,
    found: Found,
    index: int,
    scores: Scores,
    work: Fit,
) -> float:
    """Fit the path in the scratch row, and add paths while they pay for themselves.

    The result becomes hypothesis `index`. Return its phase step.
    """
    paths, own = found.paths[-1], found.hypotheses[index]
    errors, scanned = arrival.errors, dictionary.scanned
    may_bend = arrival.is_main and dictionary.near_share > 0 and (is_root or paths[0]["bend"] > 0)
    most = terms.paths if arrival.is_main or terms.paths < ECHO_PATHS else ECHO_PATHS
    room = 2 * terms.roots - 1 if index else most  # of the paths that the roots share
    for earlier in range(index):
        room -= found.hypotheses[earlier]["path_count"]
    most = most if most < room else room if room > 1 else 1
    residual, rounds = work.residual, terms.refinements if is_root else 0
    for count in range(1, most + 1):
        more = rounds if may_bend and count == 1 else 0
        fitted = paths[:count]
        step = refine(dictionary, fitted, may_bend, step, terms, rounds + more, errors, work)
        rest = inner(residual, residual).real
        evidence, nearness = _evidence(dictionary, terms, arrival, anchor, fitted, may_bend, work)
        if terms.step_spread:
            evidence -= f32(step_cost(step, terms.step_spread))
        if terms.is_favoured:
            first, (rows, columns) = fitted[strongest(fitted)], scores.favour.shape
            evidence += scores.favour[
                nearest(first["row"]) % rows, nearest(first["column"]) % columns
            ]
        if count > 1 and evidence <= own["weight"]:
            break
        own["weight"], own["path_count"], own["rest"] = evidence, count, rest
        own["nearness"] = nearness
        for p in range(count):
            found.paths[index, p] = paths[p]
        for m in range(len(residual)):
            found.residuals[index, m] = residual[m]
        enough = (errors.noise + NOT_WORTH_FITTING) * (len(residual) - count + NOISE_MARGIN)
        if not is_root or count == most or rest < enough:
            break
        if count == 1 and arrival.is_main:
            expect_near(dictionary, paths[0], scores.later_prior)
        peak, promise = scan_further(scanned, residual, errors, scores)
        if promise < -HOPELESS:
            break
        _place(paths[count], scanned, peak)
    return step


@subkernel
def _evidence(
    dictionary: Dictionary,
    terms: Terms,
    arrival: Arrival,
    anchor: Any,
    paths: Structured,
    may_bend: bool,
    work: Fit,
) -> tuple[float, float]:
    """Return the log posterior of fitted paths, on the scale of a scan's, and their nearness."""
    rows, columns = dictionary.cells.shape
    rest = inner(work.residual, work.residual).real
    error, total = variance(rest, arrival.errors), double(fit(rest, arrival.errors))
    axes, first, nearness = (rows > 1) + (columns > 1), strongest(paths), 0.0
    for p in range(len(paths)):
        row, column = nearest(paths[p]["row"]) % rows, nearest(paths[p]["column"]) % columns
        energy = inner(work.atoms[p], work.atoms[p]).real + f32(1e-12)
        match = power(paths[p]["gain"]) * energy
        cost = np.log(1 + match / error)
        total += axes / 2 * (np.log(PEAK_AREA) - cost)
        if p == first and arrival.is_main:
            cell = dictionary.cells[row, column]
            log_power, trust = (
                f32(np.log((match + error) / energy) - arrival.level),
                f32(terms.gain_trust),
            )
            density = first_gain(
                log_power, cell["expected"], cell["sharpness"] * trust, cell["blocked"] * trust
            )
            total += cell["first"] + np.log(density) - cost
        else:
            beside = paths[first] if arrival.is_main else anchor
            total += later_prior(dictionary, beside, row, column) + LATER_GAIN - cost
        if p == 0 and may_bend:  # the bend is either 0, or anywhere within the layers
            precision, bend = BEND_PRECISION * (1 + match / error), paths[0]["bend"]
            far = (1 - dictionary.near_share) * np.exp(-0.5 * precision * bend * bend)
            width = np.sqrt(2 * np.pi / precision) / (MOST_LAYERS * LAYER_BEND)
            total += np.log(far + dictionary.near_share * width)
            nearness = 1 - far / (far + dictionary.near_share * width)
    return f32(total), f32(nearness)


@subkernel
def strongest(paths: Structured) -> int:
    first = 0
    for p in range(len(paths)):
        if power(paths[p]["gain"]) > power(paths[first]["gain"]):
            first = p
    return first


@subkernel
def set_channel(found: Found, index: int, lone_path: bool, aperture: Aperture, ramp: Real) -> None:
    """Set a hypothesis' matrix to the sum of its paths' waves, or to the strongest one's alone."""
    matrix, paths = (
        found.matrices[index],
        found.paths[index, : found.hypotheses[index]["path_count"]],
    )
    fill(matrix[0], f32(0))
    fill(matrix[1], f32(0))
    for p in range(len(paths)):
        if not lone_path or p == strongest(paths):
            add_wave(matrix, paths[p], paths[p]["gain"] * (1 + 0j), aperture, ramp)
