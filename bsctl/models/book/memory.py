"""The remembered sweeps, and the patterns and errors that follow from them."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from bsctl._support.state import About, Learner, State
from bsctl._support.types import Complex, Real
from bsctl.models.book import patterns
from bsctl.models.book.kernels import DEEPEST
from bsctl.models.book.patterns import Likeness
from bsctl.models.book.receiver import RANGE_DB, Errors

MOST_SWEEPS = 192
_RECENT = 64  # sweeps show the receiver's errors
_LEAST_RIVALS = 4
_LOST_DB = -4 * RANGE_DB  # a stored sweep holds this for a lost packet


@dataclass(frozen=True)
class Atlas:
    """All patterns: first those that were made, and then one for each sweep.

    Attributes:
        depths: (patterns, beams), in steps.
        depth_shares: How common each whole number of steps is among them.
    """

    depths: Real
    depth_shares: Real
    likeness: Likeness
    errors: Errors
    _tables: dict[int, tuple[Real, Real]] = field(default_factory=dict)

    def tables(self, lowest_level: int) -> tuple[Real, Real]:
        """Return `Errors.tables`, which seldom change from one episode to the next."""
        if lowest_level not in self._tables:
            self._tables[lowest_level] = self.errors.tables(lowest_level)
        return self._tables[lowest_level]


class Memory(Learner):
    """Up to `MOST_SWEEPS` sweeps in dB above the floor, oldest first.

    Attributes:
        made: How many patterns do not come from a sweep.
        mark: A checksum of the weights, since a site holds only for those.
        atlas: What follows from the weights and the sweeps.
    """

    def __init__(self, beams: int, weights: Complex | None, seed: int) -> None:
        blank = np.zeros((0, beams), np.float32)
        limits = {"least": _LOST_DB, "most": -_LOST_DB, "loose_axis": 0}
        self.sweeps = self.declare("book.sweeps", blank, About.PLACE, **limits)
        self._waves = None if weights is None else patterns.of_plane_waves(weights)
        self.mark = self.declare("book.mark", _mark(weights), About.PLACE)
        self._projection = patterns.projection_for(beams, seed)
        guesses = beams if beams <= patterns.MOST_GUESSED else 0
        self.made = guesses if self._waves is None else len(self._waves)
        self.atlas = self._atlas()

    @property
    def knows_weights(self) -> bool:
        return self._waves is not None

    def add(self, sweep_db: Real, instead_of: int | None) -> None:
        """Remember a sweep, with NaN for lost packets, and forget the one `instead_of`."""
        kept = self.sweeps if instead_of is None else np.delete(self.sweeps, instead_of, axis=0)
        self.sweeps = np.vstack([kept, np.nan_to_num(sweep_db, nan=_LOST_DB)], dtype=np.float32)
        self.atlas = self._atlas()

    def _assign(self, state: State) -> None:
        before = self.sweeps
        super()._assign(state)
        if not np.array_equal(before, self.sweeps):
            self.atlas = self._atlas()

    def _atlas(self) -> Atlas:
        if len(self.sweeps):
            powers, errors = self._with_sweeps()
        else:
            flat = np.ones((max(self.made, 1), self.sweeps.shape[1]))
            powers, errors = flat if self._waves is None else self._waves, Errors.assumed()
        depths = patterns.as_depths(powers)
        counts = np.bincount(np.rint(depths).astype(np.uint8).ravel(), minlength=DEEPEST + 1)
        shares = (counts / depths.size).astype(np.float32)
        return Atlas(depths, shares, Likeness.of(powers, self._projection), errors)

    def _with_sweeps(self) -> tuple[Real, Errors]:
        is_lost = self.sweeps <= _LOST_DB
        is_lost[is_lost.all(axis=1)] = False
        sweeps = np.where(is_lost, np.nan, self.sweeps)
        swept, peaks = patterns.without_floor(sweeps)
        known = swept if self._waves is None else np.vstack([self._waves, swept], dtype=np.float32)
        likeness = Likeness.of(known, self._projection)
        neighbours = likeness.neighbours[-len(swept) :]
        swept = np.where(is_lost, known[neighbours[:, 0]], swept)
        known[-len(swept) :] = swept
        rivals = known[neighbours[-_RECENT:]]
        errors = Errors.assumed()
        if len(known) > _LEAST_RIVALS:
            errors = Errors.between(sweeps[-_RECENT:], peaks[-_RECENT:], rivals)
        if self._waves is not None:
            return known, errors
        swept = patterns.denoised(swept, likeness)
        if not self.made:
            return swept, errors
        # A weak sweep is mostly noise, and an old one may be of a site that has changed since.
        trust = peaks / (peaks + 2) * 0.99 ** np.arange(len(peaks))[::-1]
        return np.vstack([patterns.guessed(swept, trust), swept]), errors


def _mark(weights: Complex | None) -> int:
    if weights is None:
        return 0
    parts = np.stack([weights.real, weights.imag]) / np.abs(weights).max()
    return zlib.crc32(np.rint(100 * parts).astype("i1").tobytes())
