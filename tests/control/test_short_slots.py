"""Following cars on a bench so slow that a slot holds two measurements, on a fake clock."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from bsctl import run
from bsctl.control.designers import Redesigner
from bsctl.hardware.bench import Bench
from bsctl.methods.adaptive.track import Track
from bsctl.records import load_record
from tests.control.fakes import MS, FakeClock

REQUEST_MS, MEASUREMENT_MS, PERIOD_MS = 1.5, 1.3, 5


@pytest.fixture
def slow_run(monkeypatch):
    """Return a function that runs so, and gives the record and the requests of each episode."""
    clock, measure = FakeClock(), Bench._run
    monkeypatch.setattr("bsctl.control.timed.SystemClock", lambda: clock)
    monkeypatch.setattr("bsctl.control.timed.designer_for", lambda *_: nullcontext(Redesigner()))

    def slowly(episodes, period_ms=PERIOD_MS, is_heard=lambda episode: True):
        def timed(bench, episode, asked, taps):
            requests[episode] += 1
            clock.now += round((REQUEST_MS + MEASUREMENT_MS * len(asked)) * MS)
            found, samples = measure(bench, episode, asked, taps)
            if not is_heard(episode):
                noise = rng.normal(size=(*found.values.shape, 2)) @ [0.03, 0.03j]
                found = replace(found, values=noise)
            return found, samples

        requests, rng = np.zeros(episodes, int), np.random.default_rng(0)
        monkeypatch.setattr(Bench, "_run", timed)
        options = {"track": True, "feedback": "cfo", "period_ms": period_ms, "out": "run"}
        run("sim-traffic", episodes=episodes, **options)
        return load_record("run"), requests

    return slowly


def test_tracked_episodes_fit_and_only_searches_are_late(slow_run, bsctl):
    record, requests = slow_run(500)
    tracked, later = record["tracked"], slice(100, None)
    assert tracked.mean() > 0.97
    assert record["missed"][~tracked].all()  # a search is finished, although no slot can hold one
    assert not record["cut_short"][~tracked][0]
    assert (record["missed"] & tracked)[later].mean() < 0.01
    assert 0 < record["cut_short"][later].mean() < 0.05
    assert np.mean(requests[tracked] == 1) > 0.99
    assert record["loss_db"].mean() < 0.15
    assert bsctl("replay", "run").code == 0


def test_looks_that_never_fit_do_not_take_the_scouts_turns(slow_run):
    record, _ = slow_run(200, period_ms=4.5)
    assert record["cut_short"].mean() < 0.25
    assert record["tracked"].mean() > 0.95


def test_an_absent_user_does_not_make_every_episode_late(slow_run):
    record, _ = slow_run(60, period_ms=30, is_heard=lambda episode: not 20 <= episode < 45)
    assert record["missed"][20:23].all()
    assert not record["missed"][25:45].any()
    assert record["loss_db"][-5:].mean() < 0.5


def test_a_search_replays_after_a_round_that_was_left_out(slow_run, bsctl, monkeypatch):
    monkeypatch.setattr("bsctl.methods.adaptive.following.FAR_DB", 0)  # each fix is to be confirmed
    monkeypatch.setattr(Track, "suspects_rival", lambda track: track.turn == 3)
    record, _ = slow_run(30)
    assert (record["cut_short"] & (record["search"] == "stronger path")).any()
    assert bsctl("replay", "run").code == 0
