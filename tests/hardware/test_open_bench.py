"""`bsctl.open_bench`, `bsctl point` and `bsctl sweep`."""

import csv
import gc
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bsctl import Aligner, DeviceError, EpisodeError, InputError, open_bench
from bsctl.channels import Source
from bsctl.codebook.quantize import Response
from bsctl.hardware import Driver
from tests.hardware.mock_bench import MockArray, Table
from tests.support import gaussian, path, profile, saved, start, wait_for


@pytest.fixture
def table(monkeypatch):
    return lambda **facts: Table(**{"error_deg": 0, "snr_db": 60} | facts).install(monkeypatch)


def test_it_measures_the_users_channel_with_fresh_noise_until_the_next_user():
    channels = Source().matrices((8, 8))
    weights = np.exp(2j * np.pi * np.random.default_rng(0).integers(0, 64, (20, 8, 8)) / 64) / 8
    with open_bench(profile("sim-32x32", shape=(8, 8)), snr_db=60) as bench:
        for channel in channels[:2]:
            truth = np.sum(channel * weights.conj(), axis=(1, 2))
            first, second = bench.measure(weights), bench.measure(weights, taps=True)
            assert second.shape == (20, 64)
            assert np.allclose([first, second.sum(axis=1)], truth, atol=0.05 * np.std(truth))
            assert not np.array_equal(first, bench.measure(weights))
            bench.next_user()


@pytest.mark.parametrize(
    "facts",
    [{}, {"power_meter": True}, {"bits": 1, "feed": (0.06, 0.15, 0), "leak": 3}],
    ids=["array", "power", "surface"],
)
def test_its_aligner_finds_a_receiver_whose_physics_is_not_bsctls(table, facts):
    mock = table(snr_db=25, **facts)
    with open_bench(mock.profile()) as bench:
        aligner = bench.aligner(probes=64)
        bench.apply(aligner.align(bench.measure))
        assert mock.loss_db() < (5 if mock.bits == 1 else 1.5)
        assert bench.loss_db() is None


@pytest.mark.parametrize(
    "facts",
    [{}, {"power_meter": True, "leak": 1}, {"bits": 1, "feed": (0.02, 0.05, 0), "leak": 3}],
    ids=["array", "power", "surface"],
)
def test_channels_from_a_turntable_steer_an_array_that_is_miswired_and_out_of_phase(table, facts):
    mock = table(shape=(4, 8), error_deg=180, rewire=np.fliplr, snr_db=30, **facts)
    azimuths, rows = range(65, 81, 5), []
    with open_bench(mock.profile()) as bench:
        for mock.azimuth in azimuths:
            rows.append(bench.measure_channel(repeats=2))
    assert np.abs(rows).mean() == pytest.approx(1e-3, rel=0.05)  # the mock's unit
    np.savez("table.npz", responses=rows, azimuth_deg=azimuths)
    mock.azimuth, mock.leak = 72, 0
    with open_bench(mock.profile({"steering": "table.npz"})) as bench:
        aligner = bench.aligner(probes=24)
        bench.apply(aligner.align(bench.measure))
        assert mock.loss_db() < (5 if mock.bits == 1 else 0.7)
        assert aligner.estimate.azimuth_deg == pytest.approx(72, abs=3)


def test_a_channel_that_cannot_be_known_is_not_made_up(table):
    mock = table(bits=1, power_meter=True)
    with open_bench(mock.profile()) as bench, pytest.raises(InputError, match="1 bit"):
        bench.measure_channel()
    mock = table(shape=(4, 4), transmitting=False)
    with open_bench(mock.profile()) as bench, pytest.raises(DeviceError, match="no signal"):
        bench.measure_channel()


def test_plain_weights_are_corrected_for_the_calibration_and_the_sign(table):
    mock = table(error_deg=180, advances=True, snr_db=20)
    with open_bench(mock.profile({"phase_sign": "advance"})) as bench:
        before = bench.point(65, 15)
        bench.calibrate(65, 15).save("lab.json")
        assert bench.point(65, 15) > before + 10
    with open_bench("mock.yaml", calibration="lab.json") as bench:
        mock.azimuth = 120
        aligner = Aligner((16, 16), bits=4, spacing=bench.profile.array.geometry.spacing)
        bench.apply(aligner.update(bench.measure(aligner.next_probes())))
        assert mock.loss_db() < 0.5
        assert abs(aligner.estimate.azimuth_deg - 120) < 1


