import errno
import json
import re
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import serial

from bsctl import DeviceError, EpisodeError
from bsctl.codebook.shifts import Codebook
from bsctl.hardware.bench import open_bench
from bsctl.records import load_record
from bsctl.simulation.emulation import with_ports
from bsctl_drivers.emulation.lines import Terminal, hosted
from tests.drivers import rigs
from tests.support import profile, saved, start, wait_for

FREE = ("run", "--period-ms", 0, "--json", "--quiet")
DEVICE = profile("serial-32x32", options=rigs.FAST)
BOOK = Codebook(
    np.uint8(np.arange(1024).reshape(1, 32, 32) % 61),
    np.int64([[0, 1], [2, 3]]),
    np.zeros((32, 32), np.uint8),
    6,
)


@pytest.fixture
def served():
    with ExitStack() as stack:

        def serve(device=DEVICE, **emulation):
            radio = rigs.radio_for(device)
            return stack.enter_context(rigs.emulated(device, radio, **emulation)), radio

        yield serve


def test_it_learns_as_the_simulated_driver_does_within_1200_bytes(bsctl):
    wired = json.loads(bsctl(*FREE, "--episodes", 200, "--profile", saved(DEVICE), "--emulate").out)
    simulated = json.loads(bsctl(*FREE, "--episodes", 200).out)
    assert 900 < wired["wire_bytes_per_episode"] <= 1200
    assert wired["mean_loss_db"] == pytest.approx(simulated["mean_loss_db"], abs=0.3)


def test_no_wrong_measurement_reaches_the_learner_and_the_run_replays(bsctl):
    faults = ["damage=0.01", "split=0.01", "junk=0.01", "late@150", "reset@250", "unplug@400"]
    options = [part for fault in faults for part in ("--fault", fault)]
    with start("emulate", "--profile", saved(DEVICE), "--log", "sent", *options) as emulator:
        try:
            port = emulator.stdout.readline().strip()
            result = bsctl(
                *FREE,
                "--episodes",
                600,
                "--profile",
                "profile.yaml",
                "--port",
                port,
                "--out",
                "run",
            )
        finally:
            emulator.terminate()
    summary, run = json.loads(result.out), load_record("run")
    assert 3 <= summary["failed_episodes"] <= 6
    assert summary["recovered_faults"] > 10
    sent = [json.loads(line) for line in Path("sent").read_text().splitlines()]
    sent = {
        s["episode"]: np.array(s["measurements"]) @ [1, 1j]
        for s in sent
        if len(s["measurements"]) == 25
    }
    for episode in np.flatnonzero(~run["failed"]):
        assert np.array_equal(run["measurements"][episode], sent[episode])
    assert bsctl("replay", "run").code == 0


@pytest.mark.parametrize("fault", ["flip", "lose", "repeat", "junk", "late", "split", "trickle"])
@pytest.mark.parametrize("use_socket", [False, True])
def test_a_fault_on_the_wire_changes_no_measurement(served, fault, use_socket):
    device, _ = served(every={fault: 2}, use_socket=use_socket)
    with open_bench(device, None) as bench:
        bench.load(BOOK)
        spoiled, clean = (bench.probe(1).measurements for _ in range(2))
        assert np.array_equal(spoiled, clean)


@pytest.mark.parametrize(
    ("fault", "use_socket"), [("reset", False), ("unplug", False), ("unplug", True)]
)
def test_after_a_reset_or_an_unplug_the_codebook_is_loaded_again(served, fault, use_socket):
    device, _ = served(every={fault: 2}, use_socket=use_socket)
    with open_bench(device, None) as bench:
        before = bench.measure(BOOK, 0)
        bench.probe(1)
        with pytest.raises(EpisodeError):
            bench.apply(BOOK.bases[0])
        assert np.array_equal(bench.probe(0).measurements, before)
        assert "the device was connected again" in bench.take_faults()


