"""Point a phased array with a few probes, and learn its site so that it needs ever fewer."""

from bsctl.aligner import Aligner, Estimate
from bsctl.errors import BsctlError, DeviceError, EpisodeError, InputError, StorageError
from bsctl.learning.schedule import Schedule
from bsctl.records.sites import load_site, save_site

__all__ = [
    "Aligner",
    "BsctlError",
    "DeviceError",
    "EpisodeError",
    "Estimate",
    "InputError",
    "Schedule",
    "StorageError",
    "load_site",
    "save_site",
]
