"""Everything that defines a run. A record stores it, so that the run can be replayed or resumed."""

import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from bsctl._support.settings import Section
from bsctl._support.types import Complex
from bsctl.aligner import Aligner
from bsctl.antenna.steering import SteeringTable
from bsctl.channels.source import Source
from bsctl.control.cold_start import compiling_meanwhile
from bsctl.control.options import PROBES, KeptOptions
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.methods import METHODS
from bsctl.methods.base import Method
from bsctl.methods.loading import resolve_method
from bsctl.methods.schedule import Schedule
from bsctl.selector import BeamSelector

_STEERING = "steering."


class RunSettings(Section, KeptOptions):  # type: ignore[misc]  # a Section is frozen too
    """The settings of a run: the `KeptOptions`, and what follows from the other options.

    What an older record lacks defaults to how it was run.

    Attributes:
        source: The simulated channels, or those of a known prior. Otherwise it is None.
        channels_mark: What a resumed run recognizes its channels by.
        has_routes: Whether those channels follow users through time, and so keep their order.
        method: A built-in method's name, or the label of a user's own. It is never imported.
        probes: The size of a codebook. With `in_rounds`, an episode may use fewer.
        in_rounds: Whether an episode may have several rounds.
        taps: Whether the method is given each tap of a measurement, and not only their sum.
        wideband: Whether the beam, and a rehearsal's loss, are for the band and not the carrier.
        waves: How many waves the device builds a beam from. With 0 it is sent matrices.
        episodes: How many to run in all, unless `forever` is set. See `last_episode`.
        device: The array's identity, as it reported it.
        noise_variance: As the receiver reported it.
        simulated: Whether the measurements came from a simulation. See `is_simulated`.
    """

    profile: Profile
    source: Source | None = None
    channels_mark: str = ""
    has_routes: bool = False
    method: str = "adaptive"
    probes: int = PROBES
    in_rounds: bool = False
    taps: bool = False
    wideband: bool = False
    waves: NonNegativeInt = 0
    episodes: PositiveInt = 4000
    schedule: Schedule | None = None
    device: str = ""
    noise_variance: float | None = None
    simulated: bool = False
    faults: tuple[str, ...] = ()

    @property
    def last_episode(self) -> int:
        """The number of episodes after which the run ends."""
        return sys.maxsize if self.forever else self.episodes

    @property
    def is_simulated(self) -> bool:
        """Whether no real device was measured. This also holds for records without the mark."""
        return self.simulated or self.emulate or self.profile.array.driver == "sim"

    @property
    def scores_band(self) -> bool | Literal["book"] | None:
        """Whether the loss is the band's. That is not known of an emulator in another program.

        For stored beams it is "book", since their loss is of another kind.
        """
        if self.profile.array.beams:
            return "book"
        return self.wideband if self.source else None

    @property
    def has_own_method(self) -> bool:
        return self.method not in METHODS

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def with_wideband(self, wideband: bool) -> Self:
        """Return settings whose method aims for the band or not, and whose simulation agrees."""
        profile = self.profile.changed("simulation", wideband=wideband)
        return self.changed(wideband=wideband, profile=profile)

    def method_class(self, method: str | type | None = None) -> type[Method[Any]]:
        """Return the run's method. A user's own is loaded only if `method` names it again."""
        if method is None:
            if self.has_own_method:
                raise InputError(
                    f"This run used a method of your own, {self.method!r}, and bsctl never runs "
                    "code that a record names.\nIf you trust it, name it again with --method."
                )
            return METHODS[self.method]
        kind = resolve_method(method)
        if METHODS.get(self.method) is not kind and (
            not self.has_own_method or self.method.rpartition(":")[2] != kind.__name__
        ):
            raise InputError(f"This run used the method {self.method!r}, so it can use no other.")
        return kind

    @compiling_meanwhile()
    def aligner(
        self, arrays: Mapping[str, np.ndarray], method: str | type | None = None
    ) -> Aligner | BeamSelector:
        """Build the run's aligner, before it has learned anything.

        Args:
            arrays: May hold a known `prior`, the `elements` of a calibration, and a steering
                table under names that begin with `steering.`; or the `weights` of stored beams.
            method: The user's own method, if the run has one. See `method_class`.
        """
        if beams := self.profile.array.beams:
            weights = arrays.get("weights")
            return BeamSelector(beams, self.seed, shortfall_db=self.shortfall_db, weights=weights)
        kind, design_snr_db = self.method_class(method), self.design_snr_db
        if design_snr_db is None:
            design_snr_db = self.profile.simulation.snr_db
        aligner = aligner_for(
            self.profile,
            arrays.get("elements"),
            probes=self.probes,
            method=kind if self.has_own_method else self.method,
            noise_variance=self.noise_variance,
            seed=self.seed,
            prior=arrays.get("prior"),
            exploration=self.exploration,
            schedule=self.schedule,
            mask_solver=self.mask_solver,
            design_snr_db=design_snr_db,
            steering=_steering_in(arrays),
            shortfall_db=self.shortfall_db,
            wideband=self.wideband,
        )
        aligner.engine.in_rounds = self.in_rounds or kind.always_in_rounds
        return aligner


def aligner_for(profile: Profile, elements: Complex | None, /, **arguments: Any) -> Aligner:
    """Return an aligner that fits a profile, and the `elements` of its calibration if it has one.

    `arguments` go to the `Aligner` too, and take the place of those that the profile gives.
    """
    array = profile.array
    fitting: dict[str, Any] = {
        "shape": array.shape,
        "bits": array.bits,
        "probes": min(PROBES, array.geometry.elements),
        "feedback": profile.receiver.feedback,
        "spacing": array.geometry.spacing,
        "response": array.response(elements),
        "carrier_hz": array.carrier_hz,
    }
    return Aligner(**fitting | arguments)


def steering_arrays(table: SteeringTable) -> dict[str, np.ndarray]:
    """Return a steering table as the arrays that `RunSettings.aligner` finds it in."""
    parts = {field.name: getattr(table, field.name) for field in fields(table)}
    return {_STEERING + name: part for name, part in parts.items() if part is not None}


def _steering_in(arrays: Mapping[str, np.ndarray]) -> SteeringTable | None:
    names = [name for name in arrays if name.startswith(_STEERING)]
    parts = {name.removeprefix(_STEERING): arrays[name] for name in names}
    return SteeringTable(**parts) if parts else None
