"""Ray paths, their readers, and the channel matrices that they make."""

from bsctl.channels.paths import Paths
from bsctl.channels.readers import read_paths
from bsctl.channels.readers.path_csv import write as write_paths
from bsctl.channels.readers.sionna import from_sionna
from bsctl.channels.source import Source

__all__ = ["Paths", "Source", "from_sionna", "read_paths", "write_paths"]
