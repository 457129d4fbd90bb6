import json
import sys
from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError, MethodError, run
from bsctl.methods.loading import resolve_method
from bsctl.records import load_record
from bsctl.records.reader import open_record
from bsctl.records.replay import replay
from bsctl.sounding.golay import LEAD_TAPS
from tests.api import lab as stand_in
from tests.support import profile, saved

SOURCE = """\
import pathlib
import numpy as np

pathlib.Path("imported").touch()


class Mine:
    def __init__(self, shape, probes, seed, **rest):
        self.size, self.rng, self.seen = (probes, *shape), np.random.default_rng(seed), 0

    def next_probes(self):
        self.weights = np.exp(2j * np.pi * self.rng.random(self.size))
        return self.weights

    def update(self, y):
        self.seen += 1
        spectrum = np.abs(np.fft.fft2(np.tensordot(y, self.weights, 1)))
        return np.fft.ifft2(spectrum == spectrum.max())


class Broken(Mine):
    def update(self, y):
        return super().update(y) * (1 // (3 - self.seen) + 1)
"""
LAB = ("run", "--profile", "lab.yaml", "--quiet")


@pytest.fixture(autouse=True)
def lab(monkeypatch, _in_a_scratch_folder):
    Path("mine.py").write_text(SOURCE)
    yield stand_in.install(monkeypatch)
    sys.modules.pop("mine", None)


def method_that(align):
    return type("Tried", (), {"__init__": lambda self, **rest: None, "align": staticmethod(align)})


def test_it_finds_users_on_the_emulated_serial_array(bsctl):
    device = saved(profile("serial-32x32", shape=(8, 8)))
    arguments = "--emulate --method mine.py:Mine --probes 40 --receiver-at 60,0 --period-ms 0"
    result = bsctl("run", "--profile", device, "--episodes", 5, "--json", *arguments.split())
    summary = json.loads(result.out)
    assert (summary["probes_per_episode"], summary["failed_episodes"]) == (40, 0)
    assert summary["overall_p95_loss_db"] < 0.1  # azimuth 60° is one of the DFT beams
    assert load_record(summary["record"])["azimuth_deg"] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize("feedback", ["coherent", "power"])
def test_weights_are_quantized_and_measurements_are_the_devices(lab, feedback):
    phases, heard = np.full((2, 8, 8), 0.0), []
    phases[1, :4] = 95  # at 4 bits, a step is 22.5°
    lab.measure = lambda: 3 + 4j + lab.applied[-1].sum()

    def align(measure):
        heard.extend([measure(7 * np.exp(1j * np.radians(phases))), measure(np.ones((1, 8, 8)))])
        return np.full((8, 8), -0.1)

    held = []  # after the episode, since the run may end with a test for a signal
    options = {"feedback": feedback, "on_episode": lambda _: held.append(lab.applied[-1])}
    summary = run("lab.yaml", method=method_that(align), episodes=1, **options)
    expected = np.array([3 + 4j, 3 + 4j + 32 * 4])
    assert heard[0] == pytest.approx(abs(expected) ** 2 if feedback == "power" else expected)
    assert (held[0] == 8).all()
    assert (summary.probes_per_episode, summary.rounds_per_episode) == (3, 2)


def test_a_method_gets_taps_only_if_it_asks_and_is_replayed_with_them():
    device, heard = saved(profile("sim-32x32", shape=(4, 4), snr_db=60)), []

    def align(measure):
        heard.append(measure(np.ones((3, 4, 4))))
        return np.ones((4, 4))

    def first_heard(asks, **options):
        kind = method_that(align)
        kind.takes_taps = asks
        run(device, method=kind, episodes=1, receiver_at=(90, 0), period_ms=0, **options)
        return heard[-1], kind

    (sums, _), (taps, kind) = first_heard(False, taps=True), first_heard(True, out="run")
    assert (sums.shape, taps.shape, np.count_nonzero(taps[0])) == ((3,), (3, 64), 12)
    assert np.abs(taps).argmax(axis=1).tolist() == [LEAD_TAPS] * 3
    assert taps.sum(axis=1) == pytest.approx(sums, abs=0.02)
    with open_record(Path("run")) as record:
        replay(record, lambda done: None, kind)
    assert np.array_equal(heard[-1], taps)
    assert np.array_equal(first_heard(True, taps=False)[0], sums[:, None])
    assert first_heard(True, feedback="power")[0] == pytest.approx(np.full((3, 1), 16), abs=0.1)


