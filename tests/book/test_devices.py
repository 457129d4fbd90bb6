"""Beam books and power meters: the two roles, and the drivers that need no code."""

import csv
import json
import math
import socket
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bsctl as library
from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import Array, BeamBook, Driver, Emulation, PowerMeter, Receiver, registry
from bsctl.hardware.registry import load_profile
from bsctl.simulation.emulation import serve
from bsctl.simulation.users import own_users, with_receiver
from bsctl_drivers.template import bsctl_example_book as example
from bsctl_drivers.text_radio import driver as text_driver
from tests.book.radios import sweeps
from tests.support import path

HEAD = "version: 1\nname: mine\n"
BOOK = "array: {driver: radio, beams: 48, carrier_hz: 28e9}\nreceiver: {driver: meter}\n"
ARRAY = "array: {driver: array, shape: [4, 4], bits: 3, carrier_hz: 28e9}\n"


class Air:
    """What the stand-ins below share: a user whose best beam is 30, or a plane wave."""

    def __init__(self):
        self.powers, self.beam, self.earlier = sweeps([0.235], floor=1e-3)[0], 0, 0
        self.channel, self.codes, self.lags = path((4, 4), 70, 0).ravel(), None, False

    def milliwatts(self):
        if self.codes is not None:
            return 1e-6 * abs(self.channel @ np.exp(-2j * np.pi * self.codes / 8)) ** 2 + 1e-12
        beam, self.earlier = self.earlier if self.lags else self.beam, self.beam
        return 1e-4 * self.powers[beam]


@pytest.fixture
def air(monkeypatch):
    air = Air()

    class Radio(BeamBook):
        def __init__(self, setup):
            pass

        def select(self, index):
            air.beam = index

    class Meter(PowerMeter):
        def __init__(self, setup):
            pass

        def power_dbm(self):
            return 10 * math.log10(air.milliwatts())

    class Elements(Array):
        def apply(self, codes):
            air.codes = codes

        def close(self):
            pass

    class Plain(Receiver):
        def __init__(self, reading):
            self.reading = reading

        def measure(self):
            return self.reading(air.milliwatts())

        def close(self):
            pass

    def receiver(opener):
        return Driver(opener, is_array=False, is_receiver=True, needs_port=False)

    drivers = {
        "radio": Driver(Radio),
        "array": Driver(lambda setup: Elements()),
        "meter": receiver(Meter),
        "dbm": receiver(lambda setup: Plain(lambda mw: 10 * math.log10(mw))),
        "watts": receiver(lambda setup: Plain(lambda mw: mw)),
    }

    class Entries(dict):
        names = property(dict.keys)

    entries = Entries({n: type("", (), {"load": lambda _, d=d: d})() for n, d in drivers.items()})
    monkeypatch.setattr(registry, "_entries", lambda search_path: entries)
    Path("book.yaml").write_text(HEAD + BOOK)
    return air


def test_check_point_and_sweep_work_on_a_users_own_two_classes(air, bsctl):
    checked = bsctl("check", "--profile", "book.yaml", "--contract", "--json")
    assert checked.code == 0
    assert {verdict["result"] for verdict in json.loads(checked.out)["contract"]} == {"kept"}
    held = bsctl("point", "--profile", "book.yaml", "--beam", 30, "--seconds", 0, "--json")
    assert json.loads(held.out)["power_db"] == pytest.approx(10 * math.log10(air.powers[30]) - 40)
    assert "at beam 30" in bsctl("sweep", "--profile", "book.yaml").out
    with Path("sweep/sweep.csv").open(encoding="utf-8-sig") as table:
        found = [float(row["power_db"]) for row in csv.DictReader(table)]
    assert found == pytest.approx(10 * np.log10(air.powers) - 40, abs=1e-3)


def test_check_finds_a_lagging_meter_and_beams_that_change_nothing(air, bsctl):
    air.lags = True
    assert "averaging" in bsctl("check", "--profile", "book.yaml").err
    air.powers[:] = 1
    assert "All beams read alike" in bsctl("check", "--profile", "book.yaml").err


