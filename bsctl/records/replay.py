"""A record as the bench: to check a run at a desk, or to bring the learner back to its end."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bsctl._support.types import PhaseCodes
from bsctl.aligner import Aligner
from bsctl.codebook.shifts import Codebook
from bsctl.control.designers import Designer
from bsctl.control.loop import AnyBench, Episode, Loop
from bsctl.control.priority import right_of_way
from bsctl.errors import BsctlError, EpisodeError
from bsctl.hardware.bench import Outcome, Readings
from bsctl.hardware.profile import LoopSection
from bsctl.methods.base import Design
from bsctl.methods.engine import Engine
from bsctl.records.reader import Record
from bsctl.records.schema import Checkpoint


class MismatchError(BsctlError):
    def __init__(self, episode: int, what: str) -> None:
        super().__init__(f"Episode {episode} is the first that differs from the record: {what}.")
        self.episode = episode


class Playback(AnyBench, Designer):
    """Gives the loop what was measured, and each codebook at the moment that it took effect.

    If `strict`, codebooks are designed anew, and they and the beams must equal the record's.
    """

    def __init__(self, record: Record, first: int, strict: bool) -> None:
        self._strict = strict
        self._alignments, self._codebooks = record.alignments(first), record.codebooks(first)
        self._alignment, self._stored = next(self._alignments, None), next(self._codebooks, None)
        self._design: Design[Any] | None = None

    def prepare(self, engine: Engine) -> None:
        if self._stored and not self._design and engine.episodes == self._stored.designed_after:
            kept = None if self._strict else self._stored.codebook
            self._design = engine.design_for(engine.state(), kept)

    def ready(self, episode: int) -> Design[Any] | None:
        if self._stored is None or episode != self._stored.first_episode:
            return None
        if not (
            self._design
            and np.array_equal(self._design.codebook.codes, self._stored.codebook.codes)
        ):
            raise MismatchError(episode, "its probes")
        return self._design

    def taken(self) -> None:
        self._design, self._stored = None, next(self._codebooks, None)

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool:
        return True

    def probe(self, episode: int) -> Readings:
        if self._alignment is None or self._alignment.episode != episode:
            raise EpisodeError("It failed in the run.")
        self._expected, self._alignment = self._alignment, next(self._alignments, None)
        return Readings(self._expected.measurements)

    def apply(self, codes: PhaseCodes) -> Outcome:
        if self._strict and (wrong := np.count_nonzero(codes != self._expected.beam)):
            raise MismatchError(self._expected.episode, f"its beam, at {wrong} elements")
        return Outcome(0, None)

    def wire_bytes(self) -> None:
        return None

    def take_faults(self) -> list[str]:
        return []


class _StoppedClock:
    def now_ns(self) -> int:
        return 0

    def sleep_ns(self, duration_ns: int) -> None:
        return


def replay(record: Record, progress: Callable[[int], None]) -> None:
    """Run the whole record again. Raise `MismatchError` at the first probe or beam that differs."""
    aligner = record.settings.aligner(record.arrays)
    with right_of_way():
        for episode in _play(record, aligner.engine, record.checkpoint(latest=False), strict=True):
            progress(episode.number + 1)


def restored(record: Record) -> Aligner:
    """Return the aligner as it was after the record's last episode."""
    aligner = record.settings.aligner(record.arrays)
    with right_of_way():
        for _ in _play(record, aligner.engine, record.checkpoint(latest=True), strict=False):
            pass
    return aligner


def _play(record: Record, engine: Engine, start: Checkpoint, strict: bool) -> Iterator[Episode]:
    engine.restore(start.state)
    if start.designed_from and (stored := record.codebook_at(start.episode - 1)):
        engine.adopt(engine.design_for(start.designed_from, stored.codebook))
    playback = Playback(record, start.episode, strict)
    loop = Loop(engine, playback, playback, _StoppedClock(), LoopSection())
    return loop.run(range(start.episode, record.episodes))
