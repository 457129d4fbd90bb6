"""Checking the arguments of an `Aligner`. Each function raises `InputError` for a bad one."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from bsctl._support import types
from bsctl.antenna.geometry import MAX_ELEMENTS, Geometry
from bsctl.antenna.response import Response
from bsctl.errors import InputError
from bsctl.methods import METHODS
from bsctl.methods.base import Method
from bsctl.methods.schedule import Schedule
from bsctl.models.values import Feedback

MAX_WEIGHTS = 2**24  # probes × elements: a full sweep of 64×64, or 2 GB of atoms
_WHY_NOT = {
    "cfo": "OMP needs the same phase reference for every probe",
    "power": "shifts of one matrix carry their direction in the phase",
}


def whole(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}; got {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def checked_geometry(shape: Any, spacing: Any) -> Geometry:
    try:
        (rows, columns), (down, across) = shape, spacing
    except (TypeError, ValueError):
        raise InputError(f"shape {shape!r} and spacing {spacing!r} must be pairs.") from None
    size = whole("rows", rows, 1, MAX_ELEMENTS), whole("columns", columns, 1, MAX_ELEMENTS)
    whole("The number of elements", math.prod(size), 2, MAX_ELEMENTS)
    return Geometry(
        size, (number("spacing", down, 0.01, 100), number("spacing", across, 0.01, 100))
    )


def checked_probes(
    probes: int, schedule: Schedule | None, kind: type[Method[Any]], method: str, geometry: Geometry
) -> int:
    fewest = kind.fewest_probes(geometry.shape)
    probes = fewest if kind.probes_every_beam else whole("probes", probes, 1, 10**9)
    if not isinstance(schedule, Schedule | None):
        raise InputError(f"schedule must be a bsctl.Schedule; got {schedule!r}.")
    most = max(probes, schedule.start) if schedule else probes
    size = "×".join(map(str, geometry.shape))
    if probes < fewest:
        raise InputError(f"{method} needs {fewest} probes or more on a {size} array; got {probes}.")
    if most > max(geometry.elements, fewest):
        raise InputError(
            f"{most} probes exceed the {geometry.elements} shifts of a {size} array. Use fewer."
        )
    if most * geometry.elements > MAX_WEIGHTS:
        limit = MAX_WEIGHTS // geometry.elements
        raise InputError(
            f"{most} probes of a {size} array need too much memory; the limit is {limit}."
        )
    return probes


def checked_response(response: Any, shape: types.Shape, bits: int) -> Response:
    """Return a copy, so that the caller cannot change what the aligner believes."""
    if response is None:
        return Response.ideal(shape, bits)
    if not isinstance(response, Response):
        raise InputError(f"response must be a Response; got {response!r:.40}.")
    states, elements = np.array(response.states, complex), np.array(response.elements, complex)
    if (elements.shape, states.shape) != (shape, (2**bits,)):
        raise InputError(f"response is not for {shape} elements at {bits} bits.")
    if not (np.isfinite(states).all() and np.isfinite(elements).all() and elements.any()):
        raise InputError("response must hold finite numbers, and an element that is not zero.")
    return Response(states, np.ascontiguousarray(elements))


def check_feedback(kind: type[Method[Any]], method: str, feedback: Feedback) -> None:
    if one_of("feedback", feedback, get_args(Feedback)) not in kind.feedbacks:
        able = ", ".join(name for name, kind in METHODS.items() if feedback in kind.feedbacks)
        raise InputError(
            f"{method} cannot work with {feedback} feedback: {_WHY_NOT[feedback]}.\n"
            f"Use one of: {able}."
        )


def checked_prior(
    prior: Any, kind: type[Method[Any]], method: str, shape: types.Shape
) -> types.Real | None:
    if kind.needs_prior != (prior is not None):
        raise InputError(f"{method} {'needs a' if prior is None else 'takes no'} prior.")
    if prior is None:
        return None
    values = np.asarray(prior, object if isinstance(prior, list) else None)
    usable = values.shape == shape and all(isinstance(value, Real) for value in values.flat)
    if not (usable and (values >= 0).all() and 0 < values.sum() < np.inf):
        raise InputError(f"prior must be {shape} finite numbers, none negative and not all zero.")
    return values.astype(float)
