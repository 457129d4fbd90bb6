"""A record as the bench: to check a run at a desk, or to bring the learner back to its end."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.control.designers import Designer
from bsctl.control.episode import Episode
from bsctl.control.loop import Loop
from bsctl.control.priority import right_of_way
from bsctl.control.prober import AnyBench
from bsctl.errors import BsctlError, EpisodeError, InputError
from bsctl.hardware.bench import Outcome, RoundReadings
from bsctl.hardware.profile import LoopSection
from bsctl.hardware.replies import checked_taps
from bsctl.methods.engine import Engine
from bsctl.methods.own import Own
from bsctl.models.values import Design, State
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.opening import damaged, reading
from bsctl.records.origin import code_mark
from bsctl.records.reader import Record, StoredEpisode
from bsctl.records.sites import Learning
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import Visit


class MismatchError(BsctlError):
    """The method did not do what the record says that it did."""

    def __init__(self, record: Record, episode: int, what: str) -> None:
        super().__init__(
            f"Episode {episode} is the first that differs from the record: {what}.\n"
            + _likely_cause(record, episode)
        )
        self.episode = episode


def replay(
    record: Record, progress: Callable[[int], None], method: str | type | None = None
) -> None:
    """Run the whole record again. A user's own `method` must be named again.

    Raises:
        MismatchError: At the first probe or beam that differs.
    """
    engine = record.settings.aligner(record.arrays, method).engine
    with right_of_way():
        for number in _play(record, engine, record.checkpoint(latest=False), strict=True):
            progress(number + 1)


def restored(record: Record, method: str | type | None = None) -> Learning:
    """Return the aligner as it was after the record's last episode.

    The state of a user's own class is in no checkpoint, so it is played every episode, and must
    ask for the same probes again.
    """
    aligner = record.settings.aligner(record.arrays, method)
    is_own = isinstance(aligner.engine.method, Own)
    with right_of_way():
        for _ in _play(record, aligner.engine, record.checkpoint(latest=not is_own), is_own):
            pass
    return aligner


class Playback(AnyBench, Designer):
    """Gives the loop what was measured, and each codebook at the moment that it took effect.

    If `strict`, codebooks are designed anew, and they, the rounds and the beams must equal the
    record's. Otherwise an episode goes as far as its rounds agree with the record's.
    """

    def __init__(self, record: Record, engine: Engine, first: int, strict: bool) -> None:
        self._record, self._engine, self._strict = record, engine, strict
        self._codebooks = record.codebooks(first)
        self._next_codebook = next(self._codebooks, None)
        self._design: Design[Any] | None = None

    def begin(self, stored: StoredEpisode) -> None:
        self._stored, self._rounds_given = stored, 0

    def prepare(self, engine: Engine) -> None:
        coming = self._next_codebook
        if not coming or self._design:
            return
        if engine.episodes == coming.designed_after or self._stored.number == coming.first_episode:
            kept = None if self._strict else coming.codebook
            self._design = engine.design_for(engine.state(), kept)

    def ready(self, episode: int) -> Design[Any] | None:
        if self._next_codebook and self._design and episode == self._next_codebook.first_episode:
            if not np.array_equal(self._design.codebook.codes, self._next_codebook.codebook.codes):
                raise MismatchError(self._record, episode, "its probes")
            return self._design
        if not self._stored.began_probing:
            raise EpisodeError("It failed in the run.")
        return None

    def taken(self) -> None:
        self._design, self._next_codebook = None, next(self._codebooks, None)

    def visit(self, episode: int) -> Visit:
        if not self._stored.began_probing:
            raise EpisodeError("It failed in the run.")
        return self._stored.visit

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool:
        return True

    def run_round(self, episode: int, asked: Round, taps: bool) -> RoundReadings:
        stored = self._stored
        may_be_left_out = stored.ended_early and asked.optional  # a search may still follow it
        if self._rounds_given < len(stored.rounds):
            recorded, readings = stored.rounds[self._rounds_given]
            if stored.ended_early and not asked.number:  # the loop may have shortened it
                part, beams = asked.part[: len(recorded.part)], asked.beams[-len(recorded.beams) :]
                asked = replace(asked, part=part, beams=beams)
            if _is_same(asked, recorded):
                self._rounds_given += 1
                found = readings.measurements
                with reading(self._record.file):
                    checked_taps(found.taps, found.values, found.window, found.floor)
                return self._as_the_method_had_them(readings)
            if not may_be_left_out:
                self._differs(f"what its round {self._rounds_given + 1} measures")
        elif stored.beam is not None and not may_be_left_out:
            self._differs("it takes more rounds")
        raise EpisodeError("The run did not measure this round.")

    def apply_beam(self, episode: int, beam: Beam) -> Outcome:
        if self._stored.beam is None:
            raise EpisodeError("It failed in the run.")
        if self._rounds_given < len(self._stored.rounds):
            self._differs("it takes fewer rounds")
        if wrong := np.count_nonzero(beam.codes != self._stored.beam):
            self._differs(f"its beam, at {wrong} elements")
        return Outcome(0, None)

    def keep_alive_s(self) -> None:
        return None

    def keep_alive(self) -> None:
        return

    def wire_bytes(self) -> None:
        return None

    def take_faults(self) -> list[str]:
        return []

    def _as_the_method_had_them(self, readings: RoundReadings) -> RoundReadings:
        """Version 1 kept the phase of what a power-only method was given as magnitudes."""
        values = readings.measurements.values
        if self._engine.method.apparatus.feedback != "power" or values.dtype != complex:
            return readings
        return RoundReadings(Measurements.of_sums(np.abs(values[:, 0]).astype(complex)))

    def _differs(self, what: str) -> None:
        if self._strict:
            raise MismatchError(self._record, self._stored.number, what)


def _is_same(asked: Round, recorded: Round) -> bool:
    return (
        asked.part == recorded.part
        and len(asked.beams) == len(recorded.beams)
        and all(
            np.array_equal(ours.codes, theirs.codes)
            for ours, theirs in zip(asked.beams, recorded.beams, strict=True)
        )
    )


class _StoppedClock:
    def now_ns(self) -> int:
        return 0

    def sleep_ns(self, duration_ns: int) -> None:
        return


def _play(record: Record, engine: Engine, start: Checkpoint, strict: bool) -> Iterator[int]:
    """Play the episodes from `start` on, and yield the number of each."""
    _restore(record, engine, start)
    playback, settings = Playback(record, engine, start.episode, strict), record.settings
    loop = Loop(
        engine,
        bench=playback,
        designer=playback,
        clock=_StoppedClock(),
        timing=LoopSection(),
        taps=settings.taps,
        waves=settings.waves,
        visits=playback.visit,
    )
    for stored in record.stored_episodes(start.episode):
        playback.begin(stored)
        playback.prepare(engine)
        loop.play(Episode(stored.number, started_ns=0))
        yield stored.number


def _restore(record: Record, engine: Engine, checkpoint: Checkpoint) -> None:
    def restore(state: State) -> None:
        try:
            engine.restore(state)
        except InputError as error:
            raise damaged(record.file, f"in a checkpoint, {error}") from error

    stored = record.codebook_at(checkpoint.episode - 1)
    design = None
    if checkpoint.designed_from and stored:
        restore(checkpoint.designed_from)  # this fills in what an earlier version lacked
        design = engine.design_for(engine.state(), stored.codebook)
    restore(checkpoint.state)
    if design:
        engine.adopt(design)
        # Adopting changes the learner, but the checkpoint was taken after that had happened.
        engine.method.restore(checkpoint.state)


def _likely_cause(record: Record, episode: int) -> str:
    method = record.settings.method
    if record.settings.has_own_method:
        return (
            f"{method} must be the same code as in the run, and must draw its random numbers "
            "from the seed that it is given."
        )
    part = [part for part in record.parts() if part.first_episode <= episode][-1]
    if part.code_mark != code_mark():
        return (
            f"That is because it was recorded with another version of {method}, in bsctl "
            f"{part.package_version} on {part.started[:10]}. Replay it with the bsctl that made "
            "it. This one can still report on it, export it and resume it."
        )
    return (
        f"It was recorded with this very version of {method}. Either the record has been changed, "
        "or another processor, NumPy or Numba rounds differently."
    )
