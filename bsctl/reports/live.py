"""A run's progress. Frames that the terminal is too slow for are dropped."""

import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bsctl._support.processes import helper_process
from bsctl._support.text import printable
from bsctl.codebook.stored import index_of, is_stored
from bsctl.control.episode import Episode
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Tally
from bsctl.methods.engine import Engine
from bsctl.reports import dashboard
from bsctl.reports.dashboard import Frame
from bsctl.reports.describe import array_model, bench_name, loss_name
from bsctl.reports.live_users import Sighting

_FRAME_S, _LINE_S = 0.5, 2.0
_RECENT = 280  # episodes: four to each column of the curve
_RECENT_OF_USERS, _LONGEST_NAME = 540, 40  # so that a frame cannot fill its pipe
_STARTUP_S = 10

Offer = Callable[[Callable[[], Frame]], None]


@contextmanager
def live_view(
    settings: RunSettings, engine: Engine, tally: Tally
) -> Iterator[Callable[[Episode], None]]:
    """Show progress on standard error. Yield the function to call after each episode.

    That function never waits, and does little unless a frame is due.
    """
    if sys.stderr is None:  # it was closed before the program started, as under pythonw
        yield lambda episode: None
        return
    on_terminal = sys.stderr.isatty()
    progress = _Progress(settings, engine, tally, on_terminal)
    due = 0.0

    def show(episode: Episode) -> None:
        nonlocal due
        progress.add(episode)
        if (now := time.monotonic()) > due:
            due = now + (_FRAME_S if on_terminal else _LINE_S)
            offer(progress.frame)

    with _dashboard() if on_terminal else _plain_lines() as offer:
        yield show


class _Progress:
    """What the recent episodes gave."""

    def __init__(
        self, settings: RunSettings, engine: Engine, tally: Tally, on_terminal: bool
    ) -> None:
        self._settings, self._engine, self._tally = settings, engine, tally
        self._on_terminal = on_terminal
        self._recent_db: deque[float] = deque(maxlen=_RECENT)
        self._is_loss = False
        self._beam_deg: tuple[float, float] | None = None
        self._trouble = ""
        self._stored_beams: deque[int] = deque(maxlen=_RECENT)
        self._sightings: deque[Sighting] = deque(maxlen=_RECENT_OF_USERS)

    def add(self, episode: Episode) -> None:
        if episode.failure or episode.faults:
            self._trouble = f"episode {episode.number}: {episode.failure or episode.faults[-1]}"
        if done := episode.alignment:
            loss_db = done.outcome.loss_db
            self._is_loss = loss_db is not None
            self._recent_db.append(done.outcome.power_db if loss_db is None else loss_db)
            self._beam_deg = done.decision.azimuth_deg, done.decision.elevation_deg
            if is_stored(beam := done.decision.beam):
                self._stored_beams.append(index_of(beam.codes))
            elif self._on_terminal and episode.visit.user is not None:
                name = str(episode.visit.user)[-_LONGEST_NAME:]
                azimuth, elevation = self._beam_deg
                angle = azimuth if self._settings.profile.array.shape[1] > 1 else elevation
                searched = done.decision.search is not None
                self._sightings.append((name, float(angle), done.outcome.power_db, searched))

    def frame(self) -> Frame:
        settings, engine, tally = self._settings, self._engine, self._tally
        status = engine.method.array_status() if self._on_terminal else None
        # A prior lies over the beams of a regular grid, which say nothing of another array's users.
        is_grid = status is None or status.model.startswith("grid")
        has_map = self._on_terminal and engine.has_design and is_grid and not self._sightings
        has_map &= not settings.profile.array.beams
        return Frame(
            title=f"{settings.method} on {bench_name(settings)}",
            episodes=tally.episodes,
            total=None if settings.forever else settings.episodes,
            missed=tally.misses,
            failed=tally.episodes - tally.completed,
            faults=tally.faults,
            stages=tally.stages() if self._on_terminal else {},
            recent_db=list(self._recent_db),
            quantity=loss_name(settings.scores_band) if self._is_loss else "received power",
            geometry=settings.profile.array.geometry,
            prior=dashboard.coarse(engine.design.prior) if has_map else None,
            beam_deg=self._beam_deg,
            array_model=array_model(status.model, status.fit) if status else "",
            trouble=self._trouble or (status and status.warning) or "",
            sightings=list(self._sightings),
            stored_beams=list(self._stored_beams),
            book_size=settings.profile.array.beams or 0,
        )


@contextmanager
def _dashboard() -> Iterator[Offer]:
    """Drawing holds the interpreter for milliseconds, so it has a process of its own."""
    with helper_process(dashboard.draw) as pipe:
        with suppress(EOFError, OSError):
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
                print(printable(frame.line()), file=sys.stderr, flush=True)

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
