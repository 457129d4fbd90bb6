"""A run: the loop on a bench, with its record."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bsctl._support.bundle import Arrays
from bsctl.aligner import Aligner
from bsctl.control.designers import real_time
from bsctl.control.loop import Episode, Loop
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.bench import Bench
from bsctl.records import writer
from bsctl.records.reader import open_record
from bsctl.records.replay import restored
from bsctl.records.schema import Checkpoint
from bsctl.records.sites import load_site

CHECKPOINT_S = 2.0  # a resumed run replays no more than this


@dataclass
class Run:
    folder: Path
    settings: RunSettings
    aligner: Aligner
    tally: Tally
    done: int = 0

    def episodes(
        self, bench: Bench, stopping: Callable[[], bool] = bool
    ) -> Generator[Episode, None, None]:
        """Run to the last episode, or until `stopping`. Each is recorded before it is yielded."""
        engine, timing = self.aligner.engine, self.settings.profile.loop
        with (
            real_time(timing.period_ms) as (designer, clock),
            closing(writer.Recorder(self.folder, self.settings, clock.give_way)) as recorder,
        ):
            loop, checkpoint_at = Loop(engine, bench, designer, clock, timing), 0.0
            if self.done == self.settings.episodes:
                return
            try:
                for episode in loop.run(range(self.done, self.settings.episodes), stopping):
                    self.done += 1
                    recorder.add(episode)
                    self.tally.add(Facts.of(episode))
                    # A design under way began from a state that a checkpoint would not hold.
                    if designer.idle and time.monotonic() > checkpoint_at:
                        checkpoint_at = time.monotonic() + CHECKPOINT_S
                        recorder.add(Checkpoint.of(engine, self.done))
                    yield episode
            except DeviceError:
                recorder.add(Checkpoint.of(engine, self.done))
                raise
            recorder.add(Checkpoint.of(engine, self.done))


def fresh_aligner(settings: RunSettings, arrays: Arrays) -> Aligner:
    aligner = settings.aligner(arrays)
    if settings.site and settings.site.exists():
        load_site(aligner, settings.site)
    return aligner


@contextmanager
def started(folder: Path, settings: RunSettings, arrays: Arrays) -> Iterator[Run]:
    aligner = fresh_aligner(settings, arrays)
    with writer.locked(folder):
        writer.create(folder, settings, arrays, Checkpoint.of(aligner.engine, 0))
        yield Run(folder, settings, aligner, Tally(settings.profile.loop.budgets_ms))


@contextmanager
def resumed(folder: Path, settings: RunSettings) -> Iterator[Run]:
    with writer.locked(folder):
        with open_record(folder) as record:
            if record.episodes > settings.episodes:
                raise InputError(
                    f"{folder} has {record.episodes} episodes already; --episodes counts them too."
                )
            run = Run(folder, settings, restored(record), record.tally(), record.episodes)
        yield run
