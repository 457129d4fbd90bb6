import json
import random
import re
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from bsctl import EpisodeError
from bsctl.hardware.bench import Bench
from bsctl.records import load_record
from tests.records.common import FREE, STEPWISE, assert_same, recorded, released, small, sql
from tests.support import profile, saved, start, wait_for

OWN = """
import numpy as np

class Drifting:
    def __init__(self, shape, probes, seed, **rest):
        self.rng, self.shape, self.calls = np.random.default_rng(SEED), shape, 0

    def align(self, measure):
        self.calls += 1
        if self.calls == RAISES_AT:
            raise ZeroDivisionError("mine")
        for _ in range(2):
            probes = np.exp(7j * self.rng.random((3, *self.shape)))
            best = probes[np.abs(measure(probes)).argmax()]
        return best
"""


def own_method(seed="seed", raises_at=None):
    Path("own.py").write_text(OWN.replace("SEED", seed).replace("RAISES_AT", str(raises_at)))
    return "--method", "own.py:Drifting"


@pytest.fixture
def faulty(monkeypatch):
    """Make the bench fail now and then, at every step, by the episode's number alone."""

    def failing(name, fails):
        def step(bench, episode, *rest):
            if fails(episode, *rest):
                raise EpisodeError("It is garbled.")
            return works(bench, episode, *rest)

        works = getattr(Bench, name)
        monkeypatch.setattr(Bench, name, step)

    failing("run_round", lambda episode, asked, taps: episode % 11 == asked.number + 1)
    failing("apply_beam", lambda episode, beam: episode % 13 == 12)


@pytest.mark.parametrize(
    ("probes", "options"),
    [
        (12, ()),
        ("auto", ()),
        (12, ("--feedback", "power")),
        (12, ("--method", "regularized", "--schedule", "40,30,10")),
        (12, ("--method", "top-beams")),
    ],
)
def test_a_resumed_run_is_the_same_as_a_whole_one_and_replays(bsctl, probes, options):
    command = "run", *small(probes), *FREE, *options
    whole = bsctl(*command, "--episodes", 120, "--out", "whole")
    bsctl(*command, "--episodes", 62, "--out", "run")
    resumed = bsctl("run", "--resume", "run", "--episodes", 120, *FREE)
    assert_same("whole", "run")
    whole, resumed = json.loads(whole.out), json.loads(resumed.out)
    for key in whole.keys() - {"stages", "record"}:
        assert resumed[key] == whole[key], key
    assert bsctl("replay", "run").code == 0
    assert [file.name for file in Path("run").iterdir()] == ["run.sqlite"]


def test_an_array_that_is_being_learned_resumes_and_replays(bsctl):
    errors = {"phase_error_deg": 60, "gain_error_db": 1.5}
    bench = saved(profile("sim-32x32", shape=(8, 8), snr_db=20, impairments=errors))
    command = "run", "--profile", bench, "--probes", 16, *FREE
    bsctl(*command, "--episodes", 420, "--out", "whole")
    bsctl(*command, "--episodes", 310, "--out", "run")
    assert load_record("run")["array_model"] != "grid"
    bsctl("run", "--resume", "run", "--episodes", 420, *FREE)
    assert_same("whole", "run")
    assert bsctl("replay", "run").code == 0


@pytest.mark.usefixtures("faulty")
@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("own", [False, True])
def test_rounds_faults_and_a_learner_that_designs_change_resume_and_replay(bsctl, own, killed):
    method = own_method() if own else STEPWISE
    command = "run", *small(12 if own else "auto"), *FREE, *method
    assert bsctl(*command, "--episodes", 120, "--out", "whole").code == 0
    bsctl(*command, "--episodes", 70, "--out", "run")
    if killed:
        sql("DELETE FROM checkpoints WHERE episode > 0")
    assert bsctl("run", "--resume", "run", "--episodes", 120, *method).code == 0
    assert_same("whole", "run")
    run = load_record("run")
    assert run["failed"].any()
    assert own or (run["round_lost"].any() and set(run["rounds"]) == {0, 1, 2, 3, 4})
    assert bsctl("replay", "run", *method).code == 0
    assert "name it again" in bsctl("replay", "run").err


