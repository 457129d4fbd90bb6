import sqlite3
import struct
import zlib
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from scipy.io import loadmat

from bsctl._support.bundle import pack, unpack
from bsctl.hardware.bench import Bench
from bsctl.records import load_record
from bsctl.records.opening import read_only_uri
from bsctl.records.reader import open_record
from tests.records.common import FREE, STEPWISE, released, small, sql


def test_a_record_holds_each_round_as_the_bench_gave_it(bsctl, monkeypatch):
    def run_round(bench, episode, asked, taps):
        readings = unwatched(bench, episode, asked, taps)
        seen.setdefault(episode, []).append((asked, readings.measurements))
        return readings

    seen, unwatched = {}, Bench.run_round
    monkeypatch.setattr(Bench, "run_round", run_round)
    options = *small("auto"), "--most-probes", 8, *STEPWISE, "--raw-samples", *FREE
    bsctl("run", *options, "--episodes", 30, "--out", "run")
    run = load_record("run")
    longest = int(np.flatnonzero(run["rounds"] == 4)[0])
    shortest = int(np.flatnonzero(run["rounds"] == 2)[0])
    assert run["probes"][[shortest, longest]].tolist() == [4, 8]
    assert run["measurement_round"][longest].tolist() == [0, 0, 0, 0, 1, 2, 2, 2, 3]
    assert run["measurement_probe"][longest].tolist() == [0, 1, 2, 3, -1, 4, 5, 6, -1]
    assert run["measurement_round"][shortest].tolist() == [0, 0, 0, 0, 1, -1, -1, -1, -1]
    assert np.isfinite(run["samples"][shortest]).all(axis=1).tolist() == [True] * 5 + [False] * 4
    for episode, rounds in seen.items():
        for number, (_, found) in enumerate(rounds):
            rows, kept = run["measurement_round"][episode] == number, len(found.taps)
            assert found.window == 64
            assert np.array_equal(run["tap_values"][episode, rows, :kept], found.values)
            assert (run["tap_delays"][episode, rows, :kept] == found.taps).all()
            assert np.array_equal(run["measurements"][episode, rows], found.sums)
        tried = [beam.codes for asked, _ in rounds for beam in asked.beams]
        assert np.array_equal(run["tried_beams"][run["tried_beam_episode"] == episode], tried)
        assert np.array_equal(run["beams"][episode], tried[-1])

    assert (run["distance_wavelengths"][3], run["ambiguous"][3]) == (40, True)
    assert (run["predicted_db"][3], run["confidence"][3], run["simulated"]) == (20, 0.5, True)
    assert run["arrival_delay_taps"][3].tolist() == [4.25, 9.5]
    assert run["arrival_share"][3].tolist() == [0.75, 0.25]
    with open_record("run") as record:
        status = record.array_status()
    assert (status.model, status.fit, status.warning) == ("grid with learned gains", 0.5, None)
    assert (status.dead, run["array_dead"].tolist()) == (((1, 2),), [[1, 2]])
    assert np.ptp(np.angle(run["array_elements"])) > 0

    # The layout that docs/reference/records.md gives, read without bsctl.
    ((rounds, beams),) = sql("SELECT rounds, beams FROM rounds WHERE episode = 0")
    first = seen[0][0][1]
    assert struct.unpack_from("<5Id", rounds) == (0, 4, 0, len(first.taps), 64, first.floor)
    assert rounds[28:].startswith(first.taps.astype("<u4").tobytes() + first.values.tobytes())
    assert zlib.decompress(beams)[-64:] == run["beams"][0].tobytes()

    assert bsctl("export", "run").code == 0
    assert loadmat("run/export/run.mat").keys() >= run.keys()


@pytest.mark.parametrize("probes", [25, "auto"])
def test_an_episode_with_taps_takes_under_4_kb_of_the_file(bsctl, probes):
    def size(episodes):
        bsctl("run", "--probes", probes, "--taps", *FREE, "--episodes", episodes, "--out", episodes)
        ((learner,),) = sql("SELECT sum(length(learner)) FROM checkpoints", episodes)
        ((free,),) = sql("PRAGMA freelist_count", episodes)
        return Path(f"{episodes}/run.sqlite").stat().st_size - learner - 1024 * free

    assert size(200) / 200 < 3800  # with 200 bytes left for the checkpoints' share
    assert load_record("200")["tap_values"].shape[2] > 1


def foreign(file):
    file.unlink()
    sql("CREATE TABLE mine (x)")
    sql("PRAGMA journal_mode = WAL")


def with_setting(key, value):
    sql(f"UPDATE run SET settings = json_set(settings, '$.{key}', {value})")


def with_a_lost_page(file):
    """Spoil the list of free pages, which no query reads, but a resumed run would write to."""
    data = bytearray(file.read_bytes())
    data[32:40] = struct.pack(">2I", 2, 1)
    file.write_bytes(data)


