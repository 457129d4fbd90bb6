"""Who is being aligned, when and where, and a bounded memory of each user."""

import hashlib
import math
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bsctl._support import types
from bsctl._support.state import About, Learner, State
from bsctl.errors import InputError

User: TypeAlias = str | int

MOST_USERS = 1024  # beyond these, the user who has been silent longest is forgotten
USUAL_INTERVAL_S = 0.05  # between a user's episodes, if no time is given
_LATEST_S, _FARTHEST_M = 1e12, 1e9  # beyond these, the unit is surely wrong
_KEY, _TIME, _INTERVAL, _ROW = range(4)  # the columns of the stored table


class Visit(NamedTuple):
    """What an episode is told about its user. Each part is optional."""

    user: User | None = None
    time_s: float | None = None
    position_m: tuple[float, ...] | None = None


STRANGER = Visit()


def checked_visit(user: Any = None, time_s: Any = None, position_m: Any = None) -> Visit:
    """Return the visit in plain Python values, or raise `InputError`."""
    if isinstance(user, Integral) and not isinstance(user, bool):
        user = int(user)
    elif not isinstance(user, str | None):
        raise InputError(f"user must be a text or a whole number; got {user!r:.40}.")
    if time_s is not None:
        if not (isinstance(time_s, Real) and abs(float(time_s)) < _LATEST_S):
            raise InputError(f"time_s must be a finite number of seconds; got {time_s!r:.40}.")
        time_s = float(time_s)
    return Visit(user, time_s, None if position_m is None else _checked_position(position_m))


def _checked_position(position_m: Any) -> tuple[float, ...]:
    try:
        given = np.asarray(position_m)
    except ValueError:
        given = np.zeros(0)
    is_point = given.shape in ((2,), (3,)) and given.dtype.kind in "iuf"
    if not (is_point and np.abs(given).max() < _FARTHEST_M):
        raise InputError(
            f"position_m must be two or three finite numbers, in metres; got {position_m!r:.60}. "
            "Leave it out where the position is not known."
        )
    return tuple(given.astype(float).tolist())


class Recalled(NamedTuple):
    """The row that was last noted for a user, and the time since. Do not change the row."""

    row: types.Real
    elapsed_s: float


class Tracks(Learner):
    """One row of `width` finite numbers for each recent user. What they mean is the owner's affair.

    The user 7 and the user "7" are the same, since files do not tell them apart.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._rows: dict[float, types.Real] = {}  # in the order of their last episodes
        self.declare("tracks", np.zeros((0, _ROW + width)), About.RUN, loose_axis=0)

    def recall(self, visit: Visit) -> Recalled | None:
        """Return what is known of the user, if anything. Raise if the time runs backwards."""
        if visit.user is None or (stored := self._rows.get(_key(visit.user))) is None:
            return None
        last_s, elapsed_s = stored[_TIME : _INTERVAL + 1].tolist()
        if visit.time_s is not None and last_s > -_LATEST_S:
            elapsed_s = visit.time_s - last_s
        if elapsed_s < 0:
            raise InputError(
                f"time_s runs backwards for the user {visit.user!r:.40}, from {last_s} to "
                f"{visit.time_s}. If the clock was reset, call forget() for this user first, or "
                "begin a new run."
            )
        return Recalled(stored[_ROW:], elapsed_s)

    def require(self, visit: Visit) -> Recalled:
        """Return what `recall` does, but raise if the user is not known."""
        if (recalled := self.recall(visit)) is None:
            raise InputError(
                f"The user {visit.user!r:.40} is not known, so there is nothing to predict from. "
                f"Call align() for that user first. Only the latest {MOST_USERS:,} users are kept."
            )
        return recalled

    def note(self, visit: Visit, row: types.Real) -> None:
        """Keep a copy of `row` for the user, if the visit names one."""
        if visit.user is None:
            return
        recalled, key = self.recall(visit), _key(visit.user)
        stored = np.empty(_ROW + self._width)
        stored[_KEY], stored[_TIME] = key, -_LATEST_S if visit.time_s is None else visit.time_s
        stored[_INTERVAL] = recalled.elapsed_s if recalled else USUAL_INTERVAL_S
        stored[_ROW:] = row
        self._rows.pop(key, None)
        if math.isfinite(stored.sum()):
            self._rows[key] = stored
        if len(self._rows) > MOST_USERS:
            del self._rows[next(iter(self._rows))]

    def forget(self, user: User) -> None:
        """Drop what is known of `user`, if anything."""
        self._rows.pop(_key(user), None)

    @property
    def tracks(self) -> types.Real:
        return np.array(list(self._rows.values())).reshape(-1, _ROW + self._width)

    def _assign(self, state: State) -> None:
        self._rows = {float(row[_KEY]): row for row in state["tracks"][-MOST_USERS:]}


@lru_cache(maxsize=64)
def _key(user: User) -> float:
    """Return 48 bits of a hash, which a float holds exactly. A name then takes no room."""
    name = str(user).encode("utf-8", "surrogatepass")
    return float(int.from_bytes(hashlib.blake2b(name, digest_size=6).digest()))
