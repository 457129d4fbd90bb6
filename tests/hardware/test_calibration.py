import json
from pathlib import Path

import numpy as np
import pytest

from bsctl.procedures.calibration import calibration_of_gains, read_calibration
from bsctl.simulation.built import impaired_response
from tests.support import ROOT, profile, saved

ERRORS = {"phase_error_deg": 180, "gain_error_db": 1, "dead_share": 0.02}
RUN = ("run", "--period-ms", 0, "--episodes", 120, "--json", "--quiet")


def test_it_finds_each_elements_error_on_any_shape(bsctl):
    device = profile("sim-32x32", 20, ERRORS, shape=(10, 15))
    result = bsctl(
        "calibrate", "--profile", saved(device), "--azimuth", 70, "--elevation", 10, "--json"
    )
    found, truth = (
        read_calibration(Path("calibration.json"), device),
        impaired_response(device).elements,
    )
    assert abs(np.vdot(found.elements, truth)) / np.linalg.norm(truth) / np.sqrt(150) > 0.995
    assert json.loads(result.out)["dead"] == np.argwhere(truth == 0).tolist()
    assert found.power_after_db - found.power_before_db > 12
    assert found.device.identity == "simulated array 0"


def test_a_calibrated_array_that_shifts_by_itself_does_as_well_as_a_perfect_one(bsctl):
    def loss(device, *more):
        result = bsctl(*RUN, "--profile", saved(device), "--emulate", "--no-taps", *more)
        assert json.loads(result.out)["wire_bytes_per_episode"] < 600
        return json.loads(result.out)["mean_loss_db"]

    fast = {"shape": (16, 16), "options": {"baud": 10**8}}
    loud = profile("serial-32x32", 15, ERRORS, **fast)
    assert bsctl("calibrate", "--profile", saved(loud), "--emulate", "--rounds", 2).code == 0
    flawed = profile("serial-32x32", impairments=ERRORS, **fast)
    perfect = loss(profile("serial-32x32", impairments={}, **fast))
    assert loss(flawed, "--calibration", "calibration.json") < perfect + 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": (8, 4)}, "shape (8, 8), not (8, 4)"),
        ({"carrier_hz": 26e9}, "carrier_hz"),
        ({"wiring": {"order": "columns"}}, "another wiring"),
        ({"impairments": {"seed": 5}}, "identity 'simulated array 0', not 'simulated array 5'"),
    ],
)
def test_a_file_for_another_device_is_refused(bsctl, change, message):
    device = saved(profile("sim-32x32", **{"shape": (8, 8)} | change))
    result = bsctl(
        *RUN, "--profile", device, "--calibration", ROOT / "tests/fixtures/calibration-v1.json"
    )
    assert (result.code, Path("runs").exists()) == (2, False)
    assert message in result.err


def test_a_calibration_of_format_version_1_opens():
    file = ROOT / "tests/fixtures/calibration-v1.json"
    found = read_calibration(file, profile("sim-32x32", shape=(8, 8)))
    assert np.allclose(
        np.angle(found.elements, deg=True), json.loads(file.read_text())["phase_deg"]
    )
    stored = json.loads(file.read_text())
    assert found.model_dump(mode="json", include=set(stored)) == stored
    assert found.is_rehearsal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "does not exist"),
        ("{", "not a calibration"),
        ('{"format": "bsctl calibration", "version": 4}', "Upgrade"),
    ],
)
def test_a_missing_or_foreign_file_is_an_error(bsctl, text, message):
    if text:
        Path("c.json").write_text(text)
    result = bsctl(*RUN, "--calibration", "c.json")
    assert result.code == 2
    assert message in result.err


def test_a_bench_that_loses_phase_writes_no_file(bsctl):
    device = profile("sim-32x32", impairments={"phase_noise_deg": 90}, shape=(8, 8))
    result = bsctl("calibrate", "--profile", saved(device))
    assert (result.code, Path("calibration.json").exists()) == (1, False)
    assert "keeps phase" in result.err
    without_phase = saved(device.changed("receiver", feedback="power"))
    assert bsctl("calibrate", "--profile", without_phase).code == 0


def test_learned_gains_make_a_calibration_that_a_run_takes(bsctl):
    device = profile("sim-32x32", 20, ERRORS, shape=(8, 8))
    truth = impaired_response(device).elements
    dead = np.argwhere(truth == 0)
    calibration_of_gains(3 * truth, dead, device, "simulated array 0", True).save("learned.json")
    found = read_calibration(Path("learned.json"), device)
    assert (found.version, found.method, found.simulated) == (3, "learned", True)
    assert np.allclose(found.elements, truth / np.sqrt(np.mean(abs(truth) ** 2)), atol=0.01)
    run = ("run", "--profile", saved(device), "--receiver-at", "60,10", "--episodes", 10, "--json")
    assert json.loads(bsctl(*run, "--calibration", "learned.json").out)["mean_loss_db"] < 0.3
