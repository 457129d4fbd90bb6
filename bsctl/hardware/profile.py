"""A profile describes a bench as data.

The tables of docs/reference/profiles.md are made from the attributes in its sections' docstrings.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, ValidationError, model_validator

from bsctl._support.settings import Section, in_plain_words
from bsctl.errors import InputError
from bsctl.hardware.array_section import ArraySection, DeviceSection, Positive
from bsctl.hardware.impairments import Simulation
from bsctl.sounding.golay import Frame

__all__ = ["ArraySection", "DeviceSection", "Profile"]

_BEHIND_A_BOOK = {"shape": (1, 16), "bits": 6}  # what a rehearsal assumes, unless it is told
_shared_frame = cache(Frame)  # with the tables that it has built


class Golay(Section):
    """The sounding frame.

    Attributes:
        length: The chips, or symbols, in each sequence of the Golay frame: 32, 64 or 128.
        taps: The taps of a measurement, which must span the echoes. The first path lies at tap 4,
            so the defaults hold echoes of up to 600 ns.
        chip_rate_hz: The chips in a second. A tap lasts one chip.
    """

    length: Literal[32, 64, 128] = 128
    taps: int = Field(default=64, ge=8, le=256)
    chip_rate_hz: float = Field(default=100e6, ge=1e3, le=1e12)

    @property
    def frame(self) -> Frame:
        return _shared_frame(self.length, self.taps)


class ReceiverSection(DeviceSection):
    """The `receiver` section of a profile.

    Attributes:
        separate: Whether a receiver with the array's driver is a second device. A port of its own
            says so too. It has the array's `options` unless it is given its own.
        conjugate: Whether to conjugate every reading, for a receiver that inverts phases. A
            rehearsal ignores it.
        feedback: What the receiver measures: `coherent`, `cfo` or `power`. `bsctl check` says
            which.
    """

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
    """The milliseconds that each stage of an episode may take.

    Attributes:
        load: The time for sending a part of the next codebook. Give all four budgets or none.
        probe: The time for measuring the probes.
        decide: The time for finding the beam.
        apply: The time for setting the beam.
    """

    load: Positive
    probe: Positive
    decide: Positive
    apply: Positive


class LoopSection(Section):
    """The `loop` section of a profile.

    Attributes:
        period_ms: The time from the start of one episode to the next. With 0, each starts when the
            last ends.
        episodes: The length of a run. Without it, there is one for each channel, or 4,000 on
            hardware.
    """

    period_ms: float = Field(default=0, ge=0, le=1e7)
    episodes: PositiveInt | None = None
    budgets_ms: Budgets = Budgets(load=1000, probe=10_000, decide=10, apply=1000)


class Profile(Section):
    """A bench as data: its array, its receiver, the loop's timing, and how to simulate it.

    Attributes:
        version: The version of the format, which is 1.
        name: What messages and records call the bench.
        description: What `bsctl profiles` says of it.
    """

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
