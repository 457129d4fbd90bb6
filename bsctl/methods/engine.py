"""A method's episode, in the separate steps that a timed loop needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsctl.arrays import Complex
from bsctl.codebook.shifts import Codebook
from bsctl.errors import InputError
from bsctl.learning.schedule import Schedule
from bsctl.methods.base import Decision, Design, Method, State

REDESIGN_EVERY = 25  # episodes: the prior changes little in fewer, and each upload is shared by all


class Engine:
    """`design_for` is a pure function of a state, so it may run on any thread, at any time."""

    def __init__(
        self, method: Method[Any], probes: int, schedule: Schedule | None, seed: int
    ) -> None:
        self.method = method
        self.episodes = 0
        self._probes, self._schedule, self._seed = probes, schedule, seed
        self._design: Design[Any] | None = None
        self._designed_at = 0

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
        if self._design is None or self.probes_at(self.episodes) != len(self._design.codebook):
            return True
        return self.method.redesigns and self.episodes - self._designed_at >= REDESIGN_EVERY

    def probes_at(self, episodes: int) -> int:
        return self._schedule.probes(episodes, self._probes) if self._schedule else self._probes

    def state(self) -> State:
        return self.method.state() | {"episodes": np.array(self.episodes)}

    def restore(self, state: State) -> None:
        self.method.restore(state)
        self.episodes, self._design = int(state["episodes"]), None

    def start_from(self, site: State) -> None:
        self.method.start_from(site)
        self.episodes, self._design = int(site["episodes"]), None

    def design_for(self, state: State, codebook: Codebook | None = None) -> Design[Any]:
        episodes = int(state["episodes"])
        rng = np.random.default_rng([self._seed, episodes])
        design = self.method.design(state, self.probes_at(episodes), rng, codebook)
        design.weights.flags.writeable = False
        return design

    def adopt(self, design: Design[Any]) -> None:
        self._design, self._designed_at = design, int(design.state["episodes"])

    def decide(self, measurements: ArrayLike) -> Decision:
        """Choose a beam. What has been learned stays as it is."""
        design = self.design
        return self.method.decide(
            design.tables, self._amplitudes(measurements, len(design.weights))
        )

    def learn(self) -> None:
        self.method.learn(self.design.tables)
        self.episodes += 1

    def _amplitudes(self, measurements: ArrayLike, probes: int) -> Complex:
        try:
            values = np.array(measurements, complex)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"The measurements must be numbers: {error}.") from None
        if values.shape != (probes,):
            raise InputError(
                f"Expected {probes} measurements, one a probe; got shape {values.shape}."
            )
        if not np.vdot(values, values).real < 1e280:
            raise InputError("A measurement is NaN, infinite or absurdly large. Probe again.")
        if self.method.setting.feedback != "power":
            return values
        if values.imag.any() or values.real.min() < 0:
            raise InputError(
                "With power feedback, measurements are |y|²: real, not negative, not dB."
            )
        return np.asarray(np.sqrt(values))
