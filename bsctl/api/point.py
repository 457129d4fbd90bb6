"""Holding a beam, and reading its power again and again."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

from bsctl.api.bench import open_bench
from bsctl.api.connect import with_one_receiver
from bsctl.api.opened_bench import OpenBench
from bsctl.control.loop import FEWEST_TRIES, PATIENCE_NS
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.profile import Profile
from bsctl.procedures.wavefronts import Place

Target: TypeAlias = Place | tuple[int, int]  # where a beam points, or an element's row and column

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
    with open_bench(with_one_receiver(profile), emulate=emulate, calibration=calibration) as bench:
        if isinstance(target, Place):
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
