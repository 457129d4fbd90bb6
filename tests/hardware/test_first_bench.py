"""Each mistake of a first bench is caught with its cause, or does no harm."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import bsctl as library
from tests.hardware.mock_bench import Table

pytestmark = pytest.mark.usefixtures("short_trial")

FEED = (0.06, 0.15, 0)
LARGE = (16, 16)  # for what only a wide array shows; the others have 8×8 elements
BENCHES = {
    "array": {},
    "line": {"shape": (1, 8), "bits": 7, "elevation": 0},
    "surface": {"shape": LARGE, "bits": 1, "feed": FEED, "leak": 3, "distance": 1},
    "power": {"power_meter": True},
    "line, power": {"shape": (1, 8), "bits": 7, "elevation": 0, "power_meter": True},
    "surface, power": {"bits": 1, "feed": FEED, "leak": 1, "distance": 1, "power_meter": True},
}


@pytest.fixture
def table(monkeypatch):
    def make(kind="array", **mistakes):
        return Table(**{"shape": (8, 8)} | BENCHES[kind] | mistakes).install(monkeypatch)

    return make


@pytest.fixture
def calibrate(bsctl):
    def run(bench, *more, array=None, receiver=None, tells_distance=True):
        place = ["--azimuth", bench.azimuth, "--elevation", bench.elevation]
        place += ["--distance-m", bench.distance] * tells_distance
        result = bsctl("calibrate", "--profile", bench.profile(array, receiver), *place, *more)
        assert Path("calibration.json").exists() == (result.code == 0)
        return result

    return run


def loss_elsewhere(bench, **options):
    """Move the receiver, point at it, and return the loss beyond what rounding must cost."""
    bench.azimuth, bench.distance = 115, 3
    with library.open_bench("mock.yaml", **options) as opened:
        opened.point(bench.azimuth, bench.elevation, bench.distance)
        return bench.loss_db() + 20 * np.log10(np.sinc(2.0**-bench.bits))


@pytest.mark.parametrize("kind", BENCHES)
def test_a_sound_bench_passes_and_its_calibration_holds_elsewhere(bsctl, table, calibrate, kind):
    bench = table(kind, error_deg=30)
    checked = bsctl("check", "--profile", bench.profile(), "--contract", "--json")
    assert (checked.code, checked.err) == (0, "")
    found = json.loads(checked.out)
    assert found["sign"] == (None if bench.power_meter else "right")
    assert found["probes"] == min(25, np.prod(bench.shape))
    result = calibrate(bench, "--json")
    assert (result.code, json.loads(result.out)["notes"]) == (0, [])
    assert json.loads(result.out)["simulated"] is False
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.5


@pytest.mark.parametrize("kind", ["array", "power", "line, power"])
def test_random_phases_are_calibrated_with_or_without_phase(table, calibrate, kind):
    bench = table(kind, error_deg=180)
    assert calibrate(bench).code == 0
    assert loss_elsewhere(bench) > 3
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.3


@pytest.mark.parametrize(
    ("kind", "mistake", "said", "mend"),
    [
        ("array", {"advances": True}, "phase_sign: advance", {"array": {"phase_sign": "advance"}}),
        ("line", {"advances": True}, "phase_sign: advance", {"array": {"phase_sign": "advance"}}),
        ("array", {"conjugates": True}, "conjugate: true", {"receiver": {"conjugate": True}}),
        ("surface", {"conjugates": True}, "conjugate: true", {"receiver": {"conjugate": True}}),
        ("array", {"loses_phase": True}, "to power", {"receiver": {"feedback": "power"}}),
        ("array", {"offset_turns": 0.07}, "to cfo", {"receiver": {"feedback": "cfo"}}),
    ],
)
def test_check_and_calibrate_name_the_key_that_mends(
    bsctl, table, calibrate, kind, mistake, said, mend
):
    bench = table(kind, **mistake)
    for result in (bsctl("check", "--profile", bench.profile()), calibrate(bench)):
        assert result.code == 1
        assert said in result.err
    assert bsctl("check", "--profile", bench.profile(**mend)).code == 0
    assert calibrate(bench, **mend).code == 0
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.5


def test_the_sign_is_tested_under_a_frequency_offset(bsctl, table):
    for advances in (False, True):
        profile = table(offset_turns=0.07, advances=advances).profile(None, {"feedback": "cfo"})
        found = json.loads(bsctl("check", "--profile", profile, "--json").out)
        assert found["sign"] == ("reversed" if advances else "right")


def test_with_the_sign_mended_a_run_points_at_the_receiver(table):
    bench, losses, reading = table(advances=True, error_deg=0), [], Table.reading
    profile = bench.profile({"phase_sign": "advance"})
    bench.reading = lambda: (losses.append(bench.loss_db()), reading(bench))[1]
    library.run(profile=profile, episodes=3, out="run")
    assert losses[-1] < 0.5


@pytest.mark.parametrize(
    ("kind", "mistake", "said", "mend"),
    [
        ("array", {"rewire": np.fliplr}, "flip_columns", {"wiring": {"flip_columns": True}}),
        ("array", {"rewire": np.transpose}, "change order", {"wiring": {"order": "columns"}}),
        ("surface", {"rewire": np.flipud}, "flip_rows", {"wiring": {"flip_rows": True}}),
        ("line, power", {"rewire": np.fliplr}, "flip_columns", {"wiring": {"flip_columns": True}}),
        ("power", {"advances": True}, "phase_sign", {"phase_sign": "advance"}),
    ],
)
def test_calibrate_refuses_to_bake_in_a_mirror(table, calibrate, kind, mistake, said, mend):
    bench = table(kind, **mistake)
    result = calibrate(bench)
    assert result.code == 1
    assert said in result.err
    assert calibrate(bench, array=mend).code == 0
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.5


def calibrate_twice(calibrate, bench, **mend):
    """Calibrate at one place and, where bsctl then asks for it, at a second."""
    bench.azimuth, bench.elevation = 70, 15 * (bench.shape[0] > 1)
    result = calibrate(bench, "--json", **mend)
    assert not json.loads(result.out)["directions_checked"]
    moved = re.search(r"to about azimuth (\S+)°, elevation (\S+)°", result.err)
    bench.azimuth, bench.elevation = map(float, moved.groups())
    return calibrate(bench, "--first", Path("calibration.json").replace("first.json"), **mend)


@pytest.mark.parametrize(
    ("kind", "mistake", "said", "mend"),
    [
        ("line, power", {"rewire": np.fliplr}, "flip_columns", {"wiring": {"flip_columns": True}}),
        ("line, power", {"advances": True}, "phase_sign", {"phase_sign": "advance"}),
        ("array", {"rewire": np.flipud}, "flip_rows", {"wiring": {"flip_rows": True}}),
        ("array", {"rewire": np.transpose}, "change order", {"wiring": {"order": "columns"}}),
    ],
)
def test_two_places_show_a_mirror_whatever_the_errors(table, calibrate, kind, mistake, said, mend):
    bench = table(kind, **mistake, error_deg=180, shape=(1, 8) if "line" in kind else (6, 6))
    result = calibrate_twice(calibrate, bench)
    assert (result.code, said in result.err) == (1, True)
    result = calibrate_twice(calibrate, bench, array=mend)
    assert (result.code, "not mirrored" in result.out) == (0, True)
    assert not json.loads(Path("calibration.json").read_text())["notes"]
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.5


def test_a_slope_in_the_errors_of_a_few_elements_does_not_pass_for_the_right_order(
    table, calibrate
):
    bench = table("line", rewire=np.fliplr, azimuth=80)
    bench.errors = np.exp(-2j * np.pi * np.arange(8) * 2 * 0.467 * np.cos(np.radians(80)))[None]
    assert "Directions are unchecked" in calibrate(bench).err


def test_a_second_place_must_be_able_to_show_a_mirror_and_must_fit(bsctl, table, calibrate):
    bench = table("line", error_deg=180, azimuth=58)
    calibrate(bench)
    first = ("--first", Path("calibration.json").replace("first.json"))
    point = bsctl("point", "--profile", "mock.yaml", "--calibration", "first.json", "--seconds", 0)
    assert "Directions are unchecked" in point.err
    for bench.azimuth in (60, 122):  # The mirror image of the second is its grating lobe.
        result = calibrate(bench, *first)
        assert (result.code, "to about azimuth 88°" in result.err) == (2, True)
    bench.azimuth = 90
    assert re.search(r"at azimuth (89|90)\.", calibrate(bench, *first, "--azimuth", 95).err)
    Path("calibration.json").unlink()
    assert "does not hold at this place" in calibrate(bench, *first, "--azimuth", 75).err


@pytest.mark.parametrize("feedback", ["cfo", "power"])
def test_a_rehearsal_advises_no_better_feedback_than_the_profile_has(bsctl, table, feedback):
    profile = table(shape=(4, 4)).profile(None, {"feedback": feedback})
    found = bsctl("check", "--profile", profile, "--emulate", "--json")
    assert json.loads(found.out)["feedback"] == feedback


def test_a_wrong_feed_is_located_and_does_no_harm_once_calibrated(table, calibrate):
    bench = table("surface", feed=(0.02, 0.2, 0.03))
    result = calibrate(bench, array={"feed": {"position_m": FEED}})
    assert result.code == 0
    assert "the feed is at [0.02, 0.20, 0.03] m" in result.err
    assert loss_elsewhere(bench) > 6
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.5


def test_a_near_receiver_is_named_and_its_distance_mends_the_calibration(table, calibrate):
    bench = table(shape=LARGE, distance=0.25, error_deg=5)
    result = calibrate(bench, tells_distance=False)
    assert result.code == 0  # scripts that were written before --distance-m cannot give it
    assert "near field, about 0.25 m" in result.err
    focused = Path("calibration.json").rename("focused.json")
    assert "--distance-m 0.25" in json.loads(focused.read_text())["notes"][0]
    with library.open_bench("mock.yaml", calibration=focused) as opened:
        opened.point(bench.azimuth, bench.elevation)
        assert bench.loss_db() + 20 * np.log10(np.sinc(2.0**-bench.bits)) < 0.3
    assert calibrate(bench).code == 0
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.3


@pytest.mark.parametrize("kind", ["array", "surface", "line, power"])
def test_a_dead_half_is_named(bsctl, table, calibrate, kind):
    half = BENCHES[kind].get("shape", (8, 8))[1] // 2
    bench = table(kind, dead=np.s_[:, :half])
    checked = bsctl("check", "--profile", bench.profile())
    assert checked.code == 1
    assert f"dead: columns 0 to {half - 1} " in checked.err
    assert f"dead, in columns 0 to {half - 1}." in calibrate(bench).err


@pytest.mark.parametrize(
    ("kind", "mistake", "check_says", "calibrate_says"),
    [
        ("array", {"transmitting": False}, "No steady signal", "no signal"),
        ("line, power", {"transmitting": False}, "No steady signal", "no signal"),
        ("surface", {"rewire": np.zeros_like}, "codes do not change it", "no signal"),
        ("array", {"lags": True, "snr_db": 30}, "averaging", "averaging"),
    ],
)
def test_a_missing_or_late_signal_is_named(
    bsctl, table, calibrate, kind, mistake, check_says, calibrate_says
):
    bench = table(kind, **mistake)
    checked, calibrated = bsctl("check", "--profile", bench.profile()), calibrate(bench)
    assert (checked.code, calibrated.code) == (1, 1)
    assert check_says in checked.err
    assert calibrate_says in calibrated.err


def test_a_beam_that_falls_short_of_its_prediction_is_noted_or_refused(table, calibrate):
    for saturation, code in ((2, 1), (5, 0)):  # a beam of 64 elements has an amplitude of 8
        result = calibrate(table(saturation=saturation))
        short_db = float(re.search(r"([\d.]+) dB short of its prediction", result.err)[1])
        assert result.code == code
        assert abs(short_db - 20 * np.log10(8 / saturation)) < 0.3


def test_a_calibration_that_makes_things_worse_is_not_written(table, calibrate):
    bench = table(error_deg=70)
    reading = bench.reading

    def recover_before_the_trial():  # as when a loose connector seats itself
        if bench.measured > 512 + 100:
            bench.errors[:] = 1
        return reading()

    bench.reading = recover_before_the_trial
    result = calibrate(bench)
    assert result.code == 1
    assert "makes things worse" in result.err


def test_one_bit_and_power_alone_cannot_know_the_sign_at_broadside(table, calibrate):
    result = calibrate(table("power", bits=1, azimuth=90, elevation=0, error_deg=40))
    assert result.code == 1
    assert "cannot tell" in result.err


def test_check_with_only_the_arrays_port_tests_the_array_alone(bsctl, table):
    bench = table()
    result = bsctl("check", "--profile", bench.profile(None, {"port": None}), "--contract")
    assert (result.code, bench.measured) == (0, 0)
    assert len(bench.sent) >= 12
    assert "add --receiver-port" in result.out
    assert "not tested: no receiver" in result.out


def test_a_driver_without_an_emulator_is_rehearsed_and_the_result_is_marked(bsctl, table):
    bench = table("surface")
    rehearse = ("--profile", bench.profile(), "--emulate")
    result = bsctl("calibrate", *rehearse, "--azimuth", 70, "--distance-m", 1)
    assert (result.code, bench.sent) == (0, [])
    assert "simulator takes the devices' place" in result.err
    point = ("point", "--calibration", "calibration.json", "--seconds", 0)
    assert bsctl(*point, *rehearse).code == 0

    real = bsctl(*point, "--profile", "mock.yaml")
    assert real.code == 2
    assert "made in a simulation" in real.err
    file = Path("calibration.json")
    file.write_text(file.read_text().replace("simulated array 0", "mock 7"))
    for command in (point, ("run", "--episodes", 1, "--calibration", file)):
        real = bsctl(*command, "--profile", "mock.yaml")
        assert real.code == 0
        assert "does not describe this real array" in real.err
