"""The state behind the learned gains: what an episode adds, and what a redesign takes over."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.response import Response
from bsctl.antenna.status import ArrayStatus, ModelName
from bsctl.antenna.wavefront import Aperture
from bsctl.models.grid.estimator import Result
from bsctl.models.grid.gains import Gains, add_pull, updated

SPOT_CHECK_EVERY = 4  # episodes; an array that seems good is not worth the time of every one
RETRIM_BELOW = 0.9  # of the probes' power must follow the mask; a new trim costs an upload
SETTLED_VARIANCE = 0.03  # of a gain, which costs under 0.1 dB
LEAST_PROBABILITY = 0.05  # of a hypothesis that is worth learning from

Arrays = dict[str, np.ndarray[Any, Any]]


class ElementPlan(NamedTuple):
    """The gains that a design rests on, and the trim that undoes their phases in its probes."""

    gains: Gains
    trim: PhaseCodes
    is_anchored: bool


class ElementLearner:
    """Learns gains on top of `response`, which may hold a feed or a calibration."""

    _gains: Gains
    _pull: Complex  # these three are the sums over the episodes that no plan has used yet
    _information: Real
    _episodes: int
    _plans: int  # how many have been adopted, so that a plan's sums are taken off only once

    def __init__(self, aperture: Aperture, response: Response) -> None:
        self._aperture, self._response = aperture, response
        self._scratch = np.zeros((4, response.elements.size), np.float32)
        self._ramp = np.zeros((4, aperture.columns), np.float32)
        self.restore({})

    def learn(self, weights: Real, result: Result, probability: float, eager: bool) -> None:
        """Add an episode. `weights` are its probes, as the dictionary holds them."""
        self._episodes += 1
        if not (eager or self._in_use) and self._episodes % SPOT_CHECK_EVERY:
            return
        verdict = result.verdict
        if probability > LEAST_PROBABILITY and verdict.spare_probes > 0:
            add_pull(
                self._pull.reshape(-1),
                self._information,
                weights,
                self._gains.applied.reshape(-1),
                self._aperture,
                result.findings,
                verdict.best,
                result.residual,
                probability / verdict.error,
                verdict.spare_probes,
                self._scratch,
                self._ramp,
            )

    def plan(self, state: Mapping[str, Any], mask: Real) -> ElementPlan:
        """Return what follows from `state`. This changes nothing, and may run on any thread."""
        gains, trim = self._read(state)
        response = self._response
        if "pull" in state:
            applied = response.states.take(trim) * response.elements
            phases, episodes = np.exp(1j * np.angle(applied)), int(state["pulled"])
            gains = updated(gains, state["pull"], state["information"], episodes, mask, phases)
        if not gains.in_use:
            return ElementPlan(gains, response.trim, is_anchored=True)
        elements = response.elements * gains.applied.conj()
        best = Response(response.states, elements).trim
        old, new = (abs(np.sum(response.states.take(t) * elements)) ** 2 for t in (trim, best))
        return ElementPlan(gains, best if old < RETRIM_BELOW * new else trim, gains.is_anchored)

    def adopt(self, plan: ElementPlan, planned_from: Mapping[str, Any]) -> None:
        """Take over a plan. Episodes that came after the state it was made from stay pending."""
        if np.array_equal(planned_from.get("plans", -1), self._plans):
            self._episodes -= int(planned_from["pulled"])
            self._information = np.maximum(self._information - planned_from["information"], 0)
            moved = plan.gains.applied - self._gains.applied
            self._pull -= planned_from["pull"] + self._information.sum() * moved
            self._plans += 1
        self._gains, self._trim, self._in_use = plan.gains, plan.trim, plan.gains.in_use

    def is_settled(self) -> bool:
        """Whether a few dozen more episodes would hardly change the applied gains."""
        return not self._in_use or float(self._gains.variance.mean()) < SETTLED_VARIANCE

    def status(self) -> ArrayStatus:
        gains = self._gains
        dead = gains.dead()
        if not (self._in_use or dead):
            return ArrayStatus("grid")
        known = gains.applied if self._in_use else gains.estimate
        model: ModelName = "grid with learned gains" if self._in_use else "grid"
        return ArrayStatus(model, elements=self._response.elements * known.conj(), dead=dead)

    def state(self) -> Arrays:
        known = {f"array.{name}": np.array(getattr(self._gains, name)) for name in Gains.names()}
        return known | {
            "array.trim": self._trim.copy(),
            "pull": self._pull.copy(),
            "information": self._information.copy(),
            "pulled": np.array(self._episodes),
            "plans": np.array(self._plans),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        shape = self._response.shape
        self._gains, self._trim = self._read(state)
        self._in_use = self._gains.in_use
        self._pull = np.array(state.get("pull", np.zeros(shape)), complex)
        self._information = np.array(state.get("information", np.zeros(shape)), float)
        self._episodes, self._plans = int(state.get("pulled", 0)), int(state.get("plans", 0))

    def site(self) -> Arrays:
        """Return the gains, and the response that they were learned on top of."""
        known = {f"array.{name}": np.array(getattr(self._gains, name)) for name in Gains.names()}
        return known | {"array.elements": np.array(self._response.elements, complex)}

    def start_from(self, site: Mapping[str, Any]) -> None:
        """Take a site's gains, unless they were learned on top of another feed or calibration."""
        beneath = site.get("array.elements", self._response.elements)
        self.restore(site if np.allclose(beneath, self._response.elements) else {})

    def _read(self, state: Mapping[str, Any]) -> tuple[Gains, PhaseCodes]:
        blank = Gains.blank(self._response.shape)
        stored = {
            name: np.array(state[f"array.{name}"], getattr(blank, name).dtype)
            for name in Gains.names()
            if f"array.{name}" in state
        }
        return replace(blank, **stored), np.array(state.get("array.trim", self._response.trim))
