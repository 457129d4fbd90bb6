"""Finding the drift of the phase together with the paths. `sounding.drift` explains the words."""

import numpy as np

from bsctl._support.arithmetic import fill, phasor, power
from bsctl._support.compilation import c64, f32, subkernel
from bsctl._support.types import Integers, Real, Structured
from bsctl.models.grid.scan import correlate
from bsctl.models.grid.workspace import Fit, Scores
from bsctl.sounding.drift import STEP_REACH

STEPS_A_PROBE = 3  # trial steps in a turn lie so close that a path between two loses 0.4 dB


@subkernel
def match_rounds(table: Integers, scale: Real, fit: Fit, scores: Scores, match: Real) -> None:
    """Set `match` to what each direction explains of `fit.aligned`, at each round's best phase."""
    start, end = 0, _round_end(fit.ticks, 0)
    is_whole = end == len(fit.ticks)
    own = match if is_whole else scores.of_round[: len(match)]
    if not is_whole:
        fill(match, f32(0))
    while start < end:
        correlate(table, scale, fit.aligned[start:end], start, scores.sums, own)
        for k in range(0 if is_whole else len(match)):
            match[k] += np.sqrt(own[k])
        start, end = end, _round_end(fit.ticks, end)
    for k in range(0 if is_whole else len(match)):
        match[k] *= match[k]


@subkernel
def search_steps(
    table: Integers, scale: Real, spread: float, error: float, fit: Fit, scores: Scores, count: int
) -> None:
    """Raise each match to the best that any step gives, less what its prior costs, and note it."""
    match, steps, trial = scores.match, scores.step, scores.scratch[:count]
    fill(steps[:count], f32(0))
    trials = 0
    for m in range(len(fit.ticks)):
        trials = max(trials, STEPS_A_PROBE * (fit.ticks[m] + 1))
    for index in range(1, trials):
        step = f32(2 * np.pi * index / trials)
        if _deviations(step, spread) > STEP_REACH:
            continue
        cost = f32(error * step_cost(step, spread))
        turn_back(step, fit)
        match_rounds(table, scale, fit, scores, trial)
        for k in range(count):
            steps[k] = step if trial[k] - cost > match[k] else steps[k]
            match[k] = trial[k] - cost if trial[k] - cost > match[k] else match[k]


@subkernel
def step_cost(step: float, spread: float) -> float:
    """Return how many nats less likely `step` is than no step."""
    return _deviations(step, spread) ** 2 / 2


@subkernel
def turn_back(step: float, fit: Fit) -> None:
    """Set `fit.aligned` to what was received, less a phase that advances by `step` a probe."""
    phase, turn = c64(1), c64(phasor(-step / (2 * np.pi)))
    for m in range(len(fit.received)):
        phase = phase if fit.ticks[m] else c64(1)
        fit.aligned[m] = fit.received[m] * phase
        phase *= turn


@subkernel
def join_rounds(paths: Structured, fit: Fit) -> None:
    """Turn each later round of `fit.aligned`, so that it leads `paths` by as much as the first."""
    start, end, first_lead = 0, _round_end(fit.ticks, 0), 0j
    while start < end and (start or end < len(fit.ticks)):
        lead = 1e-30 + 0j
        for m in range(start, end):
            lead += _fitted(paths, fit, m).conjugate() * fit.aligned[m]
        lead *= 1 / np.sqrt(power(lead))
        first_lead = first_lead if start else lead
        for m in range(start, end):
            fit.aligned[m] *= first_lead * lead.conjugate()
        start, end = end, _round_end(fit.ticks, end)


@subkernel
def _fitted(paths: Structured, fit: Fit, m: int) -> complex:
    """Return what `paths` predict for probe `m`. A first path with no gain yet lends its phase."""
    value = fit.atoms[0, m] * f32(1e-9)
    for p in range(len(paths)):
        value += paths[p]["gain"] * fit.atoms[p, m]
    return c64(value)


@subkernel
def step_error(step: float, spread: float, error: float, fit: Fit) -> float:
    """Return the slope of the phase between `fit.aligned` and its fit, shrunk by its prior."""
    stiffness = error / (2 * spread * spread)
    pull, firmness = -stiffness * _wrapped(step), stiffness + 1e-9
    start, end = 0, _round_end(fit.ticks, 0)
    while start < end:
        weight = first = second = phase = moment = 1e-12
        for tick in range(end - start):
            residual = fit.residual[start + tick]
            value = fit.aligned[start + tick] - residual
            strength, lead = power(value), (value.conjugate() * residual).imag
            weight, first = weight + strength, first + strength * tick
            second += strength * tick * tick
            phase, moment = phase + lead, moment + lead * tick
        pull += moment - phase * first / weight
        firmness += second - first * first / weight
        start, end = end, _round_end(fit.ticks, end)
    return f32(pull / firmness)


@subkernel
def _deviations(step: float, spread: float) -> float:
    return abs(_wrapped(step)) / spread


@subkernel
def _wrapped(step: float) -> float:
    return float(step - 2 * np.pi * np.floor(step / (2 * np.pi) + 0.5))


@subkernel
def _round_end(ticks: Integers, start: int) -> int:
    end = min(start + 1, len(ticks))
    while end < len(ticks) and ticks[end]:
        end += 1
    return end
