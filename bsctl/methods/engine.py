"""A method's episode, in the separate steps that a timed loop needs."""

from typing import Any

import numpy as np

from bsctl._support.state import About, Learner
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.errors import InputError
from bsctl.methods.base import Method, RunRound
from bsctl.methods.schedule import Schedule
from bsctl.models.values import Decision, Design, State
from bsctl.tracking.visits import STRANGER, Visit

REDESIGN_EVERY = 25  # episodes: the prior changes little in fewer, and each upload is shared by all
SETTLED_EVERY = 75  # once the method says that it has learned its site and its array
IDLE_EVERY = 400  # while most episodes follow a known user, and so use no codebook


class Engine(Learner):
    """Keeps a method's current design, and counts its episodes.

    `design_for` is a pure function of a state, so it may run on any thread or in any process.
    While `in_rounds` is set, an episode may have several rounds and stop before its last probe.
    """

    def __init__(
        self, method: Method[Any], probes: int, schedule: Schedule | None, seed: int
    ) -> None:
        self.method = method
        self.episodes = self.declare("episodes", 0, About.PLACE, least=0)
        self.in_rounds = method.always_in_rounds
        self._probes, self._schedule, self._seed = probes, schedule, seed
        self._design: Design[Any] | None = None
        self._designed_at, self._whole_round = 0, Round(range(0))
        self.redesign_every = REDESIGN_EVERY

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """A pickle does not keep that the probes are read-only."""
        vars(self).update(attributes)
        if self._design:
            self._design.weights.flags.writeable = False

    @property
    def design(self) -> Design[Any]:
        if self._design is None:
            raise InputError("There are no probes to answer yet. Call next_probes() first.")
        return self._design

    @property
    def has_design(self) -> bool:
        return self._design is not None

    @property
    def due(self) -> bool:
        """Whether it is time for a new codebook."""
        if self._design is None or self.probes_at(self.episodes) != self._whole_round.part.stop:
            return True
        return self.method.redesigns and self.episodes - self._designed_at >= self.redesign_every

    def probes_at(self, episodes: int) -> int:
        return self._schedule.probes(episodes, self._probes) if self._schedule else self._probes

    def state(self) -> State:
        """Return all that has been learned, and some more facts that a design depends on."""
        method = self.method
        facts = {
            "in_rounds": self.in_rounds,
            "settled": method.is_settled(),
            "idle": method.is_idle(),
        }
        return super().state() | {name: np.array(int(fact)) for name, fact in facts.items()}

    def _assign(self, state: State) -> None:
        super()._assign(state)
        self._design = None

    def design_for(self, state: State, codebook: Codebook | None = None) -> Design[Any]:
        episodes = int(state["episodes"])
        rng = np.random.default_rng([self._seed, episodes])
        return self.method.design(state, self.probes_at(episodes), rng, codebook)

    def redesign(self) -> None:
        """Design here and now. The old tables go first, so that there is never room for two."""
        self._design = None
        self.adopt(self.design_for(self.state()))

    def adopt(self, design: Design[Any]) -> None:
        design.weights.flags.writeable = False
        self.method.adopt(design)
        self._design, self._designed_at = design, int(design.state["episodes"])
        self._whole_round = Round(range(len(design.codebook)))
        self.redesign_every = SETTLED_EVERY if design.state.get("settled") else REDESIGN_EVERY
        if design.state.get("idle"):
            self.redesign_every = IDLE_EVERY

    def align(self, run_round: RunRound, visit: Visit = STRANGER) -> Decision:
        """Probe through `run_round`, and choose a beam. What has been learned stays as it is."""
        design = self.design
        if self.in_rounds:
            return self.method.align(design, run_round, visit)
        if (measurements := run_round(self._whole_round)) is None:
            raise RuntimeError("A round that is not optional was not run.")
        return self.method.decide(design, measurements)

    def learn(self, decision: Decision) -> None:
        self.method.learn(self.design, decision)
        self.episodes += 1
