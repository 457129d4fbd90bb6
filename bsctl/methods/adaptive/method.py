"""The adaptive method: an array model, with taps, rounds and a watch on the noise around it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.methods.adaptive.effort import Effort
from bsctl.methods.adaptive.hearing import joined, separate
from bsctl.methods.adaptive.noise import NoiseWatch
from bsctl.methods.adaptive.rounds import Lesson, Progress, Trial, next_step
from bsctl.methods.base import Exchange, Method, Request
from bsctl.models.base import ArrayModel, Heard
from bsctl.models.grid.elements import SPOT_CHECK_EVERY
from bsctl.models.grid.model import POOR_FIT, GridModel
from bsctl.models.learned.choice import GridOrLearned
from bsctl.models.learned.model import LearnedModel
from bsctl.models.table.model import TableModel
from bsctl.models.values import Decision, Design, Setting, State
from bsctl.sounding.taps import Measurements

LEAST_FIT = 0.7  # of the power above the noise must be explained, or a warning is given
AUDIBLE = 3.0  # times the noise an arrival must have, to say anything about the fit
_SILENCE = 1e-280


class Adaptive(Method[Any]):
    feedbacks = ("coherent", "cfo", "power")
    takes_taps = takes_rounds = takes_steering = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.model = _model_for(setting)
        self._noise, self._effort = NoiseWatch(), Effort()
        self._nothing_tried = np.zeros((0, *setting.geometry.shape), complex)
        if setting is not _TINY and setting.steering is None:
            _compile()

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Any]:
        return self.model.design(state, probes, rng, codebook)

    def adopt(self, design: Design[Any]) -> None:
        self.model.adopt(design)

    def decide(self, design: Design[Any], measurements: Measurements) -> Decision:
        return self._decision(design, measurements, self._nothing_tried, may_widen=True)

    def step(self, design: Design[Any], past: Sequence[Exchange]) -> Request | Decision:
        budget = len(design.codebook)
        if past:
            return next_step(Progress(past, budget, self.setting), partial(self._estimate, design))
        return Request(Round(range(min(self._effort.first_round(self.setting.feedback), budget))))

    def learn(self, design: Design[Any], decision: Decision) -> None:
        lesson: Lesson = decision.lesson
        heard, variance = lesson.heard, lesson.guess.variance
        strongest = heard.arrivals[0, : heard.probes]
        received = float(np.vdot(strongest, strongest).real) / len(strongest)
        is_judged = not math.isnan(variance)
        if received < _SILENCE or not self._noise.accepts(variance if is_judged else received):
            return  # a silent or stray receiver says nothing about the site, nor about its noise
        self._noise.note_power(received)
        if is_judged:
            self._noise.hear(variance)
            noise = max(heard.noise, 0)
            if received > AUDIBLE * noise:
                self._noise.judge((variance - noise) / (received - noise))
        self.model.learn(design, heard, lesson.guess)
        self._effort.has_taps = float(bool(decision.arrivals))
        if lesson.first_round:
            self._effort.adjust(lesson.first_round, self.setting.feedback, len(design.codebook))

    def is_settled(self) -> bool:
        return self._noise.misfit <= POOR_FIT and self.model.is_settled()

    def beam_counts(self) -> Real:
        return self.model.beam_counts()

    def array_status(self) -> ArrayStatus:
        status, fit = self.model.status(), self._noise.fit
        warning = status.warning
        if warning is None and fit is not None and fit < LEAST_FIT:
            warning = _misfit_warning(status, fit)
        return replace(status, fit=fit, warning=warning)

    def _estimate(
        self,
        design: Design[Any],
        probed: Sequence[Measurements],
        trials: Sequence[Trial],
        *,
        may_widen: bool,
    ) -> Decision:
        measured = joined([*probed, *[trial.measurements for trial in trials]])
        tried = self._nothing_tried
        if trials:
            codes = np.array([trial.decision.beam.codes for trial in trials])
            tried = self.setting.response.weights(codes)
        return self._decision(design, measured, tried, may_widen)

    def _decision(
        self, design: Design[Any], measured: Measurements, tried: Complex, may_widen: bool
    ) -> Decision:
        """Decide from measurements whose last ones are of the `tried` weights."""
        values, noise, arrivals = separate(
            measured, len(measured.values) - len(tried), self.setting
        )
        if noise < 0 and self._noise.heard:
            noise = math.exp(self._noise.log_noise)
        heard = Heard(values, noise, tried, may_widen)
        guess = self.model.estimate(design, heard)
        return guess.decision._replace(arrivals=arrivals, lesson=Lesson(heard, guess))


def _model_for(setting: Setting) -> ArrayModel[Any]:
    if setting.steering is not None:
        return TableModel(setting)
    grid = GridModel(setting)
    return GridOrLearned(setting, grid) if LearnedModel.serves(setting) else grid


def _misfit_warning(status: ArrayStatus, fit: float) -> str:
    found = f"The array model ({status.model}) explains only {fit:.0%} of the power above the noise"
    if status.model == "steering table":
        advice = (
            "Check that the table is for this array and carrier, that it lists the elements in the "
            "same order, and whether it has to be conjugated."
        )
    else:
        advice = (
            "If this lasts beyond a thousand episodes, run bsctl check and bsctl calibrate, or "
            "give the array's measured steering table."
        )
    return f"{found}, so beams may be poor. {advice}"


_TINY = Setting(Geometry((2, 2)), Response.ideal((2, 2), 2), feedback="cfo")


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