@pytest.mark.parametrize(
    "command",
    ["point --azimuth 70", "sweep --step 2", "calibrate --out c.json", "run --method greedy"],
)
def test_a_command_that_cannot_apply_says_why(air, bsctl, command):
    done = bsctl(*command.split(), "--profile", "book.yaml")
    assert done.code
    assert "can only select one of its 48 stored beams" in " ".join(done.err.split())


def test_the_python_bench_serves_a_selector(air):
    with library.open_bench("book.yaml") as bench:
        assert bench.selector().align(bench.measure) == 30
        assert bench.select(30) == bench.power_db() == pytest.approx(bench.sweep().peak[1])
        with pytest.raises(InputError, match="0 to 47"):
            bench.measure([48])
        with pytest.raises(InputError, match="Use select"):
            bench.point(70)


def test_a_power_meter_serves_an_ordinary_array(air):
    Path("p.yaml").write_text(HEAD + ARRAY + "receiver: {driver: meter}")
    with library.open_bench("p.yaml") as bench:
        assert bench.profile.receiver.feedback == "power"
        assert bench.sweep((40, 140), 0, 5).peak[0] == 70
    Path("p.yaml").write_text(HEAD + ARRAY + "receiver: {driver: meter, feedback: coherent}")
    with pytest.raises(InputError, match=r"line 4.*feedback is power"):
        load_profile("p.yaml")


def test_a_receiver_that_returns_dbm_is_refused(air, bsctl):
    Path("p.yaml").write_text(HEAD + ARRAY + "receiver: {driver: dbm, feedback: power}")
    for command in ("check", "sweep", "point", "run"):
        done = bsctl(command, "--profile", "p.yaml")
        assert done.code
        assert "dBm" in done.err


def test_a_receiver_that_returns_watts_gets_a_warning(air):
    air.channel = path((8, 8), 70, 0).ravel()
    for driver, is_warned in (("watts, feedback: power", True), ("meter", False)):
        text = HEAD + ARRAY.replace("4, 4", "8, 8") + f"receiver: {{driver: {driver}}}"
        Path("p.yaml").write_text(text)
        warnings = " ".join(library.run("p.yaml", episodes=12, probes=48).warnings)
        assert ("watts" in warnings and "amplitude" in warnings) == is_warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOOK.replace("beams: 48", "shape: [4, 4], bits: 2"), "give their number as beams"),
        (BOOK.replace("radio", "array"), "sets each element"),
    ],
)
def test_a_profile_must_fit_its_drivers_role(air, text, message):
    Path("p.yaml").write_text(HEAD + text)
    with pytest.raises(InputError, match=message):
        library.open_bench("p.yaml")


@contextmanager
def console(answers):
    """Serve a radio on loopback that knows only literal lines. Yield its port and its input."""
    heard = []

    def serve_one(server):
        with server.accept()[0] as host, host.makefile("rb") as lines:
            for line in lines:
                heard.append(line)
                host.sendall(answers.get(line, b""))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve_one, args=[server], daemon=True)
        thread.start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}", heard
        thread.join(5)


def text_profile(**options):
    array = {"driver": "text-radio", "beams": 32, "carrier_hz": 6e10, "options": options}
    data = {"version": 1, "name": "mine", "array": array, "receiver": {"driver": "text-radio"}}
    Path("text.yaml").write_text(json.dumps(data, indent=1))
    return "text.yaml"


@pytest.fixture
def _brief_silences(monkeypatch):
    monkeypatch.setattr(text_driver, "_QUIET_S", 0.02)


