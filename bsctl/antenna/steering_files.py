"""Reads a steering table from a NumPy, MATLAB or CSV file, or from a folder."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bsctl._support.array_files import holds_arrays, load_arrays
from bsctl._support.types import Complex, Real, Shape
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_angles import own_angles
from bsctl.antenna.steering_csv import Directions, read_csv, read_folder
from bsctl.antenna.steering_foreign import refuse_foreign
from bsctl.antenna.steering_names import ANGLES, meaning_of
from bsctl.errors import InputError

_log = logging.getLogger(__name__)
_NAMES = ("responses", "steering")


def read_steering(
    file: str | os.PathLike[str], shape: Shape, *, carrier_hz: float | None = None
) -> SteeringTable:
    """Read the measured responses of an array of `shape` (rows, columns).

    The format is recognized from the content: NPY, NPZ, MATLAB (including v7.3), CSV, or a folder
    with a CSV for each element. See docs/reference/measurements.md. How the table was read is
    logged, as a warning if something had to be assumed or left out.

    Args:
        carrier_hz: Chooses the rows of a CSV that holds several frequencies.

    Raises:
        InputError: If the file cannot be read, does not suit `shape`, or has no complete
            direction. The message gives the place.
    """
    path, (height, width) = Path(file), shape
    notes: list[str] = []
    if holds_arrays(path):
        refuse_foreign(path, is_text=False)
        rows = _read_arrays(path, (height, width))
    else:
        rows = (read_folder if path.is_dir() else read_csv)(path, height * width, carrier_hz, notes)
    angles = own_angles(rows.angles, notes)
    table = _complete_rows(path, rows.responses.reshape(-1, height, width), angles, rows, notes)
    if angles and len(np.unique(list(angles.values()), axis=1).T) <= len(table) / 2:
        notes.append("Its directions repeat. It should hold one frequency and one polarization.")
    if not table.responses.imag.any():
        notes.append("No value has an imaginary part, so the phases may have been lost.")
    how = f"{path} was read as {len(table):,} directions, from {rows.how}."
    _log.log(logging.WARNING if notes else logging.INFO, "\n".join([how, *dict.fromkeys(notes)]))
    return table


def _read_arrays(file: Path, shape: Shape) -> Directions:
    arrays = load_arrays(file)
    meanings = {name: meaning_of(name) for name in arrays if arrays[name].dtype.kind != "c"}
    meanings = {name: meaning for name, meaning in meanings.items() if meaning.quantity in ANGLES}
    others = {name: array for name, array in arrays.items() if name not in meanings}
    responses = _directions_first(file, chosen := _choose(file, others), shape)
    angles: dict[str, Real] = {}
    for name, meaning in meanings.items():
        values = np.ravel(arrays[name]).astype(float)
        if meaning.quantity in angles:
            raise InputError(f"{file} gives {meaning.quantity} twice. Remove {name}.")
        if len(values) == len(responses):
            angles[meaning.quantity] = np.degrees(values) if meaning.unit == "rad" else values
        elif meaning.quantity not in ("theta", "phi", "angle"):  # which may be anything else
            raise InputError(
                f"{file} has {len(responses)} directions, but {len(values)} values of "
                f"{meaning.quantity}_deg. Give one angle for each direction."
            )
    places = [f"direction {index}" for index in range(len(responses))]
    return Directions(responses, angles, places, f"an array of shape {chosen.shape}")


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
    file: Path, responses: Complex, angles: Mapping[str, Real], rows: Directions, notes: list[str]
) -> SteeringTable:
    """Return the table without its incomplete directions."""
    if not len(responses):
        raise InputError(f"{file} holds no directions. Check the file.")

    def first_of(marked: np.ndarray) -> str:
        index, row, column = np.unravel_index(marked.argmax(), marked.shape)
        return f"{rows.places[int(index)]}, element {row * marked.shape[2] + column}"

    blank = np.isnan(responses)
    if (infinite := np.isinf(responses) & ~blank).any():
        raise InputError(f"{file}, {first_of(infinite)}: the value is infinite. Correct it.")
    incomplete = blank.any(axis=(1, 2))
    for values in angles.values():
        incomplete |= np.isnan(values)
    if incomplete.any():
        where = (
            first_of(blank)
            if blank.any()
            else f"{rows.places[int(incomplete.argmax())]}, its angle"
        )
        if incomplete.all():
            raise InputError(
                f"{file} has a blank or NaN in every direction, first at {where}. "
                "Fill the blanks; give 0 for an element that is dead."
            )
        notes.append(
            f"bsctl skipped {incomplete.sum()} of {len(responses)} directions for a blank or NaN, "
            f"first at {where}."
        )
        responses = responses[~incomplete]
    try:
        return SteeringTable(responses, **{k: v[~incomplete] for k, v in angles.items()})
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
