"""Ways to choose among a radio's stored beams, as methods that the one engine and loop can run."""

import math
from abc import abstractmethod
from functools import cache
from typing import Any

import numpy as np

from bsctl._support.state import State
from bsctl._support.types import Complex, Real
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.codebook.stored import INDEX_BITS, INDEX_SHAPE, grid_weights, stored_beam
from bsctl.methods.base import Method, RunRound
from bsctl.models.book.model import BookModel, Finding, Measure
from bsctl.models.values import Apparatus, Decision, Design
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import STRANGER, User, Visit

_NO_PART = range(0)


class Selecting(Method[None]):
    """A method whose probes and beams are all stored beams. Its codebook is never measured."""

    feedbacks = ("power",)
    shifts = redesigns = False
    takes_rounds = always_in_rounds = True

    def __init__(self, beams: int) -> None:
        response = Response.ideal(INDEX_SHAPE, INDEX_BITS)
        super().__init__(Apparatus(Geometry(INDEX_SHAPE), response, feedback="power", probes=1))
        self.beams = beams

    @abstractmethod
    def select(self, measure: Measure, visit: Visit) -> Decision:
        """Run one episode."""

    def align(self, design: Design[None], run_round: RunRound, visit: Visit) -> Decision:
        rounds = 0

        def measure(indices: list[int], is_optional: bool) -> list[float] | None:
            nonlocal rounds
            asked = Round(_NO_PART, tuple(map(stored_beam, indices)), rounds, is_optional)
            rounds += 1
            if (found := run_round(asked)) is None:
                return None
            return in_db((np.abs(found.sums).astype(float) ** 2).tolist())

        return self.select(measure, visit)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[None]:
        codebook = Codebook.of_matrices(stored_beam(0).codes[None], INDEX_BITS)
        flat = np.ones(INDEX_SHAPE)
        return Design(state, codebook, flat[None].astype(complex), flat, flat, None)

    def decide(self, design: Design[None], measurements: Measurements) -> Decision:
        raise TypeError("Stored beams are always probed in rounds.")

    def learn(self, design: Any, decision: Decision) -> None:
        return

    def beam_counts(self) -> Real:
        """Return how often each stored beam has been chosen."""
        return np.zeros(self.beams)


class AdaptiveSelecting(Selecting):
    """The method behind `bsctl.BeamSelector`."""

    def __init__(self, beams: int, weights: Complex | None, shortfall_db: float, seed: int) -> None:
        super().__init__(beams)
        self.model = BookModel(beams, weights, shortfall_db, seed)
        _compile()

    def select(self, measure: Measure, visit: Visit) -> Decision:
        found = self.model.align(measure, visit)
        is_followed = bool(found.search and found.search.before.track and found.sweep_db is None)
        why = "new user" if found.sweep_db is None else "swept all beams"
        return Decision(
            stored_beam(found.beam),
            confidence=found.confidence,
            predicted_power=10 ** (found.power_db / 10),
            tracked=is_followed,
            search=None if is_followed or visit.user is None else why,
            lesson=found,
        )

    def learn(self, design: Any, decision: Decision) -> None:
        found: Finding = decision.lesson
        self.model.learn(found)

    def predict(self, design: Any, visit: Visit) -> Beam:
        return stored_beam(self.model.predict(visit))

    def forget(self, user: User) -> None:
        self.model.habits.tracks.forget(user)

    def beam_counts(self) -> Real:
        return self.model.wins.copy()


@cache
def _compile() -> None:
    """Run one tiny episode, so that no real one waits for the kernels."""
    tiny = BookModel(4, grid_weights((1, 4), 4), 1.0, 0)
    tiny.align(lambda beams, is_optional: [0.0] * len(beams), STRANGER)


def in_db(powers: list[float]) -> list[float]:
    return [10 * math.log10(power) if power > 0 else -math.inf for power in powers]
