"""DeepMIMO v4: a folder with `params.json`, and a file for each quantity and link."""

import json
import re
from pathlib import Path

import numpy as np

from bsctl._support.text import line_error, open_text
from bsctl._support.types import Real
from bsctl.channels.paths import MAX_PATHS, Paths
from bsctl.channels.readers.arrays import read_array
from bsctl.channels.readers.table import ReadOptions, checked
from bsctl.errors import InputError

PARAMETERS = "params.json"
_KEYS = ("power", "phase", "delay", "aod_az", "aod_el")  # aod_el is a zenith angle
_POWER = re.compile(r"power(_t(\d+)_tx(\d+)_r(\d+)\.(?:npz|npy|mat))")


def recognizes(lines: list[str]) -> bool:
    start = "".join(lines)
    return start.startswith("{") and ('"rt_params"' in start or '"txrx_sets"' in start)


def read(parameters: Path, options: ReadOptions) -> Paths:
    """Transmitters count from 0, by set and then index. Base stations are not receivers."""
    folder, stations = parameters.parent, _base_stations(parameters)
    links = [m for file in sorted(folder.iterdir()) if (m := _POWER.fullmatch(file.name))]
    links = [link for link in links if int(link[4]) not in stations] or links
    if not links:
        raise InputError(f"{folder} has no file such as power_t001_tx000_r000.npz. Check the path.")
    transmitters = sorted({(int(link[2]), int(link[3])) for link in links})
    chosen = transmitters[options.choose(folder, range(len(transmitters)))]
    rows: list[Real] = []
    receiver, receivers = [], 0
    for ending in (link[1] for link in links if (int(link[2]), int(link[3])) == chosen):
        power, *others = (read_array(folder / f"{key}{ending}", key) for key in _KEYS)
        if power.ndim != 2 or any(
            v.shape != power.shape or v.dtype.kind == "c" for v in (power, *others)
        ):
            raise InputError(f"{folder}: the files *{ending} are not all real, receivers × paths.")
        present = ~np.isnan(power)
        if present.sum() + sum(map(len, rows)) > MAX_PATHS:
            raise InputError(f"{folder} has more than the limit of {MAX_PATHS:,} paths.")
        rows.append(np.column_stack([v[present] for v in (power, *others)]) * [1, 1, 1e9, 1, 1])
        receiver.append(receivers + np.nonzero(present)[0])
        receivers += len(power)
    return checked(folder, np.concatenate(receiver), np.concatenate(rows), receivers)


def _base_stations(parameters: Path) -> set[int]:
    with open_text(parameters) as text:
        try:
            return {int(s["id"]) for s in json.load(text)["txrx_sets"].values() if s["is_tx"]}
        except json.JSONDecodeError as error:
            raise line_error(parameters, error.lineno, f"not valid JSON: {error.msg}") from None
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
            raise InputError(f"{parameters} lacks txrx_sets, each with id and is_tx.") from None
