"""Where a simulation's channels come from."""

from dataclasses import dataclass
from pathlib import Path

from bsctl.channels.matrices import Channels, PathChannels
from bsctl.channels.paths import joined, single_path
from bsctl.channels.readers import read_paths
from bsctl.geometry import Geometry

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

    def load(self, geometry: Geometry) -> Channels:
        if self.direction_deg:
            return PathChannels(single_path(*self.direction_deg), geometry)
        files = self.files or (BUNDLED_STREET,)
        paths = joined([read_paths(file, self.transmitter, self.carrier_hz) for file in files])
        return PathChannels(paths, geometry, self.bearing_deg, self.tilt_deg, self.shuffle)
