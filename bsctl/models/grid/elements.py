"""The state behind the learned gains: what an episode adds, and what a redesign takes over."""

from typing import NamedTuple

import numpy as np

from bsctl._support.state import About, Learner, State
from bsctl._support.types import PhaseCodes, Real
from bsctl.antenna.response import Response
from bsctl.antenna.status import ArrayStatus, ModelName
from bsctl.antenna.wavefront import Aperture
from bsctl.models.grid.gains import FIRST_VARIANCE, Gains, add_pull, updated
from bsctl.models.grid.result import Result

SPOT_CHECK_EVERY = 4  # episodes; an array that seems good is not worth the time of every one
RETRIM_BELOW = 0.9  # of the probes' power must follow the mask; a new trim costs an upload
SETTLED_VARIANCE = 0.03  # of a gain, which costs under 0.1 dB
EAGER_VARIANCE = 0.12  # from this on, the gains are worth probes in every episode
LEAST_PROBABILITY = 0.05  # of a hypothesis that is worth learning from


class ElementPlan(NamedTuple):
    """The gains that a design rests on, and the trim that undoes their phases in its probes."""

    gains: Gains
    trim: PhaseCodes
    is_anchored: bool


class ElementLearner(Learner):
    """Learns gains on top of `response`, which may hold a feed or a calibration.

    `Gains` explains the pieces that describe the device. `pull`, `information` and `pulled` are
    sums over the episodes that no plan has used yet. `plans` counts those that have been adopted,
    so that a plan's sums are taken off only once.
    """

    def __init__(self, aperture: Aperture, response: Response) -> None:
        self._aperture, self._response = aperture, response
        self._scratch = np.zeros((4, response.elements.size), np.float32)
        self._ramp = np.zeros((4, aperture.columns), np.float32)
        shape, device, run = response.shape, About.DEVICE, About.RUN
        first_variance = np.full(shape, FIRST_VARIANCE)
        self.estimate = self.declare("array.estimate", np.ones(shape, complex), device)
        self.variance = self.declare("array.variance", first_variance, device, least=0)
        self.applied = self.declare("array.applied", np.ones(shape, complex), device, most=1e3)
        self.agreement = self.declare("array.agreement", 0.0, device)
        self.spread = self.declare("array.spread", 0.0, device, least=0)
        self.trim = self.declare("array.trim", response.trim, run, most=len(response.states) - 1)
        self.pull = self.declare("pull", np.zeros(shape, complex), run)
        self.information = self.declare("information", np.zeros(shape), run, least=0)
        self.pulled = self.declare("pulled", 0, run, least=0)
        self.plans = self.declare("plans", 0, run, least=0)
        self._in_use = False

    @property
    def gains(self) -> Gains:
        return Gains(self.estimate, self.variance, self.applied, self.agreement, self.spread)

    def learn(self, weights: Real, result: Result, probability: float, eager: bool) -> None:
        """Add an episode. `weights` are its probes, as the dictionary holds them."""
        self.pulled += 1
        if not (eager or self._in_use) and self.pulled % SPOT_CHECK_EVERY:
            return
        figures = result.figures
        if probability > LEAST_PROBABILITY and figures.spare_probes > 0:
            add_pull(
                self.pull.reshape(-1),
                self.information,
                weights,
                self.applied.reshape(-1),
                self._aperture,
                result.findings,
                figures.best,
                result.residual,
                probability / figures.error,
                figures.spare_probes,
                self._scratch,
                self._ramp,
            )

    def plan(self, state: State, mask: Real) -> ElementPlan:
        """Return what follows from `state`. This changes nothing, and may run on any thread."""
        then, response = self.as_of(state), self._response
        trim = then.trim
        phases = np.exp(1j * np.angle(response.states.take(trim) * response.elements))
        gains = updated(then.gains, then.pull, then.information, then.pulled, mask, phases)
        if not gains.in_use:
            return ElementPlan(gains, response.trim, is_anchored=True)
        elements = response.elements * gains.applied.conj()
        best = Response(response.states, elements).trim
        old, new = (abs(np.sum(response.states.take(t) * elements)) ** 2 for t in (trim, best))
        return ElementPlan(gains, best if old < RETRIM_BELOW * new else trim, gains.is_anchored)

    def adopt(self, plan: ElementPlan, planned_from: State) -> None:
        """Take over a plan. Episodes that came after the state it was made from stay pending.

        Their pull is about information · (true − applied), and was taken against the old gains.
        Against the new ones, it is less by information · (new − old).
        """
        if planned_from["plans"] == self.plans:
            self.pulled -= int(planned_from["pulled"])
            self.information = np.maximum(self.information - planned_from["information"], 0)
            moved = plan.gains.applied - self.applied
            self.pull -= planned_from["pull"] + self.information.sum() * moved
            self.plans += 1
        vars(self).update(vars(plan.gains))
        self.trim, self._in_use = plan.trim, plan.gains.in_use

    def is_settled(self) -> bool:
        """Whether a few dozen more episodes would hardly change the applied gains."""
        return not self._in_use or float(self.variance.mean()) < SETTLED_VARIANCE

    def curiosity(self, suspected: bool) -> float:
        """Return how much further probes would still improve the gains, from 0 to 1.

        It is 0 unless they are in use, or the elements are `suspected` to be off.
        """
        return (
            min(float(self.variance.mean()) / EAGER_VARIANCE, 1) ** 2
            if self._in_use or suspected
            else 0.0
        )

    def status(self) -> ArrayStatus:
        gains = self.gains
        dead = gains.dead()
        if not (self._in_use or dead):
            return ArrayStatus("grid")
        known = gains.applied if self._in_use else gains.estimate
        model: ModelName = "grid with learned gains" if self._in_use else "grid"
        return ArrayStatus(model, elements=self._response.elements * known.conj(), dead=dead)

    def _assign(self, state: State) -> None:
        super()._assign(state)
        self._in_use = self.gains.in_use
