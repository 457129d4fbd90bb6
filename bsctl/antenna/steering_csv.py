"""The text forms of a steering table: one file, or a folder with a file for each element."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsctl._support.numeric_text import TextTable, open_table
from bsctl._support.text import printable
from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.steering_columns import Columns
from bsctl.antenna.steering_foreign import refuse_foreign
from bsctl.antenna.steering_names import meaning_of, numbers_in
from bsctl.errors import InputError

_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SAME_FREQUENCY = 0.001  # of the carrier; a counter's readings of one frequency differ by less
_NEAR_FREQUENCY = 0.02  # turns a path at 60° from broadside by 2°


class Directions(NamedTuple):
    """What was read, before the incomplete directions are left out. A blank is NaN.

    Attributes:
        responses: (directions, elements).
        angles: In degrees, under the names in `steering_names.ANGLES`.
        places: Where each direction stands, for messages.
        how: What the responses were read from.
    """

    responses: Complex
    angles: dict[str, Real]
    places: Sequence[str]
    how: str


def read_csv(file: Path, elements: int, carrier_hz: float | None, notes: list[str]) -> Directions:
    """Read a table. `notes` takes a sentence for each thing that was assumed or left out."""
    refuse_foreign(file, is_text=True)
    table = open_table(file, lambda name: meaning_of(name).quantity)
    if not table.names:
        return _without_header(table, elements, notes)
    columns = Columns(table, elements)
    wanted = {name: [at] for name, at in columns.axes.items()} | columns.parts
    lines, values = table.numbers([at for group in wanted.values() for at in group])
    edges = np.cumsum([len(group) for group in wanted.values()])[:-1]
    found = dict(zip(wanted, np.split(values, edges, axis=1), strict=True))
    units = {name: columns.meanings[at].unit for name, at in columns.axes.items()}
    axes = {name: found.pop(name)[:, 0].real for name in units}
    axes |= {name: np.degrees(axes[name]) for name in units if units[name] == "rad"}

    kept: Integers = np.arange(len(lines))
    if "frequency" in axes:
        frequencies_hz = _in_hz(axes.pop("frequency"), units["frequency"])
        kept = _at_carrier(file, frequencies_hz, carrier_hz, notes)
        if len(kept) < len(lines) and not axes and len(kept) == (elements if columns.labels else 1):
            raise InputError(f"{file} is a sweep over frequency, with no directions. Add an angle.")
    if unused := columns.unused():
        notes.append(f"These columns were not used: {columns.quoted(unused)}.")
    rows = Directions(
        columns.responses({part: values[kept] for part, values in found.items()}, notes),
        {name: angles[kept] for name, angles in axes.items()},
        [f"line {lines[row]}" for row in kept],
        " and ".join(f"{part}: {columns.quoted(group)}" for part, group in columns.parts.items()),
    )
    if not columns.labels:
        return rows
    labels = np.array([" ".join(cells[at] for at in columns.labels) for _, cells in table.rows()])
    names = sorted(dict.fromkeys(labels[kept].tolist()), key=numbers_in)
    if len(names) != elements:
        raise InputError(
            f"{file} names {len(names)} elements in {columns.quoted(columns.labels)} "
            f"({_listed(names)}), but this array has {elements}. Check the array's shape."
        )
    order = {name: index for index, name in enumerate(names)}
    how = f"{rows.how}, with a row for each of the elements {_listed(names)}"
    return _side_by_side(rows._replace(how=how), [order[name] for name in labels[kept]], elements)


def read_folder(
    folder: Path, elements: int, carrier_hz: float | None, notes: list[str]
) -> Directions:
    """Read the files whose names differ only in their numbers, or else all of them."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.name[0] != ".")
    patterns = {file: re.sub(r"\d+", "0", file.name.lower()) for file in files}
    for pattern, count in Counter(patterns.values()).most_common(1):
        files = [file for file in files if patterns[file] == pattern or count != elements]
    files.sort(key=lambda file: numbers_in(file.stem))
    for file in files:
        refuse_foreign(file, is_text=True)
    names = _listed([file.name for file in files])
    if len(files) != elements:
        raise InputError(
            f"{folder} has {len(files)} files ({names}), but this array needs one for each of its "
            f"{elements} elements. Check the folder, and the array's shape."
        )
    parts = [read_csv(file, 1, carrier_hz, notes) for file in files]
    for file, part in zip(files, parts, strict=True):
        if part.angles.keys() != parts[0].angles.keys():
            raise InputError(f"{file} has other angles than {files[0]}. Give all the same columns.")
    rows = Directions(
        np.concatenate([part.responses for part in parts]),
        {name: np.concatenate([part.angles[name] for part in parts]) for name in parts[0].angles},
        [f"{at} of {files[n].name}" for n, part in enumerate(parts) for at in part.places],
        f"{parts[0].how}, with the elements in the order {names}",
    )
    return _side_by_side(rows, [n for n, part in enumerate(parts) for _ in part.places], elements)