@pytest.mark.usefixtures("_brief_silences")
def test_the_text_radio_sends_exactly_its_profiles_lines():
    profile = text_profile(
        select="AT+BEAM={index:02X}", first_index=1, reply="OK", line_end="\r\n", setup=["AT+TX=1"],
        finish=["AT+TX=0"], read_power="AT+RSSI?", power_reply="+RSSI: {dbm} dBm", timeout_ms=150,
    )  # fmt: skip
    answers = dict.fromkeys([b"AT+TX=1\r\n", b"AT+TX=0\r\n", b"AT+BEAM=01\r\n"], b"\r\nOK\r\n")
    answers |= {b"AT+BEAM=1B\r\n": b"AT+BEAM=1B\r\nOK\r\n", b"AT+BEAM=03\r\n": b"NOT OK\r\n"}
    answers[b"AT+RSSI?\r\n"] = b"boot 1.0\r\n+RSSI: -61.5 dBm\r\n"
    with console(answers) as (port, heard), library.open_bench(profile, port=port) as bench:
        assert bench.select(26) == pytest.approx(-61.5)
        assert heard == [
            b"\r\n", b"AT+TX=1\r\n", b"AT+BEAM=01\r\n", b"AT+BEAM=1B\r\n", b"AT+RSSI?\r\n",
        ]  # fmt: skip
        with pytest.raises(EpisodeError, match="answered 'NOT OK' to 'AT\\+BEAM=03'"):
            bench.select(2)
    assert heard[-1] == b"AT+TX=0\r\n"


def test_the_templates_radio_and_meter_speak_their_lines():
    def opened(driver, port):
        return closing(driver.open(SimpleNamespace(port=port, name="mine")))

    with console({b"BEAM 5\n": b"OK\n", b"OFF\n": b"OK\n"}) as (port, heard):  # noqa: SIM117
        with opened(example.RADIO, port) as radio:
            radio.select(5)
    assert heard == [b"BEAM 5\n", b"OFF\n"]
    with console({b"POWER?\n": b"-40\n"}) as (port, _), opened(example.METER, port) as meter:
        assert meter.measure() == pytest.approx(0.01)


@pytest.mark.parametrize(
    "select", ["beam {index}\nreboot", "beam {index}\r", "beam", "{index} {index.__class__}"]
)
def test_a_command_stays_one_command(select):
    with pytest.raises(InputError, match=r"one line|\{index\} once"):
        load_profile(text_profile(select=select, read_power="rssi"))


@contextmanager
def emulators(meter=None, **emulation):
    """Yield the bundled profile on a pseudo-terminal and loopback, with other meter options."""
    profile = with_receiver(load_profile("text-radio"), (70, 0), None)
    profile = profile.changed("receiver", options=profile.receiver.options | (meter or {}))
    profile = profile.changed("simulation", snr_db=25)
    with serve(profile, own_users(profile), Emulation(**emulation)) as ports:
        yield profile.with_ports(ports)


ANALYSER = {
    "setup": [
        "INIT:CONT OFF",
        "TRIG:SOUR IMM",
        "UNIT:POW DBM",
        "AVER OFF",
        "FREQ:CENT {carrier_hz}",
    ],
    "trigger": ["INIT:IMM", "CALC:MARK1:MAX"],
    "fetch": "CALC:MARK1:Y?",
}


@pytest.mark.usefixtures("_brief_silences")
@pytest.mark.parametrize("meter", [None, ANALYSER])
def test_the_bundled_profile_finds_the_receiver_through_pyserial_and_pyvisa(meter):
    with emulators(meter) as profile, library.open_bench(profile) as bench:
        beam, power_dbm = bench.sweep().peak
        # The emulated beams cover the direction cosines from −1 to 1 evenly.
        assert abs((beam + 0.5) / 32 - 1) == pytest.approx(math.cos(math.radians(70)), abs=0.04)
        assert bench.select(beam) == pytest.approx(power_dbm, abs=1)
        assert bench.loss_db() < 0.3


@pytest.mark.usefixtures("_brief_silences")
def test_a_meter_that_was_left_in_watts_is_refused():
    setup = ["INIT:CONT OFF", "TRIG:SOUR IMM"]
    with emulators({"setup": setup}) as profile, pytest.raises(DeviceError, match="'W', not dBm"):
        library.open_bench(profile)
    with pytest.raises(InputError, match="one command"), emulators({"fetch": "READ?;*RST"}):
        pass


@pytest.mark.usefixtures("_brief_silences")
def test_a_run_on_the_emulators_outlives_their_faults():
    with emulators(every={"junk": 2, "split": 3, "unplug": 7, "garble": 9}) as profile:
        summary = library.run(profile, episodes=16)
    assert summary.failed_episodes + summary.recovered_faults > 0
    assert summary.failed_episodes <= 5
    assert summary.overall_median_loss_db < 1
