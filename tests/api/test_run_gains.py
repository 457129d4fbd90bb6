import json
from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError, open_bench, run
from tests.api import lab as stand_in

ERRORS = np.exp(1j * np.radians(np.random.default_rng(1).uniform(-60, 60, stand_in.SHAPE)))
EPISODES = 500


@pytest.fixture
def lab(monkeypatch):
    return stand_in.install(monkeypatch)


def likeness(file):
    """Return how well a calibration undoes `ERRORS`, from 0 to 1. A phase ramp is no error."""
    phases = np.exp(1j * np.radians(json.loads(Path(file).read_text())["phase_deg"]))
    return np.abs(np.fft.fft2(phases * ERRORS, (256, 256))).max() / ERRORS.size


def test_learned_gains_become_a_calibration_and_stay_with_their_device(lab, caplog):
    lab.gains = ERRORS
    summary = run("lab.yaml", episodes=EPISODES, site="lab.npz", save_calibration="gains.json")
    assert summary.array_model == "grid with learned gains"
    assert likeness("gains.json") > 0.97 > 0.87 > abs(ERRORS.mean())
    assert run("lab.yaml", episodes=1, calibration="gains.json").failed_episodes == 0

    assert run("lab.yaml", episodes=1, site="lab.npz").array_model == summary.array_model
    lab.serial = "lab 2"
    assert run("lab.yaml", episodes=1, site="lab.npz").array_model == "grid"
    assert "another device" in caplog.text


def test_an_aligner_on_a_bench_gives_a_calibration_once_it_has_learned(lab):
    lab.gains = ERRORS
    with open_bench("lab.yaml") as bench:
        aligner = bench.aligner()
        with pytest.raises(InputError, match="No element gains"):
            bench.calibration_from(aligner)
        for _ in range(EPISODES):
            aligner.update(bench.measure(aligner.next_probes()))
            bench.next_user()
        bench.calibration_from(aligner).save(Path("gains.json"))
    assert likeness("gains.json") > 0.97


def test_no_calibration_is_written_before_anything_is_learned(lab, caplog):
    run("lab.yaml", episodes=3, save_calibration="gains.json")
    assert not Path("gains.json").exists()
    assert "gains.json is not written" in caplog.text
