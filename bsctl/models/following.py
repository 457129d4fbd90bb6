"""What an array model must offer so that a known path can be followed.

A *path* is what the model believes about where one path is and where it is heading, as numbers
that only the model understands. Its *place* is the part that says where it is. A *scout* is a probe
beside the path, whose measurement against the beam's shows how far the path has moved.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeAlias

from bsctl._support.types import Complex, Real
from bsctl.codebook.rounds import Beam
from bsctl.models.values import Decision, Design, Prepared

Path: TypeAlias = tuple[float, ...]
PATH_NUMBERS, PLACE_NUMBERS = 20, 3  # the most that any model needs


class Sighting(NamedTuple):
    """What the scouts and the beam, which is the last of the `beams`, measured of one arrival."""

    beams: tuple[Beam, ...]
    values: Complex
    noise: float  # the variance of a value, or 0 if that is not known
    in_phase: bool  # whether the phases of the values can be compared


class Fix(NamedTuple):
    """Where a sighting puts a path."""

    path: Path
    power: float  # what a beam on that path would measure
    lag_db: float  # what the beam that was measured loses against that one


class Follower(ABC, Generic[Prepared]):
    """It has no state of its own."""

    kind: ClassVar[int]  # tells this model's paths from those of others
    can_scout: ClassVar[bool] = True  # if not, it only predicts, and every episode is a search

    @abstractmethod
    def begin(self, found: Decision, expected: Path | None) -> Path | None:
        """Return the path that a search has `found`. It goes on from `expected` if it may be it."""

    @abstractmethod
    def advanced(self, path: Path, elapsed_s: float) -> Path:
        """Return where `path` is expected `elapsed_s` later."""

    @abstractmethod
    def doubt_db(self, path: Path) -> float:
        """Return what a beam on `path` is expected to lose by pointing beside it."""

    @abstractmethod
    def aim(self, design: Design[Prepared], path: Path) -> Decision:
        """Return the beam on `path`, with its direction."""

    @abstractmethod
    def scouts(
        self, design: Design[Prepared], path: Path, turn: int, in_phase: bool, sparing: bool
    ) -> list[Beam]:
        """Return the scouts for `path`, the most useful last, since a slot may hold only that one.

        They may differ from one `turn` to the next. With `sparing`, nothing suggests that the path
        has left its course, so fewer may do.
        """

    @abstractmethod
    def locate(self, design: Design[Prepared], path: Path, sighting: Sighting) -> Fix | None:
        """Return where the path really is, or None if it is out of the scouts' reach."""

    @abstractmethod
    def place(self, path: Path) -> tuple[float, ...]:
        """Return the `PLACE_NUMBERS` numbers that say where `path` is."""

    @abstractmethod
    def overlaps(self, places: Real, place: tuple[float, ...]) -> Real:
        """Return about how much of its power a beam on `place` gives to each of `places`."""

    @abstractmethod
    def favour(self, design: Design[Prepared], places: Real, chances: Real) -> Real:
        """Return the log of a factor on the prior, for a user who is near one of `places`.

        What the `chances` lack of 1 is left to the prior.
        """

    def interpolated(self, places: Real, chances: Real, offsets_m: Real) -> Path | None:
        """Return the path of a user, from the `places` of users who were `offsets_m` from it."""
        return None
