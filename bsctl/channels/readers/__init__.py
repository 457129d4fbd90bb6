"""One reader a format. The format is recognized from the content."""

from pathlib import Path

from bsctl.channels.paths import Paths
from bsctl.channels.readers import path_csv
from bsctl.channels.readers.table import ReadOptions


def read_paths(
    file: Path | str, transmitter: int | None = None, carrier_hz: float | None = None
) -> Paths:
    """Return the paths that leave `transmitter`, by default the first."""
    return path_csv.read(Path(file), ReadOptions(transmitter, carrier_hz))
