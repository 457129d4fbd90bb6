"""The report's panels, for each kind of run. None may be blank or cut its data off."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bsctl as package
from bsctl.antenna.status import ArrayStatus
from bsctl.control.settings import RunSettings
from bsctl.records.reader import Record, open_record
from bsctl.reports import array_figures, figures, report
from tests.support import ROOT, gaussian, profile, saved

PHASES, PATTERN = "The base matrix's phases", "What the quantized base matrix radiates"


class Broadside:
    def __init__(self, shape, **rest):
        self.beam = np.ones(shape)

    def align(self, measure):
        measure([self.beam])
        return self.beam


def run(device=None, **options):
    device = device or profile("sim-32x32", shape=(4, 8))
    defaults = {"probes": 6, "episodes": 30, "period_ms": 0, "taps": False}
    package.run(profile=saved(device), out="run", **defaults | options)
    return "run"


def checked(figure):
    """Return a figure's panels by title, once each is seen to show varied data, all in view."""
    panels = {panel.get_title(): panel for panel in figure.axes if panel.get_title()}
    for title, panel in panels.items():
        for image in panel.images:
            assert image.get_array().std() > 0, title
        assert np.isfinite(panel.dataLim.get_points()).all(), title
        (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
        assert left <= panel.dataLim.x0 <= panel.dataLim.x1 <= right, title
        assert bottom <= panel.dataLim.y1 <= top, title
        assert panel.get_yscale() == "log" or bottom <= panel.dataLim.y0, title
    return panels


def panels_of(folder):
    with open_record(folder) as record:
        return {t: p for s in report.sections(record) for t, p in checked(s.figure).items()}


@pytest.mark.parametrize(("shape", "angle"), [((1, 8), "azimuth (°)"), ((8, 1), "elevation (°)")])
def test_a_line_array_gets_cuts_along_its_one_angle(shape, angle):
    panels = panels_of(run(profile("sim-32x32", shape=shape)))
    assert not any(panel.images for panel in panels.values())
    assert panels[PATTERN].get_xlabel() == angle
    beams = panels["Where the last 30 beams pointed"]
    assert beams.get_ylabel() == angle
    assert [text.get_text() for text in beams.get_legend().get_texts()] == ["ambiguous"]


@pytest.mark.parametrize(
    ("method", "present", "absent"),
    [
        ("exhaustive", {"What the best probe radiates"}, {"Learned prior", "Mask", PHASES}),
        ("top-beams", {"Known prior", "The beams that are swept"}, {PHASES}),
        ("uniform", {PATTERN, PHASES}, {"Learned prior", "Mask"}),
        (Broadside, {"Learning curve"}, {"Learned prior", PATTERN, PHASES}),
    ],
)
def test_a_method_gets_only_the_panels_that_mean_something(method, present, absent):
    titles = panels_of(run(method=method)).keys()
    assert present <= titles
    assert not absent & titles


def test_a_record_of_version_1():
    titles = panels_of(ROOT / "tests/fixtures/record-v1").keys()
    assert {"Learning curve", "Learned prior", "Mask", PATTERN, PHASES} <= titles


def test_a_steering_table_is_not_drawn_as_a_grid():
    table = gaussian(np.random.default_rng(0), (40, 2, 4))
    np.savez("table.npz", responses=table, azimuth_deg=np.linspace(40, 140, 40))
    device = profile("sim-32x32", shape=(2, 4), steering="table.npz")
    panels = panels_of(run(device.changed("simulation", steering="table.npz")))
    angles = panels["What the probes radiate, by the table"].lines[0].get_xdata()
    assert (angles[0], angles[-1]) == (40, 140)
    assert not {"Learned prior", PATTERN} & panels.keys()


def test_rounds_and_arrivals_are_drawn():
    panels = panels_of(run(profile("sim-32x32", shape=(8, 8)), probes="auto", taps=True))
    numbers = package.records.load_record("run")
    for name in "probes", "rounds":
        bars = panels[f"{numbers[name].mean():.1f} {name} on average"].patches
        assert sum(bar.get_height() for bar in bars) == 30
    heights, edges, _ = panels["Where the arrivals lie"].patches[0].get_data()
    assert edges[heights.argmax()] == pytest.approx(4, abs=0.5)


def test_directions_that_the_method_gave_up_are_not_drawn():
    angles = np.where(np.arange(60) < 30, 70.0, np.nan)
    done = {"episode": np.arange(60), "loss_db": np.ones(60), "ambiguous": np.zeros(60, bool)}
    settings = RunSettings(profile=profile("sim-32x32", shape=(4, 8)))
    figure = figures.learning(done | {"azimuth_deg": angles, "elevation_deg": angles}, settings)
    assert list(checked(figure)) == ["Learning curve"]


def test_distances_are_in_metres():
    done = {"distance_wavelengths": np.array([100, np.nan, 100])}
    panels = checked(figures.paths(done, np.zeros((3, 0)), np.zeros((3, 0)), 30e9))
    bars = panels["2 of 3 users were in the near field"].patches
    assert [bar.get_x() for bar in bars if bar.get_height()] == [pytest.approx(1, abs=0.03)]


@pytest.mark.parametrize(
    ("shape", "dead", "mark"), [((4, 8), (1, 5), (5, 1)), ((8, 1), (5, 0), (5, 0))]
)
def test_learned_gains_leave_out_the_feed_and_mark_the_dead(shape, dead, mark):
    array = profile("sim-32x32", shape=shape, feed={"position_m": (0.1, 0.1, 0)}).array
    errors = np.ones(shape, complex)
    errors[0, 0], errors[dead] = 2j, 0
    status = ArrayStatus(
        "grid with learned gains", elements=errors * array.illumination, dead=(dead,)
    )
    panels = checked(array_figures.gains(status, array))
    for title, first in ("Learned gain", 6.02), ("Learned phase", 90):
        panel = panels[title]
        values = panel.images[0].get_array().ravel() if panel.images else panel.lines[0].get_ydata()
        assert values[0] - values[1] == pytest.approx(first, abs=0.01)
        assert tuple(panel.lines[-1].get_xydata()[0]) == mark
    assert array_figures.gains(replace(status, elements=None), array) is None


@pytest.mark.usefixtures("no_pixels")
def test_the_page_marks_a_simulation_and_shows_the_array_model_and_its_warning(bsctl, monkeypatch):
    run(method=Broadside, episodes=1)
    status = ArrayStatus("grid", 0.2, "No model fits <this>.")
    monkeypatch.setattr(Record, "array_status", lambda _: status)
    assert bsctl("report", "run", "--picture", "curve.svg").code == 0
    page = Path("run/report.html").read_text("utf-8")
    assert "<h1>sim-32x32 (simulated): run</h1>" in page
    assert '<p class="warning">No model fits &lt;this&gt;.</p>' in page
    assert "grid, which explains 20%" in page
    assert "Learning curve" in Path("curve.svg").read_text("utf-8")
