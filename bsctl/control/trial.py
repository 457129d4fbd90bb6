"""A short run that finds the period that a bench can hold."""

import numpy as np

from bsctl.control.clock import SystemClock
from bsctl.control.designers import Redesigner
from bsctl.control.loop import Loop
from bsctl.control.priority import right_of_way
from bsctl.control.settings import RunSettings
from bsctl.errors import DeviceError
from bsctl.hardware.bench import Bench

_EPISODES, _LONGEST_NS = 80, 4_000_000_000
_MARGIN = 1.15  # for learning, recording and waking up, which lie outside the stages


def holdable_period_ms(bench: Bench, settings: RunSettings) -> float:
    """Run episodes back to back, with uploads in parts as in a timed loop."""
    timing = settings.profile.loop.model_copy(update={"period_ms": 1e-6})
    loop = Loop(settings.aligner({}).engine, bench, Redesigner(), SystemClock(), timing)
    times_ns: list[int] = []
    with right_of_way():
        for episode in loop.run(range(_EPISODES), lambda: sum(times_ns) > _LONGEST_NS):
            if episode.failure:
                raise DeviceError(f"A trial episode failed. {episode.failure}")
            times_ns.append(sum(episode.stage_ns))
    return float(np.ceil(np.percentile(times_ns, 95) * _MARGIN / 1e5) / 10)
