"""Point a phased array with a few probes, and learn its site so that it needs ever fewer.

Each public name is imported when it is first used, so that `import bsctl` and `bsctl --help` do
not wait for NumPy and Numba.
"""

import importlib
import logging
from typing import TYPE_CHECKING

from bsctl.errors import BsctlError, DeviceError, EpisodeError, InputError, StorageError

if TYPE_CHECKING:
    from bsctl.aligner import Aligner, Estimate
    from bsctl.antenna.steering import SteeringTable
    from bsctl.antenna.steering_files import read_steering
    from bsctl.api.bench import open_bench
    from bsctl.api.evaluate import evaluate
    from bsctl.api.run.call import run
    from bsctl.api.run.episodes import EpisodeResult
    from bsctl.codebook.quantize import quantize
    from bsctl.control.summary import Summary
    from bsctl.methods.own import MethodError
    from bsctl.methods.schedule import Schedule
    from bsctl.records.sites import load_site, save_site
    from bsctl.selector import BeamSelector, Selection
    from bsctl.simulation.scoring import loss_db

__all__ = [
    "Aligner",
    "BeamSelector",
    "BsctlError",
    "DeviceError",
    "EpisodeError",
    "EpisodeResult",
    "Estimate",
    "InputError",
    "MethodError",
    "Schedule",
    "Selection",
    "SteeringTable",
    "StorageError",
    "Summary",
    "evaluate",
    "load_site",
    "loss_db",
    "open_bench",
    "quantize",
    "read_steering",
    "run",
    "save_site",
]

_HOMES = {
    "Aligner": "bsctl.aligner",
    "BeamSelector": "bsctl.selector",
    "EpisodeResult": "bsctl.api.run.episodes",
    "Estimate": "bsctl.aligner",
    "MethodError": "bsctl.methods.own",
    "Schedule": "bsctl.methods.schedule",
    "Selection": "bsctl.selector",
    "SteeringTable": "bsctl.antenna.steering",
    "Summary": "bsctl.control.summary",
    "evaluate": "bsctl.api.evaluate",
    "load_site": "bsctl.records.sites",
    "loss_db": "bsctl.simulation.scoring",
    "open_bench": "bsctl.api.bench",
    "quantize": "bsctl.codebook.quantize",
    "read_steering": "bsctl.antenna.steering_files",
    "run": "bsctl.api.run.call",
    "save_site": "bsctl.records.sites",
}
# Programs may reach these after a plain `import bsctl`, as in `bsctl.records.load_record`.
_SUBMODULES = ("aligner", "arrays", "channels", "codebook", "hardware", "methods", "records")

# Without a handler, Python would print warnings for a program that has not set up logging.
for _package in ("bsctl", "bsctl_drivers"):
    logging.getLogger(_package).addHandler(logging.NullHandler())

if not TYPE_CHECKING:  # a type checker should still report a misspelled name

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f"bsctl.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'bsctl' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
