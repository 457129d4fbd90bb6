"""The adaptive method: an array model, with taps, rounds and a watch on the noise around it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from bsctl._support.types import PhaseCodes, Real
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.errors import InputError
from bsctl.methods.adaptive.checks import Checks
from bsctl.methods.adaptive.effort import Effort
from bsctl.methods.adaptive.following import SAME_PLACE, Means, follow_user
from bsctl.methods.adaptive.glance import ReceiverFacts
from bsctl.methods.adaptive.hearing import separate
from bsctl.methods.adaptive.noise import NoiseWatch, misfit_warning
from bsctl.methods.adaptive.rivals import strongest_arrival
from bsctl.methods.adaptive.rounds import Lesson, Progress, Start, Trial, next_step
from bsctl.methods.adaptive.tracker import Followed, Tracker
from bsctl.methods.base import Exchange, Method, Request, RunRound, take_steps
from bsctl.models.base import NEW_SITE, ArrayModel, Guess, Heard
from bsctl.models.following import Sighting
from bsctl.models.grid.elements import SPOT_CHECK_EVERY
from bsctl.models.grid.model import POOR_FIT, GridModel
from bsctl.models.learned.choice import GridOrLearned
from bsctl.models.learned.model import LearnedModel
from bsctl.models.table.model import TableModel
from bsctl.models.values import Apparatus, Arrival, Decision, Design, State
from bsctl.sounding.drift import OFFSET
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import User, Visit

LEAST_FIT = 0.7  # of the power above the noise must be explained, or a warning is given
AUDIBLE = 3.0  # times the noise an arrival must have, to say anything about the fit
IN_PHASE = 0.2  # radians of step, which would turn a spiral's reading by a harmless 11°
MOSTLY_IDLE = 0.7  # of the episodes teach nothing, so that a codebook may serve more of them
_SILENCE = 1e-280
_FROM_NOTHING = Start()


class Adaptive(Method[Any]):
    feedbacks = ("coherent", "cfo", "power")
    takes_taps = takes_rounds = takes_steering = True

    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        self.model = _model_for(apparatus)
        self._noise, self._effort = NoiseWatch(), Effort()
        self._checks, self._tracker = Checks(apparatus), Tracker(apparatus.geometry.elements)
        self._nothing_tried = np.zeros((0, *apparatus.geometry.shape), complex)
        if apparatus is not _TINY and apparatus.steering is None:
            _compile()

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Any]:
        return self.model.design(state, probes, rng, codebook)

    def adopt(self, design: Design[Any]) -> None:
        self.model.adopt(design)

    def decide(self, design: Design[Any], measurements: Measurements) -> Decision:
        return self._estimate(design, _FROM_NOTHING, [measurements], (), may_widen=True)

    def beam_first(
        self, design: Design[Any], measurements: Measurements
    ) -> tuple[PhaseCodes, Callable[[], Decision]]:
        if self._serves_one_path(_FROM_NOTHING):
            return super().beam_first(design, measurements)
        heard, arrivals = self._hear(_FROM_NOTHING, [measurements], (), may_widen=True)
        codes, guess = self.model.beam_first(design, heard)
        return codes, lambda: _decision(heard, guess(), arrivals)

    def align(self, design: Design[Any], run_round: RunRound, visit: Visit) -> Decision:
        def insist(asked: Round) -> Measurements | None:
            """A named user whose search is cut short would be searched for again, not tracked."""
            return run_round(replace(asked, worth_a_miss=True))

        def search(start: Start) -> Decision:
            so_far = Progress(len(design.codebook), self.apparatus, self._checks.saturation, start)
            steps = partial(self._step, design, start, so_far)
            leads_to_track = start.is_followed and self.model.follower(design)[0].can_scout
            return take_steps(steps, insist if leads_to_track else run_round)

        if visit.user is None and visit.position_m is None:
            return search(_FROM_NOTHING)
        feedback, checks = self.apparatus.feedback, self._checks
        is_trusted = checks.coherence.is_known or visit.user is None
        phase_holds = is_trusted and checks.coherence.step_spread < IN_PHASE
        means = Means(
            *self.model.follower(design),
            search=search,
            receiver=ReceiverFacts(self.apparatus, checks.saturation, self._noise.variance or 0.0),
            has_taps=bool(self._effort.has_taps),
            in_phase=feedback == "coherent" and phase_holds,
            curiosity=self._curiosity(),
            first_round=self._effort.first_round(feedback),
        )
        return follow_user(self._tracker, visit, means, run_round)

    def predict(self, design: Design[Any], visit: Visit) -> Beam:
        if (decision := self._tracker.predict(visit, *self.model.follower(design))) is None:
            raise InputError("The array model has changed since this user was seen. Call align().")
        return decision.beam

    def forget(self, user: User) -> None:
        self._tracker.tracks.forget(user)

    def learn(self, design: Design[Any], decision: Decision) -> None:
        if not isinstance(followed := decision.lesson, Followed):
            self._tracker.note_stranger()
            return self._learn(design, decision.lesson, decision.arrivals)
        self._tracker.learn(followed, self.model.follower(design)[0], self._curiosity())
        taught = decision._replace(lesson=followed.searched)
        if followed.teaching:
            taught = self._estimate_beside_path(design, followed)
        if lesson := taught.lesson:
            lesson = lesson._replace(guess=lesson.guess._replace(is_repeat=followed.is_repeat))
            if lesson.guess.confirmed:
                self._tracker.note_probes(lesson)
            self._learn(design, lesson, taught.arrivals)
        return None

    def _curiosity(self) -> float:
        return self.model.curiosity(fits_poorly=self._noise.misfit > POOR_FIT)

    def _step(
        self, design: Design[Any], start: Start, so_far: Progress, past: Sequence[Exchange]
    ) -> Request | Decision:
        if past:
            so_far.add(*past[-1])
            return next_step(so_far, partial(self._estimate, design, start))
        part = range(min(self._effort.first_round(self.apparatus.feedback), so_far.spare))
        return Request(Round(part, (), start.rounds, optional=start.rounds > 0), start.fallback)

    def _estimate_beside_path(self, design: Design[Any], followed: Followed) -> Decision:
        """Estimate from the codebook's probes of a tracked episode, knowing where the path is."""
        follower, own_design = self.model.follower(design)
        measured, track = followed.measured, followed.track
        assert measured is not None
        assert track is not None
        places = np.array([follower.place(track.path)])
        start = Start(
            favour=follower.favour(own_design, places, np.array([0.999])), is_followed=True
        )
        probed = replace(measured, values=measured.values[: followed.teaching])
        decision = self._estimate(design, start, [probed], (), may_widen=False)
        lesson: Lesson = decision.lesson
        path = follower.begin(lesson.aimed, None)
        if path and follower.overlaps(places, follower.place(path))[0] > SAME_PLACE:
            lesson = lesson._replace(guess=lesson.guess._replace(confirmed=True))
        return decision._replace(lesson=lesson)

    def _learn(self, design: Design[Any], lesson: Lesson, arrivals: tuple[Arrival, ...]) -> None:
        heard, variance = lesson.heard, lesson.guess.variance
        strongest = heard.arrivals[0, : heard.probes]
        received = complex(np.vdot(strongest, strongest)).real / len(strongest)
        is_judged = not math.isnan(variance)
        if received < _SILENCE or not self._noise.accepts(variance if is_judged else received):
            return  # a silent or stray receiver says nothing about the site, nor about its noise
        self._noise.note_power(received)
        if is_judged:
            self._noise.hear(variance)
            noise = max(heard.noise, 0)
            if received > AUDIBLE * noise:
                self._noise.judge((variance - noise) / (received - noise))
        estimate = partial(self.model.estimate, design)
        self._checks.learn(lesson, received, arrivals, design.weights, estimate)
        self.model.learn(design, heard, lesson.guess)
        self._effort.has_taps = float(bool(arrivals))
        if lesson.first_round:
            self._effort.adjust(
                lesson.first_round,
                self.apparatus.feedback,
                len(design.codebook),
                rounds_hold=self._checks.coherence.rounds_hold,
            )

    def is_settled(self) -> bool:
        return self._noise.misfit <= POOR_FIT and self.model.is_settled()

    def is_idle(self) -> bool:
        return self._tracker.idle > MOSTLY_IDLE and self._curiosity() <= NEW_SITE

    def beam_counts(self) -> Real:
        return self.model.beam_counts()

    def array_status(self) -> ArrayStatus:
        status, fit = self.model.status(), self._noise.fit
        warning = status.warning or self._checks.saturation.warning()
        if warning is None and fit is not None and fit < LEAST_FIT:
            warning = misfit_warning(status, fit)
        return replace(
            status, fit=fit, warning=warning, coherence=self._checks.coherence.describe()
        )

    def _estimate(
        self,
        design: Design[Any],
        start: Start,
        probed: Sequence[Measurements],
        trials: Sequence[Trial],
        *,
        may_widen: bool,
    ) -> Decision:
        heard, arrivals = self._hear(start, probed, trials, may_widen)
        if self._serves_one_path(start):
            heard, guess = strongest_arrival(partial(self.model.estimate, design), heard, arrivals)
        else:
            guess = self.model.estimate(design, heard)
        return _decision(heard, guess, arrivals)

    def _serves_one_path(self, start: Start) -> bool:
        """The paths of a user who moves turn against each other before a beam can gather them."""
        return self.apparatus.wideband or self._checks.coherence.level > 0 or start.is_followed

    def _hear(
        self, start: Start, probed: Sequence[Measurements], trials: Sequence[Trial], may_widen: bool
    ) -> tuple[Heard, tuple[Arrival, ...]]:
        apparatus, coherence = self.apparatus, self._checks.coherence
        starts: tuple[int, ...] = ()
        probes = len(probed[0].values)
        for later in probed[1:]:
            starts, probes = (*starts, probes), probes + len(later.values)
        rounds = [*probed, *[trial.measurements for trial in trials]] if trials else probed
        values, noise, arrivals = separate(
            rounds, probes, apparatus, timing_holds=coherence.timing_holds
        )
        if noise < 0:
            noise = self._noise.variance or noise
        tried = self._nothing_tried
        if trials:
            tried = apparatus.response.weights(
                np.array([own.decision.beam.codes for own in trials])
            )
        may_move = start.is_followed and apparatus.feedback == "coherent"
        drift = coherence.drift(starts, may_move=may_move)
        if apparatus.feedback == "cfo":
            drift = OFFSET
        heard = Heard(values, noise, tried, may_widen, drift, rounds=starts, favour=start.favour)
        return heard, arrivals


