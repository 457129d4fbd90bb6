"""Each way in which a run can end, against each emulator, which then says if it still radiates."""

import signal
import threading
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import bsctl
from bsctl import StorageError
from bsctl.api.run import episodes
from bsctl.control.loader import Loader
from bsctl.control.prober import Prober
from bsctl.hardware import Emulation, safety
from bsctl.hardware.bench import Bench
from bsctl.hardware.registry import bundled_profiles, setups
from bsctl.methods.engine import Engine
from bsctl.records import recording, sites, store, writer
from bsctl.simulation.built import impaired_response
from bsctl_drivers.emulation import iiod, lines
from bsctl_drivers.phaser.emulator import EmulatedPhaser
from bsctl_drivers.pluto.emulator import EmulatedPluto
from bsctl_drivers.scpi.emulator import Instrument
from bsctl_drivers.text_radio.emulator import Console
from tests.drivers import rigs, stand_ins
from tests.support import profile, wait_for

# Without a watchdog, only bsctl can have made the array safe.
SERIAL = profile("serial-32x32", 40, shape=(8, 8), options=rigs.FAST | {"watchdog_ms": 0})
BENCHES = {
    "serial": SERIAL,
    "open-source-ris": profile("open-source-ris", 40, options=rigs.FAST),
    "tmytek-ris": profile("tmytek-ris-32x32", 40, shape=(8, 8), settle_us=0),
    "pluto": rigs.with_pluto(SERIAL),
    "phaser": rigs.phaser("pluto", timeout_ms=1500),
    "text-radio": profile("text-radio", 40, beams=8),
}
TEST_ENDED = []


@contextmanager
def served(name):
    """Yield the profile with its ports, and a function that lists the devices that radiate."""
    device, tests, ports = BENCHES[name], {}, []
    radio = rigs.radio_for(device)
    with ExitStack() as stack:
        for index, (_, setup) in enumerate(setups(device, lambda: radio)):
            driver, port = (device.array, device.receiver)[index].driver, None
            if driver in ("pluto", "phaser"):
                stack.enter_context(rigs.through_libiio())
                kit = (EmulatedPluto if driver == "pluto" else EmulatedPhaser)(setup, Emulation())
                port, tests[driver] = kit.server.hosted() if index else kit.hosted(), kit.radiates
            elif driver == "scpi":
                analyser = Instrument(setup, Emulation())
                port = lines.hosted(analyser.serve, lines.Socket("TCPIP::127.0.0.1::{}::SOCKET"))
                tests[driver] = partial(getattr, analyser.settings, "output")
            elif driver == "text-radio":
                console = Console(setup, Emulation())
                port = lines.hosted(console.serve, lines.Terminal())
                tests[driver] = partial(getattr, console, "is_on")
            elif driver == "tmytek-ris":
                vendor = stand_ins.Tlkcore(radio, rows=8, columns=8)
                stack.enter_context(rigs.module("tlkcore", vendor))
            else:
                port = rigs.emulator(device, radio, index)
            if setup.is_array and driver not in tests:
                tests[driver] = radio.codes.any
            ports.append(port and stack.enter_context(port))
        yield device.with_ports(ports), lambda: {part for part, test in tests.items() if test()}


def before(patch, owner, name, action):
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *given, **named: (action(), original(*given, **named))[1])


def failing(owner, name):
    def fail():
        raise ZeroDivisionError

    return lambda patch, bench: before(patch, owner, name, fail)


def signalled(*numbers):
    def send():
        for number in numbers:
            assert signal.getsignal(number) is not signal.SIG_DFL
            signal.raise_signal(number)

    return lambda patch, bench: send()


def impatient_user(patch, bench):
    """Press Ctrl-C now, and again as each device begins to close."""
    main = threading.main_thread().ident
    before(patch, safety, "_close", lambda: signal.pthread_kill(main, signal.SIGINT))
    signal.raise_signal(signal.SIGINT)


def stall(patch, owner, name):
    """Make a function wait until the test has ended, and then fail."""
    ended = TEST_ENDED[-1]
    before(patch, owner, name, lambda: ended.wait() / 0)


def patience(patch, seconds):
    return partial(patch.setattr, recording, "_PATIENCE_S", seconds)


def stalled_record(patch, bench):
    stall(patch, store, "_insert")
    before(patch, recording.Recorder, "close", patience(patch, 0.05))
    before(patch, episodes, "_keep_what_was_learned", patience(patch, 30))


def stalled_site(patch, bench):
    stall(patch, sites, "replacing")
    before(patch, episodes, "_keep_what_was_learned", patience(patch, 0.05))


def lost_replies(patch, bench):
    """The devices go on acting, but nothing more is heard of a line, or of a capture."""
    for line in (lines.Terminal, lines.Socket):
        patch.setattr(line, "write", lambda line, data: None)
    answer = iiod.Server._answer
    patch.setattr(
        iiod.Server, "_answer", lambda *given: b"" if "READBUF" in given[2] else answer(*given)
    )
    patch.setattr("bsctl_drivers.serial_array.link.ATTEMPTS", 1)
    patch.setattr("bsctl_drivers.open_source_ris.driver._SYNC_S", 0.05)
    if instrument := getattr(bench.receiver, "_instrument", None):
        instrument.timeout, short = 50, {"timeout_ms": 100, "setup_timeout_ms": 100}
        bench.receiver._options = bench.receiver._options.model_copy(update=short)


