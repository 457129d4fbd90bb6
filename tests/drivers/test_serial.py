import errno
import json
import re
import shutil
import struct
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from cobs import cobs

from bsctl import DeviceError, EpisodeError, run
from bsctl.channels import Source
from bsctl.codebook.shifts import Codebook
from bsctl.hardware import Emulation
from bsctl.hardware.bench import open_array, open_bench
from bsctl.records import load_record
from bsctl.simulation.radio import Radio
from bsctl_drivers.emulation.lines import Terminal, hosted
from bsctl_drivers.port import Port
from bsctl_drivers.serial_array.frames import Decoder, Message, _decode
from bsctl_drivers.serial_array.protocol import REPLY, Request
from tests.drivers import rigs
from tests.support import needs, profile, saved
from tools.benchmarks.soak import DEVICES, soak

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

        def serve(device=DEVICE, channels=None, **emulation):
            radio = rigs.radio_for(device)
            if channels:
                radio = Radio(device, channels.load(device.array.geometry))
            return stack.enter_context(rigs.emulated(device, radio, **emulation)), radio

        yield serve


def test_it_learns_as_the_simulated_driver_does_within_320_bytes(served):
    device, _ = served(profile("serial-32x32-mcu", options=rigs.FAST), channels=Source())
    options = {"episodes": 500, "period_ms": 0, "taps": False}
    wired, simulated = run(saved(device), **options), run("sim-32x32", **options)
    assert 200 < wired.wire_bytes_per_episode <= 320
    assert wired.mean_loss_db == pytest.approx(simulated.mean_loss_db, abs=0.15)


@pytest.fixture(params=DEVICES)
def soaked(request):
    needs(shutil.which("cc") or "C" not in request.param, "no C compiler is installed")
    return request.param


def test_nothing_wrong_reaches_the_learner_over_a_faulty_wire(soaked):
    chances = {"damage": 0.02, "split": 0.01, "junk": 0.01, "reset": 0.005}
    counts = soak(
        soaked, 300, Emulation(chance=chances, every={"late": 70, "reset": 110, "unplug": 190})
    )
    assert counts["wrong rounds"] == counts["wrong beams"] == 0
    assert counts["completed"] > 280
    assert counts["rounds"] > 500
    assert counts["retries"] > 10
    assert counts["reconnections"] >= 3


def test_a_run_with_faults_replays(served, bsctl):
    device, _ = served(chance={"damage": 0.01}, every={"reset": 20}, channels=Source())
    run(saved(device), probes="auto", episodes=60, period_ms=0, out="run")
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
        started = time.perf_counter()
        bench.array.apply(BOOK.bases.ravel())
        assert time.perf_counter() - started > 768 * 10 / 115_200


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


@pytest.mark.parametrize(
    ("quoted", "advice"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "in use"),
        (
            "FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)",
            "not exist",
        ),
    ],
)
def test_an_error_from_windows_is_understood_without_an_errno(monkeypatch, quoted, advice):
    def refuse(*arguments, **keywords):
        raise serial.SerialException(f"could not open port 'COM7': {quoted}")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(DeviceError, match=advice):
        Port("COM7", 9600)


def test_windows_users_are_told_of_an_ftdi_adapters_latency(monkeypatch, caplog):
    adapter = SimpleNamespace(device="COM7", vid=0x0403)
    monkeypatch.setattr("platform.system", lambda: "Windows")
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [adapter])
    monkeypatch.setattr(serial, "serial_for_url", lambda *arguments, **keywords: object())
    Port("COM8", 9600)
    assert not caplog.text
    Port("com7", 9600)
    assert "Latency Timer" in caplog.text


def test_traffic_is_logged_at_debug_level(caplog):
    port = Port("loop://", 9600)
    with caplog.at_level("DEBUG", "bsctl_drivers"):
        port.write(b"\0\xab")
        port.read(2)
    port.close()
    assert caplog.messages == ["loop:// > 00 ab", "loop:// < 00 ab"]


