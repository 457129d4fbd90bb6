"""Where a simulation's channels come from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsctl._support.types import Complex, Shape
from bsctl.antenna.geometry import Geometry
from bsctl.channels.matrices import Channels, MatrixChannels, PathChannels
from bsctl.channels.paths import Paths, joined, single_path
from bsctl.channels.readers import read_paths
from bsctl.channels.readers.arrays import holds_arrays, read_matrices
from bsctl.errors import InputError

BUNDLED_STREET = Path(__file__).with_name("street.csv")


@dataclass(frozen=True)
class Source:
    """Files that make one site, and how the array stands in it. Without files: the bundled street.

    `bearing_deg` is the azimuth that the array faces and `tilt_deg` points it down. `shuffle` seeds
    the order of the channels. `direction_deg`, an azimuth and an elevation, stands for a fixed
    receiver with one path, in place of any file.
    """

    files: tuple[Path, ...] = ()
    transmitter: int | None = None
    carrier_hz: float | None = None
    bearing_deg: float = 90
    tilt_deg: float = 0
    shuffle: int | None = None
    direction_deg: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        files = [self.files] if isinstance(self.files, str | Path) else self.files
        object.__setattr__(self, "files", tuple(map(Path, files)))

    def paths(self) -> Paths:
        files = self.files or (BUNDLED_STREET,)
        return joined([read_paths(file, self.transmitter, self.carrier_hz) for file in files])

    @property
    def has_matrices(self) -> bool:
        kinds = set(map(holds_arrays, self.files))
        if len(kinds) > 1:
            raise InputError(
                "Files of paths and files of matrices cannot make one site. Give one kind."
            )
        return True in kinds

    def matrices(self, shape: Shape, spacing: tuple[float, float] = (0.5, 0.5)) -> Complex:
        """Return H as (channels, rows, columns), at a mean |H|² of 1. Spacing is in wavelengths."""
        channels = self.load(Geometry(shape, spacing))
        return np.array([channels.matrix(episode) for episode in range(len(channels))])

    def load(self, geometry: Geometry) -> Channels:
        if self.direction_deg:
            return PathChannels(single_path(*self.direction_deg), geometry)
        if not self.has_matrices:
            return PathChannels(
                self.paths(), geometry, self.bearing_deg, self.tilt_deg, self.shuffle
            )
        if (self.bearing_deg, self.tilt_deg, self.transmitter or 0) != (90, 0, 0):
            raise InputError("Ready-made matrices have no bearing, tilt or transmitter to choose.")
        matrices, empty = zip(
            *(read_matrices(file, geometry.shape) for file in self.files), strict=True
        )
        return MatrixChannels(np.concatenate(matrices), sum(empty), self.shuffle)
