"""From the options of `evaluate` to its cells."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from bsctl._support.types import Shape
from bsctl.errors import InputError
from bsctl.evaluation.cells import SWEEP, Cell
from bsctl.hardware.profile import Profile
from bsctl.methods import METHODS
from bsctl.methods.arguments import MAX_WEIGHTS
from bsctl.methods.base import Method
from bsctl.methods.loading import method_label, resolve_method
from bsctl.methods.own import Own
from bsctl.models.values import SHORTFALL_DB, Feedback

Value = TypeVar("Value")

DEFAULT_METHODS, DEFAULT_PROBES = "uniform,regularized,adaptive", "12,16,25,40"
MOST_PROBES = 48
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grid:
    """The values of each condition. Every combination that a method can run is a cell.

    Attributes:
        methods: Each method as it was given, by its label.
        probes: None stands for `auto`.
        shapes: None stands for the profile's.
        x_axis: The field of `Cell` that was given the most values.
    """

    methods: Mapping[str, str | type]
    probes: list[int | None]
    most_probes: int
    shortfalls_db: list[float]
    taps: list[bool]
    bits: list[int]
    snrs_db: list[float]
    shapes: list[Shape | None]
    feedback: Feedback
    x_axis: str

    @classmethod
    def of(cls, profile: Profile, **given: Any) -> "Grid":
        """Read the keywords of `evaluate`. Each may be a value, a list, or text with commas."""

        def values(option: str, parse: Callable[[Any], Value], default: Any) -> list[Value]:
            return _values(option, default if given[option] is None else given[option], parse)

        probes = values("probes", lambda n: None if n == "auto" else whole(n), DEFAULT_PROBES)
        bits = values("bits", whole, profile.array.bits)
        snrs_db = values("snr_db", _between(-50, 100), profile.simulation.snr_db)
        shapes = [None] if given["shape"] is None else _shapes(given["shape"])
        counts = {
            "probes": 1 if given["probes"] is None else len(probes),
            "shape": len(shapes),
            "snr_db": len(snrs_db),
            "bits": len(bits),
        }
        for option in ("most_probes", "shortfall_db"):
            if given[option] is not None and None not in probes:
                _log.warning("--%s does nothing without --probes auto.", option.replace("_", "-"))
        return cls(
            methods=_labelled([*values("methods", _method, DEFAULT_METHODS), SWEEP]),
            probes=probes,
            most_probes=given["most_probes"] or MOST_PROBES,
            shortfalls_db=values("shortfall_db", _between(0, 100), SHORTFALL_DB),
            taps=values("taps", _flag, False),
            bits=bits,
            snrs_db=snrs_db,
            shapes=list(shapes),
            feedback=given["feedback"] or profile.receiver.feedback,
            x_axis=max(counts, key=counts.__getitem__),
        )

    def cells(self, default_shape: Shape, seeds: int) -> list[Cell]:
        """Return the cells, and log which combinations were left out."""
        notes: list[str] = []
        cells: list[Cell] = []
        for label, method in self.methods.items():
            kind, own = resolve_method(method), None if label in METHODS else method
            if any(self.taps) and not kind.takes_taps and label != SWEEP:
                notes.append(f"{label} cannot use taps, so it is given their sum.")
            for shape, bits, snr_db in product(self.shapes, self.bits, self.snrs_db):
                cell = Cell(label, 0, bits, snr_db, self.feedback, shape=shape, own=own)
                cells += self._variants(cell, kind, math.prod(shape or default_shape), notes)
        if len(self.methods) > 1 and all(cell.is_sweep for cell in cells):
            raise InputError(" ".join(["There is nothing to compare.", *dict.fromkeys(notes)]))
        for note in dict.fromkeys(notes):
            _log.warning("%s", note)
        return [replace(cell, seed=seed) for cell in dict.fromkeys(cells) for seed in range(seeds)]

    def _variants(
        self, cell: Cell, kind: type[Method[Any]], elements: int, notes: list[str]
    ) -> Iterator[Cell]:
        """Yield `cell` with each choice of probes and taps that its method and array allow."""
        if kind.probes_every_beam:
            if elements**2 <= MAX_WEIGHTS:
                yield replace(cell, probes=elements)
            else:
                notes.append(f"A sweep of {elements:,} beams is too large, so it is left out.")
            return
        for probes, taps in product(self.probes, self.taps):
            variant = replace(cell, taps=taps and kind.takes_taps)
            if probes is None and _can_stop_early(kind):
                most = min(self.most_probes, elements)
                shortfalls_db = self.shortfalls_db if kind.takes_rounds else [SHORTFALL_DB]
                yield from (replace(variant, probes=most, shortfall_db=s) for s in shortfalls_db)
            elif probes is None:
                notes.append(f"{cell.method} has only one round, so it has no --probes auto.")
            elif probes > elements:
                notes.append(f"{probes} probes are too many for {elements} elements.")
            else:
                yield replace(variant, probes=probes)


def _can_stop_early(kind: type[Method[Any]]) -> bool:
    return hasattr(kind.user_class, "align") if issubclass(kind, Own) else kind.takes_rounds


def _labelled(methods: Iterable[str | type]) -> dict[str, str | type]:
    """Label a class by its name, and number the labels of different classes that share one."""
    labelled: dict[str, str | type] = {}
    for method in methods:
        label = name = method_label(method)
        if isinstance(method, type) and label not in METHODS:
            label = name = method.__name__
            number = 1
            while label in labelled or label in METHODS:
                label = f"{name} ({(number := number + 1)})"
        labelled[label] = method
    return labelled


def _values(option: str, given: Any, parse: Callable[[Any], Value]) -> list[Value]:
    parts: list[Any] = []
    for item in given if _is_list(given) else [given]:
        parts += map(str.strip, item.split(",")) if isinstance(item, str) else [item]
    try:
        if not parts:
            raise ValueError("expected at least one value")
        return list(dict.fromkeys(map(parse, parts)))
    except ValueError as error:
        shown = ",".join(map(str, parts))
        raise InputError(f"--{option.replace('_', '-')} {shown:.80}: {error}.") from None


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | type)


def _shapes(given: Any) -> list[Shape]:
    def shape(value: Any) -> Shape:
        sides = re.split(r"\s*[xX×]\s*", value) if isinstance(value, str) else value
        if not _is_list(sides) or len(sides := list(sides)) != 2:
            raise ValueError("write ROWSxCOLUMNS, such as 16x32")
        return whole(sides[0]), whole(sides[1])

    items = list(given) if _is_list(given) else [given]
    is_one_pair = len(items) == 2 and all(isinstance(side, Integral) for side in items)
    return _values("shape", [items] if is_one_pair else items, shape)


def whole(value: Any) -> int:
    """Return a positive whole number, which may be given as text, or raise ValueError."""
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,9}", value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"expected a whole number from 1, not {value!r:.40}")
    return int(value)


def _between(least: float, most: float) -> Callable[[Any], float]:
    def decibels(value: Any) -> float:
        try:
            number = float(value) if isinstance(value, str | Real) else math.nan
        except ValueError:
            number = math.nan
        if not least <= number <= most:
            raise ValueError(f"expected {least} to {most} dB, not {value!r:.40}")
        return number

    return decibels


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("expected True or False")
    return bool(value)


def _method(value: Any) -> str | type:
    if not isinstance(value, str | type):
        raise ValueError("a method is a name or a class, and not an instance")
    return value
