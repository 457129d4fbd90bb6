"""Users, times and positions: from the bench to the method, the record and the report."""

import csv
import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import bsctl as package
from bsctl import run
from bsctl.records import load_record
from bsctl.reports import plots
from bsctl.tracking.visits import Visit
from tests.api import lab as stand_in
from tests.support import path, profile

SMALL, SERIAL = (profile(name, shape=(8, 8)) for name in ("sim-32x32", "serial-32x32"))
NAMES = ["=1+1", "<script>alert(1)</script>", "007", 7, "$\\bad$ 車", "a\r=2+2"]


@pytest.fixture
def lab(monkeypatch):
    return stand_in.install(monkeypatch)


@pytest.fixture
def told():
    Attentive.told = []
    return Attentive.told


class Attentive:
    """Its beam depends on all that it is told, so a replay that tells it anything else differs."""

    def __init__(self, shape, **rest):
        self.shape = shape

    def align(self, measure, user, time_s=None, *, position_m=None):
        self.told.append((user, time_s, position_m))
        rng = np.random.default_rng(list(ascii(self.told[-1]).encode()))
        beam = path(self.shape, 90, -20) * np.exp(0.5j * rng.random(self.shape))
        measure([beam])
        return beam


def two_cars(echo_db=-60):
    """Write 40 channels of two cars that take turns, and return their users, times and places."""
    visits = [(f"car {n % 2}", n / 50, (n / 10 - 9 * (n % 2), 30.0, 1.5)) for n in range(40)]
    columns = "gain_db,phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg"
    lines = [f"channel,user,time_s,x_m,y_m,z_m,{columns}"]
    for channel, (user, time_s, (x, y, z)) in enumerate(visits):
        start, azimuth = f"{channel},{user},{time_s},{x},{y},{z}", np.degrees(np.arctan2(y, x))
        lines += [f"{start},0,0,0,{azimuth},100", f"{start},{echo_db},{37 * channel},200,140,80"]
    Path("cars.csv").write_text("\n".join(lines))
    return visits


def on_cars(device=SMALL, **options):
    return run(device, **{"channels": "cars.csv", "period_ms": 0} | options)


def test_a_rehearsal_tells_the_method_the_files_users_and_the_record_keeps_them(told):
    visits = two_cars()[:6]
    options = {"method": Attentive, "track": True, "positions": True}
    record = load_record(on_cars(**options, episodes=6).record)
    assert told == visits
    places = zip(record["x_m"], record["y_m"], record["z_m"], strict=True)
    assert list(zip(record["user"], record["user_time_s"], places, strict=True)) == visits


def test_a_method_is_told_only_what_was_asked_for_and_only_what_it_takes(told):
    class OnlyTheUser(Attentive):
        def align(self, measure, user):
            return super().align(measure, user)

    user, time_s, place = two_cars()[0]
    for options in {}, {"track": True}, {"positions": True}:
        on_cars(method=Attentive, episodes=1, **options)
    on_cars(method=OnlyTheUser, episodes=1, track=True, positions=True)
    assert told == [(None,) * 3, (user, time_s, None), (None, None, place), (user, None, None)]


def test_a_gps_error_implies_positions_and_is_the_same_after_resuming(told):
    visits = two_cars()
    on_cars(method=Attentive, gps_error_m=2, episodes=6)
    whole = told.copy()
    on_cars(method=Attentive, gps_error_m=2, episodes=3, out="cut")
    run(resume="cut", method=Attentive, episodes=6)
    assert told[-6:] == whole
    errors = np.subtract([place for *_, place in whole], [place for *_, place in visits[:6]])
    assert 0.5 < np.sqrt(np.mean(errors[:, :2] ** 2)) < 5


