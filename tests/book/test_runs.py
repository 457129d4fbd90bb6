"""Whole runs and evaluations on stored beams."""

import json
from pathlib import Path

import numpy as np
import pytest

import bsctl as library
from bsctl import Aligner, BeamSelector, InputError
from bsctl.records import load_record
from bsctl.reports.dashboard import beam_trace
from tests.book.radios import play, sweeps

COUNT = 120


@pytest.fixture
def power_db():
    """Write three passes of a car as sweeps.csv, and return their readings."""
    sines = np.tile(np.linspace(-0.8, 0.8, COUNT // 3), 3)
    power_db = (10 * np.log10(sweeps(sines)) - 60).round(2)
    steps = np.arange(COUNT)
    rows = np.column_stack([steps // (COUNT // 3), steps / 10, 30 * sines, 0 * sines, power_db])
    header = "user,time_s,x_m,y_m," + ",".join(f"beam{beam}_db" for beam in range(48))
    np.savetxt("sweeps.csv", rows, "%.6g", ",", header=header, comments="")
    return power_db


def test_a_run_on_sweeps_is_scored_by_the_file_and_agrees_with_the_selector(power_db):
    seen = []
    summary = library.run(sweeps="sweeps.csv", track=True, out="run", on_episode=seen.append)
    chosen = [episode.beam_index for episode in seen]
    losses_db = power_db.max(axis=1) - power_db[np.arange(COUNT), chosen]
    assert [episode.loss_db for episode in seen] == pytest.approx(losses_db)
    assert load_record("run")["beams"].tolist() == chosen
    assert summary.tracked_episodes > COUNT / 2
    loss, probes, _ = play(
        BeamSelector(48), 10 ** (power_db / 10), lambda e: {"user": e // 40, "time_s": e / 10}
    )
    assert summary.probes_per_episode == pytest.approx(probes.mean(), rel=0.1)
    assert summary.overall_mean_loss_db == pytest.approx(loss.mean(), abs=0.15)


@pytest.mark.usefixtures("power_db", "no_pixels")
def test_a_resumed_run_equals_a_whole_one_and_replays(bsctl):
    options = {"sweeps": "sweeps.csv", "track": True, "positions": True}
    library.run(**options, episodes=70, out="whole")
    library.run(**options, episodes=45, out="parts")
    library.run(resume="parts", episodes=70)
    whole, parts = load_record("whole"), load_record("parts")
    assert np.array_equal(whole["tried_beams"], parts["tried_beams"])
    assert bsctl("replay", "parts").code == bsctl("export", "parts").code == 0
    assert len(Path("parts/export/beams.csv").read_text().splitlines()) == 71
    assert bsctl("report", "parts").code == 0
    assert "Power over beam and time" in Path("parts/report.html").read_text("utf-8")
    Path("sweeps.csv").write_text(Path("sweeps.csv").read_text().replace("-6", "-7"))
    with pytest.raises(InputError, match="other sweeps"):
        library.run(resume="parts", episodes=80)


@pytest.mark.usefixtures("power_db")
def test_a_site_spares_the_first_sweeps_and_fits_only_its_own_radio():
    first = library.run(sweeps="sweeps.csv", site="site.npz", shuffle=True)
    second = library.run(sweeps="sweeps.csv", site="site.npz", shuffle=True, episodes=40)
    assert second.early_probes_per_episode < 0.8 * first.early_probes_per_episode
    others = BeamSelector(47), BeamSelector(48, weights=np.ones((48, 2))), Aligner((4, 4), probes=4)
    for other in others:
        with pytest.raises(InputError, match=r"48 stored beams|other weights"):
            library.load_site(other, "site.npz")
    with pytest.raises(InputError, match="would erase"):
        library.save_site(others[-1], "site.npz")


def test_the_simulated_radio_follows_cars_without_a_sweep(bsctl):
    done = bsctl(
        "run",
        "--profile",
        "sim-beam-book",
        "--track",
        "--episodes",
        150,
        "--period-ms",
        0,
        "--json",
    )
    summary = json.loads(done.out)
    assert summary["probes_per_episode"] < 6
    assert summary["overall_mean_loss_db"] < 1


class First:
    def __init__(self, beams, seed):
        pass

    def align(self, measure, user, time_s):
        return int(np.argmax(measure([0, 1])))


def test_evaluate_has_the_plain_ways_and_a_users_own(power_db):
    rows = library.evaluate(
        ["adaptive", First], sweeps="sweeps.csv", track=True, seeds=1, workers=1, out="results"
    )
    found, late_db = {row.method: row for row in rows}, power_db[COUNT // 2 :]

    def loss_db(beams):
        return pytest.approx((late_db.max(axis=1) - late_db[:, beams].max(axis=1)).mean(), abs=1e-3)

    assert (found["exhaustive"].mean_loss_db, found["exhaustive"].mean_probes) == (0, 48)
    assert found["evenly-spaced"].mean_loss_db == loss_db(np.arange(3, 48, 6))
    assert (found["First"].mean_loss_db, found["First"].mean_probes) == (loss_db([0, 1]), 2)
    assert found["neighbours"].mean_probes == pytest.approx(3 + 45 / 60)
    assert found["adaptive"].mean_loss_db < found["evenly-spaced"].mean_loss_db
    with pytest.raises(InputError, match="no way to choose among stored beams"):
        library.evaluate("greedy", sweeps="sweeps.csv")


def test_the_live_view_draws_the_chosen_beams_over_time():
    lines = beam_trace([0, 63], 64).plain.splitlines()
    assert (lines[0].index("•"), lines[-2].index("•")) == (23, 5)
