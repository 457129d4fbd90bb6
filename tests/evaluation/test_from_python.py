import csv
import json
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import bsctl as package
from bsctl.evaluation import runner
from bsctl.evaluation.cases import Case
from bsctl.evaluation.scores import Score
from bsctl.reports import evaluation_figures, plots
from tests.support import profile, saved

MINE = """
import numpy as np

class Mine:
    def __init__(self, shape, probes, seed, **rest):
        self.probes = np.exp(2j * np.pi * np.random.default_rng(seed).random((probes, *shape)))

    def next_probes(self):
        return self.probes

    def update(self, y):
        return np.tensordot(y, self.probes, 1)
"""


@pytest.fixture
def figures(monkeypatch):
    """The figures that were made, each twice. Drawing would take most of these tests' time."""
    made = []
    monkeypatch.setattr(plots, "save", lambda figure, file: made.append(figure))
    return made


def evaluate(methods="adaptive", probes=8, **options):
    small = {"profile": profile("sim-32x32", shape=(4, 8)), "seeds": 1, "episodes": 20}
    return package.evaluate(methods, probes, **small | {"workers": 1, "out": "out"} | options)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("method", "probes", "taps"), [("regularized", 16, False), ("adaptive", "auto", True)]
)
def test_run_and_evaluate_agree_on_an_impaired_array(bsctl, figures, method, probes, taps):
    errors = {"phase_error_deg": 180, "coupling_db": -15, "drift_deg": 40, "drift_episodes": 50}
    device = saved(profile("sim-32x32", impairments=errors, shape=(8, 8)))
    options = ("--method", method, "--probes", probes, "--taps" if taps else "--no-taps")
    ran = bsctl(
        "run", "--profile", device, *options, "--episodes", 120, "--period-ms", 0, "--out", "run"
    )
    assert ran.code == 0, ran.err
    record = package.records.load_record("run")
    row = evaluate(method, probes, taps=taps, profile=device, episodes=120)[0]
    ideal = evaluate(method, probes, taps=taps, shape="8x8", episodes=120)[0]
    assert row.mean_loss_db == pytest.approx(record["loss_db"][60:].mean(), abs=1e-3)
    assert row.mean_loss_db > ideal.mean_loss_db + 0.5


def test_a_script_without_a_main_guard_compares_its_own_class_in_silence():
    Path("script.py").write_text(
        f"import bsctl, json\n{MINE}\n"
        "rows = bsctl.evaluate(methods=['uniform', Mine], probes=[4, 12], shape=(4, 4), seeds=1,\n"
        "                      episodes=60, workers=2, out='out')\n"
        "print(json.dumps(rows))"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    loss = {(row["method"], row["probes"]): row["mean_loss_db"] for row in json.loads(done.stdout)}
    assert loss["Mine", 12] < loss["Mine", 4]
    written = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert [float(row["mean_loss_db"]) for row in written] == list(loss.values())
    assert Path("out/loss.pdf").read_bytes().startswith(b"%PDF")


def test_a_class_that_cannot_be_sent_to_a_worker_runs_here(figures):
    lock, users = threading.Lock(), []

    class TwoRounds:
        def __init__(self, shape, **rest):
            self.beam = np.ones(shape)

        def align(self, measure):
            with lock:
                users.append(measure([self.beam * 1j] * 3))
            measure([self.beam])
            return self.beam

    row = evaluate(TwoRounds, "auto", workers=2)[0]
    assert (row.method, row.probes, row.most_probes) == ("TwoRounds", "auto", 32)
    assert (row.mean_probes, row.mean_rounds, len(users)) == (3, 2, 20)


def test_a_method_in_a_file_is_in_the_table_and_figure_and_never_stale(bsctl, figures):
    def losses(source):
        Path("_$a$.py").write_text(source)
        options = "--shape 4x4 --probes 12 --seeds 1 --episodes 20 --workers 1 --out out"
        result = bsctl("evaluate", "--methods", "uniform,_$a$.py:Mine", *options.split())
        assert " _$a$.py:Mine " in result.out
        rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
        return [row["mean_loss_db"] for row in rows]

    before, after = losses(MINE), losses(MINE.replace("tensordot(y,", "tensordot(y.conj(),"))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False, True]
    assert legend(figures[0]) == ["uniform", r"_\$a\$.py:Mine", "full sweep, 16 probes"]