@pytest.mark.usefixtures("no_pixels")
def test_a_drivers_users_replay_exactly_and_stay_text(bsctl, lab, told):
    visits = [Visit(name, n / 3, (n / 7, -1.0)) for n, name in enumerate(NAMES)]
    lab.visit = visits.__getitem__
    run("lab.yaml", method=Attentive, track=True, positions=True, episodes=5, out="run")
    run(resume="run", method=Attentive, episodes=6)  # which replays the five, and checks each
    assert told == visits[:5] + visits

    assert bsctl("report", "run").code == bsctl("export", "run").code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert "<script" not in page
    assert all(name in page for name in ("&lt;script&gt;alert(1)", "$\\bad$ 車", "<td>007</td>"))
    with Path("run/export/episodes.csv").open(newline="", encoding="utf-8") as file:
        cells = [row["user"] for row in csv.DictReader(file)]
    assert cells[:5] == ["'=1+1", *map(str, NAMES[1:5])]
    assert [cell.splitlines() for cell in cells[5:]] == [["a", "=2+2"]]
    assert np.load("run/export/run.npz")["user"].tolist() == list(map(str, NAMES))
    assert [name.rstrip() for name in loadmat("run/export/run.mat")["user"]] == list(
        map(str, NAMES)
    )


@pytest.mark.parametrize(
    ("said", "message"),
    [(Visit("a", 1, (np.nan, 0)), "position_m must be"), (("a", 1), "must return a Visit")],
)
def test_a_visit_that_cannot_be_used_fails_only_its_episode(lab, told, said, message):
    lab.visit = lambda episode: said if episode == 0 else Visit("\udcff" if episode % 2 else 2**70)
    results = []
    options = {"method": Attentive, "track": True, "positions": True, "out": "run"}
    run("lab.yaml", **options, episodes=3, on_episode=results.append)
    assert message in results[0].failure
    assert [result.user for result in results] == [None, "\\udcff", str(2**70)]
    assert run(resume="run", method=Attentive, episodes=4).failed_episodes == 1


def test_a_bench_has_one_user_and_only_a_timed_run_on_hardware_reads_the_clock(lab, told):
    for options in {"period_ms": 0}, {"period_ms": 50, "emulate": True}, {"period_ms": 50}:
        run("lab.yaml", method=Attentive, track=True, episodes=1, **options)
    assert told[:2] == [("receiver", None, None)] * 2
    assert told[2] == ("receiver", pytest.approx(time.time(), abs=60), None)


def test_a_drivers_time_that_runs_backwards_ends_the_run_and_loses_nothing(lab):
    lab.visit = lambda episode: Visit("van", episode % 3)
    with pytest.raises(package.InputError, match=r"backwards for the user 'van', from 2.0 to 0.0"):
        run("lab.yaml", track=True, episodes=9, out="run")
    assert list(load_record("run")["user_time_s"]) == [0, 1, 2]
    assert not lab.is_open


def test_a_receiver_with_a_speed_resumes_only_at_its_period():
    walk = {"receiver_at": (70, 0, 2), "move_to": (110, 0, 2), "speed_m_per_s": 1}
    run(SMALL, **walk, period_ms=0, episodes=1, out="run")
    with pytest.raises(package.InputError, match="--period-ms cannot change"):
        run(resume="run", episodes=2, period_ms=3)
    assert run(resume="run", episodes=2, period_ms=0).episodes == 2


def test_what_a_bench_lacks_for_tracking_or_positions_is_said(lab):
    asked = {"track": True, "positions": True, "episodes": 2}
    assert "no driver of this bench gave a position" in " ".join(run("lab.yaml", **asked).warnings)
    rehearsal = " ".join(run("lab.yaml", emulate=True, receiver_at=(70, 0), **asked).warnings)
    assert ("have no positions" in rehearsal, "name no users" in rehearsal) == (True, False)
    assert "name no users" in " ".join(run("lab.yaml", emulate=True, **asked).warnings)


@pytest.mark.parametrize(
    ("options", "wideband", "in_rounds"),
    [
        ({}, False, False),
        ({"wideband": True}, True, False),
        ({"track": True}, True, True),
        ({"track": True, "wideband": False}, False, True),
        ({"track": True, "taps": False}, False, True),
        ({"track": True, "feedback": "power"}, False, True),
        ({"track": True, "method": "ucb"}, False, False),
        ({"track": True, "device": profile("open-source-ris"), "emulate": True}, False, True),
        ({"positions": True}, False, True),
    ],
)
def test_what_tracking_implies(options, wideband, in_rounds):
    two_cars()
    settings = json.loads(str(load_record(on_cars(**options, episodes=1).record)["settings"]))
    assert (settings["wideband"], settings["in_rounds"]) == (wideband, in_rounds)
    assert settings["profile"]["simulation"]["wideband"] == wideband


