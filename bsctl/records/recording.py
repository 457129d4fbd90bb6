"""Running the loop into a record, without making it wait for the disk."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar, cast

from bsctl._support.processes import started_helper
from bsctl.control.clock import never
from bsctl.control.episode import Episode
from bsctl.control.prober import AnyBench
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.control.timed import timed_episodes
from bsctl.control.visits import VisitOf, strangers
from bsctl.errors import DeviceError, StorageError
from bsctl.methods.engine import Engine
from bsctl.records import store
from bsctl.records.backlog import Sender, backlog_for_process, backlog_for_thread
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.origin import new_part
from bsctl.records.rows import rows_of

Result = TypeVar("Result")

CHECKPOINT_NS = 2_000_000_000  # a resumed run replays about this much
# A timed loop wakes with cold caches, so the first episode that it queues costs far more than the
# next. It therefore holds some back, but only as many as take a small part of a period to queue.
_LEAST_AT_ONCE, _AT_ONCE_A_MS = 8, 4
_HELD_NS = 100_000_000  # at most; the writer is asked as often whether it has failed
_WAIT_S, _MOST_TIMED_WAITS = 0.01, 100
_PATIENCE_S = 30.0  # for a disk that does not answer


def recorded_episodes(
    folder: Path,
    settings: RunSettings,
    engine: Engine,
    bench: AnyBench,
    tally: Tally,
    should_stop: Callable[[], bool] = never,
    around_loop: Callable[[], AbstractContextManager[object]] = nullcontext,
    visits: VisitOf = strangers,
) -> Generator[Episode, None, None]:
    """Run the episodes that `tally` lacks, and yield each once it is on its way to the record.

    The caller holds `locked(folder)`, and closes this generator. `tally` gets each episode when the
    record does, so it may be a few behind until then.

    Nothing is probed before the record has taken a first change. However the run ends, the record
    is closed whole. An episode in which the method raised an exception is not part of it.
    `timed_episodes` explains the rest.
    """
    first = tally.episodes
    with _recorder(folder, settings, tally) as (recorder, writer_ids):
        if first >= settings.last_episode:
            return
        done, checkpoint_due_ns = first, 0
        episodes = timed_episodes(
            settings, engine, bench, first, should_stop, writer_ids, around_loop, visits
        )
        try:
            with closing(episodes):
                for episode, designer_is_idle in episodes:
                    recorder.add(episode)
                    done += 1
                    # A design under way began from a state that a checkpoint would not hold.
                    if designer_is_idle and episode.started_ns > checkpoint_due_ns:
                        checkpoint_due_ns = episode.started_ns + CHECKPOINT_NS
                        recorder.add_checkpoint(Checkpoint.of(engine, done))
                    yield episode
        except (DeviceError, GeneratorExit):  # these leave the learner between two episodes
            recorder.add_checkpoint(Checkpoint.of(engine, done))
            raise
        recorder.add_checkpoint(Checkpoint.of(engine, done))


def written_in_time(write: Callable[[], Result], what: str, advice: str) -> Result:
    """Return or raise what `write` does. It runs on a thread that can be left behind.

    Raises:
        StorageError: If the disk has stalled. The message names `what`, and ends with `advice`.
    """
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(write())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=attempt, name=what, daemon=True).start()
    except RuntimeError:  # Python is exiting, and starts no more threads.
        attempt()
    if not wait([outcome], _PATIENCE_S).done:
        raise _stall(what, advice)
    return outcome.result()


def _stall(what: str, advice: str) -> StorageError:
    return StorageError(f"The disk has taken nothing for {what} for {_PATIENCE_S:g} s. {advice}")


class Recorder:
    """Queues episodes for the writer. If the queue is full, a timed run ends within a second.

    Raises:
        StorageError: From any method, once the writer has failed.
    """

    def __init__(
        self,
        folder: Path,
        settings: RunSettings,
        tally: Tally,
        pipe: Connection,
        backlog: memoryview,
    ) -> None:
        self._folder, self._settings, self._tally, self._pipe = folder, settings, tally, pipe
        self._sender = Sender(backlog, self._wait_for_room)
        self._clock_offset_ns = time.time_ns() - time.perf_counter_ns()
        self._at_once = max(_LEAST_AT_ONCE, _AT_ONCE_A_MS * settings.profile.loop.period_ms)
        self._due_ns = 0
        self._held: list[Episode] = []
        self._has_ended = False
        self._await_reply()

    def add(self, episode: Episode) -> None:
        self._held.append(episode)
        if is_due := episode.started_ns >= self._due_ns:
            self._due_ns = episode.started_ns + _HELD_NS
            self._raise_if_failed(0)
        if is_due or len(self._held) >= self._at_once:
            self._send_held()

    def add_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._send_held()
        self._sender.put([store.CheckpointRow(checkpoint.episode, checkpoint.arrays())])

    def close(self) -> None:
        """Wait until all that was queued is in the file."""
        if self._has_ended:
            return
        try:
            self._send_held()
        finally:  # if the queue was full, what it holds is still worth waiting for
            if not self._has_ended:
                with suppress(OSError):  # a writer that has ended has left its reason in the pipe
                    self._pipe.send("finish")
                self._await_reply()

    def _send_held(self) -> None:
        held, self._held, rows = self._held, [], []
        for episode in held:
            self._tally.add(Facts.of(episode))
            time_s = (episode.started_ns + self._clock_offset_ns) / 1e9
            # A plain tuple is pickled in half the time, since no class has to be looked up.
            rows.append(tuple(rows_of(episode, time_s, self._settings.raw_samples)))
        if rows:  # after a failure, any further item would pass off a torn one as whole
            self._sender.put(rows)

    def _wait_for_room(self, waits: int) -> None:
        self._raise_if_failed(_WAIT_S)
        if waits * _WAIT_S >= _PATIENCE_S:
            raise self._stalled()
        if self._settings.profile.loop.period_ms and waits >= _MOST_TIMED_WAITS:
            raise StorageError(
                f"The disk does not keep up with the record in {self._folder}, which is intact.\n"
                "Go on with --resume on a faster disk, or with a longer --period-ms."
            )

    def _stalled(self) -> StorageError:
        self._has_ended = True
        return _stall(
            f"the record in {self._folder}",
            "What was written before is intact.\nOnce the disk answers, go on with --resume.",
        )

    def _raise_if_failed(self, wait_s: float) -> None:
        try:
            has_replied = self._pipe.poll(wait_s)
        except OSError:
            has_replied = True
        if has_replied:
            self._await_reply()

    def _await_reply(self) -> None:
        try:
            error = self._pipe.recv() if self._pipe.poll(_PATIENCE_S) else self._stalled()
        except (EOFError, OSError):
            error = StorageError(
                f"The process that writes the record in {self._folder} has ended. "
                "What was written before is intact. Go on with --resume."
            )
        if error:
            self._has_ended = True
            raise error


@contextmanager
def _recorder(
    folder: Path, settings: RunSettings, tally: Tally
) -> Iterator[tuple[Recorder, list[int]]]:
    """Open the record for further episodes, and upgrade it if it has an earlier version.

    For a timed run the writer is a process, since a thread would hold the loop's interpreter.
    Its id is yielded too.
    """
    job = folder, new_part(tally.episodes, settings)
    with ExitStack() as stack:
        if settings.profile.loop.period_ms:
            shared = backlog_for_process()
            helper = stack.enter_context(started_helper(store.serve_as_process, shared, *job))
            backlog, pipe, ids = shared.view, helper.pipe, [helper.process.pid]
        else:
            backlog, ids = backlog_for_thread(), []
            pipe = stack.enter_context(_helper_thread(store.serve, backlog, *job))
        yield stack.enter_context(closing(Recorder(folder, settings, tally, pipe, backlog))), ids


@contextmanager
def _helper_thread(target: Callable[..., None], *arguments: Any) -> Iterator[Connection]:
    ours, theirs = Pipe()
    thread = threading.Thread(
        target=target, args=(theirs, *arguments), name="recorder", daemon=True
    )
    thread.start()
    try:
        yield cast(Any, ours)
    finally:
        ours.close()
        thread.join(_PATIENCE_S / 10)
