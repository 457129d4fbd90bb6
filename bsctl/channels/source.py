"""Where a simulation's channels come from."""

import logging
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bsctl._support.types import Complex, Shape
from bsctl.antenna.geometry import MAX_ELEMENTS, Geometry
from bsctl.channels.matrices import USUAL_BAND_HZ, Channels, MatrixChannels, PathChannels
from bsctl.channels.origin import notes_of
from bsctl.channels.paths import PAUSE_S, Paths, backward_steps, joined, single_path
from bsctl.channels.readers import read_quietly
from bsctl.channels.readers.matrix_files import read_matrices
from bsctl.channels.readers.recognition import holds_matrices
from bsctl.channels.summary import best_bearing_deg
from bsctl.errors import InputError

log = logging.getLogger(__name__)

BUNDLED_STREET = Path(__file__).with_name("street.csv")
BUNDLED = {"street": BUNDLED_STREET, "traffic": BUNDLED_STREET.with_name("traffic.csv")}


@dataclass(frozen=True)
class Source:
    """The files that make one site, and how the array stands in it.

    Attributes:
        files: Files or folders of ray paths, or files of matrices. Without any, the site is the
            `bundled` one. The lone name "traffic" chooses that one, unless a file has the name.
        transmitter: Which transmitter to read. By default it is the first.
        carrier_hz: The carrier, for files whose phases need one and that do not state it.
        bearing_deg: The azimuth that the array faces, or "auto" to face most of the power.
        tilt_deg: How far the array points down.
        shuffle: The seed of a random order of the channels. By default they keep the files' order.
        direction_deg: The azimuth and elevation of a fixed receiver with one path, which then
            takes the place of any file.
        snr_per_user: Whether every channel is scaled to the same power, so that every user has
            the stated SNR. By default that SNR is a mean over the site.
        bundled: Which of bsctl's own sites serves without files: "street", whose users stand
            still, or "traffic", whose cars move.

    Raises:
        InputError: An attribute has the wrong type.
    """

    files: tuple[Path, ...] = ()
    transmitter: int | None = None
    carrier_hz: float | None = None
    bearing_deg: float | Literal["auto"] = 90
    tilt_deg: float = 0
    shuffle: int | None = None
    direction_deg: tuple[float, float] | None = None
    snr_per_user: bool = False
    bundled: Literal["street", "traffic"] = "street"

    def __post_init__(self) -> None:
        given: Any = self.files
        many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        files = list(given) if many else [given]
        for file in files:
            _require(isinstance(file, str | os.PathLike), "files", "paths of files", file)
        object.__setattr__(self, "files", tuple(map(Path, files)))
        name_alone = Path("traffic").absolute()
        if [file.absolute() for file in self.files] == [name_alone] and not name_alone.exists():
            object.__setattr__(self, "files", ())
            object.__setattr__(self, "bundled", "traffic")
        _require(str(self.bundled) in BUNDLED, "bundled", '"street" or "traffic"', self.bundled)
        for name in ("transmitter", "shuffle"):
            value = getattr(self, name)
            _require(value is None or _is_count(value), name, "a whole number from 0", value)
        carrier, bearing, direction = self.carrier_hz, self.bearing_deg, self.direction_deg
        _require(carrier is None or _is_number(carrier), "carrier_hz", "a number", carrier)
        is_auto = isinstance(bearing, str) and bearing == "auto"
        _require(is_auto or _is_number(bearing), "bearing_deg", 'a number or "auto"', bearing)
        _require(_is_number(self.tilt_deg), "tilt_deg", "a number", self.tilt_deg)
        is_direction = direction is None or (
            _is_pair(direction) and all(map(_is_number, direction))
        )
        _require(is_direction, "direction_deg", "(azimuth, elevation)", direction)

    @property
    def has_matrices(self) -> bool:
        kinds = set(map(holds_matrices, self.files))
        if len(kinds) > 1:
            raise InputError(
                "Files of paths and files of matrices cannot make one site. Give one kind."
            )
        return True in kinds

    def paths(self, fallback_carrier_hz: float | None = None) -> Paths:
        """Return the ray paths of all the files. Their `origins` say what was dropped or assumed.

        `fallback_carrier_hz` serves where neither a file nor this source states a carrier.
        """
        carrier_hz = fallback_carrier_hz if self.carrier_hz is None else self.carrier_hz
        files = self.files or (BUNDLED[self.bundled],)
        return _one_site([read_quietly(file, self.transmitter, carrier_hz) for file in files])

    def matrices(self, shape: Shape, spacing: tuple[float, float] = (0.5, 0.5)) -> Complex:
        """Return every channel's H as (channels, rows, columns), at a mean |H|² of 1.

        Args:
            shape: The array's rows and columns.
            spacing: The distance between its rows and between its columns, in wavelengths.

        Raises:
            InputError: An argument or a file cannot be used.
        """
        sized = _is_pair(shape) and all(map(_is_count, shape))
        wanted = f"(rows, columns) of 1 to {MAX_ELEMENTS:,} elements, such as (32, 32)"
        _require(sized and 0 < math.prod(shape) <= MAX_ELEMENTS, "shape", wanted, shape)
        spaced = _is_pair(spacing) and all(_is_number(step) and step > 0 for step in spacing)
        _require(spaced, "spacing", "two positive numbers, such as (0.5, 0.5)", spacing)
        channels = self.load(Geometry((int(shape[0]), int(shape[1])), (spacing[0], spacing[1])))
        for note in notes_of(channels.origins):
            log.warning("%s", note)
        return np.array([channels.matrix(episode) for episode in range(len(channels))])

    def load(
        self,
        geometry: Geometry,
        fallback_carrier_hz: float | None = None,
        band_hz: float = USUAL_BAND_HZ,
    ) -> Channels:
        """Return the channels that an array of this geometry sees. Nothing is logged.

        The subcarriers of ready-made matrices are taken to span `band_hz`.
        """
        if self.direction_deg:
            return PathChannels(single_path(*self.direction_deg), geometry)
        if not self.has_matrices:
            paths = self.paths(fallback_carrier_hz)
            bearing = best_bearing_deg(paths) if self.bearing_deg == "auto" else self.bearing_deg
            return PathChannels(
                paths, geometry, bearing, self.tilt_deg, self.shuffle, self.snr_per_user
            )
        if self.bearing_deg not in (90, "auto") or self.tilt_deg or self.transmitter:
            raise InputError(
                "Ready-made matrices have no bearing, tilt or transmitter to choose. "
                "Leave those options out."
            )
        parts = [read_matrices(file, geometry.shape) for file in self.files]
        if len({part.values.shape[1] for part in parts}) > 1:
            raise InputError("The files of one site need equally many subcarriers. Use one kind.")
        return MatrixChannels(
            np.concatenate([part.values for part in parts]),
            empty=sum(part.empty for part in parts),
            shuffle=self.shuffle,
            snr_per_user=self.snr_per_user,
            origins=tuple(part.origin for part in parts),
            band_hz=band_hz,
        )


