"""An episode of several rounds: probe a little, try the beam, and go on only if it falls short.

The mean loss is made of rare failures, and a wrong beam is easy to see: it is measured with the
whole gain of the array, and falls far below its prediction.
"""

import math
from collections.abc import Sequence
from enum import Enum
from functools import cache
from operator import attrgetter
from typing import NamedTuple, Protocol

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.antenna.response import even_states
from bsctl.codebook.rounds import Beam, Round
from bsctl.methods.adaptive.hearing import power_of
from bsctl.methods.adaptive.saturation import Saturation
from bsctl.methods.base import Request
from bsctl.models.base import Guess, Heard
from bsctl.models.values import Apparatus, Decision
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
MIXED_SHARE = 0.5  # without taps, the rest of one path's shortfall is the other paths' doing
BEST_CONFIDENCE = 0.99  # a stronger path may lie where the mask sent no power
_POWER = attrgetter("power")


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
    tried: "Trial | None" = None  # the guess's own beam, if that was tried
    chosen: "Trial | None" = None  # the tried beam that the episode ended on, if it did

    @property
    def aimed(self) -> Decision:
        """The model's own decision behind the beam that the episode ended on."""
        lesson: Lesson = self.chosen.decision.lesson if self.chosen else self
        return lesson.guess.decision

    @property
    def power(self) -> float | None:
        """What that beam measured, or else what it should."""
        return self.chosen.power if self.chosen else self.aimed.predicted_power


class Start(NamedTuple):
    """How a search for a user with a name or a position begins.

    Attributes:
        rounds: Those that the episode has already had, and `probes` likewise.
        fallback: The decision that they have led to, if there were any.
        favour: As in `Heard`.
        is_followed: Whether the path will be followed, so that the beam must serve it alone.
    """

    rounds: int = 0
    probes: int = 0
    fallback: Decision | None = None
    favour: Real | None = None
    is_followed: bool = False


class Trial(NamedTuple):
    """A tried beam. Its `measurements` and `power` are what a linear receiver would have given."""

    decision: Decision
    measurements: Measurements
    power: float
    as_received: Measurements
    received_power: float


class Estimate(Protocol):
    def __call__(
        self, probed: Sequence[Measurements], trials: Sequence[Trial], *, may_widen: bool
    ) -> Decision:
        """Decide from the codebook's probes and the tried beams. `Heard` explains `may_widen`."""


def next_step(so_far: "Progress", estimate: Estimate) -> Request | Decision:
    """Return the next round of an episode, or its decision."""
    if so_far.last_try_served():
        return so_far.strongest_tried(so_far.trials[-1].decision)
    further = so_far.further_probes()
    is_last_chance = not further
    latest = estimate(so_far.usable, so_far.trials, may_widen=is_last_chance)
    if so_far.earlier_try_serves(latest):
        return so_far.strongest_tried(latest)
    if so_far.is_worth_trying(latest, is_last_chance):
        return so_far.request_try(latest)
    if further:
        return so_far.request_probes(further, so_far.safest(latest))
    return _with(so_far.safest(latest), FirstRound.TOO_FEW)


