"""Choosing the columns of a steering table, and turning their values into complex responses."""

from dataclasses import replace

import numpy as np

from bsctl._support.numeric_text import TextTable
from bsctl._support.text import line_error, printable
from bsctl._support.types import Complex, Real
from bsctl.antenna.steering_names import ANGLES, SIZES, Meaning, meaning_of
from bsctl.errors import InputError

_SCALES = {"mv": 1e-3, "uv": 1e-6, "mw": 1e-3, "uw": 1e-6}
_PAIRS = {"real": ("real",), "imag": ("imag",)}, {"magnitude": SIZES, "phase": ("phase",)}
_EXAMPLE = "such as re0, im0 or gain_db_0, phase_deg_0"


class Columns:
    """What the header of a `table` says, for an array of so many `elements`.

    Attributes:
        parts: The columns of the responses, in the order of the elements. They are under `real`
            and `imag`, under `magnitude` and `phase`, or under `complex`.
        labels: The columns that say which element a row is for, if each row is for one.
        axes: The column of each angle, and of the `frequency`.
    """

    def __init__(self, table: TextTable, elements: int) -> None:
        self._table, self._names = table, table.names
        self.meanings = _in_context(list(map(meaning_of, table.names)))
        # In a table with one row for each element, `el` is not the elevation.
        short = [at for at, name in enumerate(table.names) if name.lower() == "el"]
        is_wide = any(len(self._of(*kind)) > 1 for kind in (["real"], ["phase"], SIZES, [""]))
        self.labels = sorted(
            (self._of("element") or short) if elements > 1 else [],
            key=lambda at: "col" in table.names[at].lower(),
        )
        if is_wide and (self.labels == short or self._pairs(elements)):
            self.labels = []
        self.parts = self._parts(1 if self.labels else elements)
        self.axes: dict[str, int] = {}
        for at in sorted(set(self._of(*ANGLES, "frequency")) - set(self.labels)):
            if (first := self.axes.setdefault(self.meanings[at].quantity, at)) != at:
                raise self._error(f"{self.quoted([first, at])} give the same; remove one")

    def unused(self) -> list[int]:
        used = {*self.labels, *self.axes.values()}.union(*self.parts.values())
        return [at for at, name in enumerate(self._names) if name and at not in used]

    def quoted(self, columns: list[int]) -> str:
        names = [repr(printable(self._names[at])[:40]) for at in columns]
        return ", ".join(names if len(names) <= 8 else [*names[:6], "…", names[-1]])

    def responses(self, values: dict[str, np.ndarray], notes: list[str]) -> Complex:
        """Return the responses, given the values (rows, elements) of each of the `parts`."""
        if "complex" in values:
            if values["complex"].dtype.kind != "c":
                raise self._misfit(len(self.parts["complex"]))
            return values["complex"]
        for part, found in values.items():
            if np.iscomplexobj(found) and np.nan_to_num(found.imag).any():
                raise self._error(f"{self.quoted(self.parts[part])} must hold real numbers")
        if "real" in values:
            responses = (values["real"].real * self._scales("real")).astype(complex)
            responses.imag = values["imag"].real * self._scales("imag")
            return responses
        with np.errstate(over="ignore", invalid="ignore"):
            radians = self._radians(values["phase"].real, notes)
            sizes = self._amplitudes(values["magnitude"].real, notes)
            return np.asarray(sizes * np.exp(1j * radians))

    def _of(self, *quantities: str) -> list[int]:
        found = enumerate(self.meanings)
        return [at for at, one in found if one.quantity in quantities and self._names[at]]

    def _one_each(self, count: int, *quantities: str) -> list[int]:
        """Return `count` columns of a quantity, or none. One such as `SNR (dB)` may be a stray."""
        every, of = self._of(*quantities), self.meanings
        numbered = [at for at in every if of[at].element]
        named = [at for at in every if not of[at].is_implied]
        for columns in (every, numbered, named, [at for at in named if at in numbered]):
            if len(columns) == count and (columns is every or len(numbered) <= max(count, 1)):
                return sorted(columns, key=lambda at: of[at].element)
        return []

    def _pairs(self, count: int) -> dict[str, list[int]]:
        for kinds in _PAIRS:
            parts = {part: self._one_each(count, *names) for part, names in kinds.items()}
            if all(parts.values()):
                return parts
        return {}

    def _parts(self, count: int) -> dict[str, list[int]]:
        if parts := self._pairs(count):
            first, second = ([self.meanings[at].element for at in part] for part in parts.values())
            if len(set(first)) != len(set(second)) or 0 < len({*first} - {*second}) < count - 1:
                both = " and ".join(map(self.quoted, parts.values()))
                raise self._error(f"the columns {both} are not for the same elements")
            return parts
        whole = self._one_each(count, "") or self._one_each(count, *SIZES)
        if whole and not self._of("real", "imag", "phase"):
            return {"complex": whole}
        raise self._misfit(count)

    def _misfit(self, count: int) -> InputError:
        """Return the error that says why the columns are not one response for each element."""
        real, imag, phases, sizes = (self._of(*q) for q in (["real"], ["imag"], ["phase"], SIZES))
        unknown = self._of("")
        first, second = (real, imag) if real and imag else (sizes, phases)
        if first and second:
            cause = (
                f"the header has {len(first)} of one part ({self.quoted(first)}) and "
                f"{len(second)} of the other ({self.quoted(second)}), but each row needs {count}"
            )
            if len(first) == len(second) == 1:
                cause += "; add a column `element`, or give a folder with a file for each element"
            elif len(first) == len(second):
                cause += "; check the array's shape, and keep one polarization and one frequency"
        elif sizes:
            cause = f"there are magnitudes ({self.quoted(sizes)}) but no phases, which are needed"
        elif known := real or imag or phases:
            lacking = "imaginary parts" if real else "real parts" if imag else "magnitudes"
            cause = f"there are {self.quoted(known)}, but no {lacking}"
        else:
            cause = f"the header does not name two columns for each element ({count} in all)"
        if unknown:
            cause += f". These names were not understood: {self.quoted(unknown)}"
        return self._error(
            f"{cause}. Give each element two columns, {_EXAMPLE}, or one of complex numbers"
        )

    def _units(self, part: str) -> np.ndarray:
        """A column without a unit has that of the others of its kind."""
        units = [self.meanings[at].unit for at in self.parts[part]]
        return np.array([unit or max(units) for unit in units])

    def _scales(self, part: str) -> Real:
        if "db" in (units := self._units(part)) and part != "magnitude":
            raise self._error(f"{self.quoted(self.parts[part])} cannot be in dB")
        scales = np.array([_SCALES.get(unit, 1.0) for unit in units])
        return np.asarray(scales / _SCALES.get(self._units(next(iter(self.parts)))[0], 1.0))

    def _radians(self, phases: Real, notes: list[str]) -> Real:
        units, largest = self._units("phase"), np.abs(np.nan_to_num(phases)).max()
        if not np.isin(units, ("deg", "rad")).all():
            in_radians = 2 < largest < 6.3 and phases.size >= 20
            if not (in_radians or 90 < largest <= 360):
                raise self._error("the phases have no unit; name them like phase_deg_0")
            units = np.array(["rad" if in_radians else "deg"])
            notes.append(f"The phases have no unit. They reach {largest:.3g}, so it is {units[0]}.")
        return np.where(units == "rad", phases, np.radians(phases))

    def _amplitudes(self, sizes: Real, notes: list[str]) -> Real:
        units = self._units("magnitude")
        quantity = self.meanings[self.parts["magnitude"][0]].quantity
        low, high = np.nanmin(sizes, initial=np.inf), np.nanmax(sizes, initial=-np.inf)
        # Linear values are never negative, and are near 1, too large for dB, or far apart.
        could_be_db = low < 0 or (2 < high < 200 and high / 4 < low < high) or quantity == "loss"
        advice = "name them like mag_db_0 or mag_linear_0"
        if not units[0]:
            if could_be_db:
                raise self._error(f"the magnitudes need a unit, as they could be in dB; {advice}")
            notes.append(f"The magnitudes need a unit, and were taken as linear; {advice}.")
        if (sizes[:, units != "db"] < 0).any():
            raise self._error(f"a linear magnitude is negative; {advice}")
        linear = sizes * self._scales("magnitude")
        root = np.where(np.isin(units, ("w", "mw", "uw")) | (quantity == "power"), 0.5, 1)
        amplitudes = np.where(units == "db", 10 ** (sizes / 20), linear**root)
        return 1 / amplitudes if quantity == "loss" else amplitudes

    def _error(self, cause: str) -> InputError:
        return line_error(self._table.file, self._table.header_line, cause)


def _in_context(meanings: list[Meaning]) -> list[Meaning]:
    """In `magnitude, angle`, the angle is a phase, unless another column is."""
    if any(one.quantity == "phase" and not one.element for one in meanings):
        return meanings
    return [
        replace(one, quantity="phase")
        if one.quantity in ("angle", "phi") and before.quantity in SIZES and not before.element
        else one
        for before, one in zip([Meaning(""), *meanings], meanings, strict=False)
    ]