def test_shifts_cost_a_serial_array_one_upload():
    rng = np.random.default_rng(0)
    base = np.exp(2j * np.pi * rng.integers(0, 64, (32, 32)) / 64) / 32
    probes = np.array([np.roll(base, (n, 3 * n), (0, 1)) for n in range(20)])
    beam, channel = path((32, 32), 60, 10) / 32, path((32, 32), 60, 10)
    device = profile("serial-32x32", 50, options={"baud": 10**8, "timeout_ms": 200})
    with open_bench(device, emulate=True, receiver_at=(60, 10)) as bench:
        moved = bench._meter.bench.wire_bytes

        def cost(weights):
            before, y = moved(), bench.measure(weights)
            truth = np.sum(channel * weights.conj(), axis=(1, 2))
            assert abs(np.vdot(y, truth)) > 0.99 * np.linalg.norm(y) * np.linalg.norm(truth)
            return moved() - before

        cost(probes[:8])  # The first codebook also sends the table of elements.
        assert cost(np.concatenate([probes[8:], beam[None]])) < 3 * 768
        assert cost(probes[:8]) + cost(probes[8:]) < 768
        assert cost(np.exp(1j * np.angle(gaussian(rng, (5, 32, 32))))) > 5 * 768


def test_the_array_is_left_safe_after_an_error_and_when_forgotten(table):
    mock = table()
    with pytest.raises(ZeroDivisionError), open_bench(mock.profile()) as bench:
        _ = bench.point(60) / int(not mock.codes.any())
    assert not mock.codes.any()
    with pytest.raises(InputError, match="closed"):
        bench.point(60)
    bench = open_bench("mock.yaml")
    bench.point(60)
    assert mock.codes.any()
    del bench
    gc.collect()
    assert not mock.codes.any()


