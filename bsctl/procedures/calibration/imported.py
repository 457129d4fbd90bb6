"""A calibration from a table of each element's gain and phase, which was measured elsewhere."""

import re
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import TextTable, open_table
from bsctl._support.text import line_error, printable
from bsctl._support.types import Integers, Real
from bsctl.antenna.steering_names import meaning_of
from bsctl.errors import InputError
from bsctl.hardware.profile import ArraySection, Profile
from bsctl.procedures.calibration.mistakes import dead_elements
from bsctl.procedures.calibration.stored import Calibration, calibration_of_gains

_CORRECTS = re.compile(r"corr|compens", re.IGNORECASE)
_MOST_DB = 100
_EXAMPLE = "Name the columns as in: element, gain_db, phase_deg"


def imported(file: Path, profile: Profile) -> Calibration:
    """Read one row for each element. The result's note says how the table was understood.

    Raises:
        InputError: If the table does not fit the array, or could be read in two ways.
    """
    table, array = open_table(file, _role), profile.array
    columns = _columns(table)
    lines, values = table.numbers(list(columns.values()))
    for row, column in np.argwhere(~np.isfinite(values) | (values.imag != 0))[:1]:
        raise line_error(file, lines[row], f"the {list(columns)[column]} is not a real number")
    cells = dict(zip(columns, values.real.T, strict=True))
    places, order = _places(file, lines, cells, array)
    phase, how_phase = _delay(file, table.names[columns["phase"]], cells["phase"])
    if "gain" in cells:
        gain, how_gain = _gain(file, table.names[columns["gain"]], cells["gain"])
    else:
        gain, how_gain = np.ones(len(lines)), "equal gains"
    elements = np.empty(array.shape, complex)
    elements.flat[places] = gain * np.exp(1j * phase)
    elements *= array.illumination  # which the elements' own errors do not include
    note = f"{file.name} is taken to hold {how_gain} and {how_phase}, with the elements {order}."
    dead = dead_elements(elements, array)
    known = {"method": "imported", "directions_checked": False, "notes": (note,)}
    return calibration_of_gains(elements, dead, profile, "", False, **known)


def _role(name: str) -> str:
    meaning, word = meaning_of(name), name.strip().lower()
    if meaning.quantity in ("phase", "angle"):
        return "phase"
    if meaning.quantity in ("magnitude", "power", "loss"):
        return "gain"
    if word in ("index", "number", "no", "#", "n", "id"):
        return "element"
    if meaning.quantity != "element":
        return ""
    return "row" if "row" in word else "column" if "col" in word else "element"


def _columns(table: TextTable) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if (role := _role(name)) and columns.setdefault(role, column) != column:
            both = printable(f"'{table.names[columns[role]]}' and '{name}'")
            raise line_error(
                table.file, table.header_line, f"{both} both give the {role}; keep one"
            )
    if "phase" not in columns:
        found = printable(", ".join(table.names)) or "no header"
        raise InputError(f"{table.file} has no column of phases; it has {found:.200}. {_EXAMPLE}")
    return columns


def _places(
    file: Path, lines: list[int], cells: dict[str, Real], array: ArraySection
) -> tuple[Integers, str]:
    """Return the flat index of each row's element, and how the rows were ordered."""
    count = array.geometry.elements
    if len(lines) != count:
        raise InputError(
            f"{file} has {len(lines)} rows of numbers, and the array {count} elements. "
            "Give one row for each."
        )

    def counted(role: str, size: int) -> Integers:
        numbers = cells[role] - (cells[role].min() == 1)
        for bad in np.flatnonzero(~np.isin(numbers, np.arange(size)))[:1]:
            cause = f"there is no {role} {cells[role][bad]:g}; count {size} of them from 0 or 1"
            raise line_error(file, lines[bad], cause)
        return np.asarray(numbers, np.int64)

    places, order = array.wire_order, "in wiring order"
    if "row" in cells or "column" in cells:
        rows, columns = (
            counted(role, size) if role in cells else 0
            for role, size in zip(("row", "column"), array.shape, strict=True)
        )
        places, order = np.asarray(rows * array.shape[1] + columns), "by row and column"
    elif "element" in cells:
        places, order = places[counted("element", count)], "numbered in wiring order"
    for again in np.setdiff1d(np.arange(count), np.unique(places, return_index=True)[1])[:1]:
        raise line_error(file, lines[again], "this element is listed twice")
    return places, order


def _delay(file: Path, name: str, values: Real) -> tuple[Real, str]:
    """Return each element's delay in radians, and how the column was read."""
    unit = meaning_of(name).unit or ("deg" if np.abs(values).max() > 2 * np.pi else "")
    if unit not in ("deg", "rad"):
        raise InputError(f"{file}: '{printable(name)}' could be degrees or radians. {_EXAMPLE}")
    is_delay, corrects = bool(re.search(r"(?i)delay|lag", name)), bool(_CORRECTS.search(name))
    kind = "delays" if is_delay else "advances"
    how = f"phase {kind} {'to add' if corrects else 'as measured'} (in {unit})"
    radians = np.radians(values) if unit == "deg" else values
    return radians * (1 if is_delay != corrects else -1), how


def _gain(file: Path, name: str, values: Real) -> tuple[Real, str]:
    """Return each element's amplitude, and how the column was read."""
    meaning, corrects = meaning_of(name), bool(_CORRECTS.search(name))
    unit = meaning.unit or ("db" if values.min() < 0 else "")
    if unit == "db":
        gain_db = values.copy()
    elif unit == "linear" and values.min() >= 0:
        gain_db = (10 if meaning.quantity == "power" else 20) * np.log10(values + 1e-30)
    else:
        raise InputError(
            f"{file}: '{printable(name)}' could be in dB or linear. Call it gain_db or gain_linear."
        )
    gain_db *= -1 if corrects != (meaning.quantity == "loss") else 1
    kind = "losses" if meaning.quantity == "loss" else "gains"
    how = (
        f"{kind} {'to apply' if corrects else 'as measured'} ({'in dB' if unit == 'db' else unit})"
    )
    return 10 ** (np.maximum(gain_db - gain_db.max(), -_MOST_DB) / 20), how
