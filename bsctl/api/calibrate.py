"""Calibrating a bench, and writing the file."""

import math
from pathlib import Path

import numpy as np

from bsctl._support.output import require_new
from bsctl.api.connect import connected, with_one_receiver
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.procedures.calibration import Calibration, procedure, read_calibration
from bsctl.procedures.calibration.imported import imported
from bsctl.procedures.calibration.links import Progress, pattern_count
from bsctl.procedures.meter import Meter
from bsctl.procedures.wavefronts import Place

__all__ = ["calibrate", "far_field_m", "import_calibration", "pattern_count"]


def calibrate(
    profile: Profile,
    place: Place,
    out: Path,
    repeats: int,
    emulate: bool,
    seed: int,
    progress: Progress,
    first: Path | None = None,
) -> Calibration:
    """Calibrate against a receiver at `place`, and write `out` unless that would do harm.

    A rehearsal puts its receiver at `place`, unless the profile's simulation has one of its own.
    """
    earlier = read_calibration(first, profile) if first else None
    _require_elements(profile)
    procedure.check_calibratable(profile, repeats, place, earlier)
    require_new(out)
    with connected(with_one_receiver(profile, place), None, seed, emulate) as bench:
        rng = np.random.default_rng(seed)
        found = procedure.calibrate(Meter(bench), place, repeats, rng, progress, earlier)
    found.save(out)
    return found


def import_calibration(profile: Profile, table: Path, out: Path) -> Calibration:
    """Write the gains and phases of a CSV file as a calibration. No device is touched."""
    _require_elements(profile)
    require_new(out)
    found = imported(table, profile)
    found.save(out)
    return found


def _require_elements(profile: Profile) -> None:
    if profile.array.beams:
        raise needs_elements(profile, "Calibrating", "It needs none: bsctl run learns its beams.")


def far_field_m(profile: Profile) -> float:
    """Return the distance 2D²/λ, beyond which a receiver's wave is plane across the array."""
    z, x = profile.array.element_positions
    return 2 * (2 * math.hypot(z.max(), x.max())) ** 2 * profile.array.wavelength_m
