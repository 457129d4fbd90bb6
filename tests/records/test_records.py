import json
import random
import re
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bsctl.records import load_record
from bsctl.records.reader import open_record
from tests.support import ROOT, profile, saved, start, wait_for

FREE = ("--period-ms", 0, "--quiet", "--json")
RESULTS = (
    "measurements",
    "beams",
    "loss_db",
    "azimuth_deg",
    "codebook_bases",
    "codebook_shifts",
    "prior",
)


@pytest.fixture
def small():
    return ("--profile", saved(profile("sim-32x32", shape=(8, 8))), "--probes", 12)


def sql(statement, folder="run"):
    with closing(sqlite3.connect(f"{folder}/run.sqlite")) as database, database:
        database.execute(statement)


def recorded(folder="run"):
    if not Path(folder, "run.sqlite").exists():
        return 0
    with open_record(folder) as record:
        return record.episodes


def assert_same(first, second):
    first, second = load_record(first), load_record(second)
    for name in RESULTS:
        assert np.array_equal(first[name], second[name], equal_nan=True), name


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--feedback", "power"),
        ("--method", "regularized", "--schedule", "40,30,10"),
        ("--method", "top-beams"),
    ],
)
def test_a_resumed_run_is_the_same_as_a_whole_one_and_replays(bsctl, small, options):
    whole = bsctl("run", *small, *FREE, *options, "--episodes", 120, "--out", "whole")
    bsctl("run", *small, *FREE, *options, "--episodes", 62, "--out", "run")
    resumed = bsctl("run", "--resume", "run", "--episodes", 120, *FREE)
    assert_same("whole", "run")
    assert json.loads(resumed.out)["mean_loss_db"] == json.loads(whole.out)["mean_loss_db"]
    assert bsctl("replay", "run").code == 0
    assert [file.name for file in Path("run").iterdir()] == ["run.sqlite"]


def test_no_rollback_journal_is_made_that_a_kill_could_leave_behind(bsctl):
    Path("run").mkdir()
    Path("run/run.sqlite-journal").symlink_to("nowhere/at/all")  # so that making one fails
    assert bsctl("run", "--episodes", 5, "--out", "run").code == 0
    assert bsctl("run", "--episodes", 9, "--resume", "run").code == 0
    assert Path("run/run.sqlite").read_bytes()[18:20] == b"\1\1"  # one file again, not WAL


def test_kills_at_random_moments(bsctl, small):
    moments, done = random.Random(0), 0
    for command in [(*small, "--episodes", 10**6, "--out", "run")] + [("--resume", "run")] * 2:
        with start("run", *command, *FREE) as run:
            wait_for(lambda done=done: recorded() > done)
            time.sleep(moments.uniform(0, 0.3))
            killed_at = time.time()
            run.kill()
        done = recorded()
        assert killed_at - load_record("run")["time_s"][-1] < 1
        assert bsctl("replay", "run").code == 0
    bsctl("run", "--resume", "run", "--episodes", done + 30, *FREE)
    bsctl("run", *small, *FREE, "--episodes", done + 30, "--out", "whole")
    assert_same("whole", "run")


def test_a_timed_run_can_be_reported_on_is_locked_stops_on_ctrl_c_and_replays(bsctl, small):
    with start(
        "run", *small, "--period-ms", 2, "--episodes", 10**6, "--out", "run", "--json"
    ) as run:
        try:
            wait_for(lambda: recorded() > 100)
            assert bsctl("report", "run").code == 0
            assert "Another bsctl" in bsctl("run", "--resume", "run").err
        finally:
            run.send_signal(signal.SIGINT)
        out, err = run.communicate(timeout=20)
    assert run.returncode == 130
    assert "bsctl run --resume run" in err
    assert json.loads(out)["episodes"] == recorded()
    assert bsctl("run", "--resume", "run", "--episodes", recorded() + 60).code == 0
    assert bsctl("replay", "run").code == 0


def test_a_full_disk_stops_the_run_and_leaves_the_record_readable(bsctl, small):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (700_000, 700_000))

    run = start("run", *small, *FREE, "--episodes", 10**6, "--out", "run", preexec_fn=small_disk)
    _, err = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "could not be written" in err
    assert "Traceback" not in err
    assert recorded() > 0
    assert bsctl("run", "--resume", "run", "--episodes", recorded() + 5).code == 0


@pytest.mark.parametrize(
    ("tampering", "message"),
    [
        ("alignments SET beam = zeroblob(64) WHERE episode = 31", "Episode 31 .* its beam"),
        ("codebooks SET bases = zeroblob(64) WHERE first_episode = 25", "Episode 25 .* its probes"),
    ],
)
def test_replay_names_the_first_episode_that_differs(bsctl, small, tampering, message):
    bsctl("run", *small, *FREE, "--episodes", 40, "--out", "run")
    sql(f"UPDATE {tampering}")
    result = bsctl("replay", "run")
    assert result.code == 1
    assert re.search(message, result.err)


def test_a_record_is_never_overwritten_and_keeps_its_settings(bsctl, small):
    bsctl("run", *small, *FREE, "--episodes", 5, "--out", "run")
    before = Path("run/run.sqlite").read_bytes()
    for options in (
        ("--out", "run"),
        ("--resume", "run", "--probes", 9),
        ("--resume", "run", "--episodes", 2),
    ):
        assert bsctl("run", *options).code == 2
    assert Path("run/run.sqlite").read_bytes() == before
    assert bsctl("run", "--resume", "run", "--probes", 12).code == 0


def foreign(file):
    file.unlink()
    sql("CREATE TABLE mine (x)")
    sql("PRAGMA journal_mode = WAL")


@pytest.mark.parametrize("command", [("replay",), ("report",), ("export",), ("run", "--resume")])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-9000]), "cut short"),
        (lambda file: file.write_bytes(b""), "not a bsctl record"),
        (foreign, "not a bsctl record"),
        (lambda file: sql("PRAGMA user_version = 2"), "Upgrade"),
        (lambda file: sql("DELETE FROM checkpoints"), "damaged"),
        (
            lambda file: file.write_bytes(
                file.read_bytes()[:9000].ljust(file.stat().st_size, b"x")
            ),
            "damaged",
        ),
    ],
)
def test_a_bad_record_gets_a_message_and_is_left_untouched(bsctl, command, spoil, message):
    file = Path(shutil.copytree(ROOT / "tests/fixtures/record-v1", "run"), "run.sqlite")
    spoil(file)
    before = file.read_bytes()
    result = bsctl(*command, "run")
    assert result.code == 2
    assert message in result.err
    assert (list(Path("run").iterdir()), file.read_bytes()) == ([file], before)


def test_a_record_of_format_version_1_opens_whole_and_resumes(bsctl):
    shutil.copytree(ROOT / "tests/fixtures/record-v1", "run")
    run = load_record("run")
    assert (run["measurements"].shape, run["beams"].shape) == ((60, 12), (60, 8, 8))
    assert run["codebook_first_episode"].tolist() == [0, 25, 50]
    assert np.isfinite(run["loss_db"]).all()
    assert bsctl("report", "run").code == bsctl("export", "run").code == 0
    assert bsctl("run", "--resume", "run", "--episodes", 90).code == 0
    assert np.array_equal(load_record("run")["beams"][:60], run["beams"])
