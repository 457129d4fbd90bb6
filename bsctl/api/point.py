"""Holding a beam, and reading its power again and again."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias, cast

from bsctl.api.bench import open_bench
from bsctl.api.connect import with_one_receiver
from bsctl.api.opened_bench import OpenBench
from bsctl.api.opened_book import OpenBook
from bsctl.control.loop import FEWEST_TRIES, PATIENCE_NS
from bsctl.errors import DeviceError, EpisodeError, InputError
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.methods.arguments import whole
from bsctl.procedures.wavefronts import Place

# Where a beam points, or an element's row and column, or the index of a stored beam.
Target: TypeAlias = Place | tuple[int, int] | int

_log = logging.getLogger(__name__)


@contextmanager
def held(
    profile: Profile,
    target: Target,
    emulate: bool,
    calibration: Path | None,
    seconds: float | None,
    period_s: float,
) -> Iterator[Iterator[float]]:
    """Open the bench, and yield the target's powers in dB: one each period, for `seconds`."""
    if beams := profile.array.beams:
        if not isinstance(target, int):
            instead = f"Name the beam to hold with --beam, from 0 to {beams - 1}."
            raise needs_elements(profile, "Pointing in a direction", instead)
        whole("--beam", target, 0, beams - 1)
    elif isinstance(target, int):
        raise InputError(f"{profile.name} has no stored beams. Give --azimuth and --elevation.")
    with open_bench(with_one_receiver(profile), emulate=emulate, calibration=calibration) as bench:
        if isinstance(target, int):
            hold = partial(cast(OpenBook, bench).select, target)
        elif isinstance(target, Place):
            hold = partial(bench.point, target.azimuth_deg, target.elevation_deg, target.distance_m)
        else:
            hold = partial(bench.invert_element, *target)
        hold()
        yield _powers_db(bench, hold, math.inf if seconds is None else seconds, period_s)


def _powers_db(
    bench: OpenBench, hold: Callable[[], float], seconds: float, period_s: float
) -> Iterator[float]:
    """Each reading sends the codes again, so the beam returns to a device that has restarted."""
    heard_at, failures = time.perf_counter(), 0
    ends_at = heard_at + seconds
    while True:
        try:
            yield hold()
            heard_at, failures = time.perf_counter(), 0
        except EpisodeError as error:
            silent_s, failures = time.perf_counter() - heard_at, failures + 1
            if failures >= FEWEST_TRIES and silent_s > PATIENCE_NS / 1e9:
                raise DeviceError(f"Gave up after {silent_s:.0f} s of silence. {error}") from error
            _log.warning("A reading was lost. %s", error)
        if (left_s := ends_at - time.perf_counter()) <= 0:
            return
        time.sleep(min(period_s, left_s))
        bench.next_user()  # lets a simulated receiver move
