"""The loop on the system's clock, with all that helps it to hold its period."""

from collections.abc import Callable, Generator
from contextlib import ExitStack

from bsctl._support.processes import helper_ids
from bsctl.control.clock import SystemClock, never
from bsctl.control.designers import designer_for
from bsctl.control.episode import Episode
from bsctl.control.loop import Loop
from bsctl.control.priority import own_core, right_of_way
from bsctl.control.prober import AnyBench
from bsctl.control.realtime import real_time
from bsctl.control.settings import RunSettings
from bsctl.methods.engine import Engine


def timed_episodes(
    settings: RunSettings,
    engine: Engine,
    bench: AnyBench,
    first: int = 0,
    should_stop: Callable[[], bool] = never,
) -> Generator[tuple[Episode, bool], None, None]:
    """Yield each episode, and whether no design is under way. Close this to restore the process."""
    timing, last = settings.profile.loop, settings.last_episode
    with ExitStack() as stack:
        stack.enter_context(right_of_way())
        designer = stack.enter_context(
            designer_for(engine, timing.period_ms, last - first, urgent=settings.realtime)
        )
        if timing.period_ms:
            stack.enter_context(own_core(helper_ids() + designer.thread_ids))
        govern = stack.enter_context(real_time(timing.period_ms)) if settings.realtime else never
        loop = Loop(
            engine, bench, designer, SystemClock(), timing, taps=settings.taps, waves=settings.waves
        )
        for episode in loop.run(range(first, last), should_stop):
            yield episode, designer.idle
            govern()
