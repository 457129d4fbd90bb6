"""The aligner: probes out, measurements in, a beam out. It has no clock and does no I/O."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support import types as arrays
from bsctl.antenna.geometry import MAX_ELEMENTS, Geometry
from bsctl.codebook.mask import MASK_SOLVERS
from bsctl.codebook.quantize import MAX_BITS, Response
from bsctl.codebook.rounds import Round
from bsctl.errors import InputError
from bsctl.learning.schedule import Schedule
from bsctl.methods import METHODS
from bsctl.methods.base import Decision, Feedback, Method, Setting
from bsctl.methods.engine import Engine
from bsctl.sounding.answers import checked
from bsctl.sounding.taps import Measurements

MAX_WEIGHTS = 2**24  # probes × elements: a full sweep of 64×64, or 2 GB of atoms
_WHY_NOT = {
    "cfo": "OMP needs the same phase reference for every probe",
    "power": "shifts of one matrix carry their direction in the phase",
}


@dataclass(frozen=True)
class Estimate:
    """Where a beam points, in the array's axes: broadside is azimuth 90°, elevation 0°.

    `confidence` is the probability that it loses under 3 dB. Only `adaptive` has one.
    """

    azimuth_deg: float
    elevation_deg: float
    confidence: float | None
    distance_wavelengths: float | None = None
    ambiguous: bool = False


class Aligner:
    """Aligns one user an episode, and learns the site from each.

    Args:
        shape: The array's rows (along z) and columns (along x).
        bits: The resolution of its phase shifters, from 1 to 8.
        probes: Measurements an episode. `exhaustive` takes one an element instead.
        method: `adaptive`, or one of the paper's: `exhaustive`, `top-beams`, `uniform`,
            `known-prior`, `greedy`, `ucb`, `regularized`.
        feedback: `coherent`; `cfo` if the phase advances by an unknown step from probe to probe;
            `power` if only |y|² is measured.
        noise_variance: Of one complex measurement, in the receiver's units. None: estimate it.
        seed: The same seed and measurements give the same probes and beams.
        prior: For `top-beams` and `known-prior`: weights over the bins of `numpy.fft.fft2(H)`.
        exploration: The paper's c, for `ucb` and `regularized`.
        schedule: Begin with more probes, and come down to `probes`.
        mask_solver: For the paper's mask: `water-filling` or `cvxpy`.
        design_snr_db: The SNR that the paper's mask is designed for.
        spacing: Between rows and between columns, in wavelengths.
        response: What each code and element really applies, where that is not ideal.

    Raises:
        InputError: If an argument cannot be used.
    """

    def __init__(
        self,
        shape: arrays.Shape = (32, 32),
        bits: int = 6,
        probes: int = 25,
        method: str | type[Method[Any]] = "adaptive",
        feedback: Feedback = "coherent",
        noise_variance: float | None = None,
        seed: int = 0,
        *,
        prior: ArrayLike | None = None,
        exploration: float | None = None,
        schedule: Schedule | None = None,
        mask_solver: str = "water-filling",
        design_snr_db: float = 10,
        spacing: tuple[float, float] = (0.5, 0.5),
        response: Response | None = None,
        steering: Any = None,
        shortfall_db: float = 2.0,
        carrier_hz: float | None = None,
    ) -> None:
        geometry = _geometry(shape, spacing)
        bits = _whole("bits", bits, 1, MAX_BITS)
        response = response or Response.ideal(geometry.shape, bits)
        if (response.shape, len(response.states)) != (geometry.shape, 2**bits):
            raise InputError(f"response is not for {geometry.shape} elements at {bits} bits.")
        if isinstance(method, type) and issubclass(method, Method):
            kind, method = method, method.__name__
        else:
            kind = METHODS[_one_of("method", method, METHODS)]
        _check_feedback(kind, method, feedback)
        if exploration is not None and kind.exploration is None:
            raise InputError(f"exploration is for ucb and regularized; {method} has no c.")
        probes = _probes(
            geometry.elements if kind.probes_every_beam else probes, schedule, geometry
        )
        seed = _whole("seed", seed, 0, 2**128)
        setting = Setting(
            geometry,
            response,
            feedback,
            None if noise_variance is None else _number("noise_variance", noise_variance, 0, 1e280),
            _prior(prior, kind, method, geometry.shape),
            None if exploration is None else _number("exploration", exploration, 0, 1e9),
            _one_of("mask_solver", mask_solver, MASK_SOLVERS),
            _number("design_snr_db", design_snr_db, -50, 100),
            probes,
            seed,
            shortfall_db,
        )
        self.engine = Engine(kind(setting), probes, schedule, seed)
        self._decision: Decision | None = None

    def next_probes(self) -> arrays.Complex:
        """Return the weights to measure, (probes, rows, columns). Redesign when that is due."""
        if self.engine.due:
            self.engine.adopt(self.engine.design_for(self.engine.state()))
        return self.engine.design.weights

    def update(self, y: ArrayLike) -> arrays.Complex:
        """Return the beam (rows, columns) for one measurement `sum(H * conj(W))` a probe; learn.

        Raises:
            InputError: If `y` has the wrong length or is not finite. Nothing is learned.
        """
        design = self.engine.design
        return self._finish(
            self.engine.method.decide(design, self._checked(y, len(design.weights)))
        )

    def align(self, measure: Callable[[arrays.Complex], ArrayLike]) -> arrays.Complex:
        """Align one user in as many rounds as it takes; return the beam, and learn."""
        self.engine.in_rounds = True
        probes, response = self.next_probes(), self.engine.method.setting.response

        def run_round(asked: Round) -> Measurements:
            beams = [response.weights(beam.codes)[None] for beam in asked.beams]
            weights = np.concatenate([probes[asked.part.start : asked.part.stop], *beams])
            return self._checked(measure(weights), len(weights))

        return self._finish(self.engine.align(run_round))

    def _checked(self, y: ArrayLike, probes: int) -> Measurements:
        method = self.engine.method
        return checked(y, probes, method.setting.feedback == "power", method.takes_taps)

    def _finish(self, decision: Decision) -> arrays.Complex:
        self._decision = decision
        self.engine.learn(decision)
        return self.engine.method.setting.response.weights(decision.beam.codes)

    @property
    def estimate(self) -> Estimate | None:
        """The direction of the last beam, or None before the first."""
        if self._decision is None:
            return None
        last = self._decision
        return Estimate(
            last.azimuth_deg,
            last.elevation_deg,
            last.confidence,
            last.distance_wavelengths,
            last.ambiguous,
        )


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}.")
    return int(value)


def _number(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}; got {value!r}.")
    return float(value)


def _one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def _geometry(shape: Any, spacing: Any) -> Geometry:
    try:
        (rows, columns), (down, across) = shape, spacing
    except (TypeError, ValueError):
        raise InputError(f"shape {shape!r} and spacing {spacing!r} must be pairs.") from None
    size = _whole("rows", rows, 1, MAX_ELEMENTS), _whole("columns", columns, 1, MAX_ELEMENTS)
    _whole("The number of elements", math.prod(size), 2, MAX_ELEMENTS)
    return Geometry(
        size, (_number("spacing", down, 0.01, 100), _number("spacing", across, 0.01, 100))
    )


def _probes(probes: int, schedule: Schedule | None, geometry: Geometry) -> int:
    probes = _whole("probes", probes, 1, 10**9)
    if not isinstance(schedule, Schedule | None):
        raise InputError(f"schedule must be a bsctl.Schedule; got {schedule!r}.")
    most = max(probes, schedule.start) if schedule else probes
    size = "×".join(map(str, geometry.shape))
    if most > geometry.elements:
        raise InputError(
            f"{most} probes exceed the {geometry.elements} shifts of a {size} array. Use fewer."
        )
    if most * geometry.elements > MAX_WEIGHTS:
        limit = MAX_WEIGHTS // geometry.elements
        raise InputError(
            f"{most} probes of a {size} array need too much memory; the limit is {limit}."
        )
    return probes


def _check_feedback(kind: type[Method[Any]], method: str, feedback: Feedback) -> None:
    if _one_of("feedback", feedback, get_args(Feedback)) not in kind.feedbacks:
        able = ", ".join(name for name, kind in METHODS.items() if feedback in kind.feedbacks)
        raise InputError(
            f"{method} cannot work with {feedback} feedback: {_WHY_NOT[feedback]}.\n"
            f"Use one of: {able}."
        )


def _prior(
    prior: Any, kind: type[Method[Any]], method: str, shape: arrays.Shape
) -> arrays.Real | None:
    if kind.needs_prior != (prior is not None):
        raise InputError(f"{method} {'needs a' if prior is None else 'takes no'} prior.")
    if prior is None:
        return None
    values = np.asarray(prior, object if isinstance(prior, list) else None)
    usable = values.shape == shape and all(isinstance(value, Real) for value in values.flat)
    if not (usable and (values >= 0).all() and 0 < values.sum() < np.inf):
        raise InputError(f"prior must be {shape} finite numbers, none negative and not all zero.")
    return values.astype(float)
