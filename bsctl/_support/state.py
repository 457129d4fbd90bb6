"""Learned state. Each piece is declared once; checking, checkpoints and sites follow from that."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from bsctl.errors import InputError

Stored: TypeAlias = np.ndarray[Any, Any]
State: TypeAlias = dict[str, Stored]
Value = TypeVar("Value")

_LARGEST = 1e15  # its square still fits single precision


class About(Enum):
    """What a piece of state describes. A checkpoint holds all three kinds, and a site two."""

    PLACE = "place"
    DEVICE = "device"
    RUN = "run"  # what need not hold in the next run, such as the receiver's units


@dataclass(frozen=True)
class Piece:
    """One named array of learned state.

    Attributes:
        name: What it is stored as. The part after the last dot is its learner's attribute.
        blank: Its value before anything is learned, which also gives its shape and type.
        about: What it describes.
        least: The smallest value that is allowed.
        most: The largest magnitude that is allowed.
        loose_axis: An axis along which a stored value may have any length.
        formerly: The name of the value that stood for it in an earlier format.
    """

    name: str
    blank: Stored
    about: About
    least: float = -_LARGEST
    most: float = _LARGEST
    loose_axis: int | None = None
    formerly: str | None = None

    @cached_property
    def attribute(self) -> str:
        return self.name.rpartition(".")[2]

    def read(self, state: Mapping[str, Stored]) -> Stored:
        """Return a checked copy of this piece of `state`, which is blank if `state` lacks it."""
        stored = state.get(self.name, state.get(self.formerly or self.name))
        if stored is None:
            return self.blank.copy()
        if fault := self._fault(np.asarray(stored)):
            raise InputError(f"its '{self.name}' cannot be used, because it {fault}")
        return np.array(stored, self.blank.dtype, order="C")

    def _fault(self, value: Stored) -> str | None:
        shape, kind = list(self.blank.shape), self.blank.dtype.kind
        if self.loose_axis is not None and value.ndim == len(shape):
            shape[self.loose_axis] = value.shape[self.loose_axis]
        if value.shape != tuple(shape):
            return f"has the shape {value.shape} and not {tuple(shape)}"
        if value.dtype.kind not in {"c": "biufc", "f": "biuf"}.get(kind, "biu"):
            return f"holds {value.dtype.name} and not {self.blank.dtype.name}"
        least = max(self.least, 0) if kind == "u" else self.least
        if not ((np.abs(value) <= self.most) & (value.real >= least)).all():
            return "holds a value that is out of range"
        return None


class Learner:
    """Anything that learns. It declares its pieces of state with `declare`.

    An attribute that is itself a `Learner` is a part of this one, and is stored along with it.
    """

    _pieces: tuple[Piece, ...] = ()

    def declare(self, name: str, blank: Value, about: About, **limits: Any) -> Value:
        """Declare a `Piece` and return its blank value, to be assigned to the piece's attribute."""
        self._pieces += (Piece(name, np.array(blank), about, **limits),)
        return blank

    def pieces(self) -> dict[str, Piece]:
        """Return the declarations of this learner and all its parts, by name."""
        return {piece.name: piece for part in self._parts() for piece in part._pieces}

    def state(self) -> State:
        """Return a copy of all that has been learned."""
        return {
            piece.name: np.array(getattr(part, piece.attribute), piece.blank.dtype)
            for part in self._parts()
            for piece in part._pieces
        }

    def restore(self, state: Mapping[str, Stored]) -> None:
        """Go back to `state`. What it lacks starts blank.

        Raises:
            InputError: If a piece does not match its declaration. Nothing has changed then. The
                message is a clause, to follow the name of the file.
        """
        checked = {name: piece.read(state) for name, piece in self.pieces().items()}
        for part in self._parts():
            part._assign(checked)

    def site(self) -> State:
        """Return what is worth keeping for another run."""
        state = self.state()
        return {name: state[name] for name, p in self.pieces().items() if p.about is not About.RUN}

    def start_from(self, site: Mapping[str, Stored]) -> None:
        """Restore what `site` returned, as `restore` does."""
        pieces = self.pieces().items()
        kept = {name: p.read(site) for name, p in pieces if p.about is not About.RUN}
        for part in self._parts():
            part._review_site(kept)
        self.restore(kept)

    def as_of(self, state: State) -> Self:
        """Return a twin whose own pieces are those of `state`. This may run on any thread."""
        twin = copy.copy(self)
        twin._assign(state)
        return twin

    def _review_site(self, site: State) -> None:
        """Change or remove what `site` holds that does not carry over to this run."""

    def _assign(self, state: State) -> None:
        for piece in self._pieces:
            value = state[piece.name]
            setattr(self, piece.attribute, value if value.ndim else value.item())

    def _parts(self) -> Iterator["Learner"]:
        yield self
        for value in vars(self).values():
            if isinstance(value, Learner):
                yield from value._parts()


def resized(stored: Stored, axis: int, length: int) -> Stored:
    """Return `stored` cut, or padded with zeros, to `length` along `axis`."""
    if stored.shape[axis] == length:
        return stored
    padding = [(0, length if own == axis else 0) for own in range(stored.ndim)]
    return np.pad(stored, padding).take(range(length), axis)
