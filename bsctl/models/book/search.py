"""One episode: the belief about its user, and which beams to probe next."""

import math

import numpy as np

from bsctl._support.types import Real
from bsctl.models.book import kernels
from bsctl.models.book.habits import Expectation
from bsctl.models.book.kernels import LEVELS, LOST, STEP_DB, UNMEASURED
from bsctl.models.book.memory import Atlas
from bsctl.models.book.receiver import BANDS, Floor

_MOST_ROUNDS = 10  # besides a sweep
_MOST_PROBES = 24  # besides a sweep
_LEAST_PROBES = 2  # one reading fits any pattern at some level
_PATIENCE = 5  # probes, at which the expected loss may equal the shortfall
_DRAWS = 36
_HOPE_DB = 0.9  # is added to the usual levels, since a missed user passes for a weak one
_NEAR_DB = 0.8  # a measured beam must be this close to the chosen one
_WORTH = 0.03  # of the shortfall: what a probe must be worth
_FURTHER = 0.5  # the same for a round's further probes, which are chosen with less to go on
_FAR_OFF_DB = 6.0  # below the floor, a reading shows that the gain has changed


class Search:
    """Weighs every pattern at every level by the readings so far.

    Attributes:
        heard: The reading of each measured beam, in dB in the receiver's units.
        measured: The beams among those whose packets arrived.
        floor_db: The floor that the levels are counted from.
        best: The beam to choose now.
        expected: What each beam should read, in dB above the floor.
        unseen: The chance that the user's pattern is none of the known ones.
    """

    def __init__(self, atlas: Atlas, floor: Floor, before: Expectation, unseen: float) -> None:
        self._atlas, self._floor, self.before = atlas, floor, before
        self.floor_db = floor.db
        self.unseen_at_first = unseen
        self.heard: dict[int, float] = {}
        self.measured: list[int] = []
        self._strongest = LOST
        self._rounds, self._lowest = 0, round(before.level_db / STEP_DB) - LEVELS // 2
        self._means, self._errors = atlas.tables(self._lowest)
        (count, beams), single = atlas.depths.shape, np.float32
        self._belief, self._mass = (
            np.empty((count + 1, LEVELS), single),
            np.empty(count + 1, single),
        )
        self._levels, self._weights = np.empty((2, count + 1), single), np.empty(_DRAWS, single)
        self._sweeps, self._variances = np.empty((2, _DRAWS, beams), single)
        self._readings, self.expected = np.full((2, beams), UNMEASURED, single)
        prior, usual = np.empty((2, count + 1))
        prior[:-1], prior[-1] = before.chances * (1 - unseen), unseen
        usual[:-1], usual[-1] = before.usual_db, before.usual_db @ before.chances
        spread = 0.7 * math.sqrt(before.variance) / STEP_DB  # about a t's scale for that variance
        kernels.begin(
            self._belief, self._mass, prior, (usual + _HOPE_DB) / STEP_DB - self._lowest, spread
        )
        self._judge()

    def hear(self, beams: list[int], readings_db: list[float]) -> None:
        """Take in one round."""
        floor, atlas = self._floor, self._atlas
        if not (floor.is_known or self.measured):  # until a sweep, take this to be a usual user
            self.floor_db = max(*readings_db, -1e3) - self.before.level_db + _FAR_OFF_DB
        room = np.empty((len(self._errors) + 1, len(self._means)), np.float32)
        for beam, reading in zip(beams, readings_db, strict=True):
            self.heard[beam] = reading
            self._readings[beam] = own = LOST if floor.is_lost(reading) else reading - self.floor_db
            if own != LOST:
                self.measured.append(beam)
                self._strongest = max(self._strongest, own)
            kernels.weigh(
                self._belief, self._mass, atlas.depths, beam, own, self._means, self._errors,
                atlas.errors.lost, BANDS, atlas.depth_shares, room,
            )  # fmt: skip
        self._rounds += 1
        self._judge()

    def wanted(self, shortfall_db: float, most_risk_db: float) -> list[int]:
        """Return the beams of the next round. There are none once probing is not worth it.

        More than `most_risk_db` would cost a sweep, so it is never good enough.
        """
        probes = len(self.heard)
        if self._rounds >= _MOST_ROUNDS or probes >= _MOST_PROBES:
            return []
        is_good = self._loss_db < shortfall_db * (probes / _PATIENCE) ** 1.3
        is_good = is_good and self.risk_db <= most_risk_db
        is_checked = self._is_checked()
        if is_good and is_checked and probes >= _LEAST_PROBES:
            return []
        chosen, draws = np.empty(2 + self._rounds // 3, np.int64), self._drawn
        least_db = _WORTH * shortfall_db * (probes >= _LEAST_PROBES), _FURTHER * shortfall_db
        count = kernels.choose(
            self._weights[:draws], self._sweeps, self._variances, self._readings,
            self.best if is_good and not is_checked else -1, least_db, chosen,
            np.empty(draws, np.int64), np.empty((draws, draws), np.float32),
            np.empty_like(self.expected),
        )  # fmt: skip
        return chosen[:count].tolist() if count or is_checked else [self.best]

    @property
    def risk_db(self) -> float:
        """The loss to expect of the best beam. It has no limit if the readings make no sense."""
        if not -_FAR_OFF_DB < self._strongest < self._means.item(-1) + _FAR_OFF_DB:
            return math.inf
        return self.unseen * self._unseen_loss_db() + (1 - self.unseen) * self._loss_db

    @property
    def confidence(self) -> float:
        """The chance that the best beam loses under 3 dB, if the model is right."""
        return (1 - self.unseen) * self._within + self.unseen * 0.5 * (self._unseen_loss_db() < 2)

    def chances(self) -> Real:
        """Return each known pattern's chance, given that it is one of them."""
        mass = self._mass[:-1].astype(float)
        return np.asarray(mass / mass.sum())

    def levels_db(self) -> Real:
        """Return the mean and the variance of each known pattern's level, (2, patterns)."""
        mean, variance = self._levels[:, :-1].astype(float)
        return np.array([(mean + self._lowest) * STEP_DB, variance * STEP_DB**2])

    def surprises(self) -> tuple[Real, Real]:
        """Return the readings above the floor, and what the patterns say that they should be."""
        beams, draws = self.measured, self._drawn
        with np.errstate(invalid="ignore"):  # OpenBLAS can flag small products of finite numbers
            return self._readings[beams], self._weights[:draws] @ self._sweeps[:draws, beams]

    def _is_checked(self) -> bool:
        """Whether a reading vouches for the best beam: its own, or that of one nearly as strong."""
        if self.best in self.heard:
            return True
        if self._atlas.errors.loses_strong_beams or self.unseen > 0.3:
            return False
        least = self.expected.item(self.best) - _NEAR_DB
        return any(self.expected.item(beam) > least for beam in self.heard)

    def _unseen_loss_db(self) -> float:
        peak = self._means.item(round(self._levels.item(0, -1)) + kernels.DEEPEST)
        return max(float(peak - self.expected.item(self.best)), 0)

    def _judge(self) -> None:
        depths, means, errors = self._atlas.depths, self._means, self._errors
        self._drawn = kernels.imagine(
            self._belief, self._mass, depths, means, errors, BANDS, self._levels, self._weights,
            self._sweeps, self._variances,
        )  # fmt: skip
        self.best, self._loss_db, self._within, self.unseen = kernels.judge(
            self._mass, depths, means, errors, self._levels, self._weights[: self._drawn],
            self._sweeps, self._readings, self.expected,
        )  # fmt: skip
