"""DeepMIMO v4: `params.json`, and a file for each quantity and link, in a folder for each scene."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.array_files import load_arrays
from bsctl._support.text import line_error, open_text
from bsctl._support.types import Real
from bsctl.channels.origin import counted
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table
from bsctl.errors import InputError

PARAMETERS = "params.json"
FILE_NAME = re.compile(r"([a-z_]+?)(_t(\d+)_tx(\d+)_r(\d+))\.(npz|npy|mat)")
_KEYS = ("power", "phase", "delay", "aod_az", "aod_el")  # aod_el is a zenith angle


@dataclass(frozen=True)
class _Link:
    """The files from one transmitter to one set of receivers, in one scene."""

    folder: Path
    ending: str
    transmitter: tuple[int, int]  # its set, and its index in that set
    receiver_set: int


def recognizes(lines: list[str]) -> bool:
    start = "".join(lines)
    return start.startswith("{") and ('"rt_params"' in start or '"txrx_sets"' in start)


def read(files: list[Path], reading: Reading) -> None:
    """Read a scenario's files. Transmitters count from 0, by their set and then their index."""
    named = [(file, match) for file in files if (match := FILE_NAME.fullmatch(file.name))]
    links = list(
        dict.fromkeys(
            _Link(file.parent, m[2], (int(m[3]), int(m[4])), int(m[5])) for file, m in named
        )
    )
    stations = _base_stations(links, reading)
    to_users = [link for link in links if link.receiver_set not in stations] or links
    transmitters = sorted({link.transmitter for link in to_users})
    crowded = {set_number for set_number, index in transmitters if index}
    labels = [
        stations.get(set_number, f"set {set_number}") + f", point {index}" * (set_number in crowded)
        for set_number, index in transmitters
    ]
    chosen = transmitters[reading.choose(labels)]
    own = [link for link in to_users if link.transmitter == chosen]
    if left_out := sum(link.transmitter == chosen for link in links) - len(own):
        reading.note(f"Left out {counted(left_out, 'link')} to masts, because they are not users.")
    if (scenes := len({link.folder for link in own})) > 1:
        note_scenes(scenes, reading)
    for link in own:
        table = _table(link, reading)
        if scenes > 1:  # as in DeepMIMO's library, a receiver keeps its row from scene to scene
            rows = np.arange(table.receivers).astype(str)
            table = replace(table, users=np.char.add(f"set {link.receiver_set} row ", rows))
        reading.add(link.folder / f"*{link.ending}", table)


def note_scenes(scenes: int, reading: Reading) -> None:
    reading.note(
        f"The scenario is dynamic. Its {scenes:,} scenes were read one after another. It does not "
        "state the time between them, so the channels have no times."
    )


def _table(link: _Link, reading: Reading) -> Table:
    power, phase, delay, azimuth, zenith = quantities = [_required(link, key) for key in _KEYS]
    if any(values.ndim != 2 or values.shape != power.shape for values in quantities):
        raise InputError(
            f"{link.folder}: the files *{link.ending} do not all have one shape, receivers × "
            "paths. Convert or download the scenario again."
        )
    present = ~(np.isnan(power) & np.isnan(delay))  # the rest is padding
    set_number, index = link.transmitter
    if link.receiver_set == set_number and len(power) > max(index, 1) and present[index].any():
        present[index] = False
        reading.note("Left out the transmitter's own echo.")
    positions = _optional(link, "rx_pos")
    placed = positions is not None and positions.shape == (len(power), 3)
    return Table(
        receiver=np.nonzero(present)[0],
        gain_db=power[present].astype(float),
        phase_deg=phase[present].astype(float),
        delay_ns=delay[present].astype(float) * 1e9,
        azimuth_deg=azimuth[present].astype(float),
        zenith_deg=zenith[present].astype(float),
        receivers=len(power),
        positions_m=positions if placed else None,
    )


def _required(link: _Link, key: str) -> Real:
    values = _optional(link, key)
    if values is None:
        raise InputError(
            f"{link.folder} lacks {key}{link.ending}.npz (or .mat). Each link needs "
            f"{', '.join(_KEYS)}, so copy the whole scenario."
        )
    return values if values.size or values.ndim == 2 else np.empty((0, 0))


def _optional(link: _Link, key: str) -> Real | None:
    for suffix in ("npz", "npy", "mat"):
        if (file := link.folder / f"{key}{link.ending}.{suffix}").is_file():
            arrays = load_arrays(file)
            values = arrays.get(key, next(iter(arrays.values())) if len(arrays) == 1 else None)
            if values is None or values.dtype.kind == "c":
                raise InputError(f"{file} needs one array of real numbers, named {key}.")
            return values
    return None


def _base_stations(links: list[_Link], reading: Reading) -> dict[int, str]:
    """Return the names of the sets that transmit, by their numbers, and note the carrier."""
    folder = links[0].folder.absolute()
    file = next((f for f in (folder / PARAMETERS, folder.parent / PARAMETERS) if f.is_file()), None)
    if file is None:
        reading.note(f"There is no {PARAMETERS}, so the carrier and the sets' names are not known.")
        return {link.transmitter[0]: f"set {link.transmitter[0]}" for link in links}
    with open_text(file) as text:
        try:
            parameters: Any = json.load(text)
            reading.state_carrier(parameters.get("rt_params", {}).get("frequency"))
            return {
                int(entry["id"]): str(entry.get("name") or f"set {entry['id']}")
                for entry in parameters["txrx_sets"].values()
                if entry["is_tx"]
            }
        except json.JSONDecodeError as error:
            raise line_error(file, error.lineno, f"not valid JSON: {error.msg}") from None
        except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError, RecursionError):
            raise InputError(f"{file} lacks txrx_sets, each with id and is_tx.") from None
