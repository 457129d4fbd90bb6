"""A profile describes a bench as data. docs/reference/profiles.md explains each key."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, ValidationError, model_validator

from bsctl._support.settings import Section, in_plain_words
from bsctl._support.types import Complex, Integers, Real, Shape
from bsctl.antenna.geometry import LIGHT_M_PER_S, MAX_ELEMENTS, Geometry
from bsctl.codebook.quantize import MAX_BITS, Response, even_states
from bsctl.codebook.stored import INDEX_BITS, INDEX_SHAPE, MOST_BEAMS
from bsctl.errors import InputError
from bsctl.hardware.impairments import Decibels, Simulation
from bsctl.hardware.wiring import Wiring
from bsctl.sounding.golay import Frame

Positive = Annotated[float, Field(gt=0, le=1e7)]

_BEHIND_A_BOOK = {"shape": (1, 16), "bits": 6}  # what a rehearsal assumes, unless it is told
_shared_frame = cache(Frame)  # with the tables that it has built


class States(Section):
    """What each code really does: the phase by which it shifts the signal, and its gain."""

    phase_deg: tuple[float, ...] | None = None
    gain_db: tuple[Decibels, ...] | None = None


class Feed(Section):
    """The antenna that lights a reflecting surface, at (x, y, z) from the middle of the surface."""

    position_m: tuple[float, Positive, float]


class DeviceSection(Section):
    """Which driver runs a device, where it is connected, and the driver's own options."""

    driver: str
    port: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class ArraySection(DeviceSection):
    """The `array` section of a profile."""

    shape: tuple[PositiveInt, PositiveInt]
    bits: int = Field(ge=1, le=MAX_BITS)
    carrier_hz: float = Field(ge=1e6, le=1e13)
    pitch_mm: tuple[Positive, Positive] | None = None
    states: States = States()
    phase_sign: Literal["delay", "advance"] = "delay"
    wiring: Wiring = Wiring()
    settle_us: float = Field(default=0, ge=0, le=1e7)
    feed: Feed | None = None
    complement: bool = False
    steering: Path | None = None
    beams: int | None = Field(default=None, ge=2, le=MOST_BEAMS)
    weights: Literal["grid"] | Path | None = Field(default=None, union_mode="left_to_right")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.weights and not self.beams:
            raise ValueError("weights are those of stored beams, so give their number as beams")
        if self.beams and (self.steering or self.complement):
            raise ValueError("a radio with stored beams takes neither steering nor complement")
        if not 2 <= self.geometry.elements <= MAX_ELEMENTS:
            raise ValueError(f"shape must have from 2 to {MAX_ELEMENTS:,} elements")
        if not all(0.01 <= spacing <= 100 for spacing in self.geometry.spacing):
            raise ValueError("pitch_mm must be from 0.01 to 100 wavelengths of carrier_hz")
        for name, values in self.states:
            if values is not None and len(values) != 2**self.bits:
                raise ValueError(f"states.{name} needs {2**self.bits} values, one a code")
        if np.allclose(self.code_states, self.code_states[0]):
            raise ValueError("the states are all the same")
        if not self.states.gain_db and np.ptp(self.states.phase_deg or (0, 360)) <= 2 * np.pi:
            raise ValueError("states.phase_deg spans under 7°; give degrees, not radians")
        self.wiring.elements(self.shape)
        return self

    @property
    def geometry(self) -> Geometry:
        if self.pitch_mm is None:
            return Geometry(self.shape)
        down, across = (pitch / 1e3 * self.carrier_hz / LIGHT_M_PER_S for pitch in self.pitch_mm)
        return Geometry(self.shape, (down, across))

    @property
    def beam_form(self) -> tuple[Shape, int]:
        """The shape and the bits of a beam's codes. Those of a stored beam hold its index."""
        return (INDEX_SHAPE, INDEX_BITS) if self.beams else (self.shape, self.bits)

    @property
    def wire_order(self) -> Integers:
        return self.wiring.elements(self.shape)

    @property
    def code_states(self) -> Complex:
        """The weight of each code. As in every weight, its phase is a delay."""
        phase, gain = self.states.phase_deg, self.states.gain_db
        unit = even_states(self.bits) if phase is None else np.exp(1j * np.radians(phase))
        if self.phase_sign == "advance":
            unit = unit.conj()
        return np.asarray(unit * 10 ** (np.array(gain or 0) / 20))

    @property
    def illumination(self) -> Complex:
        """The weight that the feed's spherical wave puts on each element, at unit mean power."""
        if self.feed is None:
            return np.ones(self.shape, complex)
        z, x = self.element_positions
        feed = np.array(self.feed.position_m) * self.carrier_hz / LIGHT_M_PER_S
        distance = np.sqrt((x - feed[0]) ** 2 + feed[1] ** 2 + (z - feed[2]) ** 2)
        return np.asarray(np.exp(2j * np.pi * distance) / distance / np.mean(distance**-2) ** 0.5)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.carrier_hz

    @property
    def element_positions(self) -> tuple[Real, Real]:
        """The z of each row, (rows, 1), and the x of each column: wavelengths from the middle."""
        z, x = (
            (np.arange(size) - (size - 1) / 2) * spacing
            for size, spacing in zip(self.shape, self.geometry.spacing, strict=True)
        )
        return z[:, None], x

    def response(self, elements: Complex | None = None) -> Response:
        """Return the weights that measurements see. Calibrated `elements` replace the feed's."""
        states = self.code_states
        if self.complement:
            states = (states - np.roll(states, len(states) // 2)) / 2
        return Response(states, self.illumination if elements is None else elements)


class Golay(Section):
    """The sounding frame: the length of each sequence, and the taps that follow it."""

    length: Literal[32, 64, 128] = 128
    taps: int = Field(default=64, ge=8, le=256)
    chip_rate_hz: float = Field(default=100e6, ge=1e3, le=1e12)

    @property
    def frame(self) -> Frame:
        return _shared_frame(self.length, self.taps)


class ReceiverSection(DeviceSection):
    """The `receiver` section of a profile."""

    separate: bool = False
    conjugate: bool = False
    feedback: Literal["coherent", "cfo", "power"] = "coherent"
    golay: Golay = Golay()


def with_book_defaults(data: dict[str, Any]) -> dict[str, Any]:
    """Return a profile's data with the keys that a radio with stored beams may leave out."""
    array, receiver = data.get("array"), data.get("receiver")
    if not (isinstance(array, dict) and isinstance(receiver, dict) and "beams" in array):
        return data
    assumed = {"bits": 6} if "weights" in array else _BEHIND_A_BOOK
    return data | {"array": assumed | array, "receiver": {"feedback": "power"} | receiver}


class Budgets(Section):
    """The milliseconds that each stage of an episode may take."""

    load: Positive
    probe: Positive
    decide: Positive
    apply: Positive


class LoopSection(Section):
    """The `loop` section of a profile."""

    period_ms: float = Field(default=0, ge=0, le=1e7)
    episodes: PositiveInt | None = None
    budgets_ms: Budgets = Budgets(load=1000, probe=10_000, decide=10, apply=1000)


class Profile(Section):
    """A bench as data: its array, its receiver, the loop's timing, and how to simulate it."""

    version: Literal[1]
    name: str = Field(min_length=1)
    description: str = ""
    array: ArraySection
    receiver: ReceiverSection
    loop: LoopSection = LoopSection()
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.array.beams and self.receiver.feedback != "power":
            raise ValueError("stored beams are chosen by their power, so feedback must be power")
        if self.simulation.sweeps and not (self.array.beams and self.array.driver == "sim"):
            raise ValueError("simulation.sweeps needs the driver sim, and beams under array")
        if self.array.complement and self.receiver.feedback != "coherent":
            raise ValueError(
                "array.complement subtracts measurements, so it needs coherent feedback"
            )
        same_driver = self.array.driver == self.receiver.driver
        if same_driver and self.receiver.port and self.receiver.port == self.array.port:
            raise ValueError("the array is also the receiver, so give its port for the array alone")
        if self.one_device and self.receiver.options:
            raise ValueError(
                "the array is also the receiver, so its options go under array; "
                "for a second device, add separate: true under receiver"
            )
        return self

    @property
    def one_device(self) -> bool:
        """Whether the array is its own receiver."""
        second = self.receiver.separate or self.receiver.port
        return self.array.driver == self.receiver.driver and not second

    @property
    def probe_s(self) -> float:
        """The time that one probe is on the air, with its settling."""
        golay = self.receiver.golay
        return self.array.settle_us / 1e6 + golay.frame.samples / golay.chip_rate_hz

    def changed(self, section: str, **values: Any) -> "Profile":
        """Return a copy with other `values` in one section."""
        data = self.model_dump()
        try:
            return Profile.model_validate(data | {section: data[section] | values})
        except ValidationError as errors:
            cause = in_plain_words(errors.errors()[0]["msg"])
            change = ", ".join(f"{key} {value!r:.60}" for key, value in values.items())
            raise InputError(f"{self.name} cannot have {change}: {cause}.") from None

    def with_ports(self, ports: Sequence[str | None]) -> "Profile":
        """Return a copy with the array's and then the receiver's port, where they are given."""
        profile = self
        for section, port in zip(("array", "receiver"), ports, strict=False):
            profile = profile.changed(section, port=port) if port else profile
        return profile

    def on_simulator(self) -> "Profile":
        """Return a copy with the simulator in the place of the devices."""
        device: dict[str, Any] = {"driver": "sim", "port": None, "options": {}}
        # The simulator's readings have the usual sign, whatever the real receiver's have.
        receiver = self.receiver.model_copy(update=device | {"separate": False, "conjugate": False})
        return self.model_copy(
            update={"array": self.array.model_copy(update=device), "receiver": receiver}
        )
