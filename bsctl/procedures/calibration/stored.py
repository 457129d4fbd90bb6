"""A calibration, and its file."""

import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Final, Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator

from bsctl._support.output import replacing
from bsctl._support.settings import Section
from bsctl._support.text import open_text
from bsctl._support.types import Complex
from bsctl.errors import InputError
from bsctl.hardware.impairments import Decibels
from bsctl.hardware.profile import Profile
from bsctl.procedures.wavefronts import Place

_log = logging.getLogger(__name__)
_VERSION: Final = 3


class CalibratedArray(Section):
    """The array that a calibration was made for."""

    profile: str
    identity: str
    shape: tuple[int, int]
    bits: int
    carrier_hz: float
    wire_order: tuple[int, ...]

    @classmethod
    def of(cls, profile: Profile, identity: str) -> Self:
        array = profile.array
        order = tuple(array.wire_order.tolist())
        fields = array.model_dump(include={"shape", "bits", "carrier_hz"})
        return cls(profile=profile.name, identity=identity, wire_order=order, **fields)


class Calibration(Section):
    """Each element's gain and phase. Whatever an older version did not store has a default.

    Attributes:
        method: Whether it was measured with phase or from power alone, learned, or imported.
        simulated: Whether it was made in a simulation or emulation. Version 1 did not say.
        directions_checked: Whether a mirrored order or sign was ruled out, if that is known.
        azimuth_deg: Where the receiver stood. Only a measured calibration has a place and powers.
        distance_m: The receiver's distance, unless it was taken to be in the far field.
        power_before_db: What a beam on the receiver measured without this calibration.
        power_after_db: What it measured with it.
        power_predicted_db: What it should have measured with it.
        snr_db: The SNR with which an element was measured.
        dead: The row and column of each element that contributes nothing.
        notes: What was found that the user should know, as full sentences.
        gain_db: (rows, columns).
        phase_deg: (rows, columns). The phase is a delay, as a weight's is.
    """

    format: Literal["bsctl calibration"]
    version: Literal[1, 2, 3]
    made: datetime
    method: Literal["coherent", "power", "learned", "imported"] = "coherent"
    simulated: bool | None = None
    directions_checked: bool | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    distance_m: float | None = None
    power_before_db: float | None = None
    power_after_db: float | None = None
    power_predicted_db: float | None = None
    snr_db: float | None = None
    dead: tuple[tuple[int, int], ...]
    notes: tuple[str, ...] = ()
    device: CalibratedArray
    gain_db: tuple[tuple[Decibels, ...], ...]
    phase_deg: tuple[tuple[float, ...], ...]

    @property
    def is_rehearsal(self) -> bool:
        """Whether no real array was measured. In version 1, only the identity can show that."""
        if self.simulated is not None:
            return self.simulated
        return any(word in self.device.identity.lower() for word in ("simulated", "emulat"))

    @property
    def place(self) -> Place:
        """Where the receiver stood. Gains from elsewhere are as if measured at broadside."""
        if self.azimuth_deg is None or self.elevation_deg is None:
            return Place()
        return Place(self.azimuth_deg, self.elevation_deg, self.distance_m)

    @model_validator(mode="after")
    def _one_value_an_element(self) -> Self:
        rows, columns = self.device.shape
        if any(
            list(map(len, table)) != [columns] * min(rows, 2**16)
            for table in (self.gain_db, self.phase_deg)
        ):
            raise ValueError(f"gain_db and phase_deg must be {rows}×{columns}")
        return self

    @property
    def elements(self) -> Complex:
        """The weight that each element adds to its code's, as in `Response.elements`."""
        return np.asarray(
            10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.radians(self.phase_deg))
        )

    def require_device(self, profile: Profile, identity: str | None, called: str) -> None:
        """Raise `InputError` unless this is for the profile's array, with `identity` if given."""
        if identity is None or self.method == "imported":  # Importing touches no device.
            identity = self.device.identity
        for name, value in CalibratedArray.of(profile, identity):
            if name != "profile" and value != (stored := getattr(self.device, name)):
                is_wiring = name == "wire_order"
                detail = "another wiring" if is_wiring else f"{name} {stored!r}, not {value!r}"
                raise InputError(f"{called} is for a device with {detail}. Run: bsctl calibrate")

    def save(self, file: str | Path) -> None:
        """Write the file whole or not at all."""
        with replacing(Path(file)) as stream:
            stream.write(self.model_dump_json().encode() + b"\n")


def calibration_of_gains(
    elements: Complex,
    dead: Iterable[tuple[int, int]],
    profile: Profile,
    identity: str,
    rehearsal: bool,
    **measured: Any,
) -> Calibration:
    """Return the calibration of an array whose `elements` are known, as `ArrayStatus` has them.

    `measured` holds further fields. Without it, the calibration is marked as learned.

    Raises:
        InputError: If the elements are not finite, or all zero.
    """
    power = float(np.mean(np.abs(elements) ** 2))
    if not 0 < power < np.inf:
        raise InputError("The elements' gains are all zero or not finite, so they cannot be saved.")
    gain = np.maximum(np.abs(elements).astype(float) / power**0.5, 1e-5)
    return Calibration(
        format="bsctl calibration",
        version=_VERSION,
        made=datetime.now(UTC).replace(microsecond=0),
        simulated=rehearsal,
        dead=tuple((int(row), int(column)) for row, column in dead),
        device=CalibratedArray.of(profile, identity),
        gain_db=(20 * np.log10(gain)).round(2).tolist(),
        phase_deg=np.angle(elements, deg=True).astype(float).round(1).tolist(),
        **{"method": "learned"} | measured,
    )


def read_calibration(
    file: Path, profile: Profile, identity: str | None = None, rehearsal: bool | None = None
) -> Calibration:
    """Return the calibration in `file`, if it is for this profile and, where given, this device.

    If `rehearsal` is False, the bench is real, and a file from a rehearsal is warned about.

    Raises:
        InputError: If the file is no calibration, or was made for another array.
    """
    found = _parsed(file)
    misplaced = found.is_rehearsal and rehearsal is False
    found.require_device(profile, identity, f"{file}{', made in a simulation,' * misplaced}")
    if misplaced:
        _log.warning(
            "%s was made in a simulation or emulation, so it does not describe this real array. "
            "Run bsctl calibrate on the bench itself.",
            file,
        )
    if identity is not None and found.directions_checked is False:
        _log.warning(
            "Directions are unchecked, and may be mirrored. To check them, move the receiver "
            "and run: bsctl calibrate --first %s",
            file,
        )
    return found


def _parsed(file: Path) -> Calibration:
    with open_text(file, 2**25) as text:
        try:
            return Calibration.model_validate_json(text.read().rstrip("\x1a"))
        except ValidationError as errors:
            error = min(
                errors.errors(), key=lambda e: e["loc"][:1] not in (("format",), ("version",))
            )
    if error["loc"] == ("version",) and isinstance(error["input"], int):
        raise InputError(f"{file} has format version {error['input']}. Upgrade bsctl.")
    cause = f"{'.'.join(map(str, error['loc']))}: {error['msg']}".lstrip(": ")
    raise InputError(f"{file} is not a calibration ({cause}). Run: bsctl calibrate")
