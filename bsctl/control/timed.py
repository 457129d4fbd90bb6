"""The loop on the system's clock, with all that helps it to hold its period."""

from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext

from bsctl.control.clock import SystemClock, never
from bsctl.control.designers import designer_for
from bsctl.control.episode import Episode
from bsctl.control.loop import Loop
from bsctl.control.priority import own_core, right_of_way
from bsctl.control.prober import AnyBench
from bsctl.control.realtime import real_time
from bsctl.control.settings import RunSettings
from bsctl.control.visits import VisitOf, strangers
from bsctl.methods.adaptive import Adaptive, compile_tracking
from bsctl.methods.engine import Engine


def timed_episodes(
    settings: RunSettings,
    engine: Engine,
    bench: AnyBench,
    first: int = 0,
    should_stop: Callable[[], bool] = never,
    helper_ids: Sequence[int] = (),
    around_loop: Callable[[], AbstractContextManager[object]] = nullcontext,
    visits: VisitOf = strangers,
) -> Generator[tuple[Episode, bool], None, None]:
    """Yield each episode, and whether no design is under way. Close this to restore the process.

    Args:
        helper_ids: Further processes to keep off the loop's core.
        around_loop: Makes a context that ends with the loop, before any helper is waited for.
    """
    timing, last = settings.profile.loop, settings.last_episode
    if isinstance(engine.method, Adaptive) and (settings.track or settings.positions):
        compile_tracking()
    with ExitStack() as stack:
        stack.enter_context(right_of_way())
        designer = stack.enter_context(designer_for(engine, timing.period_ms, last - first))
        if timing.period_ms:
            ids = (*helper_ids, designer.process_id, designer.thread_id)
            stack.enter_context(own_core([task for task in ids if task]))
        governors = []
        if settings.realtime:
            governors = stack.enter_context(real_time(timing.period_ms, designer.process_id))
        taps, waves = settings.taps, settings.waves
        loop = Loop(engine, bench, designer, SystemClock(), timing, taps, waves, visits)
        stack.enter_context(around_loop())
        for episode in loop.run(range(first, last), should_stop):
            yield episode, designer.idle
            for governor in governors:
                governor.check()
