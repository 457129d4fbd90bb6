"""Measuring each element's phase and gain over the air, and the file that holds them."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import ValidationError, model_validator

from bsctl._support.output import replacing
from bsctl._support.settings import Section
from bsctl._support.text import open_text
from bsctl._support.types import Complex, Integers
from bsctl.antenna.geometry import unit_vectors
from bsctl.codebook.quantize import Response
from bsctl.codebook.shifts import Codebook
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.bench import Bench, retried
from bsctl.hardware.impairments import Decibels
from bsctl.hardware.profile import Profile

DEAD_DB = -10  # below the median element, after the feed's own taper
LEAST_SNR_DB = 6  # of an element; below it, its phase is off by over 20° and dead ones hide
_BATCH = 16  # patterns; with their complements they fit a small beam memory
_POWER_READINGS = 8


class Device(Section):
    """What a calibration holds for."""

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
    """`gain_db` and `phase_deg` are (rows, columns). The phase is a delay, as a state's is."""

    format: Literal["bsctl calibration"]
    version: Literal[1]
    made: datetime
    azimuth_deg: float
    elevation_deg: float
    power_before_db: float
    power_after_db: float
    snr_db: float
    dead: tuple[tuple[int, int], ...]
    device: Device
    gain_db: tuple[tuple[Decibels, ...], ...]
    phase_deg: tuple[tuple[float, ...], ...]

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
        return np.asarray(
            10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.radians(self.phase_deg))
        )

    def save(self, file: Path) -> None:
        with replacing(file) as stream:
            stream.write(self.model_dump_json().encode() + b"\n")


def read_calibration(file: Path, profile: Profile, identity: str | None = None) -> Calibration:
    """Return the calibration in `file`, if it is for this profile and, where given, this device."""
    with open_text(file, 2**25) as text:
        try:
            found = Calibration.model_validate_json(text.read().rstrip("\x1a"))
        except ValidationError as errors:
            error = min(
                errors.errors(), key=lambda e: e["loc"][:1] not in (("format",), ("version",))
            )
            if error["loc"] == ("version",) and isinstance(error["input"], int):
                raise InputError(
                    f"{file} has format version {error['input']}. Upgrade bsctl."
                ) from None
            cause = f"{'.'.join(map(str, error['loc']))}: {error['msg']}".lstrip(": ")
            raise InputError(
                f"{file} is not a calibration ({cause}). Run: bsctl calibrate"
            ) from None
    ours = Device.of(profile, found.device.identity if identity is None else identity)
    for name, value in ours:
        if name != "profile" and value != (stored := getattr(found.device, name)):
            detail = (
                "another wiring" if name == "wire_order" else f"{name} {stored!r}, not {value!r}"
            )
            raise InputError(f"{file} is for a device with {detail}. Run: bsctl calibrate")
    return found


def with_complements(profile: Profile) -> Profile:
    """Return the profile to calibrate with."""
    if profile.receiver.feedback != "coherent":
        raise InputError(
            f"Calibration needs a receiver that keeps phase, and {profile.name} has "
            f"{profile.receiver.feedback} feedback. Use a network analyser or a shared oscillator."
        )
    return profile.changed("array", complement=True)


def calibrate(
    bench: Bench,
    direction_deg: tuple[float, float],
    rounds: int,
    rng: np.random.Generator,
    progress: Callable[[int], None],
) -> Calibration:
    """Measure against a receiver at (azimuth, elevation). The bench must measure complements."""
    array = bench.profile.array
    units = unit_vectors(direction_deg[0], 90 - direction_deg[1])
    steering = array.geometry.steering(*array.geometry.frequencies(units))
    seen = np.array([_measure(bench, index, rng, progress) for index in range(rounds)])
    noise = np.var(seen, axis=0, ddof=1).mean() / rounds
    elements = (seen.mean(axis=0) / steering).conj()
    power = np.mean(np.abs(elements) ** 2)
    snr_db = 10 * np.log10(max(power / (noise + 1e-300) - 1, 1e-3))
    if snr_db < LEAST_SNR_DB:
        raise DeviceError(
            f"An element's SNR is only {snr_db:.1f} dB; {LEAST_SNR_DB} dB are needed.\n"
            "Use more power or more --rounds, and see that the bench keeps phase: bsctl check"
        )
    elements *= np.exp(1j * np.angle(np.vdot(elements, array.illumination))) / np.sqrt(power)
    own_gain = np.abs(elements / array.illumination)
    dead = np.argwhere(own_gain < np.median(own_gain) * 10 ** (DEAD_DB / 20))
    before, after = (_power_db(bench, array.response(e), steering) for e in (None, elements))
    return Calibration(
        format="bsctl calibration",
        version=1,
        made=datetime.now(UTC).replace(microsecond=0),
        azimuth_deg=direction_deg[0],
        elevation_deg=direction_deg[1],
        power_before_db=before,
        power_after_db=after,
        snr_db=round(snr_db, 1),
        dead=tuple((row, column) for row, column in dead.tolist()),
        device=Device.of(bench.profile, bench.array.identity()),
        gain_db=(20 * np.log10(np.maximum(np.abs(elements), 1e-5))).round(2).tolist(),
        phase_deg=np.angle(elements, deg=True).round(1).tolist(),
    )


def pattern_count(profile: Profile) -> int:
    return 1 << (profile.array.geometry.elements - 1).bit_length()


def _measure(
    bench: Bench, round_index: int, rng: np.random.Generator, progress: Callable[[int], None]
) -> Complex:
    """Return each element's part of the link, up to a constant, from one set of Hadamard patterns.

    All elements radiate in every pattern, which beats toggling one at a time by N² in SNR. Random
    signs keep any pattern from being a beam, which could overdrive the receiver.
    """
    array, patterns = bench.profile.array, pattern_count(bench.profile)
    index = np.arange(array.geometry.elements).reshape(array.shape)
    flips, total = rng.integers(0, 2, array.shape), np.zeros(array.shape, complex)
    for first in range(0, patterns, _BATCH):
        rows = np.arange(first, min(first + _BATCH, patterns))[:, None, None]
        odd: Integers = (np.bitwise_count(rows & index) + flips) & 1
        codebook = Codebook.of_matrices((odd << array.bits - 1).astype(np.uint8), array.bits)
        done = round_index * patterns + first
        total += np.tensordot(
            bench.measure(codebook, done // min(_BATCH, patterns)), 1 - 2 * odd, 1
        )
        progress(done + len(rows))
    return total


def _power_db(bench: Bench, response: Response, steering: Complex) -> float:
    codes = response.beam(steering)
    readings = [retried(lambda: bench.apply(codes)).power_db for _ in range(_POWER_READINGS)]
    return round(float(10 * np.log10(np.mean(10 ** (np.array(readings) / 10)))), 2)
