"""Where earlier users' paths were found, by the position that each user gave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Real
from bsctl.tracking.positions import MEMORY, Positions

SLOTS = 2048  # episodes that are remembered
NEIGHBOURS = 24  # of them are consulted
# A shadow lasts a while, so the latest episodes may say more than older ones. These are the factors
# that are weighed, and the episodes over which such a factor fades.
FRESH_FACTORS, FRESH_EPISODES = np.array([[0], [10], [100], [1000]]), 12
_ANYWHERE = 0.002  # how well a path elsewhere explains an episode, against one at the same place
_FRESHNESS = 1 + FRESH_FACTORS * np.exp(-np.arange(SLOTS)[::-1] / FRESH_EPISODES)


class Nearby(NamedTuple):
    """Earlier users near a position, the likeliest first.

    Attributes:
        places: (users, numbers). Where their paths were, in a model's own numbers.
        chances: That the new user is like each. They add up to less than 1.
        offsets_m: (users, 3). Their positions less the new user's.
        strengths: The logarithm of each path's power over that of the site's usual path.
    """

    places: Real
    chances: Real
    offsets_m: Real
    strengths: Real


class Places(Learner):
    """A ring of slots. Each holds the kind of a model, a path's strength, and its place."""

    def __init__(self, numbers: int) -> None:
        self.positions = Positions(SLOTS)
        self.slots = self.declare("places.slots", np.zeros((SLOTS, 2 + numbers)), About.PLACE)
        self.noted = self.declare("places.noted", 0, About.PLACE, least=0)
        self.scores = self.declare("places.scores", np.zeros(len(FRESH_FACTORS)), About.PLACE)

    def near(self, position_m: tuple[float, ...] | None, kind: int) -> Nearby | None:
        """Return what a model of that `kind` found nearby, or None if positions say nothing."""
        if position_m is None or (weights := self.positions.weights(position_m)) is None:
            return None
        weights = weights * (self.slots[:, 0] == kind) * self._freshness()[self.scores.argmax()]
        weights /= weights.sum() + 1e-300
        best = np.argpartition(-weights, NEIGHBOURS)[:NEIGHBOURS]
        best = best[np.argsort(-weights[best], kind="stable")]
        if not len(best := best[weights[best] > 0]):
            return None
        offsets_m = self.positions.places[:, best].T - (*position_m, 0.0)[:3]
        return Nearby(self.slots[best, 2:], 0.95 * weights[best], offsets_m, self.slots[best, 1])

    def note(
        self,
        position_m: tuple[float, ...],
        kind: int,
        strength: float,
        place: tuple[float, ...],
        overlaps: Callable[[Real, tuple[float, ...]], Real],
    ) -> None:
        """Remember a path, and learn how well the position foretold it, by the `overlaps`."""
        alike = overlaps(self.slots[:, 2:], place) * (self.slots[:, 0] == kind)
        if (weights := self.positions.weights(position_m)) is not None:
            weights = weights * self._freshness()
            foretold = weights @ alike / weights.sum(axis=1) + _ANYWHERE
            self.scores = MEMORY * self.scores + np.log(foretold / foretold[0])
        self.positions.learn(position_m, alike + _ANYWHERE)
        slot = self.noted % SLOTS
        self.positions.remember(slot, position_m)
        self.slots[slot], self.noted = (kind, strength, *place), self.noted + 1

    def _freshness(self) -> Real:
        """Return each slot's weight under each of `FRESH_FACTORS`."""
        return np.roll(_FRESHNESS, self.noted % SLOTS, axis=1)