def test_a_failing_method_shows_its_own_traceback_from_a_worker(bsctl):
    Path("mine.py").write_text(MINE.replace("return np.tensordot", "return 1 / 0 * np.tensordot"))
    options = "--shape 4x4 --probes 4 --seeds 1 --episodes 4 --workers 2"
    result = bsctl("evaluate", "--methods", "mine.py:Mine", *options.split())
    assert result.code != 0
    assert 'mine.py", line 12, in update' in result.err
    assert "ZeroDivisionError" in result.err


def test_a_case_is_reused_only_while_code_profile_and_rays_are_the_same(monkeypatch, figures):
    ran, run_case = [], runner.run_case
    monkeypatch.setattr(runner, "run_case", lambda *given: ran.append(1) or run_case(*given))

    def runs(delay_ns=50, **options):
        Path("site.csv").write_text(
            "channel,gain_db,phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg\n"
            f"0,0,0,0,90,90\n0,-3,0,{delay_ns},60,90\n"
        )
        ran.clear()
        evaluate("uniform", channels="site.csv", **options)
        return len(ran)

    assert (runs(), runs(), runs(probes=[8, 9]), runs(delay_ns=80)) == (2, 0, 1, 2)
    assert runs(profile=profile("sim-32x32", impairments={"dead_share": 0.1}, shape=(4, 8))) == 2
    Path("bsctl_drivers").mkdir()
    Path("bsctl_drivers/new.py").write_text("x = 1")
    folders = find_spec("bsctl_drivers").submodule_search_locations
    spec = sys.modules["bsctl_drivers"].__spec__
    monkeypatch.setattr(spec, "submodule_search_locations", [*folders, "bsctl_drivers"])
    assert (runs(), runs()) == (2, 0)
    Path("bsctl_drivers/new.py").write_text("x = 2")
    assert runs() == 2


@pytest.mark.parametrize(
    ("swept", "label", "ticks"),
    [
        ({"probes": [4, 16]}, "probes an episode", ["4", "16"]),
        ({"snr_db": "20,0"}, "SNR (dB)", ["0", "20"]),
        ({"bits": np.array([1, 3])}, "bits of phase", ["1", "3"]),
        ({"shape": ["8x8", (1, 16)]}, "array (rows × columns)", ["1×16", "8×8"]),
    ],
)
def test_the_swept_quantity_is_on_the_x_axis(figures, swept, label, ticks):
    rows = evaluate("uniform", **swept)
    (panel,) = figures[0].axes
    assert panel.get_xlabel() == label
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ticks
    drawn = panel.lines[0].get_ydata()
    assert sorted(drawn) == pytest.approx(sorted(r.mean_loss_db for r in rows[:2]), abs=1e-4)


def test_auto_is_drawn_at_the_probes_that_it_used():
    scores = {Case("adaptive", 48, shortfall_db=2): Score(0.4, 0.1, 0, 0, 0, 4.7, 2)}
    figure = evaluation_figures.Comparison(scores, {}).against("probes", "loss")
    assert list(figure.axes[0].lines[0].get_xdata()) == [4.7]


@pytest.mark.parametrize(
    ("places", "ticks"),
    [
        ([25, 31.8, 40, 100], ["25", "40", "100"]),
        ([3.9, 5.2, 25, 100], ["3.9", "5.2", "25", "100"]),
    ],
)
def test_a_mean_gets_a_tick_only_far_from_the_whole_numbers(places, ticks):
    panel = Figure().add_subplot()
    evaluation_figures.logarithmic_ticks(panel, places)
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ticks


def test_taps_and_rounds_are_off_unless_asked_for_and_only_for_who_can(figures, caplog):
    assert {(r.taps, r.mean_rounds) for r in evaluate("uniform,adaptive")} == {(False, 1)}
    rows = evaluate("uniform,adaptive", [8, "auto", 40], taps=True)
    assert [(row.method, row.probes, row.taps) for row in rows] == [
        ("uniform", 8, False),
        ("adaptive", 8, True),
        ("adaptive", "auto", True),
        ("exhaustive", 32, False),
    ]
    for note in "uniform cannot use taps", "uniform cannot stop early", "40 probes are too many":
        assert note in caplog.text
    assert {"probes used", "rounds", "taps"} < set(rows.tables[0].header)


