"""A measured steering table: what a path from each direction does to each element."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, Real, Shape
from bsctl.errors import InputError

MAX_TABLE_VALUES = 2**26  # 65,536 directions at 32×32, which take half a gigabyte


@dataclass(frozen=True, eq=False)
class SteeringTable:
    """The channel of one path from each of many directions, as measured on an array.

    A row is a channel in bsctl's convention: weights W measure `sum(row * conj(W))`. The rows may
    come in any order, and each may have any overall phase.

    Attributes:
        responses: (directions, rows, columns), complex and in any units.
        azimuth_deg: (directions,), where broadside is 90°. It is only used to report directions.
        elevation_deg: (directions,), from the horizon. It is only used to report directions.

    Raises:
        InputError: If a shape is wrong or a value is not finite. The message gives the place.
    """

    responses: Complex
    azimuth_deg: Real | None = None
    elevation_deg: Real | None = None

    def __post_init__(self) -> None:
        responses = _checked_responses(self.responses)
        object.__setattr__(self, "responses", responses)
        for name, limit in (("azimuth_deg", 720), ("elevation_deg", 180)):
            if (angles := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_angles(name, angles, len(responses), limit))

    def __len__(self) -> int:
        return len(self.responses)

    @property
    def shape(self) -> Shape:
        """The rows and columns of the array."""
        return self.responses.shape[1], self.responses.shape[2]


def as_table(steering: "SteeringTable | ArrayLike", shape: Shape) -> SteeringTable:
    """Return a table or an array of responses as a checked table for an array of `shape`.

    An array may also be (directions, elements), with the elements listed row by row.
    """
    if not isinstance(steering, SteeringTable):
        responses = _numbers("The steering table", steering)
        if responses.ndim == 2 and responses.shape[1] == shape[0] * shape[1]:
            responses = responses.reshape(-1, *shape)
        if responses.ndim != 3:
            raise _wrong_shape(responses.shape, shape)
        steering = SteeringTable(responses)
    if steering.shape != tuple(shape):
        raise _wrong_shape(steering.responses.shape, shape)
    return steering


def _wrong_shape(found: tuple[int, ...], shape: Shape) -> InputError:
    return InputError(
        f"The steering table has shape {found}, but this array needs "
        f"(directions, {shape[0]}, {shape[1]}). Reshape it, or check the array's shape."
    )


def _numbers(thing: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{thing} has rows of unequal length. Give a full array.") from error
    if array.dtype.kind not in "iufc":
        raise InputError(
            f"{thing} must be an array of numbers, not {type(values).__name__} of {array.dtype}. "
            "To read a table from a file, use bsctl.read_steering(file, shape)."
        )
    return array


def _checked_responses(values: ArrayLike) -> Complex:
    """Return a copy that cannot be changed, in the precision that it came in."""
    array = _numbers("The steering table", values)
    if array.ndim != 3 or not array.size:
        raise InputError(
            f"The steering table has shape {array.shape}; expected (directions, rows, columns), "
            "with at least one direction."
        )
    if array.size > MAX_TABLE_VALUES:
        raise InputError(
            f"The steering table has {array.size:,} values; the limit is {MAX_TABLE_VALUES:,}. "
            "Keep fewer directions: three to a beamwidth are enough."
        )
    if not (finite := np.isfinite(array)).all():
        direction, row, column = np.unravel_index(finite.argmin(), array.shape)
        raise InputError(
            f"The steering table is NaN or infinite at direction {direction}, row {row}, column "
            f"{column} (counted from 0). Leave that direction out, or give 0 for a dead element."
        )
    if not array.any():
        raise InputError("The steering table holds only zeros. Check how it was measured or saved.")
    responses = np.array(array, np.result_type(array.dtype, np.complex64), order="C")
    responses.flags.writeable = False
    return responses


def _checked_angles(name: str, values: ArrayLike, directions: int, limit: float) -> Real:
    array = _numbers(f"The steering table's {name}", values)
    if array.size != directions or array.dtype.kind == "c":
        raise InputError(
            f"The steering table has {directions} directions, but its {name} has {array.size} "
            f"values of type {array.dtype}. Give one real angle for each direction."
        )
    angles = np.array(array, float).ravel()
    if len(bad := np.flatnonzero(~(np.abs(angles) <= limit))):
        raise InputError(
            f"The steering table's {name} is {angles[bad[0]]:g} at direction {bad[0]} (counted "
            f"from 0); expected degrees from {-limit} to {limit}."
        )
    angles.flags.writeable = False
    return angles