ENDINGS = {
    "as planned": (lambda patch, bench: None, None),
    "load": (failing(Loader, "begin"), ZeroDivisionError),
    "probe": (failing(Bench, "run_round"), ZeroDivisionError),
    "decide": (failing(Prober, "as_built"), ZeroDivisionError),
    "apply": (failing(Bench, "apply_beam"), ZeroDivisionError),
    "learn": (failing(Engine, "learn"), ZeroDivisionError),
    "record": (failing(recording.Recorder, "add"), ZeroDivisionError),
    "Ctrl-C": (signalled(signal.SIGINT), KeyboardInterrupt),
    "Ctrl-C twice": (signalled(signal.SIGINT, signal.SIGINT), KeyboardInterrupt),
    "Ctrl-C while closing": (impatient_user, KeyboardInterrupt),
    "SIGTERM": (signalled(signal.SIGTERM), SystemExit),
    "SIGHUP": (signalled(signal.SIGHUP), SystemExit),
    "stalled record": (stalled_record, StorageError),
    "stalled site": (stalled_site, StorageError),
    "lost replies": (lost_replies, None),
}


@pytest.fixture(autouse=True)
def _signals_as_in_a_plain_script():
    plain = dict.fromkeys((signal.SIGTERM, signal.SIGHUP), signal.SIG_DFL)
    plain[signal.SIGINT] = signal.default_int_handler
    found = {number: signal.signal(number, handler) for number, handler in plain.items()}
    yield
    assert {number: signal.signal(number, found[number]) for number in plain} == plain


@pytest.fixture(autouse=True)
def _no_stall_outlasts_its_test():
    TEST_ENDED.append(threading.Event())
    yield
    TEST_ENDED.pop().set()


@pytest.mark.parametrize("name", bundled_profiles())
def test_an_emulated_array_has_errors_unless_it_is_for_comparing_with_the_simulator(name):
    device = profile(name)
    has_errors = not np.allclose(impaired_response(device).elements, device.array.illumination)
    assert has_errors == (device.array.driver != "sim" and name != "serial-32x32-mcu")


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", BENCHES)
def test_nothing_radiates_once_a_run_has_ended(name, ending, monkeypatch, caplog):
    (begin_to_end, error), benches, during, on_saving = ENDINGS[ending], [], [], []
    abilities = Bench.abilities
    monkeypatch.setattr(Bench, "abilities", lambda it: benches.append(it) or abilities(it))

    def after_the_first(episode):
        if not episode.episode:
            during.extend(radiating())
            begin_to_end(monkeypatch, benches[0])

    with served(name) as (device, radiating):
        for saving in ((recording.Recorder, "close"), (episodes, "_keep_what_was_learned")):
            before(monkeypatch, *saving, lambda: on_saving.append(radiating()))
        options = {"episodes": 2, "period_ms": 0, "site": "site.npz", "out": "run"}
        options |= {} if device.array.beams else {"probes": 4}
        with pytest.raises(error) if error else nullcontext():
            bsctl.run(device, **options, on_episode=after_the_first)
        wait_for(lambda: not radiating(), 5 * (ending == "lost replies") + 0.1)
    assert len(during) == 2 - (device.one_device or name == "text-radio")  # a meter sends nothing
    assert Path("site.npz").exists() == (ending != "stalled site")
    unconfirmed = ending == "lost replies" and name != "phaser"
    assert ("could not be made safe" in caplog.text) == unconfirmed
    assert on_saving == [set(), set()] or unconfirmed


@pytest.mark.parametrize("name", BENCHES)
def test_nothing_radiates_after_a_run_that_fails_before_its_first_episode(name, monkeypatch):
    with served(name) as (device, radiating):
        failing(writer, "create")(monkeypatch, None)
        with pytest.raises(ZeroDivisionError):
            bsctl.run(device, period_ms=0)
        assert not radiating()


@pytest.mark.parametrize("name", BENCHES)
def test_nothing_radiates_if_the_disk_stalls_as_the_record_is_made(name, monkeypatch, tmp_path):
    with served(name) as (device, radiating):
        stall(monkeypatch, writer, "create")
        patience(monkeypatch, 0.05)()
        with pytest.raises(StorageError, match=r"nothing for a new record in .* No episode was"):
            bsctl.run(device, period_ms=0, out=tmp_path / "run")
        assert not radiating()


def test_what_a_stalled_disk_did_not_take_is_named_and_resuming_saves_it(monkeypatch, caplog):
    files = {"site": "site.npz", "save_calibration": "gains.json"}
    with monkeypatch.context() as patch:
        stalled_site(patch, None)
        stall(patch, episodes, "_save_calibration")
        with pytest.raises(StorageError, match=r"nothing for gains\.json .* not saved"):
            bsctl.run(episodes=2, period_ms=0, out="run", **files)
    assert "site.npz for 0.05 s" in caplog.text
    bsctl.run(resume="run")
    assert Path("site.npz").exists()
