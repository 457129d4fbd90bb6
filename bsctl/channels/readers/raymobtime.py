"""Raymobtime: an HDF5 or NPZ file for each episode, with the array `allEpisodeData`."""

from pathlib import Path

import numpy as np

from bsctl._support.array_files import load_arrays
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table, carrier_term_deg
from bsctl.errors import InputError

ARRAY = "allEpisodeData"
_FEWEST_COLUMNS, _MOST_COLUMNS = 7, 9
_POWER, _DELAY, _ZENITH, _AZIMUTH, _PHASE = 0, 1, 2, 3, 7  # Raymobtime says elevation for zenith


def read(files: list[Path], reading: Reading) -> None:
    """Read episodes one after another. A channel is one receiver in one scene."""
    reading.choose()
    episodes = {file.stem: file for file in files}  # an episode is often there in both formats
    if len(episodes) > 1:
        reading.note(f"The {len(episodes):,} episodes were read one after another.")
    for file in episodes.values():
        reading.add(file, _table(file, reading))


def _table(file: Path, reading: Reading) -> Table:
    data = load_arrays(file, [ARRAY]).get(ARRAY, np.empty(0))
    if (
        data.ndim != 4
        or not _FEWEST_COLUMNS <= data.shape[3] <= _MOST_COLUMNS
        or data.dtype.kind == "c"
    ):
        raise InputError(
            f"{file}: {ARRAY} has the shape {data.shape}; expected real numbers as (scenes, "
            "receivers, rays, 7 to 9), beginning with power, delay, zenith and azimuth."
        )
    receivers = data.shape[0] * data.shape[1]
    data = data.reshape(receivers, *data.shape[2:])
    present = np.nan_to_num(data[..., : _AZIMUTH + 1]).any(axis=-1)  # padding is NaN or zeros
    rays = data[present].astype(float).T
    delay_ns = rays[_DELAY] * 1e9
    if len(rays) > _PHASE and not np.isnan(rays[_PHASE]).all():
        phase = rays[_PHASE]
    else:
        phase = carrier_term_deg(delay_ns, reading.carrier_hz()) if len(delay_ns) else delay_ns
    return Table(
        receiver=np.nonzero(present)[0],
        gain_db=rays[_POWER],
        phase_deg=phase,
        delay_ns=delay_ns,
        azimuth_deg=rays[_AZIMUTH],
        zenith_deg=rays[_ZENITH],
        receivers=receivers,
    )
