"""An episode of several rounds: probe a little, try the beam, and go on only if it falls short.

The mean loss is made of rare failures, and a wrong beam is easy to see: it is measured with the
whole gain of the array, and falls far below its prediction.
"""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex
from bsctl.antenna.response import even_states
from bsctl.codebook.rounds import Beam, Round
from bsctl.methods.base import Exchange, Request
from bsctl.models.base import Guess, Heard
from bsctl.models.values import Decision, Setting
from bsctl.sounding.taps import Measurements

MOST_ROUNDS = 12  # each costs a round trip to the device
WORTH_TRYING = 0.3  # the confidence from which one try tells more than a few further probes
SAFE_UNTRIED = 0.9  # the confidence that a beam needs if there is no time to try it
GROWTH, LEAST_GROWTH = 0.45, 2  # a further round adds this share of the probes so far, or so many
# Before a beam is tried, so many further rounds may be spent on echoes that cost over this share
# of the allowed shortfall.
ECHO_ROUNDS, ECHO_SHARE = 1, 0.4
SAME_BEAM = 0.85  # of its power a beam must share with a tried one, not to be worth trying
PREDICTION_ERROR_DB = 0.5  # the scale of the logistic law that turns a shortfall into a confidence
BEST_CONFIDENCE = 0.99  # a stronger path may lie where the mask sent no power


class FirstRound(Enum):
    """How the probes of an episode's first round turned out."""

    ENOUGH = "enough"
    TOO_FEW = "too few"
    TOO_FEW_FOR_GOOD = "too few, and there was no time for more"


class Lesson(NamedTuple):
    """What the adaptive method keeps in a decision, to take its next step and to learn."""

    heard: Heard
    guess: Guess
    first_round: FirstRound | None = None  # None in an episode that could have only one


class Trial(NamedTuple):
    decision: Decision
    measurements: Measurements
    power: float


# Decides from the codebook's probes and the tried beams; the last argument is `Heard.may_widen`.
Estimate = Callable[[Sequence[Measurements], Sequence[Trial], bool], Decision]


def next_step(
    past: Sequence[Exchange], budget: int, estimate: Estimate, setting: Setting
) -> Request | Decision:
    """Return the round that follows the `past` ones, or the decision.

    Every tried beam counts against the `budget` of probes.
    """
    probed = [own.measurements for own in past if not own.request.round.beams]
    trials = [
        Trial(own.request.best, own.measurements, _power(own.measurements, setting))
        for own in past
        if own.request.round.beams and own.request.best
    ]
    just_tried = bool(past[-1].request.round.beams)
    so_far = FirstRound.ENOUGH if len(probed) == 1 else FirstRound.TOO_FEW
    if just_tried and _shortfall_db(trials[-1], trials[-1].decision) < setting.shortfall_db:
        return _strongest_tried(trials, trials[-1].decision, so_far)

    # A frequency offset leaves no common phase between rounds, so each one stands alone.
    usable = probed[-1:] if setting.feedback == "cfo" else probed
    spare = budget - sum(len(own.measurements) for own in past)
    is_last = not spare or len(past) == MOST_ROUNDS
    part = _further_probes(sum(map(len, usable)), spare - 1, len(past), setting)
    latest = estimate(usable, trials, not part)
    is_new = not any(_is_same(latest.beam, trial.decision.beam, setting) for trial in trials)
    is_promising = (latest.confidence or 0) > WORTH_TRYING
    fallback = latest
    if trials:
        best = max(trials, key=lambda trial: trial.power)
        has_settled = is_promising and not (is_new or just_tried)  # more probes changed nothing
        if has_settled or _shortfall_db(best, latest) < setting.shortfall_db:
            return _strongest_tried(trials, latest, so_far)
        if not is_new or (latest.confidence or 0) * (latest.predicted_power or 0) < best.power:
            fallback = _strongest_tried(trials, latest, so_far)

    is_ready = is_promising and (len(probed) > ECHO_ROUNDS or not _misses_echoes(latest, setting))
    if is_new and not is_last and (is_ready or not part):
        tried = Round(range(0), (latest.beam,), len(past), optional=True)
        is_safe = (latest.confidence or 0) > SAFE_UNTRIED
        return Request(tried, _with(latest, so_far if is_safe else FirstRound.TOO_FEW_FOR_GOOD))
    if part:
        further = Round(part, (), len(past), optional=True)
        return Request(further, _with(fallback, FirstRound.TOO_FEW_FOR_GOOD))
    return _with(fallback, FirstRound.TOO_FEW)


def _further_probes(count: int, most: int, rounds: int, setting: Setting) -> range:
    """Return the part of the codebook to measure after `count` probes. It may be empty."""
    if rounds >= MOST_ROUNDS - 1:
        return range(0)
    wanted = max(round(count * GROWTH), LEAST_GROWTH) if rounds < MOST_ROUNDS - 3 else most
    if setting.feedback == "cfo":
        return range(min(count + 2 * wanted, most) if most > count else 0)
    return range(count, count + min(wanted, most))


def _misses_echoes(decision: Decision, setting: Setting) -> bool:
    """Whether the taps show strong arrivals that the beam leaves out. A few probes mend that."""
    possible, predicted = decision.lesson.guess.best_power, decision.predicted_power
    if len(decision.arrivals) < 2 or not (possible and predicted):
        return False
    return bool(10 * math.log10(possible / predicted) > ECHO_SHARE * setting.shortfall_db)


def _power(measured: Measurements, setting: Setting) -> float:
    values = measured.values[0].tolist()
    if setting.feedback == "power":
        return float(sum(abs(value) ** 2 for value in values))
    return float(abs(sum(values)) ** 2)


def _shortfall_db(trial: Trial, latest: Decision) -> float:
    """Return how far a tried beam lies under the best that the `latest` estimate expects."""
    possible = latest.lesson.guess.best_power or latest.predicted_power or math.inf
    return 10 * (math.log10(possible) - math.log10(trial.power + 1e-300))


def _is_same(beam: Beam, other: Beam, setting: Setting) -> bool:
    apart = _turns(setting.response.bits).take(beam.codes - other.codes)
    return abs(complex(apart.sum())) ** 2 > SAME_BEAM * apart.size**2


@cache
def _turns(bits: int) -> Complex:
    """Return the turn of phase for each difference of two codes, which wraps at 256."""
    return np.resize(even_states(bits), 256)


def _with(decision: Decision, first_round: FirstRound) -> Decision:
    heard, guess, _ = decision.lesson
    return decision._replace(lesson=Lesson(heard, guess, first_round))


def _strongest_tried(trials: Sequence[Trial], latest: Decision, first: FirstRound) -> Decision:
    """Return the tried beam that measured most, with the lesson of the `latest` estimate."""
    best = max(trials, key=lambda trial: trial.power)
    margin = (3 - _shortfall_db(best, latest)) / PREDICTION_ERROR_DB
    heard, guess, _ = latest.lesson
    if best.decision is latest and margin > 0:
        guess = guess._replace(confirmed=True)
    confidence = BEST_CONFIDENCE * (1 + math.tanh(margin / 2)) / 2
    return best.decision._replace(confidence=confidence, lesson=Lesson(heard, guess, first))