def _decision(heard: Heard, guess: Guess, arrivals: tuple[Arrival, ...]) -> Decision:
    return guess.decision._replace(arrivals=arrivals, lesson=Lesson(heard, guess))


def _model_for(apparatus: Apparatus) -> ArrayModel[Any]:
    if apparatus.steering is not None:
        return TableModel(apparatus)
    grid = GridModel(apparatus)
    return GridOrLearned(apparatus, grid) if LearnedModel.serves(apparatus) else grid


_TINY = Apparatus(Geometry((2, 2)), Response.ideal((2, 2), 2), feedback="cfo")


@cache
def _compile() -> None:
    """Run a few tiny episodes, so that no real one waits for the grid model's kernels."""
    method = Adaptive(_TINY)
    design = method.design(
        method.state() | {"in_rounds": np.array(0)}, 4, np.random.default_rng(0), None
    )
    ahead = Measurements.of_sums(design.weights.conj().sum(axis=(1, 2)))
    for _ in range(SPOT_CHECK_EVERY):
        method.learn(design, method.decide(design, ahead))


@cache
def compile_tracking() -> None:
    """Follow a tiny user, so that no timed episode waits for the kernels that this takes."""
    method = Adaptive(_TINY)
    design = method.design(
        method.state() | {"in_rounds": np.array(1)}, 4, np.random.default_rng(0), None
    )
    follower, own = method.model.follower(design)
    ahead = Measurements.of_sums(design.weights.conj().sum(axis=(1, 2)))
    if path := follower.begin(method.decide(design, ahead).lesson.aimed, None):
        beams = (
            *follower.scouts(own, path, 0, in_phase=True, sparing=False),
            follower.aim(own, path).beam,
        )
        follower.locate(own, path, Sighting(beams, np.ones(len(beams), complex), 0.0, True))
