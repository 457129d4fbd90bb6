"""What the paper's methods and the sweeps learn: a count for each DFT beam."""

import numpy as np

from bsctl.arrays import PhaseCodes, Real
from bsctl.learning.explorers import empirical_prior
from bsctl.methods.base import Decision, Method, Setting, State, Tables


class Counting(Method[Tables]):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._counts = np.zeros(setting.geometry.shape)
        self._strongest = 0

    def learn(self, tables: Tables) -> None:
        self._counts.flat[self._strongest] += 1

    def state(self) -> State:
        return {"counts": self._counts.copy()}

    def restore(self, state: State) -> None:
        self._counts[:] = state["counts"]

    def beam_counts(self) -> Real:
        return self._counts.copy()

    def _prior(self, state: State) -> Real:
        return empirical_prior(
            state["counts"] if self.setting.prior is None else self.setting.prior
        )

    def _decision(self, codes: PhaseCodes, strongest: int) -> Decision:
        self._strongest = strongest
        rows, columns = self._counts.shape
        return Decision(codes, strongest // columns / rows, strongest % columns / columns)
