"""What to expect before a probe: from the site's users, a user's track, and its position."""

import math
from typing import NamedTuple

import numpy as np

from bsctl._support.state import About, Learner, State, resized
from bsctl._support.types import Real
from bsctl.models.book.memory import Memory
from bsctl.models.book.patterns import FEATURES, Likeness
from bsctl.models.book.receiver import RANGE_DB
from bsctl.tracking.positions import Positions
from bsctl.tracking.visits import USUAL_INTERVAL_S, Recalled, Tracks, Visit

_SLOTS = 512  # earlier episodes whose positions are kept
_FIRST_LEVEL_DB = 30.0  # above the floor, until a sweep has shown it
_MEMORY = 0.999  # the share of the counts that outlasts an episode
_GUESS = 0.55  # how much a guessed pattern counts beside a measured one
_LEVEL_SAMPLES = 10  # episodes, after which a pattern's own level counts as much as the site's
# How far a pattern may move between a user's episodes, as squared distances of features.
_STRIDES = 0.01 * 2.0 ** np.arange(8)
# Patterns that are expected get chosen, and so counted, too often. So all share this many times
# the counts evenly.
_EVEN = 1.2
_GOLDEN = (math.sqrt(5) - 1) / 2
# A sharp prior and an early stop confirm each other, so tracks and positions are held back.
_STRAY = 0.2  # the share of a stranger's chances that stays
_TEMPER = 0.5  # the power to which a position's word is raised, beside a track that says the same
_STEERING = 0.4  # the share of a step's surprise that goes into the velocity


class Expectation(NamedTuple):
    """Each pattern's chance and usual level, and what went into them.

    Attributes:
        level_db: The site's usual level.
        variance: Of the level around the usual one, in dB².
        moves: (guesses, patterns): the chances under each guess at how users move, or None.
        favour: How much the track has raised each chance.
    """

    chances: Real
    usual_db: Real
    level_db: float
    variance: float
    track: Recalled | None
    moves: Real | None
    favour: Real