def _side_by_side(rows: Directions, element_of_row: list[int], elements: int) -> Directions:
    """Join rows of one element each by their angles, and repeats of an angle in their order."""
    angles = np.reshape(list(rows.angles.values()), (-1, len(element_of_row))).T.round(4)
    seen: Counter[tuple[object, ...]] = Counter()
    directions: dict[tuple[object, ...], int] = {}
    direction_of_row = []
    for element, at in zip(element_of_row, angles.tolist(), strict=True):
        seen[element, *at] += 1
        direction_of_row.append(directions.setdefault((seen[element, *at], *at), len(directions)))
    responses = np.full((len(directions), elements), np.nan, complex)
    responses[direction_of_row, element_of_row] = rows.responses[:, 0]
    firsts = np.unique(direction_of_row, return_index=True)[1]
    joined = {name: values[firsts] for name, values in rows.angles.items()}
    return Directions(responses, joined, [rows.places[row] for row in firsts], rows.how)


def _in_hz(frequencies: Real, unit: str) -> Real:
    largest = np.nanmax(frequencies, initial=0)
    return frequencies * _HZ.get(unit, 1e9 if largest < 400 else 1e6 if largest < 4e5 else 1.0)


def _at_carrier(file: Path, of_rows: Real, carrier_hz: float | None, notes: list[str]) -> Integers:
    """Return the rows whose frequency is the nearest to the carrier, or all if there is one."""
    known = np.unique(of_rows[np.isfinite(of_rows)])
    if not len(known):
        return np.arange(len(of_rows))
    listed = _listed([f"{hz / 1e9:g} GHz" for hz in known])
    nearest = known[np.abs(known - (carrier_hz or 0)).argmin()]
    is_near = carrier_hz and abs(nearest - carrier_hz) <= _NEAR_FREQUENCY * carrier_hz
    if np.ptp(known) <= _SAME_FREQUENCY * known[0]:
        if carrier_hz and not is_near:
            notes.append(f"It is for {listed}, but the carrier is {carrier_hz / 1e9:g} GHz.")
        return np.arange(len(of_rows))
    if not is_near:
        need = f"none is the carrier, {carrier_hz / 1e9:g} GHz" if carrier_hz else "one is needed"
        raise InputError(
            f"{file} has rows for the frequencies {listed}, and {need}. Set carrier_hz, in the "
            "profile or in read_steering, or keep only one frequency's rows."
        )
    notes.append(f"Of its {len(known)} frequencies, the rows at {nearest / 1e9:g} GHz were used.")
    return np.flatnonzero(of_rows == nearest)


def _without_header(table: TextTable, elements: int, notes: list[str]) -> Directions:
    """Read complex cells, or pairs of real and imaginary parts, after at most two angles."""
    lines, values = table.numbers(range(table.width))
    if np.isnan(values[:, -1]).all():  # every line ends in a delimiter
        values = values[:, :-1]
    paired = values.dtype.kind != "c"
    leading = values.shape[1] - elements * (2 if paired else 1)
    if not 0 <= leading <= 2:
        raise InputError(
            f"{table.file} has {values.shape[1]} columns and no header, but {elements} "
            f"elements need {2 * elements} real or {elements} complex ones, after at most two "
            "angles. Add a header, or check the array's shape in the profile."
        )
    names = ("azimuth", "elevation")[:leading]
    order = ", ".join([*names, "re0, im0, re1, im1" if paired else "the elements"])
    if paired or leading:
        notes.append(f"It has no header, so its columns were read as {order} and so on.")
    cells = np.ascontiguousarray(values[:, leading:])
    angles = {name: values[:, column].real for column, name in enumerate(names)}
    places = [f"line {line}" for line in lines]
    return Directions(
        cells.view(complex) if paired else cells, angles, places, "its columns in order"
    )


def _listed(names: list[str]) -> str:
    return printable(", ".join(names if len(names) <= 8 else [*names[:6], "…", names[-1]]))[:400]
