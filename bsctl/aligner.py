"""The aligner: probes out, measurements in, a beam out. It has no clock and does no I/O."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsctl._support.types import Complex, Shape
from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.antenna.response import MAX_BITS, Response
from bsctl.antenna.status import ArrayStatus
from bsctl.antenna.steering import SteeringTable, as_table
from bsctl.codebook.mask import MASK_SOLVERS
from bsctl.codebook.rounds import Round
from bsctl.errors import InputError
from bsctl.methods import METHODS
from bsctl.methods.arguments import (
    check_feedback,
    checked_geometry,
    checked_prior,
    checked_probes,
    checked_response,
    number,
    one_of,
    whole,
)
from bsctl.methods.base import Method
from bsctl.methods.engine import Engine
from bsctl.methods.schedule import Schedule
from bsctl.models.values import SHORTFALL_DB, Apparatus, Decision, Feedback
from bsctl.sounding.answers import checked
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import checked_visit


@dataclass(frozen=True)
class Estimate:
    """What is believed about a beam. Broadside is azimuth 90°, elevation 0°.

    Attributes:
        azimuth_deg: Of the strongest path. It is NaN if the array model knows no directions.
        elevation_deg: The same.
        confidence: The probability that the beam loses under 3 dB. Only `adaptive` has one.
        distance_wavelengths: Of the strongest path's source, or None if that is in the far field.
        distance_m: The same in metres, if the aligner was given `carrier_hz`.
        ambiguous: Whether other directions look the same to this array, so that the angles are only
            one possibility. The beam serves them all.
    """

    azimuth_deg: float
    elevation_deg: float
    confidence: float | None
    distance_wavelengths: float | None = None
    distance_m: float | None = None
    ambiguous: bool = False


class Aligner:
    """Aligns one user an episode, and learns the site and the array from each. It can be pickled.

    Args:
        shape: The array's rows (along z) and columns (along x).
        bits: The resolution of its phase shifters, from 1 to 8.
        probes: Measurements an episode, or with `align` the most that one may take. `exhaustive`
            and `oversampled` take one for each of their beams instead.
        method: `adaptive`; a baseline: `exhaustive`, `oversampled`, `hierarchical`; or one of the
            paper's: `top-beams`, `uniform`, `known-prior`, `greedy`, `ucb`, `regularized`.
        feedback: `coherent`; `cfo` if the phase advances by an unknown step from probe to probe;
            `power` if only |y|² is measured.
        noise_variance: Of one complex measurement, in the receiver's units. Each of L taps has
            1/L of it. With None, it is estimated.
        seed: The same seed and measurements give the same probes and beams.
        prior: For `top-beams` and `known-prior`: weights over the bins of `numpy.fft.fft2(H)`.
        exploration: The paper's c, for `ucb` and `regularized`.
        schedule: Begin with more probes, and come down to `probes`.
        mask_solver: For the paper's mask: `water-filling` or `cvxpy`.
        design_snr_db: The SNR that the paper's mask is designed for.
        spacing: Between rows and between columns, in wavelengths.
        response: What each code and element really applies, where that is not ideal.
        steering: The array's measured responses, (directions, rows, columns), in any units. They
            take the place of plane waves on a grid. A `SteeringTable` can carry angles as well.
        shortfall_db: `align` probes on while its beam measures more than this below the best that
            seems possible. A smaller value takes more probes and loses less.
        carrier_hz: The carrier frequency. It is only used to give distances in metres.
        wideband: Aim for the mean power over the band, and not for the power at the carrier.

    Raises:
        InputError: If an argument cannot be used.
    """

    def __init__(
        self,
        shape: Shape = (32, 32),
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
        steering: SteeringTable | ArrayLike | None = None,
        shortfall_db: float = SHORTFALL_DB,
        carrier_hz: float | None = None,
        wideband: bool = False,
    ) -> None:
        geometry = checked_geometry(shape, spacing)
        bits = whole("bits", bits, 1, MAX_BITS)
        if isinstance(method, type) and issubclass(method, Method):
            kind, name = method, method.__name__
        else:
            name = one_of("method", method, METHODS)
            kind = METHODS[name]
        check_feedback(kind, name, feedback)
        if exploration is not None and kind.exploration is None:
            raise InputError(f"exploration is for ucb and regularized; {name} has no c.")
        if steering is not None and not kind.takes_steering:
            raise InputError(f"{name} cannot use a steering table. Use adaptive, or leave it out.")
        if noise_variance is not None:
            noise_variance = number("noise_variance", noise_variance, 0, 1e280)
        if carrier_hz is not None:
            carrier_hz = number("carrier_hz", carrier_hz, 1e6, 1e13)
        apparatus = Apparatus(
            geometry=geometry,
            response=checked_response(response, geometry.shape, bits),
            feedback=feedback,
            noise_variance=noise_variance,
            prior=checked_prior(prior, kind, name, geometry.shape),
            exploration=None if exploration is None else number("exploration", exploration, 0, 1e9),
            mask_solver=one_of("mask_solver", mask_solver, MASK_SOLVERS),
            design_snr_db=number("design_snr_db", design_snr_db, -50, 100),
            probes=checked_probes(probes, schedule, kind, name, geometry),
            seed=whole("seed", seed, 0, 2**128),
            shortfall_db=number("shortfall_db", shortfall_db, 0, 100),
            steering=None if steering is None else as_table(steering, geometry.shape),
            wideband=bool(wideband),
        )
        self._engine = Engine(kind(apparatus), apparatus.probes, schedule, apparatus.seed)
        self._apparatus, self._carrier_hz = apparatus, carrier_hz
        self._decision: Decision | None = None
        self._complete: Callable[[], Decision] | None = None
        self._is_learned = True

    def __getstate__(self) -> dict[str, Any]:
        self._last_decision()  # a function could not be pickled
        return vars(self)

    @property
    def engine(self) -> Engine:
        """The method and its design. Learning waits until now, so that a beam does not."""
        if not self._is_learned and (last := self._last_decision()):
            self._is_learned = True
            self._engine.learn(last)
        return self._engine

    def next_probes(self) -> Complex:
        """Return the weights to measure, (probes, rows, columns). Redesign when that is due."""
        return self._current_probes(in_rounds=self._engine.method.always_in_rounds)

    def update(self, y: ArrayLike) -> Complex:
        """Return the beam (rows, columns) for what the probes measured, and learn from it.

        Args:
            y: For each probe W, `sum(H * conj(W))` plus noise, in any units. It is (probes,), or
                (probes, taps) if the receiver resolves delays.

        Raises:
            InputError: If `y` has the wrong shape or is not finite. Nothing is learned.
        """
        engine = self.engine
        design = engine.design
        measured = self._checked(y, len(design.weights))
        codes, self._complete = engine.method.beam_first(design, measured)
        self._is_learned = False
        return self._apparatus.response.weights(codes)

    def align(
        self,
        measure: Callable[[Complex], ArrayLike],
        *,
        user: str | int | None = None,
        time_s: float | None = None,
        position_m: ArrayLike | None = None,
    ) -> Complex:
        """Align one user with as few probes as it takes. Return the beam, and learn.

        `adaptive` tries its beam, and probes further only if that falls short. `hierarchical` takes
        a round for each width of beam, and the other methods take all their probes in one round.
        The returned beam need not be the last one measured.

        Args:
            measure: Takes weights (n, rows, columns), and returns (n,) or (n, taps) as `update`
                takes them. If it raises, nothing is learned.
            user: Who is being aligned. `adaptive` follows a user that it has seen before, which
                takes far fewer probes than a search.
            time_s: When, on any clock. Without it, a user's episodes are taken as evenly spaced.
            position_m: Where the user is, as two or three coordinates in any fixed axes.

        Raises:
            InputError: If an argument or a measurement cannot be used, or if the user's time runs
                backwards. Nothing is learned.
        """
        visit = checked_visit(user, time_s, position_m)
        if not callable(measure):
            raise InputError(f"align needs a function that measures weights; got {measure!r:.40}.")
        probes, response = self._current_probes(in_rounds=True), self._apparatus.response

        def run_round(asked: Round) -> Measurements:
            weights = probes[asked.part.start : asked.part.stop]
            if asked.beams:
                beams = response.weights(np.array([beam.codes for beam in asked.beams]))
                weights = np.concatenate([weights, beams]) if asked.part else beams
            return self._checked(measure(weights), len(weights))

        self._decision, self._is_learned = self._engine.align(run_round, visit), False
        return response.weights(self._decision.beam.codes)

    def predict(self, user: str | int, time_s: float | None = None) -> Complex:
        """Return the beam for a known user at `time_s`. This measures and changes nothing.

        Without `time_s`, it is the beam for the user's next episode.

        Raises:
            InputError: If the user is not known, or if the time is before its last episode.
        """
        visit, engine = checked_visit(user, time_s), self.engine
        if not engine.has_design:
            raise InputError(f"The user {user!r:.40} is not known. Call align() for it first.")
        return self._apparatus.response.weights(engine.method.predict(engine.design, visit).codes)

    def forget(self, user: str | int) -> None:
        """Drop the track of `user`, if there is one. Its next episode is a search."""
        if (known := checked_visit(user).user) is not None:
            self.engine.method.forget(known)

    @property
    def estimate(self) -> Estimate | None:
        """What is believed about the last beam, or None before the first."""
        if (last := self._last_decision()) is None:
            return None
        distance, carrier_hz = last.distance_wavelengths, self._carrier_hz
        return Estimate(
            azimuth_deg=last.azimuth_deg,
            elevation_deg=last.elevation_deg,
            confidence=last.confidence,
            distance_wavelengths=distance,
            distance_m=distance * LIGHT_M_PER_S / carrier_hz if distance and carrier_hz else None,
            ambiguous=last.ambiguous,
        )

    @property
    def array_status(self) -> ArrayStatus | None:
        """Which array model is in use and how well it fits. Only `adaptive` has one."""
        return self.engine.method.array_status()

    def _current_probes(self, in_rounds: bool) -> Complex:
        engine = self.engine
        engine.in_rounds = in_rounds
        if engine.due:
            engine.redesign()
        return engine.design.weights

    def _checked(self, y: ArrayLike, probes: int) -> Measurements:
        return checked(
            y, probes, self._apparatus.feedback == "power", self._engine.method.takes_taps
        )

    def _last_decision(self) -> Decision | None:
        """Return it whole. `update` returns a beam before the rest has been worked out."""
        if self._complete:
            self._decision, self._complete = self._complete(), None
        return self._decision