def test_a_watchdog_is_fed_while_a_beam_is_held_and_a_fault_is_overcome(table, monkeypatch):
    mock, fed, faults = table(), [], [EpisodeError("A frame was lost.")]

    class Watched(MockArray):
        def watchdog_s(self):
            return 0.02

        def keep_alive(self):
            fed.append(self.table.codes.any())

        def apply(self, codes):
            if faults:
                raise faults.pop()
            super().apply(codes)

    mock.install(monkeypatch, **{"mock-array": Driver(lambda setup: Watched(mock))})
    with open_bench(mock.profile()) as bench:
        bench.point(60)
        wait_for(lambda: sum(fed) > 4)
    assert not faults


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda bench: bench.measure(np.ones((16, 16))), r"shape \(n, 16, 16\)"),
        (lambda bench: bench.apply(np.full((16, 16), np.nan)), "NaN"),
        (lambda bench: bench.apply(np.eye(16)), "zero"),
        (lambda bench: bench.measure("beam"), "complex numbers"),
        (lambda bench: bench.point(-20), "not in front"),
        (lambda bench: bench.point("70"), "numbers of degrees"),
        (lambda bench: bench.point(70, 0, -1), "metres"),
        (lambda bench: bench.invert_element(16, 0), "no element"),
        (lambda bench: bench.power_db(), "No beam"),
        (lambda bench: bench.sweep(step_deg=0), "step"),
        (lambda bench: bench.sweep(step_deg=0.01), "larger steps"),
        (lambda bench: bench.sweep((0, 90)), "not in front"),
        (lambda bench: bench.calibrate(rounds=1), "rounds"),
        (lambda bench: bench.measure_channel(repeats=1), "repeats"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(table, call, message):
    mock = table()
    with open_bench(mock.profile()) as bench, pytest.raises(InputError, match=message):
        call(bench)
    assert not mock.sent


def test_a_script_needs_no_main_guard_and_no_close():
    script = "import bsctl\nbench = bsctl.open_bench('open-source-ris', emulate=True, "
    script += "receiver_at=(70, 0))\nprint(bench.point(70) - bench.point(100) > 6)\n"
    Path("script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "True\n", "")


def test_point_holds_one_element_against_the_rest_in_wiring_order(bsctl, table):
    mock = table(shape=(2, 4))
    device = mock.profile({"wiring": {"flip_rows": True}})
    result = bsctl("point", "--profile", device, "--element", 0, 1, "--seconds", 0, "--json")
    assert mock.sent[-1].tolist() == [0, 0, 0, 0, 0, 8, 0, 0]
    assert json.loads(result.out)["readings"] == 1
    assert not mock.codes.any()


def test_point_shows_the_power_until_ctrl_c():
    with start("point", "--azimuth", 70) as process:
        line = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 0
    assert abs(float(line.split()[1]) - 10 * np.log10(1024)) < 0.5


@pytest.mark.parametrize(("shape", "elevation"), [((8, 8), 15), ((1, 8), 0)])
def test_a_sweep_peaks_at_the_receiver(bsctl, table, shape, elevation):
    sweep = ("sweep", "--profile", table(shape=shape, elevation=elevation, bits=8).profile())
    result = bsctl(*sweep, "--step", 5, "--out", "map", "--json")
    with Path("map/sweep.csv").open() as file:
        rows = [tuple(map(float, row.values())) for row in csv.DictReader(file)]
    assert max(rows, key=lambda row: row[2])[:2] == (65, elevation)
    assert len(rows) == json.loads(result.out)["directions"] == (625 if elevation else 33)
    assert Path("map/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert bsctl(*sweep, "--out", "map").code == 2


def test_a_sweep_that_is_cut_short_keeps_what_it_measured(table):
    def interrupt(done):
        if done > 40:
            raise KeyboardInterrupt

    with open_bench(table().profile()) as bench, pytest.raises(KeyboardInterrupt):
        bench.sweep(out="map", progress=interrupt)
    assert len(Path("map/sweep.csv").read_text().splitlines()) == 1 + 48


def test_a_steering_table_lies_beside_its_profile_and_points_the_beam(bsctl, table, caplog):
    mock, azimuths, rows = table(shape=(2, 4), error_deg=180, elevation=0), range(40, 141, 5), []
    for mock.azimuth in azimuths:
        rows.append(mock.link())
    Path("lab").mkdir()
    np.savez("lab/table.npz", responses=rows, azimuth_deg=azimuths)
    Path(mock.profile({"steering": "table.npz"})).rename("lab/mock.yaml")
    mock.azimuth = 55
    with open_bench("lab/mock.yaml") as bench:
        bench.point(55)
        assert mock.loss_db() < 0.2
        with pytest.raises(InputError, match="no direction within"):
            bench.point(10)
        whole, wider = bench.sweep(step_deg=5), bench.sweep((15, 165), step_deg=10)
        assert (whole.azimuth_deg.tolist(), whole.peak[:2]) == (list(azimuths), (55, 0))
        assert wider.azimuth_deg[np.isnan(wider.power_db[0])].tolist() == [15, 25, 155, 165]
        assert "4 directions lie outside the steering table" in caplog.text
        with pytest.raises(InputError, match="covers none"):
            bench.sweep((5, 20))
    refused = bsctl("run", "--profile", "lab/mock.yaml", "--save-calibration", "gains.json")
    assert (refused.code, "has a steering table" in refused.err) == (2, True)
    Path("lab/table.npz").unlink()
    assert "table.npz does not exist" in bsctl("profiles", "lab/mock.yaml").err


def test_profiles_refuses_a_shape_that_a_fixed_board_cannot_have(bsctl):
    result = bsctl("profiles", saved(profile("open-source-ris", shape=(8, 16))))
    assert result.code == 2
    assert "16×16" in result.err


def test_probes_with_a_trim_that_only_the_aligner_knows_are_still_one_codebook(monkeypatch):
    with open_bench(profile("sim-32x32", shape=(8, 8)), snr_db=80, receiver_at=(60, 10)) as bench:
        trimmed = Response(np.exp(2j * np.pi * np.arange(64) / 64), path((8, 8), 20, 30) ** 1.3)
        aligner, loaded = bench.aligner(probes=12, response=trimmed), []
        weights = aligner.next_probes() / trimmed.elements
        device = bench._meter.bench.array
        load = device.load
        monkeypatch.setattr(device, "load", lambda book, s: loaded.append(book) or load(book, s))
        y = np.concatenate([bench.measure(weights[:4]), bench.measure(weights[4:])])
    truth = np.sum(path((8, 8), 60, 10) * weights.conj(), axis=(1, 2))
    assert np.allclose(y / y[0], truth / truth[0], atol=0.01)
    assert [(len(book.bases), len(book)) for book in loaded] == [(1, 12)]
