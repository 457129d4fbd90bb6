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
    """Return a period that 95% of episodes would meet, with the taps and waves of `settings`.

    The episodes run back to back, and codebooks are uploaded in parts, as in a timed loop.

    Raises:
        DeviceError: If an episode fails.
    """
    loop = Loop(
        settings.aligner({}).engine,
        bench,
        Redesigner(),
        SystemClock(),
        settings.profile.loop.model_copy(update={"period_ms": 1e-9}),  # every slot is 0 ns long
        taps=settings.taps,
        waves=settings.waves,
    )
    times_ns: list[int] = []
    with right_of_way():
        for episode in loop.run(range(_EPISODES), lambda: sum(times_ns) > _LONGEST_NS):
            if episode.failure:
                raise DeviceError(f"A trial episode failed. {episode.failure}")
            times_ns.append(sum(episode.stage_ns))
    return float(np.ceil(np.percentile(times_ns, 95) * _MARGIN / 1e5) / 10)
