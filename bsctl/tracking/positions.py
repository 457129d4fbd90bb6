"""What a user's position says: which earlier episodes happened nearby, and whether that matters."""

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Real

# The distances within which episodes may resemble each other. The first says that it is any.
WIDTHS_M = np.array([1e12, *2.0 ** np.arange(7, -4, -1)])
STRAY = 0.05  # the share of positions that are taken to be simply wrong
MEMORY = 0.997  # the share of the evidence on the widths that outlasts an episode
_PROOF = 3.0  # nats by which a width must beat ignoring positions
_NOWHERE = 1e14  # the coordinates of a slot that holds no position


class Positions(Learner):
    """The positions of earlier episodes, in `slots` that the owner numbers and fills as it likes.

    Each width in `WIDTHS_M` is a guess at how near two users must be to look alike. After an
    episode, every width is scored on how well its weights would have foretold it. Positions are
    used with the best width, and not at all until one has proved better than ignoring them.
    """

    def __init__(self, slots: int) -> None:
        self.places = self.declare("positions.places", np.full((3, slots), _NOWHERE), About.PLACE)
        self.scores = self.declare("positions.scores", np.zeros(len(WIDTHS_M)), About.PLACE)

    @property
    def width_m(self) -> float | None:
        """The distance over which positions tell users apart, or None if they are not trusted."""
        best = int(self.scores.argmax())
        return float(WIDTHS_M[best]) if self.scores[best] > _PROOF else None

    def remember(self, slot: int, position_m: tuple[float, ...] | None) -> None:
        """Put a position into `slot`. None empties it."""
        self.places[:, slot] = _NOWHERE if position_m is None else (*position_m, 0.0)[:3]

    def weights(self, position_m: tuple[float, ...] | None) -> Real | None:
        """Return each slot's chance of resembling a user there, or None if that says nothing.

        The chances add up to 1. An empty slot has none.
        """
        if position_m is None or (width_m := self.width_m) is None:
            return None
        found = self._weights(position_m, np.array([width_m]))
        return None if found is None else found[0]

    def learn(
        self, position_m: tuple[float, ...] | None, explained: Real, expected: Real | None = None
    ) -> None:
        """Learn from a finished episode how far to trust positions. Call it before `remember`.

        Args:
            explained: For each slot, the likelihood of the episode's measurements if the user
                resembled that slot's. Any common factor will do.
            expected: For each slot, how much anything else, such as a track, favoured it
                beforehand. `explained` must then include this factor. Positions get no credit
                for what was known without them.
        """
        if position_m is None or (weights := self._weights(position_m, WIDTHS_M)) is None:
            return
        evidence = weights @ explained
        if expected is not None:
            evidence /= weights @ expected + 1e-300
        if 0 < evidence[0] < np.inf:
            self.scores = MEMORY * self.scores + np.log(np.clip(evidence / evidence[0], STRAY, 1e3))

    def _weights(self, position_m: tuple[float, ...], widths_m: Real) -> Real | None:
        """Return (widths, slots). The kernel's tail is heavy, since a fix may be far off."""
        is_held = self.places[0] < _NOWHERE
        if not (held := np.count_nonzero(is_held)):
            return None
        offsets = self.places - np.array((*position_m, 0.0)[:3])[:, None]
        near = is_held / (1 + np.einsum("as,as->s", offsets, offsets) / widths_m[:, None] ** 2)
        near *= near * near
        near *= (1 - STRAY) / near.sum(axis=1, keepdims=True)
        return np.asarray(near + is_held * (STRAY / held))
