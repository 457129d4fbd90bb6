"""What is known about the receiver: its floor, its lost packets, and its errors at each level."""

import math
from dataclasses import dataclass

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Real
from bsctl.models.book.kernels import DEEPEST, LEVELS, STEP_DB
from bsctl.models.book.patterns import as_depths

RANGE_DB = 60.0  # a floor further below a sweep's peak than this makes no difference
UNKNOWN_DB = 1e4  # in the place of a floor, and of the reading of a lost packet
BANDS = np.searchsorted([3, 7, 13, 21, 31, 43, 59, 77], np.arange(DEEPEST + 1), "right")
_FIRST_ERRORS_DB = np.linspace(1, 3, BANDS[-1] + 1)  # side lobes are less sure than the peak
_SIGNALS_DB = np.array([-9, -3, 3, 9])  # over the floor; errors are learned around each of these
_LEAST_ERROR_DB = 0.15  # rounding to steps alone makes this much
_MEDIAN_OF_T = 0.765  # of the magnitude, at scale 1
_STEADY_DB = 1.0  # by this much the weak beams of different sweeps differ at one gain
_FOLLOWING = 0.02  # the share of a quiet reading's surprise by which the floor moves


class Floor(Learner):
    """The power that the receiver reads without any signal, and what it reads for a lost packet.

    All else is learned in dB above this floor, so a change of gain or of units moves only this.
    """

    def __init__(self) -> None:
        self.db = self.declare("floor.db", UNKNOWN_DB, About.RUN)
        self.lost_db = self.declare("floor.lost_db", UNKNOWN_DB, About.RUN)
        self.least_db = self.declare("floor.least_db", UNKNOWN_DB, About.RUN)
        self.lows_db = self.declare("floor.lows_db", np.zeros(0), About.RUN, loose_axis=0)

    @property
    def is_known(self) -> bool:
        return self.db != UNKNOWN_DB

    def is_lost(self, reading_db: float) -> bool:
        return reading_db in (self.lost_db, -math.inf)

    def follow(self, readings: Real, expected: Real) -> None:
        """Move with those of an episode's readings, in dB above it, that were mostly floor."""
        self.db += _FOLLOWING * float(10 ** (-expected / 5) @ (readings - expected).clip(-1, 1))

    def take_sweep(self, sweep_db: Real) -> Real | None:
        """Learn from a sweep. Return it above the floor with NaN for lost packets, unless empty.

        A lost packet gives itself away by reading exactly the same again, far below all else.
        """
        least = float(sweep_db.min())
        others = sweep_db[sweep_db > least]
        if not len(others):
            return None
        is_repeated = least == self.least_db or len(others) < len(sweep_db) - 1
        if math.isfinite(least):
            self.least_db = least
            if is_repeated and least < others.min() - 3:
                self.lost_db = least
        heard = np.where(np.isinf(sweep_db) | (sweep_db == self.lost_db), np.nan, sweep_db)
        if np.isnan(heard).all():
            return None
        self._take_low(max(float(np.nanpercentile(heard, 10)), float(np.nanmax(heard)) - RANGE_DB))
        return np.asarray((heard - self.db).clip(-2 * RANGE_DB, 2 * RANGE_DB))

    def _take_low(self, low_db: float) -> None:
        """A sweep's weak beams lie on the floor, or above it if the user is strong."""
        lows = self.lows_db[-3:]
        if len(lows) and low_db > lows.max() + 4 * (_STEADY_DB + np.ptp(lows)):
            lows = lows[:0]  # the gain was turned up
        lows = self.lows_db = np.append(lows, low_db)
        # Where the weak beams rise and fall with the user, the floor lies somewhere below them.
        highest = lows.min() + 0.2 - 2 * max(np.median(lows) - lows.min() - _STEADY_DB, 0)
        self.db = float(np.clip(self.db, highest - 1.2 * _STEADY_DB, highest))


@dataclass(frozen=True)
class Errors:
    """How far readings stray from a pattern, (bands, signals), and each band's share of losses."""

    scales_db: Real
    lost: Real

    @classmethod
    def assumed(cls) -> "Errors":
        scales = np.repeat(_FIRST_ERRORS_DB[:, None], len(_SIGNALS_DB), axis=1)
        return cls(scales, np.full(len(scales), 1e-3, np.float32))

    @classmethod
    def between(cls, sweeps_db: Real, peaks: Real, rivals: Real) -> "Errors":
        """Return the errors that are left when each sweep is explained by its best rival.

        Args:
            sweeps_db: (sweeps, beams) above the floor, with NaN for lost packets.
            peaks: Each sweep's strongest signal, over the floor.
            rivals: (sweeps, a few, beams): other patterns that resemble it.
        """
        is_lost, shapes_db = np.isnan(sweeps_db), -STEP_DB * as_depths(rivals)
        readings, weights = np.nan_to_num(sweeps_db)[:, None], np.sqrt(rivals) * ~is_lost[:, None]
        signals = shapes_db + 10 * np.log10(peaks)[:, None, None]
        for _ in range(3):  # Gauss-Newton steps for the level
            slopes = weights / (1 + 10 ** (-signals / 10))
            pull = (slopes * (readings - reading_of(signals))).sum(axis=2, keepdims=True)
            stiffness = (slopes / (1 + 10 ** (-signals / 10))).sum(axis=2, keepdims=True)
            signals += (pull / (stiffness + 1e-3)).clip(-5, 5)
        misses = np.abs(readings - reading_of(signals))
        misfits = (weights * misses).sum(axis=2) / (weights.sum(axis=2) + 1e-9)
        best = np.arange(len(peaks)), misfits.argmin(axis=1)
        bands = BANDS[np.rint(-shapes_db[best] / STEP_DB).astype(int)]
        loudness = np.searchsorted((_SIGNALS_DB[1:] + _SIGNALS_DB[:-1]) / 2, signals[best])
        found, misses = cls.assumed(), misses[best] / _MEDIAN_OF_T
        for band, first in enumerate(_FIRST_ERRORS_DB):
            found.lost[band] = (is_lost[bands == band].sum() + 1e-3) / ((bands == band).sum() + 1)
            heard = (bands == band) & ~is_lost
            overall = _shrunk_median(misses[heard], first, 3)
            for own in range(len(_SIGNALS_DB)):
                some = misses[heard & (loudness == own)]
                found.scales_db[band, own] = _shrunk_median(some, overall, 8)
        return found

    @property
    def loses_strong_beams(self) -> bool:
        return bool(self.lost[:2].max() > 0.004)

    def tables(self, lowest_level: int) -> tuple[Real, Real]:
        """Return the kernels' `means` and `errors`, for levels from `lowest_level` steps up."""
        signals = STEP_DB * (lowest_level + np.arange(-DEEPEST, LEVELS))
        errors = np.array([np.interp(signals, _SIGNALS_DB, own) for own in self.scales_db])
        errors = np.maximum(errors, _LEAST_ERROR_DB)
        return reading_of(signals).astype(np.float32), errors.astype(np.float32)


def reading_of(signals_db: Real) -> Real:
    """Return what signals read once the floor is added. Both are in dB above the floor."""
    return np.asarray(10 * np.log10(1 + 10 ** (signals_db / 10)))


def _shrunk_median(values: Real, first: float, weight: int) -> float:
    """Return the median, drawn towards a `first` guess that counts as so many values."""
    total = float(np.median(values)) * len(values) if len(values) else 0
    return (total + weight * first) / (len(values) + weight)