class Progress:
    """What an episode has measured so far, and the questions that decide its next step.

    Every tried beam counts against the `budget` of probes.

    Attributes:
        usable: The rounds of codebook probes that can be used together.
        trials: The beams that have been tried.
        spare: The probes that are left.
    """

    def __init__(
        self, budget: int, apparatus: Apparatus, saturation: Saturation, start: Start
    ) -> None:
        self._apparatus, self._saturation = apparatus, saturation
        self._rounds, self.spare = start.rounds, budget - start.probes
        self._probe_rounds = self._usable_probes = 0
        self._just_tried, self._first_round = False, FirstRound.ENOUGH
        self.usable: list[Measurements] = []
        self.trials: list[Trial] = []

    def add(self, request: Request, measured: Measurements) -> None:
        """Take in the round that has just been run."""
        count, self._just_tried = len(measured.values), bool(request.round.beams)
        self._rounds, self.spare = self._rounds + 1, self.spare - count
        if self._just_tried:
            assert request.best
            self.trials.append(_trial(request.best, measured, self._apparatus, self._saturation))
            return
        if self._probe_rounds:
            self._first_round = FirstRound.TOO_FEW
        if (
            self._apparatus.feedback == "cfo"
        ):  # each round has a step of its own, so it stands alone
            self.usable, self._usable_probes = [], 0
        self.usable.append(measured)
        self._usable_probes += count
        self._probe_rounds += 1

    def further_probes(self) -> range:
        """Return the part of the codebook to measure next. It is empty if none can be."""
        count, most, rounds = self._usable_probes, self.spare - 1, self._rounds
        if rounds >= MOST_ROUNDS - 1:
            return range(0)
        wanted = max(round(count * GROWTH), LEAST_GROWTH) if rounds < MOST_ROUNDS - 3 else most
        if self._apparatus.feedback == "cfo":
            return range(min(count + 2 * wanted, most) if most > count else 0)
        return range(count, count + min(wanted, most))

    def last_try_served(self) -> bool:
        """Whether the last round tried a beam, which measured about what it should."""
        return self._just_tried and self._serves(self.trials[-1], self.trials[-1].decision)

    def earlier_try_serves(self, latest: Decision) -> bool:
        """Whether the `latest` estimate gives no reason to look beyond the beams already tried."""
        if not self.trials:
            return False
        if self._serves(self._best_trial(), latest):
            return True
        has_new_probes = not self._just_tried
        return has_new_probes and _is_promising(latest) and self._was_tried(latest.beam)

    def is_worth_trying(self, latest: Decision, is_last_chance: bool) -> bool:
        """Whether trying the `latest` beam is possible, and tells more than further probes."""
        if not self.spare or self._rounds == MOST_ROUNDS or self._was_tried(latest.beam):
            return False
        if is_last_chance:
            return True
        may_wait = self._probe_rounds <= ECHO_ROUNDS
        return _is_promising(latest) and not (may_wait and _misses_echoes(latest, self._apparatus))

    def safest(self, latest: Decision) -> Decision:
        """Return the decision to end on if no more can be measured."""
        expected = (latest.confidence or 0) * (latest.predicted_power or 0)
        if self.trials and (expected < self._best_trial().power or self._was_tried(latest.beam)):
            return self.strongest_tried(latest)
        return latest

    def strongest_tried(self, latest: Decision) -> Decision:
        """Return the tried beam that measured most, with the lesson of the `latest` estimate."""
        best = self._best_trial()
        is_mixed = latest.lesson.heard.lone_path and not latest.arrivals
        loss_db = _shortfall_db(best, latest) * (MIXED_SHARE if is_mixed else 1)
        margin = (3 - loss_db) / PREDICTION_ERROR_DB
        guess = latest.lesson.guess
        if best.decision is latest and margin > 0:
            guess = guess._replace(confirmed=True)
        confidence = BEST_CONFIDENCE * (1 + math.tanh(margin / 2)) / 2
        is_own = best.decision is latest or _is_same(
            latest.beam, best.decision.beam, self._apparatus
        )
        tried = best if is_own else None
        lesson = Lesson(latest.lesson.heard, guess, self._first_round, tried, best)
        return best.decision._replace(confidence=confidence, lesson=lesson)

    def request_try(self, latest: Decision) -> Request:
        is_safe = (latest.confidence or 0) > SAFE_UNTRIED
        if_cut_short = _with(latest, self._first_round if is_safe else FirstRound.TOO_FEW_FOR_GOOD)
        return Request(Round(range(0), (latest.beam,), self._rounds, optional=True), if_cut_short)

    def request_probes(self, part: range, fallback: Decision) -> Request:
        further = Round(part, (), self._rounds, optional=True)
        return Request(further, _with(fallback, FirstRound.TOO_FEW_FOR_GOOD))

    def _best_trial(self) -> Trial:
        return max(self.trials, key=_POWER)

    def _serves(self, trial: Trial, latest: Decision) -> bool:
        return _shortfall_db(trial, latest) < self._apparatus.shortfall_db

    def _was_tried(self, beam: Beam) -> bool:
        return any(_is_same(beam, trial.decision.beam, self._apparatus) for trial in self.trials)


def _trial(
    decision: Decision, received: Measurements, apparatus: Apparatus, saturation: Saturation
) -> Trial:
    power = power_of(received, apparatus)
    linear = saturation.undone(received, power, decision.predicted_power or 0)
    linear_power = power if linear is received else power_of(linear, apparatus)
    return Trial(decision, linear, linear_power, received, power)


def _is_promising(decision: Decision) -> bool:
    return (decision.confidence or 0) > WORTH_TRYING


def _misses_echoes(decision: Decision, apparatus: Apparatus) -> bool:
    """Whether the taps show strong arrivals that the beam leaves out. A few probes mend that."""
    possible, predicted = decision.lesson.guess.best_power, decision.predicted_power
    if len(decision.arrivals) < 2 or not (possible and predicted):
        return False
    return bool(10 * math.log10(possible / predicted) > ECHO_SHARE * apparatus.shortfall_db)


def _shortfall_db(trial: Trial, latest: Decision) -> float:
    """Return how far a tried beam lies under the best that the `latest` estimate expects."""
    possible = latest.lesson.guess.best_power or latest.predicted_power or math.inf
    return 10 * (math.log10(possible) - math.log10(trial.power + 1e-300))


def _is_same(beam: Beam, other: Beam, apparatus: Apparatus) -> bool:
    apart = _turns(apparatus.response.bits).take(beam.codes - other.codes)
    return abs(complex(apart.sum())) ** 2 > SAME_BEAM * apart.size**2


@cache
def _turns(bits: int) -> Complex:
    """Return the turn of phase for each difference of two codes, which wraps at 256."""
    return np.resize(even_states(bits), 256)


def _with(decision: Decision, first_round: FirstRound) -> Decision:
    return decision._replace(lesson=decision.lesson._replace(first_round=first_round))
