"""A run's progress. Frames that the terminal is too slow for are dropped."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bsctl._support.processes import helper_process
from bsctl._support.text import printable
from bsctl.control.loop import Episode
from bsctl.records.runs import Run
from bsctl.reports import dashboard
from bsctl.reports.dashboard import Frame

_FRAME_S, _LINE_S = 0.5, 2.0
_RECENT = 200
_STARTUP_S = 10

Offer = Callable[[Callable[[], Frame]], None]


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def live_view(run: Run, quiet: bool = False) -> Iterator[Callable[[Episode], None]]:
    """Yield the function to call after each episode. It never waits."""
    if quiet:
        yield lambda episode: None
        return
    on_terminal = sys.stderr.isatty()
    due, trouble = 0.0, ""

    def frame() -> Frame:
        engine, settings = run.aligner.engine, run.settings
        prior = dashboard.coarse(engine.design.prior) if on_terminal and engine.has_design else None
        title = f"{settings.method} on {settings.profile.name}"
        geometry, summary = settings.profile.array.geometry, run.tally.summary(_RECENT)
        return Frame(title, settings.episodes, summary, geometry, prior, trouble)

    def show(episode: Episode) -> None:
        nonlocal due, trouble
        if episode.failure or episode.faults:
            trouble = f"episode {episode.number}: {episode.failure or episode.faults[-1]}"
        if (now := time.monotonic()) > due:
            due = now + (_FRAME_S if on_terminal else _LINE_S)
            offer(frame)

    with _dashboard() if on_terminal else _plain_lines() as offer:
        yield show
    if trouble:
        say(f"The last trouble was in {trouble}")


@contextmanager
def _dashboard() -> Iterator[Offer]:
    """Drawing holds the interpreter for milliseconds, so it has a process of its own."""
    with helper_process(dashboard.draw) as pipe:
        pipe.poll(_STARTUP_S)

        def offer(frame: Callable[[], Frame]) -> None:
            with suppress(EOFError, OSError):
                if pipe.poll() and pipe.recv():  # it asks for each frame
                    pipe.send(frame())

        yield offer


@contextmanager
def _plain_lines() -> Iterator[Offer]:
    frames: queue.Queue[Frame | None] = queue.Queue(1)

    def write() -> None:
        with suppress(OSError, ValueError):
            while frame := frames.get():
                say(frame.line())

    def offer(frame: Callable[[], Frame]) -> None:
        if frames.empty():
            frames.put(frame())

    thread = threading.Thread(target=write, name="progress", daemon=True)
    thread.start()
    try:
        yield offer
    finally:
        with suppress(queue.Full):
            frames.put(None, timeout=1)
            thread.join(1)