@pytest.mark.parametrize("command", [("replay",), ("report",), ("export",), ("run", "--resume")])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-9000]), "cut short"),
        (lambda file: file.write_bytes(b""), "not a bsctl record"),
        (foreign, "not a bsctl record"),
        (lambda file: sql("PRAGMA user_version = 99"), "Upgrade"),
        (lambda file: sql("DELETE FROM checkpoints"), "damaged"),
        (lambda file: sql("DELETE FROM episodes WHERE episode = 7"), "episodes are missing"),
        (lambda file: sql("UPDATE run SET settings = '{'"), "damaged"),
        (lambda file: with_setting("hover", "1"), "does not know its setting hover"),
        (lambda file: with_setting("profile.receiver.feedback", "'psychic'"), "newer bsctl"),
        (with_a_lost_page, "damaged"),
        (
            lambda file: file.write_bytes(
                file.read_bytes()[:9000].ljust(file.stat().st_size, b"x")
            ),
            "damaged",
        ),
    ],
)
def test_a_bad_record_gets_a_message_and_is_left_untouched(bsctl, command, spoil, message):
    spoil(file := released())
    before = file.read_bytes()
    result = bsctl(*command, "run")
    assert result.code == 2
    assert message in result.err
    assert (list(Path("run").iterdir()), file.read_bytes()) == ([file], before)


@pytest.mark.parametrize(
    "change",
    [
        "rounds SET rounds = substr(rounds, 1, 20)",
        "rounds SET rounds = substr(rounds, 1, 100)",
        "rounds SET beams = substr(beams, 1, 20)",
        "rounds SET beams = x'00'",
        "rounds SET beams = x''",
        "episodes SET arrivals = x'00'",
    ],
)
def test_a_damaged_round_gets_a_message(bsctl, change):
    bsctl("run", *small(), *FREE, "--episodes", 3, "--out", "run")
    sql(f"UPDATE {change}")
    result = bsctl("export", "run")
    assert (result.code, "damaged" in result.err) == (2, True)
    assert not Path("run/export").exists()


@pytest.mark.parametrize("command", [("replay",), ("run", "--episodes", 40, "--resume")])
def test_stored_taps_are_checked_before_a_kernel_sees_them(bsctl, command):
    released("record-v2")
    sql("DELETE FROM checkpoints WHERE episode > 0")
    spoiled = "substr(rounds, 1, 28) || x'ffffff7f' || substr(rounds, 33)"
    sql(f"UPDATE rounds SET rounds = CAST({spoiled} AS BLOB)")
    result = bsctl(*command, "run")
    assert (result.code, "is damaged: the taps must" in result.err) == (2, True)


def changed_checkpoints(name, change):
    with closing(sqlite3.connect("run/run.sqlite")) as database, database:
        for episode, learner in database.execute("SELECT * FROM checkpoints").fetchall():
            arrays = unpack(learner)
            arrays |= {key: change(arrays[key]) for key in arrays if key.endswith(name)}
            query = "UPDATE checkpoints SET learner = ? WHERE episode = ?"
            database.execute(query, (pack(arrays), episode))


@pytest.mark.parametrize("command", [("replay",), ("run", "--episodes", 40, "--resume")])
@pytest.mark.parametrize("change", [lambda pull: pull[:1, :1], lambda pull: pull.astype(str)])
def test_a_checkpoint_is_checked_before_a_kernel_sees_it(bsctl, command, change):
    file = released("record-v2")
    changed_checkpoints("pull", change)
    before = file.read_bytes()
    result = bsctl(*command, "run")
    assert (result.code, "is damaged: in a checkpoint, its 'pull'" in result.err) == (2, True)
    assert file.read_bytes() == before


@pytest.mark.parametrize("name", ["prior", "array_dead", "array_model"])
def test_what_a_report_shows_of_a_checkpoint_is_checked(bsctl, name):
    released("record-v2")
    changed_checkpoints(name, lambda _: np.array([[[99]]]))
    assert "is damaged" in bsctl("report", "run").err


@pytest.mark.parametrize("error", [KeyError, TypeError, ValueError])
def test_a_mistake_of_the_program_is_not_blamed_on_the_record(error):
    released()

    def read():
        with open_record("run") as record:
            for _ in record.stored_episodes():
                raise error("mine")

    with pytest.raises(error, match="mine") as raised:
        read()
    assert raised.type is error


def test_export_prints_no_control_characters(bsctl):
    released("record-v1-samples")
    result = bsctl("export", "run", "--out", "a\x1b[2J\nb")
    assert result.out.splitlines()[0] == "a?[2J?b/episodes.csv"
    assert len(result.out.splitlines()) == len(list(Path("a\x1b[2J\nb").iterdir())) == 4


def test_a_path_on_a_windows_share_reaches_sqlite():
    Path("a #1?%20").mkdir()
    file = released().rename("a #1?%20/run.sqlite").absolute()
    on_a_share = PureWindowsPath(f"/{file}")  # its first two folders pass for a server and a share
    assert on_a_share.drive.startswith("\\\\")
    for path in (file, on_a_share):
        with closing(sqlite3.connect(read_only_uri(path), uri=True)) as database:
            assert database.execute("SELECT count(*) FROM episodes").fetchone() == (60,)
    assert read_only_uri(PureWindowsPath(r"C:\a b\r")) == "file:///C:/a%20b/r?mode=ro"
