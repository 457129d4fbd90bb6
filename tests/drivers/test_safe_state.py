"""What keeps a device safe when its host dies, and what is said when nothing does."""

import logging
import threading
from contextlib import ExitStack, closing, suppress
from functools import partial

import numpy as np
import pytest

from bsctl import DeviceError
from bsctl.hardware import safety
from bsctl.hardware.bench import open_bench
from bsctl_drivers.port import Port
from bsctl_drivers.serial_array.driver import SerialArray
from bsctl_drivers.serial_array.link import Link, WatchdogError
from bsctl_drivers.serial_array.protocol import Request
from tests.drivers import firmwares, rigs
from tests.drivers.scene import opened
from tests.drivers.test_pluto import served as served_pluto
from tests.hardware.mock_bench import MockArray, MockReceiver, Table
from tests.support import profile, saved, start, wait_for

PATIENT = profile("serial-32x32", options=rigs.FAST | {"watchdog_ms": 600_000, "timeout_ms": 200})
HOSTS = {
    "emulator": rigs.emulated,
    "firmware": rigs.firmware,
    "released": partial(firmwares.released, version=2),
}


def ask(device, kind, payload=b"", size=0):
    with closing(Port(device.array.port, 10**8)) as port:
        link = Link(port, 5)
        with suppress(WatchdogError):
            return link.ask(kind, payload, size)
        return link.ask(kind, payload, size)


def holds_a_beam(device):
    return any(ask(device, Request.READ, size=768))


@pytest.fixture
def on_a_beam(request):
    """Yield a device's profile, and a driver that holds a beam on it."""
    with HOSTS[request.param](PATIENT, rigs.radio_for(PATIENT)) as device:
        array = opened(device, 0)
        array.apply(np.ones(1024, np.uint8))
        with closing(array._link.port):
            yield device, array


@pytest.mark.parametrize("on_a_beam", ["emulator", "firmware"], indirect=True)
def test_a_hello_that_switches_the_watchdog_off_leaves_no_beam(on_a_beam):
    device, array = on_a_beam
    array._link.port.close()
    assert holds_a_beam(device)
    ask(device, Request.HELLO, b"\2")
    assert not holds_a_beam(device)


@pytest.mark.parametrize("on_a_beam", ["released"], indirect=True)
def test_a_refused_handshake_leaves_released_firmware_safe(on_a_beam):
    device, array = on_a_beam
    array._link.port.close()
    with pytest.raises(DeviceError, match="bits"):
        opened(device.changed("array", bits=4), 0)
    assert not holds_a_beam(device)


@pytest.mark.parametrize("on_a_beam", ["released"], indirect=True)
def test_a_host_that_dies_as_it_recovers_leaves_released_firmware_safe(on_a_beam, monkeypatch):
    device, array = on_a_beam
    array._in_step = False
    monkeypatch.setattr(SerialArray, "_feed_watchdog", lambda it: it._link.port.close() or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        array.start_episode(1)
    assert not holds_a_beam(device)


def test_after_kill_9_the_watchdog_ends_the_beam():
    device = profile("serial-32x32", shape=(8, 8), options=rigs.FAST | {"watchdog_ms": 500})
    radio = rigs.radio_for(device)
    with rigs.emulated(device, radio) as ready:
        with start("run", "--profile", saved(ready), "--forever", "--quiet") as process:
            wait_for(lambda: radio.episode > 2 and radio.codes.any())
            process.kill()
        wait_for(lambda: not radio.codes.any(), 10)


def test_a_pluto_whose_host_is_killed_sends_no_tones_of_an_earlier_program():
    with served_pluto() as (pluto, _, connect), connect():
        assert pluto.radiates()
        with pluto.lock:
            pluto.server.drop_all()
        assert not pluto.radiates()


@pytest.mark.parametrize("name", ["serial-shifts", "open-source-ris", "tmytek-ris", "example"])
def test_each_device_that_has_gone_is_named(name, caplog):
    device, host = rigs.RIGS[name]
    with ExitStack() as bench:
        with host(device, rigs.radio_for(device)) as ready:
            array = bench.enter_context(open_bench(ready, None)).array
        if name == "tmytek-ris":
            array._service.failing.add("setRISPattern")
    for port in (ready.array.port or "TMYTEK RIS-1", ready.receiver.port or ""):
        assert any(port in text.partition("could not be made safe")[0] for text in caplog.messages)


def test_a_driver_that_hangs_or_raises_is_named_and_holds_up_no_other(monkeypatch, caplog):
    bench, free = Table().install(monkeypatch), threading.Event()
    monkeypatch.setattr(safety, "_CLOSING_S", 0.5)
    monkeypatch.setattr(safety, "_TURN_S", 0.01)
    for close, cause in ((lambda it: free.wait(), "did not return"), (lambda it: 1 / 0, "raised")):
        monkeypatch.setattr(MockReceiver, "close", close)
        with safety.closing_devices() as devices:
            devices |= {"The array": MockArray(bench), "The receiver": MockReceiver(bench)}
            bench.codes[:] = 1
        assert not bench.codes.any()
        assert caplog.messages[-1].startswith("The receiver could not be made safe")
        assert cause in caplog.messages[-1]
    free.set()


def test_a_script_that_keeps_no_log_is_warned_all_the_same(monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    with pytest.warns(RuntimeWarning, match="The board could not be made safe"):
        safety.leave_safe("The board", lambda: 1 / 0)