def _one_site(parts: list[Paths]) -> Paths:
    """Join files. Where their users or times clash, each file's follow those of the one before."""
    paths = joined(parts)
    if len(parts) == 1 or (paths.times_s is None and paths.users is None):
        return paths
    if paths.times_s is not None and not backward_steps(paths.users, paths.times_s).size:
        return paths
    end_s, apart = None, []
    for number, part in enumerate(parts, 1):
        if part.users is not None:
            users = np.where(part.users == "", "", np.char.add(part.users, f" (file {number})"))
            part = replace(part, users=users)
        if part.times_s is not None:
            shift_s = 0 if end_s is None else max(end_s + PAUSE_S - np.nanmin(part.times_s), 0)
            part = replace(part, times_s=part.times_s + shift_s)
            end_s = np.nanmax(np.asarray(part.times_s))
        apart.append(part)
    note = (
        "The files do not continue each other in time, so each has users of its own, and any "
        "times follow those of the file before."
    )
    first, *others = paths.origins
    return replace(joined(apart), origins=(replace(first, notes=(*first.notes, note)), *others))


def _require(holds: bool, name: str, wanted: str, found: object) -> None:
    if not holds:
        raise InputError(f"{name} must be {wanted}; got {found!r:.60}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def _is_pair(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.shape == (2,))
    return isinstance(value, tuple | list) and len(value) == 2