def test_an_exception_shows_the_users_traceback_and_loses_nothing(bsctl, lab):
    result = bsctl(*LAB, "--method", "mine:Broken", "--out", "run")
    assert result.code == 1
    traceback = result.err.partition("Traceback")[2]
    assert 'mine.py", line 23, in update' in traceback
    assert "ZeroDivisionError" in traceback
    assert "bsctl/methods" not in traceback
    assert not lab.is_open
    assert len(load_record("run")["beams"]) == 2


def test_a_devices_failure_is_not_the_methods_even_if_the_method_hides_it(lab):
    def align(measure):
        try:
            measure(np.ones((1, 8, 8)))
        except Exception:
            return np.ones((8, 8))
        return np.ones((8, 8))

    lab.dies_at = 4
    assert run("lab.yaml", method=method_that(align), episodes=5).failed_episodes == 1


@pytest.mark.parametrize(
    ("align", "message"),
    [
        (lambda measure: measure(np.ones((8, 8))), r"shape \(n, 8, 8\); got shape \(8, 8\)"),
        (lambda measure: measure(np.ones((0, 8, 8))), r"got shape \(0, 8, 8\)"),
        (lambda measure: measure(np.full((1, 8, 8), np.nan)), "NaN"),
        (lambda measure: (measure(np.ones((1, 8, 8))), None)[1], r"beam of .* got None"),
        (lambda measure: np.ones((8, 8)), "at least once"),
        (lambda measure: sys.exit(0), "SystemExit"),
    ],
)
def test_a_wrong_answer_is_named(lab, align, message):
    with pytest.raises(MethodError, match=message):
        run("lab.yaml", method=method_that(align), episodes=2)
    assert not lab.is_open


@pytest.mark.usefixtures("no_pixels")
def test_a_record_never_imports_the_code_that_it_names(bsctl):
    name = "mine.py:Mine"
    bsctl(*LAB, "--method", name, "--episodes", 3, "--out", "run")
    Path("imported").unlink()
    load_record("run")
    assert bsctl("export", "run").code == bsctl("report", "run").code == 0
    for refused in (bsctl("replay", "run"), bsctl("run", "--resume", "run", "--episodes", 5)):
        assert refused.code == 2
        assert "name it again with --method" in refused.err
    assert not Path("imported").exists()
    assert bsctl("replay", "run", "--method", name).code == 0
    assert Path("imported").exists()


def test_a_resumed_method_goes_on_as_if_it_had_never_stopped():
    options = {"profile": "lab.yaml", "emulate": True, "method": "mine.py:Mine"}
    run(**options, episodes=8, out="whole")
    run(**options, episodes=4, out="halves")
    with pytest.raises(InputError, match="can use no other"):
        run(resume="halves", method="mine.py:Broken", episodes=8)
    run(resume="halves", method="mine.py:Mine", episodes=8)
    assert np.array_equal(load_record("whole")["power_db"], load_record("halves")["power_db"])


def test_a_file_is_read_afresh_and_may_import_its_neighbours():
    Path("methods").mkdir()
    Path("methods/neighbour_of_mine.py").write_text(SOURCE)
    path = list(sys.path)
    for number in (1, 2):
        text = f"from neighbour_of_mine import Mine\nclass New(Mine):\n    number = {number}\n"
        Path("methods/new.py").write_text(text)
        assert resolve_method("methods/new.py:New").user_class.number == number
    assert sys.path == path


@pytest.mark.parametrize(
    ("source", "name", "error", "message"),
    [
        ("", "adaptiv", InputError, "Did you mean adaptive"),
        ("", "other.py", InputError, "FILE.py:Class"),
        ("", "absent.py:A", InputError, "absent.py cannot be read"),
        ("", "absent.inner:A", InputError, "no module absent.inner"),
        ("", "mine.py:Yours", InputError, "It has: Mine, Broken"),
        ("A = 3", "other.py:A", InputError, "neither"),
        ("class A:\n def update(s, y): ...", "other.py:A", InputError, "needs either"),
        ("class A:\n def align(s, m): ...", "other.py:A", InputError, r"\*\*rest"),
        ("class A(", "other.py:A", MethodError, "(?s)line 1.*SyntaxError"),
        ("import absent", "other:A", MethodError, "(?s)other.py.*No module named 'absent'"),
    ],
)
def test_a_method_that_cannot_be_loaded_says_why(source, name, error, message):
    Path("other.py").write_text(source)
    with pytest.raises(error, match=message):
        resolve_method(name)
