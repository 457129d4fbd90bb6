"""Opening a bench, sweeping a beam over it, and writing the table and the picture."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from bsctl.api.bench import open_bench
from bsctl.api.connect import with_one_receiver
from bsctl.hardware.profile import Profile
from bsctl.procedures.sweeps import Span, Sweep, planned_sweep
from bsctl.reports.sweep import PICTURE, TABLE, require_room

__all__ = ["PICTURE", "TABLE", "sweep"]

_log = logging.getLogger(__name__)


def sweep(
    profile: Profile,
    out: Path,
    *,
    azimuth_deg: Span,
    elevation_deg: Span,
    step_deg: float | None,
    distance_m: float | None,
    emulate: bool,
    calibration: Path | None,
    seed: int,
    progress: Callable[[str, int], AbstractContextManager[Callable[[int], None]]],
) -> Sweep:
    """Sweep into the folder `out`. The angles and the folder are checked before a device opens."""
    count = planned_sweep(profile.array, azimuth_deg, elevation_deg, step_deg).power_db.size
    require_room(out)
    device = with_one_receiver(profile)
    try:
        with (
            open_bench(device, emulate=emulate, calibration=calibration, seed=seed) as bench,
            progress("Directions", count) as show,
        ):
            return bench.sweep(
                azimuth_deg, elevation_deg, step_deg, distance_m, out, show, then_close=True
            )
    except BaseException:
        if (out / TABLE).exists():
            _log.warning("The sweep was cut short. What it had measured is in %s.", out)
        raise