def test_the_loss_is_the_one_that_the_summary_names(bsctl):
    """A plain beam on the first of two equal arrivals is the band's best, but not the carrier's."""
    Path("plain.py").write_text(
        "from tests.support import path\n"
        "class Plain:\n"
        "    def __init__(self, **rest): pass\n"
        "    def next_probes(self): return [path((32, 32), 90, -10)]\n"
        "    def update(self, y): return path((32, 32), 90, -10)\n"
    )
    two_cars(echo_db=0)
    options = ["run", "--channels", "cars.csv", "--episodes", 1, "--method", "plain.py:Plain"]
    emulated = "--profile", "serial-32x32", "--emulate", "--period-ms", 0
    results = bsctl(*options), bsctl(*options, *emulated, "--wideband")
    assert [result.code for result in results] == [0, 0], results[0].err
    carrier, band = (result.out.splitlines()[1].strip() for result in results)
    assert carrier.endswith("at the carrier")
    assert band.endswith("over the band")
    assert float(carrier.split()[2]) == pytest.approx(20 * np.log10(4 / np.pi), abs=0.15)
    assert float(band.split()[2]) == pytest.approx(0, abs=0.15)


def test_users_in_the_order_of_time_are_not_told_to_shuffle(bsctl):
    two_cars()
    result = bsctl("run", "--channels", "cars.csv", "--period-ms", 0, "--episodes", 12)
    assert "over the first 6" in result.out
    assert "shuffle" not in result.out + result.err


@pytest.mark.parametrize(("device", "killed"), [(SMALL, False), (SERIAL, True)])
def test_cars_are_tracked_and_a_run_resumes_and_replays_exactly(bsctl, device, killed):
    two_cars()
    asked = {"track": True, "gps_error_m": 0.5, "emulate": True}
    summary = on_cars(device, **asked)
    assert summary.searches["new user"] == 2
    assert summary.tracked_episodes == 40 - sum(summary.searches.values()) > 30
    assert summary.mean_loss_db < 0.3
    on_cars(device, **asked, episodes=27, out="cut")
    if killed:
        with closing(sqlite3.connect("cut/run.sqlite")) as record, record:
            record.execute("DELETE FROM checkpoints WHERE episode > 0")
    assert run(resume="cut", episodes=40).searches == summary.searches
    assert np.array_equal(load_record("cut")["beams"], load_record(summary.record)["beams"])
    assert bsctl("replay", "cut").code == 0


def test_evaluate_tracks_as_a_run_does(monkeypatch):
    figures = []
    monkeypatch.setattr(plots, "save", lambda figure, file: figures.append(figure))
    two_cars(echo_db=-3)
    asked = {"channels": "cars.csv", "track": True, "gps_error_m": 1}
    record = load_record(on_cars(**asked).record)
    rows = package.evaluate(profile=SMALL, seeds=1, workers=1, **asked)
    ours, sweep = rows
    assert ours.mean_loss_db == pytest.approx(record["loss_db"][20:].mean(), abs=1e-4)
    assert ours.mean_probes == pytest.approx(record["probes"][20:].mean())
    assert ours.tracked_share == pytest.approx(record["tracked"][20:].mean())
    assert (ours.track, ours.positions, sweep.track, sweep.wideband) == (True, True, False, True)
    assert "mean loss over the band in dB" in rows.tables[0].header
    assert figures[0].axes[0].get_ylabel() == "mean loss over the band (dB)"


def test_the_python_bench_names_its_user_who_moves_at_the_speed_given():
    places = {"receiver_at": (70, 0, 2), "move_to": (110, 0, 2)}
    with package.open_bench(SMALL, **places, speed_m_per_s=1.5, wideband=True) as bench:
        first = bench.visit()
        bench.next_user()
        user, time_s, position_m = bench.visit()
        assert bench.aligner().engine.method.apparatus.wideband
    assert user == first.user
    moved_m = np.linalg.norm(np.subtract(position_m, first.position_m))
    assert moved_m / (time_s - first.time_s) == pytest.approx(1.5)