def test_wire_time_is_charged(served):
    device, _ = served(profile("serial-32x32", options={"baud": 115_200}))
    with open_bench(device, None) as bench:
        started = time.monotonic()
        bench.array.apply(BOOK.bases.ravel())
        assert time.monotonic() - started > 768 * 10 / 115_200


def test_a_device_that_disagrees_with_its_profile_is_refused_with_both_values(served, bsctl):
    device, _ = served(profile("serial-32x32-2bit"))
    result = bsctl("run", "--profile", "serial-32x32", "--port", device.array.port)
    assert (result.code, Path("runs").exists()) == (1, False)
    assert "bits: the device has 2, the profile 6" in result.err
    assert "abilities: the device has [], the profile ['correlation', 'shifts']" in result.err


def test_ports_that_cannot_be_opened(served, bsctl, monkeypatch):
    device, _ = served()
    with open_bench(device, None):
        assert "in use" in bsctl("check", "--port", device.array.port).err
    assert "does not exist" in bsctl("check", "--port", "absent").err

    def forbidden(*arguments, **keywords):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", forbidden)
    result = bsctl("check", "--port", "locked")
    assert result.code == 1
    assert "no permission" in result.err


def test_an_endless_trickle_of_junk_cannot_hold_a_wait_open():
    def babble(line):
        while True:
            line.write(b"x")
            line.wait(0.003)

    with hosted(babble, Terminal()) as port, pytest.raises(DeviceError, match="did not answer"):
        ExitStack().enter_context(open_bench(with_ports(DEVICE, [port]), None))


def test_a_device_that_stays_away_ends_the_run_with_a_resumable_record(bsctl):
    with rigs.emulated(DEVICE, rigs.radio_for(DEVICE), every={"unplug": 10**6}) as device:
        run = start("run", "--profile", saved(device), "--out", "run", "--json")
        wait_for(lambda: Path("run/run.sqlite-wal").exists())
        time.sleep(0.3)
    out, err = run.communicate(timeout=10)
    assert run.returncode == 1
    assert "Gave up" in err
    assert "Traceback" not in err
    total = json.loads(out)["episodes"] + 5
    with rigs.emulated(DEVICE, rigs.radio_for(DEVICE)) as device:
        assert (
            bsctl("run", "--resume", "run", "--port", device.array.port, "--episodes", total).code
            == 0
        )
    assert not load_record("run")["failed"][-5:].any()


def test_being_terminated_leaves_the_array_safe(served):
    device, radio = served()
    run = start("run", "--profile", saved(device), "--quiet")
    wait_for(radio.codes.any)
    run.terminate()
    run.communicate(timeout=20)
    assert (run.returncode, radio.codes.any()) == (130, False)


def test_a_period_that_the_wire_cannot_meet_is_refused(bsctl):
    run = ("run", "--profile", "serial-32x32", "--emulate", "--episodes", 3, "--period-ms")
    result = bsctl(*run, 5)
    assert result.code == 2
    named_ms = float(re.search(r"allow is (\S+) ms", result.err)[1])
    beam_and_measurements_ms = (768 + 25 * 8) * 10 / 921.6
    assert beam_and_measurements_ms < named_ms < 15
    assert (bsctl(*run, named_ms - 0.1).code, bsctl(*run, named_ms).code) == (2, 0)


def test_check(served, bsctl):
    device, _ = served(profile("serial-32x32"))
    result = bsctl("check", "--port", device.array.port, "--json")
    found = json.loads(result.out)
    assert (result.code, found["read_back"], found["feedback"]) == (0, True, "coherent")
    assert found["period_ms"] > found["round_trip_ms"] > 8.3
    assert "ports" in json.loads(bsctl("check", "--json").out)


def test_check_fails_a_profile_that_claims_a_phase_which_the_bench_loses(bsctl):
    device = profile("sim-32x32", impairments={"frequency_offset_hz": 20e3}, shape=(8, 8))
    result = bsctl("check", "--profile", saved(device))
    assert result.code == 1
    assert "Change it to cfo" in result.err
