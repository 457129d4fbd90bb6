"""Reads a steering table from a NumPy, MATLAB or CSV file."""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from bsctl._support.array_files import holds_arrays, load_arrays
from bsctl._support.types import Complex, Real, Shape
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_csv import angle_meaning, read_csv
from bsctl.errors import InputError

_log = logging.getLogger(__name__)
_NAMES = ("responses", "steering")


def read_steering(file: str | os.PathLike[str], shape: Shape) -> SteeringTable:
    """Read the measured responses of an array of `shape` (rows, columns).

    The format is recognized from the content: NPY, NPZ, MATLAB (including v7.3) or CSV.
    docs/steering-tables.md shows the layouts. A direction with a blank or NaN is skipped, and a
    logged warning counts those.

    Raises:
        InputError: If the file cannot be read, does not suit `shape`, or has no complete
            direction. The message gives the place.
    """
    path, (rows, columns) = Path(file), shape
    if holds_arrays(path):
        responses, angles = _read_arrays(path, (rows, columns))
        return _complete_rows(path, responses, angles, lambda index: f"direction {index}")
    flat, angles, lines = read_csv(path, rows * columns)
    responses = flat.reshape(-1, rows, columns)
    return _complete_rows(path, responses, angles, lambda index: f"line {lines[index]}")


def _read_arrays(file: Path, shape: Shape) -> tuple[Complex, dict[str, Real]]:
    angles: dict[str, Real] = {}
    others: dict[str, np.ndarray] = {}
    for name, array in load_arrays(file).items():
        if (meaning := angle_meaning(name)) and array.dtype.kind != "c":
            if meaning.angle in angles:
                raise InputError(f"{file} gives {meaning.angle} twice. Remove {name}.")
            angles[meaning.angle] = meaning.degrees(np.ravel(array).astype(float))
        else:
            others[name] = array
    responses = _directions_first(file, _choose(file, others), shape)
    for name, values in angles.items():
        if len(values) != len(responses):
            raise InputError(
                f"{file} has {len(responses)} directions, but {len(values)} values of {name}. "
                "Give one angle for each direction."
            )
    return responses, angles


def _choose(file: Path, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the array that is named as the responses, or else the only one that could be."""
    named = [array for name, array in arrays.items() if name.lower() in _NAMES]
    complex_ones = [array for array in arrays.values() if array.dtype.kind == "c"]
    for candidates in (named, complex_ones, list(arrays.values())):
        if len(candidates) == 1:
            if candidates[0].dtype.kind != "c":
                raise InputError(
                    f"{file} holds real numbers, but a steering table needs each element's phase "
                    "too. Save the responses as complex numbers."
                )
            return candidates[0]
    raise InputError(
        f"{file} needs one array of complex numbers, or one named responses. "
        f"It has: {', '.join(arrays) or 'no numbers'}."
    )


def _directions_first(file: Path, array: np.ndarray, shape: Shape) -> Complex:
    """Accept the directions on the first axis, or on the last as MATLAB's users keep them."""
    layouts = (shape, (shape[0] * shape[1],))
    first, last = array.shape[1:] in layouts, array.shape[:-1] in layouts
    if first and last and array.size > 1:
        _log.warning(
            "%s has shape %s, so the directions could be on either end. The first axis is used.",
            file,
            array.shape,
        )
    if not (first or last):
        raise InputError(
            f"{file} holds an array of shape {array.shape}, but this array needs (directions, "
            f"{shape[0]}, {shape[1]}) or (directions, {layouts[1][0]}), or either with the "
            "directions last. Reshape it, or check the array's shape in the profile."
        )
    return np.reshape(array if first else np.moveaxis(array, -1, 0), (-1, *shape))


def _complete_rows(
    file: Path, responses: Complex, angles: Mapping[str, Real], place: Callable[[int], str]
) -> SteeringTable:
    """Return the table without its incomplete directions. `place` names one for a message."""
    if not len(responses):
        raise InputError(f"{file} holds no directions. Check the file.")

    def first_of(marked: np.ndarray) -> str:
        index, row, column = np.unravel_index(marked.argmax(), marked.shape)
        return f"{place(int(index))}, element {row * marked.shape[2] + column}"

    blank = np.isnan(responses)
    if (infinite := np.isinf(responses) & ~blank).any():
        raise InputError(f"{file}, {first_of(infinite)}: the value is infinite. Correct it.")
    incomplete = blank.any(axis=(1, 2))
    for values in angles.values():
        incomplete |= np.isnan(values)
    if incomplete.any():
        where = first_of(blank) if blank.any() else f"{place(int(incomplete.argmax()))}, its angle"
        if incomplete.all():
            raise InputError(
                f"{file} has a blank or NaN in every direction, first at {where}. "
                "Fill the blanks; give 0 for an element that is dead."
            )
        _log.warning(
            "%s: skipped %d of %d directions for a blank or NaN, first at %s.",
            file,
            incomplete.sum(),
            len(responses),
            where,
        )
        responses = responses[~incomplete]
    try:
        return SteeringTable(responses, **{k: v[~incomplete] for k, v in angles.items()})
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