@pytest.mark.parametrize("name", ["serial-32x32", "open-source-ris"])
def test_a_board_that_is_deaf_for_three_seconds_after_its_port_opens_connects(name, monkeypatch):
    device, write, now, skipped = profile(name), Port.write, time.perf_counter, [0]

    def deaf_at_first(port, data):
        if time.perf_counter() > awake_at:
            write(port, data)
        else:
            skipped[0] += 0.3  # so that the test need not wait

    with rigs.emulator(device, rigs.radio_for(device), 0) as port:
        monkeypatch.setattr(time, "perf_counter", lambda: now() + skipped[0])
        monkeypatch.setattr(Port, "write", deaf_at_first)
        awake_at = time.perf_counter() + 2.95
        with open_array(device.with_ports([port])) as array:
            assert array.identity()


def test_an_endless_trickle_of_junk_cannot_hold_a_wait_open(monkeypatch):
    monkeypatch.setattr("bsctl_drivers.port._BOOT_S", 0)

    def babble(line):
        while True:
            line.write(b"x")
            line.wait(0.003)

    with (
        hosted(babble, Terminal()) as port,
        pytest.raises(DeviceError, match="resets some boards"),
    ):
        ExitStack().enter_context(open_bench(DEVICE.with_ports([port]), None))


def test_a_device_that_stays_away_ends_the_run_with_a_resumable_record(bsctl, monkeypatch):
    monkeypatch.setattr("bsctl.control.loop.PATIENCE_NS", 10**8)
    monkeypatch.setattr(Port.reopen, "__defaults__", (0.05,))
    monkeypatch.setattr("bsctl_drivers.serial_array.emulator.UNPLUGGED_S", 1000)
    with rigs.emulated(DEVICE, rigs.radio_for(DEVICE), every={"unplug": 10}) as device:
        result = bsctl(*FREE, "--profile", saved(device), "--out", "run")
    assert (result.code, "Gave up" in result.err) == (1, True)
    total = json.loads(result.out)["episodes"] + 5
    with rigs.emulated(DEVICE, rigs.radio_for(DEVICE)) as device:
        resumed = bsctl("run", "--resume", "run", "--port", device.array.port, "--episodes", total)
    assert resumed.code == 0
    assert not load_record("run")["failed"][-5:].any()


@pytest.mark.parametrize(
    ("version", "least_bytes", "most_ms"), [(1, 768 + 25 * 8, 15), (2, 6 + 25 * 4, 5)]
)
def test_a_period_that_the_wire_cannot_meet_is_refused(
    served, bsctl, version, least_bytes, most_ms
):
    device, _ = served(profile("serial-32x32", options={"protocol": version}))
    command = ("run", "--profile", saved(device), "--episodes", 3, "--period-ms")
    result = bsctl(*command, 1)
    assert result.code == 2
    named_ms = float(re.search(r"allow is (\S+) ms", result.err)[1])
    assert least_bytes * 10 / 921.6 < named_ms < most_ms
    assert (bsctl(*command, named_ms - 0.1).code, bsctl(*command, named_ms).code) == (2, 0)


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


def test_the_soak_notices_a_host_that_takes_damaged_frames(soaked, monkeypatch):
    """Without the CRC, wrong measurements get through, and the soak's audit must say so."""

    def trusting(frame):
        with suppress(cobs.DecodeError, struct.error):
            body = cobs.decode(frame)[:-4]
            message = Message(*struct.unpack_from("<HB", body), body[3:])
            if message.kind == Request.ROUND | REPLY:  # a damaged handshake would end the run
                return message
        return _decode(frame)

    class TrustingDecoder(Decoder):
        def feed(self, data):
            *frames, self._partial = (self._partial + data).split(b"\0")
            return list(filter(None, map(trusting, frames)))

    monkeypatch.setattr("bsctl_drivers.serial_array.link.Decoder", TrustingDecoder)
    assert soak(soaked, 60, Emulation(chance={"flip": 0.15}))["wrong rounds"] > 0