def test_rounds_that_had_no_time_replay(bsctl, monkeypatch):
    chance = random.Random(0)
    monkeypatch.setattr("bsctl.control.pace.Pace.fits", lambda *_: chance.random() < 0.7)
    options = *small("auto"), *STEPWISE, "--period-ms", 1, "--episodes", 80, "--out", "run"
    assert bsctl("run", *options, "--quiet").code == 0
    assert 10 < load_record("run")["cut_short"].sum() < 70
    assert bsctl("replay", "run", *STEPWISE).code == 0


def test_a_first_round_that_was_shortened_replays(bsctl, monkeypatch):
    monkeypatch.setattr("bsctl.control.pace.Pace.probes_that_fit", lambda _, wanted, left: 3)
    monkeypatch.setattr("bsctl.control.pace.Pace.fits", lambda *_: True)
    bsctl("run", *small("auto"), "--period-ms", 1, "--episodes", 25, "--out", "run", "--quiet")
    run = load_record("run")
    assert run["cut_short"].all()
    assert (np.sum(run["measurement_round"] == 0, axis=1) == 3).all()
    assert bsctl("replay", "run").code == 0
    sql("UPDATE episodes SET cut_short = 0")
    assert "its round 1" in bsctl("replay", "run").err


def test_an_exception_in_a_users_method_leaves_a_whole_record_that_resumes(bsctl):
    command = "run", *small(), *FREE, "--episodes", 30
    result = bsctl(*command, *own_method(raises_at=8), "--out", "run")
    assert result.code != 0
    assert "ZeroDivisionError: mine" in result.err
    assert recorded() == 7
    assert [file.name for file in Path("run").iterdir()] == ["run.sqlite"]
    assert "from the seed" in bsctl("run", "--resume", "run", *own_method(seed="None")).err
    assert bsctl("run", "--resume", "run", *own_method()).code == 0
    bsctl(*command, *own_method(), "--out", "whole")
    assert_same("whole", "run")


def test_no_rollback_journal_is_made_that_a_kill_could_leave_behind(bsctl):
    Path("run").mkdir()
    Path("run/run.sqlite-journal").symlink_to("nowhere/at/all")  # so that making one fails
    assert bsctl("run", *small(), *FREE, "--episodes", 5, "--out", "run").code == 0
    assert bsctl("run", "--episodes", 9, "--resume", "run").code == 0
    assert Path("run/run.sqlite").read_bytes()[18:20] == b"\1\1"  # one file again, not WAL


def test_kills_at_random_moments(bsctl):
    moments, done = random.Random(0), 0
    for command in [(*small("auto"), "--episodes", 10**6, "--out", "run"), ("--resume", "run")]:
        with start("run", *command, *FREE) as run:
            wait_for(lambda done=done: recorded() > done)
            time.sleep(moments.uniform(0, 0.3))
            run.kill()
        done = recorded()
    assert bsctl("replay", "run").code == 0
    bsctl("run", "--resume", "run", "--episodes", done + 30, *FREE)
    bsctl("run", *small("auto"), *FREE, "--episodes", done + 30, "--out", "whole")
    assert_same("whole", "run")


def test_an_endless_timed_run_can_be_read_is_locked_stops_on_ctrl_c_and_replays(bsctl):
    options = *small("auto"), "--period-ms", 2, "--forever", "--out", "run", "--json"
    with start("run", *options) as run:
        try:
            wait_for(lambda: recorded() and len(load_record("run")["codebook_trims"]) > 3)
            assert "Another bsctl" in bsctl("run", "--resume", "run").err
        finally:
            run.send_signal(signal.SIGINT)
        out, _ = run.communicate(timeout=60)
    assert run.returncode == 0
    assert json.loads(out)["episodes"] == recorded()
    assert [file.name for file in Path("run").iterdir()] == ["run.sqlite"]
    assert bsctl("run", "--resume", "run", "--episodes", recorded() + 60, *FREE).code == 0
    assert bsctl("replay", "run").code == 0


