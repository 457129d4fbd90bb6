"""DeepMIMO's MATLAB files before v4. Transmitters count from 0, so BS1 is transmitter 0."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bsctl._support.array_files import array_shapes, load_arrays, load_cells
from bsctl._support.types import Integers, Real
from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.channels.readers.deepmimo import note_scenes
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table
from bsctl.errors import InputError

V3_NAME = re.compile(r"BS(?P<station>\d+)_UE_\d+-\d+\.mat", re.IGNORECASE)
V2_NAME = re.compile(r"(?P<scenario>.+)\.(?P<station>\d+)\.(?:DoD|CIR)\.mat")
BETWEEN_MASTS = re.compile(r"BS\d+_BS\.mat|.+\.BSBS\.mat", re.IGNORECASE)
_V3_ROWS = 7  # line of sight may follow,
_V3_SPEED = 8  # and then the speed in m/s at which the path gets longer
_GROUP = 4


def read_v3(files: list[Path], reading: Reading) -> None:
    """Read files `BS<b>_UE_<from>-<to>.mat`, each with a cell for each user."""
    own = _of_one_station(files, V3_NAME, reading)
    folder = own[0].absolute().parent
    _state_carrier([folder / "params.mat", folder.parent / "params.mat"], reading)
    for file in own:
        names = array_shapes(file)
        name = next((name for name in ("channels", "channels_VV") if name in names), None)
        if name is None:
            raise InputError(f"{file} lacks the cell array 'channels'. Download it again.")
        if name != "channels":
            reading.note("The scenario has two polarizations, of which VV was read.")
        values, counts = load_cells(file, name, "p")
        if values.size and len(values) < _V3_ROWS:
            raise InputError(f"{file}: a user's matrix p has {len(values)} rows; expected 8 or 10.")
        phase, delay_s, power, _, _, azimuth, zenith = (
            values[:_V3_ROWS] if values.size else np.empty((_V3_ROWS, 0))
        )
        places = load_arrays(file, ["rx_locs"]).get("rx_locs")
        table = Table(
            receiver=np.arange(len(counts)).repeat(counts),
            gain_db=power,
            phase_deg=phase,
            delay_ns=delay_s * 1e9,
            azimuth_deg=azimuth,
            zenith_deg=zenith,
            receivers=len(counts),
            positions_m=_positions(places, len(counts), first_column=0),
            doppler_hz=_doppler_hz(values, reading),
        )
        reading.add(file, table)


def read_v2(files: list[Path], reading: Reading) -> None:
    """Read pairs of files `<scenario>.<b>.DoD.mat` and `.CIR.mat`, as v1 and v2 have them."""
    stems = [
        f.with_name(f.name.rsplit(".", 2)[0]) for f in _of_one_station(files, V2_NAME, reading)
    ]
    scenario, *others = dict.fromkeys(stem.name.rpartition(".")[0] for stem in stems)
    if others and len({stem.parent for stem in stems}) == 1:
        raise InputError(
            f"{reading.source} holds several scenarios, such as {scenario} and {others[0]}. "
            "Name the DoD file of one."
        )
    for stem in dict.fromkeys(stems):
        scenario = stem.name.rpartition(".")[0]
        _state_carrier([stem.with_name(f"{scenario}.params.mat")], reading)
        directions, responses = (Path(f"{stem}.{kind}.mat") for kind in ("DoD", "CIR"))
        counts, (_, azimuth, zenith, _) = _groups(directions)
        same_counts, (_, phase, delay_s, power) = _groups(responses)
        if not np.array_equal(counts, same_counts):
            raise InputError(
                f"{directions} and {responses.name} list different paths. Download both again."
            )
        located = stem.with_name(f"{scenario}.Loc.mat")
        places = _only_array(located) if located.is_file() else None
        table = Table(
            receiver=np.arange(len(counts)).repeat(counts),
            gain_db=power,
            phase_deg=phase,
            delay_ns=delay_s * 1e9,
            azimuth_deg=azimuth,
            zenith_deg=zenith,
            receivers=len(counts),
            positions_m=_positions(places, len(counts), first_column=1),
        )
        reading.add(directions, table)


def _doppler_hz(values: Real, reading: Reading) -> Real | None:
    if len(values) <= _V3_SPEED or not values[_V3_SPEED].any():
        return None
    return np.asarray(-values[_V3_SPEED] * reading.carrier_hz() / LIGHT_M_PER_S)


def _of_one_station(files: list[Path], pattern: re.Pattern[str], reading: Reading) -> list[Path]:
    """Return the chosen base station's files. A renamed file counts as that of BS1."""
    stations = [int(m["station"]) if (m := pattern.fullmatch(f.name)) else 1 for f in files]
    numbers = sorted(set(stations))
    chosen = numbers[reading.choose([f"BS{number}" for number in numbers])]
    own = [file for file, station in zip(files, stations, strict=True) if station == chosen]
    if (scenes := len({file.parent for file in own})) > 1:
        note_scenes(scenes, reading)
        reading.note("Nor does it name its receivers, so the channels have no users.")
    return own


def _groups(file: Path) -> tuple[Integers, Real]:
    """Return each user's number of paths, and the four numbers of all paths as (4, paths).

    The file is one vector: the number of users, and then for each user its id, its number of
    paths, and a group of four numbers for each path.
    """
    if not file.is_file():
        raise InputError(
            f"{file} is missing. The DoD file holds the directions and the CIR file the gains, "
            "so copy both from the scenario."
        )
    vector = _only_array(file).astype(float).ravel()
    counts: list[int] = []
    in_a_group, at = np.zeros(len(vector), bool), 1
    while at + 1 < len(vector) and len(counts) < vector[0]:
        paths = vector[at + 1]
        if not (0 <= paths <= (len(vector) - at - 2) / _GROUP and paths == int(paths)):
            break
        counts.append(int(paths))
        in_a_group[at + 2 : at + 2 + _GROUP * counts[-1]] = True
        at += 2 + _GROUP * counts[-1]
    if not len(vector) or len(counts) != vector[0] or np.nan_to_num(vector[at:]).any():
        raise InputError(
            f"{file} is damaged or cut short after user {len(counts)}: its counts do not match "
            "its length. Download it again."
        )
    return np.array(counts, int), vector[in_a_group].reshape(-1, _GROUP).T


def _only_array(file: Path) -> Real:
    arrays = list(load_arrays(file).values())
    if len(arrays) != 1 or arrays[0].dtype.kind == "c":
        raise InputError(f"{file} should hold one array of real numbers. Download it again.")
    return arrays[0]


def _positions(places: Real | None, users: int, first_column: int) -> Real | None:
    if places is None or places.ndim != 2 or len(places) != users:
        return None
    positions = places[:, first_column : first_column + 3].real
    return positions if positions.shape[1] == 3 else None


def _state_carrier(candidates: Iterable[Path], reading: Reading) -> None:
    for file in [file for file in candidates if file.is_file()][:1]:
        for carrier in load_arrays(file, ["carrier_freq"]).values():
            reading.state_carrier(carrier.item() if carrier.size == 1 else None)
