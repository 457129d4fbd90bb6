"""An episode of several rounds: probe a little, try the beam, and go on only if it falls short.

The mean loss is made of rare failures, and a wrong beam is easy to see: it is measured with the
whole gain of the array, and falls far below its prediction.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsctl.codebook.rounds import Beam, Round
from bsctl.methods.adaptive.model import Guess, Heard
from bsctl.methods.adaptive.parts import Parts
from bsctl.methods.base import Decision, Exchange, Request, Setting
from bsctl.sounding.taps import Measurements

MOST_ROUNDS = 12  # each costs a round trip to the device
SAME_BEAM = 0.85  # of its power a beam must share with a tried one, not to be worth trying
PREDICTION_ERROR_DB = 0.5  # the scale of the logistic law that turns a shortfall into a confidence
BEST_CONFIDENCE = 0.99  # a stronger path may lie where the mask sent no power


class Lesson(NamedTuple):
    """What the adaptive method keeps in a decision, to take its next step and to learn."""

    heard: Heard
    guess: Guess
    has_taps: bool
    needed_more: bool | None = None  # than the first round's probes; None without rounds


class Trial(NamedTuple):
    decision: Decision
    power: float


# Decides from the codebook's probes, the tried beams with their measurements, and `may_widen`.
Estimate = Callable[[Sequence[Measurements], Sequence[tuple[Beam, Measurements]], bool], Decision]


def next_step(
    past: Sequence[Exchange],
    first_round: int,
    budget: int,
    estimate: Estimate,
    setting: Setting,
    parts: Parts,
) -> Request | Decision:
    """Return the next round, or the decision. Every tried beam counts against the `budget`."""
    if not past:
        return Request(Round(range(min(first_round, budget))))
    probed = [own for own in past if not own.request.round.beams]
    tried = [own for own in past if own.request.round.beams]
    trials = [Trial(own.request.best, _power(own.measurements, setting)) for own in tried if own.request.best]  # fmt: skip
    if past[-1].request.round.beams and _serves(trials[-1], trials[-1].decision, setting):
        return _chosen(trials, trials[-1].decision, len(probed) > 1, setting)

    # A frequency offset leaves no common phase between rounds, so each one stands alone.
    usable = probed[-1:] if setting.feedback == "cfo" else probed
    spare = budget - sum(len(own.measurements) for own in past)
    is_last = not spare or len(past) == MOST_ROUNDS
    beams = [(own.request.round.beams[0], own.measurements) for own in tried]
    latest = estimate([own.measurements for own in usable], beams, is_last)
    is_new = not any(_is_same(latest.beam, trial.decision.beam, setting) for trial in trials)
    if trials:
        best = max(trials, key=lambda trial: trial.power)
        has_settled = not is_new and not past[-1].request.round.beams and _is_sure(latest, parts)
        if _serves(best, latest, setting) or has_settled:
            return _chosen(trials, latest, len(probed) > 1, setting)
        expected = (latest.confidence or 0) * (latest.predicted_power or 0)
        fallback = (
            latest if is_new and expected > best.power else _chosen(trials, latest, True, setting)
        )
    else:
        fallback = latest
    fallback = fallback._replace(lesson=fallback.lesson._replace(needed_more=True))
    if is_last:
        return fallback

    count = sum(len(own.measurements) for own in usable)
    wanted = max(round(count * (parts.growth - 1)), 2) if len(past) < MOST_ROUNDS - 3 else spare
    part = range(count, count + min(wanted, spare - 1))
    if setting.feedback == "cfo":
        part = range(min(count + wanted, spare - 1) if spare - 1 > count else 0)
    can_probe = len(part) > 0 and len(past) < MOST_ROUNDS - 1
    if is_new and (_is_sure(latest, parts) or not can_probe):
        return Request(Round(range(0), (latest.beam,), len(past), optional=True), latest)
    if can_probe:
        return Request(Round(part, (), len(past), optional=True), fallback)
    return fallback


def _is_sure(decision: Decision, parts: Parts) -> bool:
    return (decision.confidence or 0) > parts.try_above


def _power(measured: Measurements, setting: Setting) -> float:
    values = measured.values[0].tolist()
    if setting.feedback == "power":
        return float(sum(abs(value) ** 2 for value in values))
    return float(abs(sum(values)) ** 2)


def _shortfall_db(trial: Trial, latest: Decision) -> float:
    """Return how far a tried beam lies under the best that the `latest` estimate thinks possible."""
    possible = latest.lesson.guess.best_power or latest.predicted_power or math.inf
    return 10 * (math.log10(possible) - math.log10(trial.power + 1e-300))


def _serves(trial: Trial, latest: Decision, setting: Setting) -> bool:
    return _shortfall_db(trial, latest) < setting.shortfall_db


def _is_same(beam: Beam, other: Beam, setting: Setting) -> bool:
    states = setting.response.states
    one, two = states.take(beam.codes), states.take(other.codes)
    return bool(abs(np.vdot(one, two)) ** 2 > SAME_BEAM * np.vdot(one, one).real ** 2)


def _chosen(
    trials: Sequence[Trial], latest: Decision, needed_more: bool, setting: Setting
) -> Decision:
    """Return the strongest tried beam, with the lesson of the `latest` estimate."""
    best = max(trials, key=lambda trial: trial.power)
    margin = (3 - _shortfall_db(best, latest)) / PREDICTION_ERROR_DB
    lesson: Lesson = latest.lesson
    confirmed = best.decision is latest and margin > 0
    return best.decision._replace(
        confidence=BEST_CONFIDENCE * (1 + math.tanh(margin / 2)) / 2,
        lesson=Lesson(
            lesson.heard, lesson.guess._replace(confirmed=confirmed), lesson.has_taps, needed_more
        ),
    )
