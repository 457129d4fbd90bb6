import errno
import fcntl
import os
import signal
import sqlite3
import sys
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bsctl as library
from bsctl import EpisodeError, InputError, StorageError
from bsctl._support.processes import helper_ids
from bsctl.control.designers import Redesigner
from bsctl.hardware.bench import Bench
from bsctl.records import backlog, load_record, recording, store, writer
from bsctl_drivers.sim import Simulator
from tests.records.common import FREE, assert_same, recorded, small


@given(st.lists(st.integers(0, 200), max_size=12), st.integers(8, 900))
def test_the_backlog_keeps_order_and_its_bound_with_items_of_any_size(sizes, room):
    memory, taken = memoryview(bytearray(64 + room)), []
    taker = backlog.Taker(memory)
    sender = backlog.Sender(memory, wait=lambda _: taken.extend(taker.take(settle=bool)))
    items = [np.arange(size) for size in sizes]
    for item in items:
        sender.put(item)
    taken += taker.take(settle=bool)
    assert [item.tolist() for item in taken] == [item.tolist() for item in items]


def test_a_free_run_waits_for_a_stalled_disk_and_loses_nothing(bsctl, monkeypatch):
    def stalled_insert(database, items):
        assert loop_waits.wait(60)
        insert(database, items)

    def wait_for_room(recorder, waits):
        if waits > recording._MOST_TIMED_WAITS:
            loop_waits.set()
        wait(recorder, waits)

    command = "run", *small(), *FREE, "--raw-samples", "--episodes", 30
    bsctl(*command, "--out", "whole")
    loop_waits, insert, wait = threading.Event(), store._insert, recording.Recorder._wait_for_room
    monkeypatch.setattr(backlog, "MOST_BYTES", 300_000)
    monkeypatch.setattr(store, "FLUSH_S", 0.01)
    monkeypatch.setattr(recording, "_WAIT_S", 0.001)
    monkeypatch.setattr(store, "_insert", stalled_insert)
    monkeypatch.setattr(recording.Recorder, "_wait_for_room", wait_for_room)
    assert bsctl(*command, "--out", "run").code == 0
    assert_same("whole", "run")


def test_a_timed_run_ends_once_its_backlog_is_full(monkeypatch):
    def stop_the_writer(episode):
        if episode.episode == 3:
            os.kill(*helper_ids(), signal.SIGSTOP)

    def wait_for_room(recorder, waits):
        try:
            wait(recorder, waits)
        except StorageError:
            os.kill(*helper_ids(), signal.SIGCONT)
            raise

    wait = recording.Recorder._wait_for_room
    monkeypatch.setattr(recording.Recorder, "_wait_for_room", wait_for_room)
    monkeypatch.setattr(backlog, "MOST_BYTES", 300_000)
    options = {"method": "exhaustive", "period_ms": 1, "episodes": 10**4, "out": "run"}
    with pytest.raises(StorageError, match="does not keep up"):
        library.run(small()[1], on_episode=stop_the_writer, **options)
    assert 4 < (kept := recorded()) < 1000
    assert library.run(resume="run", episodes=kept + 5, period_ms=0).episodes == kept + 5


def test_a_run_that_is_killed_during_a_design_resumes_as_if_it_had_gone_on(bsctl, monkeypatch):
    class Slow(Redesigner):
        def ready(self, episode):
            return super().ready(episode) if episode == 0 or episode % 25 >= 5 else None

    def add_checkpoint(recorder, checkpoint):
        if checkpoint.episode < 30:  # the later ones are lost in the kill
            unpatched(recorder, checkpoint)

    monkeypatch.setattr("bsctl.control.designers.Redesigner", Slow)
    monkeypatch.setattr(recording, "CHECKPOINT_NS", 0)
    command, unpatched = ("run", *small(), *FREE), recording.Recorder.add_checkpoint
    bsctl(*command, "--episodes", 45, "--out", "whole")
    assert load_record("whole")["codebook_first_episode"].tolist() == [0, 30]
    with monkeypatch.context() as patch:
        patch.setattr(recording.Recorder, "add_checkpoint", add_checkpoint)
        bsctl(*command, "--episodes", 35, "--out", "run")
    bsctl("run", "--resume", "run", "--episodes", 45)
    assert_same("whole", "run")


