import pickle

import numpy as np
import pytest
from rich.console import Console

from bsctl import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.status import ArrayStatus
from bsctl.channels import Source
from bsctl.control.settings import RunSettings
from bsctl.control.tally import Facts, Tally
from bsctl.reports.dashboard import Frame, curve, heat_map, picture
from bsctl.reports.describe import headlines, summary_of
from bsctl.reports.live import _Progress
from tests.support import path, profile

SETTINGS = RunSettings(profile=profile("sim-32x32"), source=Source())
PLAIN = Facts([10**4] * 4, False, 0, 0, None, probes=5, power_db=30, loss_db=0.5)


def tally_of(episodes):
    tally = Tally(SETTINGS.profile.loop.budgets_ms)
    for facts in episodes:
        tally.add(facts)
    return tally


def test_the_whole_runs_figures_are_numpys_in_memory_that_stops_growing():
    losses = np.random.default_rng(0).exponential(2, 40_000)
    half, whole = (
        tally_of(PLAIN._replace(loss_db=loss, power_db=30 - loss) for loss in part.tolist())
        for part in (losses[:20_000], losses)
    )
    summary = whole.summary()
    assert summary.overall_mean_loss_db == pytest.approx(losses.mean())
    found = summary.overall_median_loss_db, summary.overall_p95_loss_db
    assert found == pytest.approx(np.percentile(losses, [50, 95]), abs=0.01)
    assert summary.overall_p5_power_db == pytest.approx(np.percentile(30 - losses, 5), abs=0.01)
    assert summary.mean_loss_db == pytest.approx(losses[-1000:].mean())
    assert len(pickle.dumps(whole)) < 1.1 * len(pickle.dumps(half))


@pytest.mark.parametrize(("shuffle", "shown"), [(None, False), (0, True)])
def test_early_and_late_are_compared_only_if_the_order_is_random(shuffle, shown):
    settings = SETTINGS.model_copy(update={"source": Source("route.csv", shuffle=shuffle)})
    tally = tally_of([PLAIN._replace(loss_db=30)] * 100 + [PLAIN._replace(loss_db=0)] * 300)
    lines = dict(headlines(summary_of(tally, settings), settings))
    assert lines["Loss"] == "mean 7.50 dB, median 0.00 dB, 95th percentile 30.00 dB; at the carrier"
    assert ("30.00 dB over the first 100" in lines["Over time"]) == shown


def test_learning_that_saves_probes_is_shown():
    tally = tally_of([PLAIN._replace(probes=12)] * 100 + [PLAIN] * 300)
    assert dict(headlines(summary_of(tally, SETTINGS), SETTINGS))["Over time"] == (
        "0.50 dB with 12.0 probes over the first 100; 0.50 dB with 5.0 over the last 200"
    )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"predicted_db": 32}, None),
        ({"predicted_db": 67}, "37 dB weaker than predicted"),
        ({"power_db": -600}, "exactly zero"),
        ({"power_db": None}, "30 of 40 episodes failed"),
        ({"missed": True}, "30 episodes missed their deadline"),
        ({"cut_short": True}, "30 episodes were cut short"),
        ({"late_codebooks": 1}, "30 codebooks were late"),
    ],
)
def test_a_doubtful_result_gets_one_warning(change, warning):
    warnings = summary_of(
        tally_of([PLAIN] * 10 + [PLAIN._replace(**change)] * 30), SETTINGS
    ).warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(("every", "warnings"), [(4, 1), (20, 0)])
def test_frequent_misses_get_a_warning_although_the_typical_beam_is_good(every, warnings):
    good, missed = (PLAIN._replace(loss_db=None, predicted_db=db) for db in (30, 50))
    tally = tally_of(([good] * (every - 1) + [missed]) * (400 // every))
    found = summary_of(tally, SETTINGS).warnings
    assert [text[:25] for text in found] == ["25% of the last 200 beams"] * warnings


def test_the_summary_tells_of_the_array_model():
    status = ArrayStatus("grid", fit=0.17, warning="No model fits.", dead=((3, 4),))
    summary = summary_of(tally_of([PLAIN]), SETTINGS, status, advice=["Add --shuffle."])
    lines = dict(headlines(summary, SETTINGS))
    assert lines["Array model"] == "grid, which explains 17% of the signal"
    assert lines["Dead elements"].endswith("(3, 4)")
    assert summary.warnings == ["No model fits.", "Add --shuffle."]


def test_the_heat_map_has_azimuth_across_and_elevation_up():
    prior = np.zeros((64, 64))
    prior[19, 9] = 1  # azimuth 70°, elevation 36°
    lines = heat_map(prior, Geometry((16, 16)), beam_deg=(122, -20)).plain.splitlines()[:12]

    def places(mark):
        return [(n, (line.index(mark) - 5) * 5) for n, line in enumerate(lines) if mark in line]

    assert places("█") == [(3, 65)]
    assert places("X") == [(7, 120)]


def test_the_curve_has_the_oldest_value_first_and_the_largest_on_top():
    assert curve([8, 4, 1], from_zero=True).plain.splitlines() == [
        "   8 dB│█  ",
        "       │█  ",
        "       │██ ",
        "   0 dB│██▄",
    ]


@pytest.mark.parametrize("beam_deg", [None, (70, np.nan), (np.nan, np.nan), (180, -90)])
def test_the_live_view_fits_a_small_terminal(beam_deg):
    frame = Frame(
        title="adaptive on [bold]lab\x1b[2J",
        episodes=123_456,
        total=1_000_000,
        missed=12_345,
        failed=10,
        faults=10,
        stages=tally_of([PLAIN]).stages(),
        recent_db=[-41.5] * 280,
        quantity="received power",
        geometry=Geometry((1, 8)),
        prior=np.ones((1, 32)),
        beam_deg=beam_deg,
        array_model="grid with learned gains, which explains 97% of the signal",
        trouble="a long reason\n" * 20,
    )
    console = Console(width=80, force_terminal=False)
    with console.capture() as shown:
        console.print(picture(frame))
    lines = shown.get().splitlines()
    assert len(lines) <= 23
    assert lines[0] == "adaptive on [bold]lab?[2J"
    assert all(word in shown.get() for word in ("budget", "X beam", "97%", "-41.50 dB"))


@pytest.mark.parametrize("has_table", [False, True])
def test_the_live_view_maps_users_only_for_an_array_on_a_grid(has_table):
    table = [path((4, 4), azimuth, 0) for azimuth in range(40, 140, 10)] if has_table else None
    aligner = Aligner((4, 4), probes=4, steering=table)
    aligner.next_probes()
    frame = _Progress(SETTINGS, aligner.engine, tally_of([]), on_terminal=True).frame()
    assert (frame.prior is None) == has_table == frame.array_model.startswith("steering table")
