"""The `array` section of a profile, and the weights that follow from it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from bsctl._support.settings import Section
from bsctl._support.types import Complex, Integers, Real, Shape
from bsctl.antenna.geometry import LIGHT_M_PER_S, MAX_ELEMENTS, Geometry
from bsctl.codebook.quantize import MAX_BITS, Response, even_states
from bsctl.codebook.stored import INDEX_BITS, INDEX_SHAPE, MOST_BEAMS
from bsctl.hardware.impairments import Decibels
from bsctl.hardware.wiring import Wiring

Positive = Annotated[float, Field(gt=0, le=1e7)]


class States(Section):
    """What each code really does.

    Attributes:
        phase_deg: A list of the phase by which each code really shifts the signal. Without it, the
            steps are even.
        gain_db: A list of the gain of each code.
    """

    phase_deg: tuple[float, ...] | None = None
    gain_db: tuple[Decibels, ...] | None = None


class Feed(Section):
    """The antenna that lights a reflecting surface.

    Attributes:
        position_m: Where the antenna that lights a reflecting surface stands, as `[x, y, z]` from
            the surface's middle. The columns run along x, y points to the front, and z up.
    """

    position_m: tuple[float, Positive, float]


class DeviceSection(Section):
    """What the array and the receiver have in common.

    Attributes:
        driver: The name of the device's driver.
        port: Where the device is connected. `--port` and `--receiver-port` override it.
        options: The driver's own settings.
    """

    driver: str
    port: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)


class ArraySection(DeviceSection):
    """The `array` section of a profile.

    Attributes:
        shape: The number of elements, as `[rows, columns]`.
        bits: The resolution of the phase shifters, from 1 to 8.
        carrier_hz: The frequency on the air.
        pitch_mm: The distance from one element to the next, as `[between rows, between columns]`.
            Without it, that is half a wavelength.
        phase_sign: Whether a code's phase is a `delay` or an `advance`. With `advance`, a serial
            array is sent its beams as whole matrices, which is slower.
        settle_us: The wait between setting the codes and measuring.
        complement: Whether to measure each probe and its opposite, and subtract them. That removes
            what reaches the receiver whatever the codes, as it does past a surface. It takes twice
            the time, and needs coherent feedback.
        steering: The file of a steering table, relative to the profile's folder.
        beams: How many stored beams the radio has, if it can only select one. `shape` and `bits`
            may then be left out, and the feedback is `power`.
        weights: The stored beams' weights, if they are known: a file like a steering table with one
            entry for each beam, or `grid` for plane beams that cover all phase slopes evenly. They
            need `shape`.
    """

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