def test_the_legend_and_the_table_say_who_had_taps(figures):
    Path("mine.py").write_text(
        f"{MINE}\nclass OnTaps(Mine):\n    takes_taps = True\n    def update(self, y):\n"
        "        return super().update(y[:, abs(y).sum(axis=0).argmax()])"
    )
    rows = evaluate("mine.py:Mine,mine.py:OnTaps,oversampled", 24, taps=True, snr_db=-10)
    assert rows[1].mean_loss_db < rows[0].mean_loss_db - 3
    assert [row[2] for row in rows.tables[0].rows] == ["no", "yes", "no", "no"]
    assert legend(figures[0]) == [
        "mine.py:Mine, no taps",
        "mine.py:OnTaps, with taps",
        "oversampled sweep, no taps, 128 probes",
        "full sweep, no taps, 32 probes",
    ]
    assert not evaluate("hierarchical", 16, taps=True, feedback="power")[0].taps


def test_a_label_stays_text(bsctl, figures):
    options = "--methods uniform --shape 4x4 --probes 4 --seeds 1 --episodes 4 --workers 1 --out o"
    result = bsctl("evaluate", *options.split(), "--label", "uniform==A1, $x^$ [b]")
    assert " =A1, $x^$ [b] " in result.out
    row = next(csv.DictReader(Path("o/results.csv").read_text().splitlines()))
    assert (row["method"], row["label"]) == ("uniform", "'=A1, $x^$ [b]")
    assert legend(figures[0])[0] == r"=A1, \$x^\$ [b]"


def test_loss_and_probes_over_episodes_are_those_of_a_run_and_change_no_score(figures):
    rows = evaluate("uniform,ucb", over_episodes=True)
    assert rows == evaluate("uniform,ucb")
    device = profile("sim-32x32", shape=(4, 8))
    package.run(device, method="ucb", probes=8, episodes=20, period_ms=0, out="run")
    blocks = np.split(package.records.load_record("run")["loss_db"], [5, 10])
    uniform, ucb, _ = figures[2].axes[0].lines
    assert list(uniform.get_xdata()) == list(ucb.get_xdata()) == [3, 8, 15.5]
    assert ucb.get_ydata() == pytest.approx([block.mean() for block in blocks], abs=1e-3)
    assert [set(line.get_ydata()) for line in figures[4].axes[0].lines] == [{8}, {8}, {32}]


def test_each_speed_is_scored_as_it_is_alone(figures):
    walk = {"receiver_at": (60, 0, 2), "move_to": (120, 0, 2), "episodes": 6}
    rows = evaluate("uniform", speed_m_per_s=[1, 100], **walk)
    assert rows[1] == evaluate("uniform", speed_m_per_s=100, **walk)[0]
    assert rows[0].mean_loss_db != rows[1].mean_loss_db
    for figure, name in zip(figures[::2], ("mean loss", "mean probes"), strict=False):
        (panel,) = figure.axes
        assert (panel.get_xlabel(), list(panel.lines[0].get_xdata())) == ("speed (m/s)", [1, 100])
        assert panel.get_ylabel().startswith(name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probes": "8,many"}, "--probes cannot be '8,many': it should be an integer, or 'auto'"),
        ({"probes": []}, "at least one"),
        ({"probes": 2.5}, "should be an integer"),
        ({"methods": "uniform", "probes": "auto"}, "nothing to compare"),
        ({"methods": "adaptiv"}, "Did you mean adaptive"),
        ({"methods": [object()]}, "should be a string, or a type"),
        ({"shape": 8}, "ROWSxCOLUMNS"),
        ({"snr_db": "nan"}, "a finite number"),
        ({"snr_db": [0, 101]}, "at least -50 and at most 100"),
        ({"bits": 9}, "bits"),
        ({"seeds": 0}, "--seeds"),
        ({"taps": "yes"}, "True or False"),
        ({"feedback": "none"}, "feedback"),
        ({"methods": "ucb", "feedback": "power"}, "ucb cannot work with power"),
        ({"methods": "hierarchical"}, "hierarchical needs 14 probes or more on 32 elements"),
        ({"speed_m_per_s": [1, 2]}, "needs two places"),
        ({"labels": "adaptive"}, "METHOD=TEXT"),
        ({"labels": {"ucb": "UCB"}}, "Choose from: adaptive, exhaustive"),
        ({"labels": {"adaptive": "exhaustive"}}, "Two methods"),
        ({"paper": True}, "Leave out --methods"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, message):
    with pytest.raises(package.InputError, match=message):
        evaluate(**options)
    assert not Path("out").exists()
