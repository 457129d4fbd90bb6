"""Opening a bench, sweeping a beam over it, and writing the table and the picture."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from bsctl.api.bench import open_bench
from bsctl.api.connect import with_one_receiver
from bsctl.api.opened_book import OpenBook
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.procedures.book import BookSweep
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
) -> Sweep | BookSweep:
    """Sweep into the folder `out`. The angles and the folder are checked before a device opens."""
    directions = azimuth_deg, elevation_deg, step_deg, distance_m
    if profile.array.beams and any(value is not None for value in directions):
        raise needs_elements(profile, "A sweep of directions", "Leave them out to sweep its beams.")
    count = profile.array.beams or planned_sweep(profile.array, *directions[:3]).power_db.size
    require_room(out)
    device = with_one_receiver(profile)
    try:
        with (
            open_bench(device, emulate=emulate, calibration=calibration, seed=seed) as bench,
            progress("Beams" if profile.array.beams else "Directions", count) as show,
        ):
            if isinstance(bench, OpenBook):
                return bench.sweep(out=out, progress=show, then_close=True)
            return bench.sweep(*directions, out, show, then_close=True)
    except BaseException:
        if (out / TABLE).exists():
            _log.warning("The sweep was cut short. What it had measured is in %s.", out)
        raise
