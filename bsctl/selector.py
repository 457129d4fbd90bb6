"""The selector: for a radio that can only choose a stored beam. It has no clock and does no I/O."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, Integers
from bsctl.codebook.stored import MOST_BEAMS, index_of
from bsctl.errors import InputError
from bsctl.methods.arguments import number, whole
from bsctl.methods.engine import Engine
from bsctl.methods.selecting import AdaptiveSelecting, in_db
from bsctl.models.book.model import SHORTFALL_DB
from bsctl.models.book.patterns import MOST_WAVES
from bsctl.models.values import Decision
from bsctl.tracking.visits import User, checked_visit


@dataclass(frozen=True)
class Selection:
    """What is believed about the last beam that a `BeamSelector` chose.

    Attributes:
        confidence: The probability that the beam loses under 3 dB against the best stored beam.
        swept: Whether the episode measured every beam. That is common at first. If it becomes
            common again, the site or the receiver has changed, and is being learned anew.
    """

    confidence: float
    swept: bool


class BeamSelector:
    """Finds the best of a radio's stored beams with a few probes, and learns the site from each.

    It assumes no order of the beams and no shape. It learns what they look like at this site by
    measuring all of them, often at first and then seldom. It can be pickled.

    Args:
        beams: How many beams the radio has stored, from 2 to 4,096.
        seed: The same seed and measurements give the same probes and beams.
        shortfall_db: The expected loss at which an episode of five probes ends. An episode with
            fewer ends only at a smaller loss. A smaller value takes more probes and loses less.
            On a radio that needs many probes, up to four times as much is accepted.
        weights: The beams' weights, (beams, rows, columns), or (beams, elements) for a line of
            elements. With them, the selector needs no sweeps to start.

    Raises:
        InputError: If an argument cannot be used.
    """

    def __init__(
        self,
        beams: int,
        seed: int = 0,
        *,
        shortfall_db: float = SHORTFALL_DB,
        weights: ArrayLike | None = None,
    ) -> None:
        beams, seed = whole("beams", beams, 2, MOST_BEAMS), whole("seed", seed, 0, 2**128)
        self._method = AdaptiveSelecting(
            beams,
            None if weights is None else _checked_weights(weights, beams),
            number("shortfall_db", shortfall_db, 0, 100),
            seed,
        )
        self._engine = Engine(self._method, 1, None, seed)
        self._estimate: Selection | None = None
        self._unlearned: Decision | None = None

    @property
    def engine(self) -> Engine:
        """The method. Learning waits until now, so that a beam does not."""
        if decision := self._unlearned:
            self._unlearned = None
            self._method.learn(None, decision)
            self._engine.episodes += 1
        return self._engine

    @property
    def estimate(self) -> Selection | None:
        """What is believed about the last beam, or None before the first."""
        return self._estimate

    def align(
        self,
        measure: Callable[[Integers], ArrayLike],
        *,
        user: User | None = None,
        time_s: float | None = None,
        position_m: ArrayLike | None = None,
    ) -> int:
        """Return the index of the best beam for one user, counted from 0, and learn.

        Args:
            measure: Takes the indices of some beams, and returns their powers in any linear unit.
                A lost packet may read 0. If it raises, nothing is learned.
            user: A text or a whole number. A user who was aligned before takes fewer probes.
            time_s: When the episode happens. Without it, a user's episodes are evenly spaced.
            position_m: Two or three coordinates of the user, in any axes that stay the same.

        Raises:
            InputError: If an argument or a measurement cannot be used. Nothing is learned.
        """
        if not callable(measure):
            raise InputError(f"align needs a function that measures beams; got {measure!r:.40}.")
        visit, _ = checked_visit(user, time_s, position_m), self.engine

        def measure_db(indices: list[int], is_optional: bool) -> list[float]:
            return in_db(_checked_powers(measure(np.array(indices)), len(indices)))

        self._unlearned = decision = self._method.select(measure_db, visit)
        found = decision.lesson
        self._estimate = Selection(found.confidence, found.sweep_db is not None)
        return int(found.beam)

    def predict(self, user: User, time_s: float | None = None) -> int:
        """Return the beam to expect for a known user. This measures nothing and changes nothing."""
        visit, _ = checked_visit(user, time_s), self.engine
        return index_of(self._method.predict(None, visit).codes)

    def forget(self, user: User) -> None:
        """Drop what is known of a user, if anything. What it taught about the site stays."""
        checked, _ = checked_visit(user).user, self.engine
        if checked is not None:
            self._method.forget(checked)


def _checked_powers(answer: Any, count: int) -> list[float]:
    try:
        values = np.asarray(answer)
    except ValueError:
        values = np.array(None)
    if values.shape != (count,) or values.dtype.kind not in "iuf":
        raise InputError(
            f"measure must return {count} real powers, one for each index; got {answer!r:.60}."
        )
    powers: list[float] = values.tolist()
    if not all(power < 1e280 for power in powers):
        raise InputError("A power is NaN, infinite or absurdly large. Give 0 for a lost packet.")
    if min(powers) < 0:
        raise InputError(
            f"measure returned {min(powers):g}, but a power is never negative. If that is in dBm "
            "or dB, return 10 ** (dbm / 10)."
        )
    return powers


def _checked_weights(weights: Any, beams: int) -> Complex:
    try:
        values = np.array(weights, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be complex numbers: {error}.") from None
    if values.ndim not in (2, 3) or len(values) != beams or not 2 <= values[0].size <= MOST_WAVES:
        raise InputError(
            f"weights must be ({beams}, rows, columns) or ({beams}, elements), with 2 to "
            f"{MOST_WAVES:,} elements; got shape {values.shape}."
        )
    if not (np.isfinite(values).all() and values.any()):
        raise InputError("weights must be finite, and not all zero.")
    return values if values.ndim == 3 else values[:, None]