def test_a_full_disk_stops_the_run_and_leaves_the_record_readable(bsctl):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    run = start("run", *small(), *FREE, "--episodes", 10**6, "--out", "run", preexec_fn=small_disk)
    _, err = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "could not be written" in err
    assert "Traceback" not in err
    assert recorded() > 0
    assert bsctl("run", "--resume", "run", "--episodes", recorded() + 5).code == 0


@pytest.mark.parametrize(
    ("tampering", "message"),
    [
        (
            "rounds SET beams = (SELECT beams FROM rounds WHERE episode = 3) WHERE episode = 31",
            "Episode 31 .* its beam",
        ),
        ("codebooks SET bases = zeroblob(64) WHERE first_episode = 25", "Episode 25 .* its probes"),
    ],
)
def test_replay_names_the_first_episode_that_differs_and_the_likely_cause(
    bsctl, tampering, message
):
    bsctl("run", *small(), *FREE, "--episodes", 40, "--out", "run")
    sql(f"UPDATE {tampering}")
    result = bsctl("replay", "run")
    assert result.code == 1
    assert re.search(message, result.err)
    assert "this very version" in result.err
    sql("UPDATE parts SET code_mark = 'other'")
    assert "another version of adaptive" in bsctl("replay", "run").err


def test_a_record_whose_rounds_another_version_would_not_ask_for_resumes(bsctl, monkeypatch):
    bsctl("run", *small("auto"), *STEPWISE, *FREE, "--episodes", 60, "--out", "run")
    before = load_record("run")["beams"]
    sql("DELETE FROM checkpoints WHERE episode > 0")
    monkeypatch.setattr("tests.control.fakes.Stepwise.adopt", lambda *_: None)
    assert bsctl("replay", "run", *STEPWISE).code == 1
    assert bsctl("run", "--resume", "run", "--episodes", 70, *STEPWISE).code == 0
    assert np.array_equal(load_record("run")["beams"][:60], before)


def test_a_record_is_never_overwritten_and_keeps_its_settings(bsctl):
    bsctl("run", *small(), *FREE, "--episodes", 5, "--out", "run")
    before = Path("run/run.sqlite").read_bytes()
    for options in (
        ("--out", "run"),
        ("--resume", "run", "--probes", 9),
        ("--resume", "run", "--episodes", 2),
    ):
        assert bsctl("run", *options).code == 2
    assert Path("run/run.sqlite").read_bytes() == before
    assert bsctl("run", "--resume", "run", "--probes", 12).code == 0


def test_each_part_keeps_its_settings_and_its_misses(bsctl):
    bsctl("run", *small(), "--period-ms", 0.5, "--episodes", 12, "--out", "run")
    sql("UPDATE episodes SET missed = 1")
    result = bsctl("run", "--resume", "run", "--period-ms", 200, "--episodes", 13, "--json")
    summary = json.loads(result.out)
    assert [(at["period_ms"], at["episodes"]) for at in summary["periods"]] == [(0.5, 12), (200, 1)]
    assert "resumed, at 0.5 ms, 12 episodes missed" in summary["warnings"][-1]
    assert "200 ms is too short" not in result.out
    assert "12 missed at 0.5 ms" in bsctl("run", "--resume", "run", *FREE[:2], "--episodes", 14).out
    stored = sql("SELECT json_extract(settings, '$.profile.loop.period_ms') FROM parts")
    assert stored == [(0.5,), (200,), (0,)]


def test_a_period_that_version_2_did_not_keep_is_not_guessed(bsctl):
    released("record-v2")
    sql("UPDATE episodes SET missed = episode < 20")
    result = bsctl("run", "--resume", "run", "--episodes", 33, "--json")
    found = [(at["period_ms"], at["episodes"]) for at in json.loads(result.out)["periods"]]
    assert found == [(None, 20), (0, 13)]
    assert "at a period that was not recorded, 20 episodes missed" in result.out