def test_a_timed_run_ends_if_its_writer_is_killed():
    def kill_the_writer(episode):
        if episode.episode == 3:
            os.kill(*helper_ids(), 9)

    options = {"method": "exhaustive", "period_ms": 5, "episodes": 10**6, "out": "run"}
    with pytest.raises(StorageError, match="has ended"):
        library.run(small()[1], on_episode=kill_the_writer, **options)
    assert recorded() <= 4


@pytest.mark.parametrize(
    "holding",
    [
        "BEGIN; SELECT * FROM episodes",
        "BEGIN IMMEDIATE",
        "PRAGMA journal_mode = WAL; BEGIN IMMEDIATE",
    ],
)
def test_nothing_is_probed_while_another_program_holds_the_record(bsctl, monkeypatch, holding):
    bsctl("run", *small(), *FREE, "--episodes", 5, "--out", "run")
    monkeypatch.setattr(store, "BUSY_S", 0.05)
    with closing(sqlite3.connect("run/run.sqlite")) as other, monkeypatch.context() as patch:
        other.executescript(holding)
        patch.setattr(Bench, "run_round", lambda *_: pytest.fail("It probed."))
        result = bsctl("run", "--resume", "run", "--episodes", 500)
    assert result.code == 2
    assert "Another program has the record" in result.err
    assert bsctl("run", "--resume", "run", "--episodes", 9).code == 0
    assert recorded() == 9


def test_a_receiver_that_dies_in_a_free_run_ends_it_with_its_own_reason(bsctl, monkeypatch):
    def dying(bench, episode, asked, taps):
        if episode >= 10:
            raise EpisodeError("The analyser on /dev/tty\udcff is silent.")
        return alive(bench, episode, asked, taps)

    alive = Bench.run_round
    monkeypatch.setattr(Bench, "run_round", dying)
    monkeypatch.setattr("bsctl.control.loop.PATIENCE_NS", 200_000_000)
    result = bsctl("run", *small(), *FREE, "--episodes", 4000, "--out", "run")
    assert (result.code, "is silent" in result.err) == (1, True)
    assert 2 <= load_record("run")["failed"].sum() <= 10


def test_the_lock_for_windows_keeps_a_second_run_out(monkeypatch):
    """The stand-in raises what Microsoft documents for `_locking`: EACCES if it is locked."""

    def locking(handle, mode, count):
        try:
            fcntl.flock(handle, mode)
        except BlockingIOError:
            raise OSError(errno.EACCES, "Permission denied") from None

    modes = {"LK_NBLCK": fcntl.LOCK_EX | fcntl.LOCK_NB, "LK_UNLCK": fcntl.LOCK_UN}
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, **modes))
    monkeypatch.setattr(writer, "sys", SimpleNamespace(platform="win32"))
    for _ in range(2):
        with writer.locked(Path("run")), pytest.raises(InputError, match="Another bsctl"):
            writer.locked(Path("run")).__enter__()
    assert Path("run/.run.lock").exists()


def test_a_driver_may_fill_the_same_array_in_every_episode(bsctl, monkeypatch):
    def in_one_array(*arguments):
        values = run_round(*arguments)
        reused[: len(values)] = values
        return reused[: len(values)]

    command = "run", *small(), *FREE, "--no-taps", "--episodes", 20
    bsctl(*command, "--out", "whole")
    reused, run_round = np.zeros(12, np.complex64), Simulator.run_round
    monkeypatch.setattr(Simulator, "run_round", in_one_array)
    bsctl(*command, "--out", "run")
    assert_same("whole", "run")
