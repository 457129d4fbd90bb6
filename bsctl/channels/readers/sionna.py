"""Sionna RT's `Paths` object."""

from pathlib import Path
from typing import Any

import numpy as np

from bsctl.channels.paths import Paths
from bsctl.channels.readers.table import ReadOptions, checked


def from_sionna(paths: Any, transmitter: int = 0) -> Paths:
    """Return the result of Sionna RT's `PathSolver` as one channel a receiver.

    Trace with one isotropic antenna at each end: bsctl adds the array. Of several antennas, the
    first is taken.
    """
    return traced_paths(paths, transmitter)[0]


def traced_paths(
    paths: Any, transmitter: int = 0, *, roof_antenna: bool = False
) -> tuple[Paths, np.ndarray]:
    """Also return each path's receiver. A `roof_antenna` hears nothing from below the horizon."""
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    ReadOptions(transmitter).choose(Path("the Sionna RT scene"), range(gains.shape[2]))

    def of_link(values: Any) -> np.ndarray:
        array = np.asarray(values)
        link = array[:, transmitter] if array.ndim == 3 else array[:, 0, transmitter, 0]
        return link.astype(np.result_type(link, float))

    gain = of_link(gains[..., 0])
    valid = gain != 0
    if roof_antenna:
        valid &= of_link(paths.theta_r) <= np.pi / 2
    receiver = np.nonzero(valid)[0]
    rows = np.column_stack(
        [
            20 * np.log10(np.abs(gain[valid])),
            np.angle(gain[valid], deg=True),
            of_link(delays)[valid] * 1e9,
            np.degrees(of_link(paths.phi_t)[valid]),
            np.degrees(of_link(paths.theta_t)[valid]),
        ]
    )
    return checked("the Sionna RT scene", receiver, rows, len(gain)), receiver