class Habits(Learner):
    """How often and how strongly each pattern occurs, and how users move among the patterns.

    A track holds the features of the user's last pattern, and their change in a second. It does not
    hold the user's level: a wrong beam that reads weak would pass for a user who has faded.
    """

    def __init__(self, memory: Memory, beams: int) -> None:
        place, loose = About.PLACE, {"loose_axis": 0, "least": 0}
        self._made, self._guess = memory.made, 1.0 if memory.knows_weights else _GUESS
        self.counts = self.declare("book.counts", np.zeros(memory.made), place, **loose)
        self.levels = self.declare(
            "book.levels", np.zeros(memory.made), place, loose_axis=0, most=3 * RANGE_DB
        )
        self.variance = self.declare("book.variance", 25.0, place, least=0.25)
        # Standing still or going on, at each stride. Until users have moved, the widest leads.
        self.moves = self.declare("book.moves", np.tile(0.3 * np.arange(8), 2), place)
        self.interval_s = self.declare("book.interval_s", USUAL_INTERVAL_S, About.RUN, least=1e-9)
        self.labels = self.declare("book.labels", np.zeros(_SLOTS, np.int64), place, least=0)
        self.placed = self.declare("book.placed", 0, place, least=0)
        self._width = min(beams, FEATURES)
        self.tracks, self.positions = Tracks(2 * self._width), Positions(_SLOTS)

    @property
    def level_db(self) -> float:
        """The site's usual level."""
        total = self.counts.sum()
        return float(self.counts @ self.levels / total) if total > 1e-9 else _FIRST_LEVEL_DB

    def expect(self, visit: Visit, likeness: Likeness) -> Expectation:
        counts, level_db = likeness.smoothed(self.counts), self.level_db
        levels = likeness.smoothed(self.counts * self.levels) + _LEVEL_SAMPLES * level_db
        levels /= counts + _LEVEL_SAMPLES
        plain = counts + (_EVEN * self.counts.sum() + 1) / len(counts)
        plain[: self._made] *= self._guess
        plain /= plain.sum()
        chances, moves = plain, None
        if track := self.tracks.recall(visit):
            moves = self._moves(track, likeness.features, plain)
            chances = moves[self.moves.argmax()]
        favour = chances / plain
        if (nearby := self.positions.weights(visit.position_m)) is not None:
            there = np.bincount(self.labels, nearby, len(plain)).astype(float, copy=False)
            there = likeness.smoothed(there, 0.5) / plain
            chances = chances * (there + _STRAY) ** (_TEMPER if track else 1)
            chances /= chances.sum()
        return Expectation(chances, levels, level_db, self.variance, track, moves, favour)

    def learn(
        self, visit: Visit, before: Expectation, likeness: Likeness, chances: Real, levels: Real
    ) -> None:
        """Learn from each pattern's chance after an episode, and its level (mean, variance)."""
        misses = np.minimum((levels[0] - before.usual_db) ** 2 + levels[1], 9 * before.variance)
        self.variance += 0.02 * (max(float(chances @ misses), 0.25) - before.variance)
        evidence = chances / before.chances
        if before.moves is not None:
            self.moves = 0.998 * self.moves + np.log(before.moves @ evidence + 0.01)
        if visit.position_m is not None:
            explained = likeness.smoothed(evidence * before.favour, 0.5)[self.labels]
            expected = likeness.smoothed(before.favour, 0.5)[self.labels] if before.track else None
            self.positions.learn(visit.position_m, explained, expected)
        self.counts = _MEMORY * self.counts + chances
        self.levels = self.levels + chances * (levels[0] - self.levels) / (self.counts + 1e-9)
        self.levels = self.levels.clip(-RANGE_DB, 2 * RANGE_DB)
        self.note(visit, likeness, chances)

    def note(self, visit: Visit, likeness: Likeness, chances: Real) -> None:
        """Keep the user's track and position."""
        if visit.user is not None:
            features = chances @ likeness.features
            velocity: Real = np.zeros(self._width)
            if (track := self.tracks.recall(visit)) and track.elapsed_s > 0:
                last, velocity = track.row[: self._width], track.row[self._width :]
                seen = (features - last) / max(track.elapsed_s, self.interval_s / 2)
                velocity = velocity + _STEERING * (seen - velocity)
                self.interval_s *= min(max(track.elapsed_s / self.interval_s, 0.1), 10) ** 0.1
                self.interval_s = max(self.interval_s, 1e-9)
            self.tracks.note(visit, np.concatenate([features, velocity]))
        if visit.position_m is not None:  # a slot holds one pattern, so it is drawn by its chance
            slot, self.placed = self.placed % _SLOTS, self.placed + 1
            self.labels[slot] = np.searchsorted(chances.cumsum(), self.placed * _GOLDEN % 1 * 0.999)
            self.positions.remember(slot, visit.position_m)

    def add_pattern(self, level_db: float, instead_of: int | None, heir: int) -> None:
        """Count a new last pattern. The positions of the one that it replaces go to its `heir`."""
        if instead_of is not None:
            self.labels[self.labels == instead_of] = heir
            self.labels -= self.labels > instead_of
            self.counts = np.delete(self.counts, instead_of)
            self.levels = np.delete(self.levels, instead_of)
        self.counts, self.levels = np.append(self.counts, 1.0), np.append(self.levels, level_db)

    def _moves(self, track: Recalled, features: Real, plain: Real) -> Real:
        last, velocity = track.row[: self._width], track.row[self._width :]
        ahead = last + velocity * min(track.elapsed_s, 3 * self.interval_s)
        distances = -2 * np.array([last, ahead], np.float32) @ features.T
        distances -= distances.min(axis=1, keepdims=True)
        # The mean of several patterns' features is shorter than 1, by as much as they differ.
        strides = _STRIDES * max(track.elapsed_s / self.interval_s, 1)
        strides += max(1 - float(last @ last), 0)
        near = 1 / (1 + distances[:, None] / (3 * strides[:, None]))
        moves = (near * near * near * plain).reshape(-1, len(plain))
        return np.asarray(
            moves * ((1 - _STRAY) / moves.sum(axis=1, keepdims=True)) + _STRAY * plain
        )

    def _assign(self, state: State) -> None:
        super()._assign(state)
        count = self._made + len(state["book.sweeps"])  # kernels rely on this, whatever was stored
        self.counts, self.levels = resized(self.counts, 0, count), resized(self.levels, 0, count)
        self.labels = self.labels.clip(0, max(count - 1, 0))
