"""The Pluto's driver, through the real pyadi-iio and libiio, against the emulated iiod."""

import logging
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import Emulation
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import setups
from bsctl_drivers.pluto.emulator import EmulatedPluto, Transmitter
from bsctl_drivers.pluto.framing import Framer
from tests.drivers import rigs
from tests.drivers.scene import BOOK, SIM, TRUTH, TwoRays, opened, taps_of
from tests.support import gaussian

PLUTO = rigs.with_pluto(SIM)


@contextmanager
def served(device=PLUTO, radio=None, **emulation):
    """Yield the emulated Pluto, its URI, and a function that opens a bench on it."""
    radio = radio or rigs.radio_for(device)
    pluto = EmulatedPluto(setups(device, lambda: radio)[1][1], Emulation(**emulation))
    with rigs.through_libiio(), pluto.server.hosted() as uri:
        yield pluto, uri, lambda: open_bench(device.with_ports([None, uri]), lambda: radio)


def unit(pluto):
    """What a channel of 1 reads. The phase between a Pluto's oscillators is arbitrary."""
    return pluto.steps * pluto.control.phase


def test_it_measures_the_latched_beam_and_ends_silent(caplog):
    with served() as (pluto, _, connect):
        with caplog.at_level(logging.DEBUG, "bsctl_drivers"), connect() as bench:
            assert np.allclose(bench.measure(BOOK, 0) / unit(pluto), TRUTH, atol=0.03)
        assert pluto.control.number("OUTPUT voltage0 hardwaregain") == -89.75
        assert not pluto.transmitter.waveforms
    assert "captured 1536 samples" in caplog.text


def test_pyadi_iio_alone_gets_stale_buffers_and_then_noise_after_a_drop():
    """The two traps that the driver must avoid are really in the emulator."""
    with served() as (pluto, uri, _):
        import adi

        rigs.power_cycle(pluto)
        sdr = adi.Pluto(uri=uri)
        sdr.rx_lo = sdr.tx_lo
        sdr.gain_control_mode_chan0 = "manual"
        sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0, sdr.tx_cyclic_buffer = 30, -10, True
        sdr.rx()
        sdr.tx(2**14 * np.exp(2j * np.pi * np.arange(64) / 64))
        assert [sdr.rx().std() > 10 for _ in range(5)] == [False] * 4 + [True]
        with pluto.lock:
            pluto.server.drop_buffer(pluto.transmitter)
        assert [sdr.rx().std() > 10 for _ in range(5)] == [True] * 4 + [False]
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


def test_each_arrival_keeps_its_tap_although_every_capture_begins_elsewhere():
    channel = TwoRays(delay_ns=9 * 50, gains=(1, 0.8j))
    with served(radio=channel.radio(PLUTO)) as (pluto, _, connect), connect() as bench:
        assert bench.abilities().taps
        taps = taps_of(bench) / unit(pluto)
    direct = 16 if np.abs(channel.readings()[0]).argmax() == 0 else 7
    found = [taps[:, tap - 4 : tap + 5].sum(axis=1) for tap in (direct, direct + 9)]
    assert np.allclose(np.transpose(found), channel.readings(), atol=0.05)


def test_neither_a_dc_offset_nor_the_start_of_a_capture_changes_a_frame():
    frame, rng = PLUTO.receiver.golay.frame, np.random.default_rng(0)
    arrivals = [(500, 100), (100, 300), (0, 0), (500, 0), (30j, -400)]
    heard = np.array(arrivals) @ frame.echoes[[0, 30]] + gaussian(rng, (5, frame.samples))
    results = []
    for offset in (0, 50, -300 + 200j):
        framer = Framer(PLUTO)
        captures = [np.roll(np.tile(one, 4), rng.integers(384)) + offset for one in heard]
        results.append(frame.correlate(np.array([framer.cut(capture) for capture in captures])))
    assert np.allclose(results[0][:, [16, 46]], arrivals, atol=0.5)
    assert np.allclose(results[1:], results[0], atol=1e-3)
    lone_echo = framer.cut(np.roll(200 * frame.echoes[30], 77) + 50)  # it could be either arrival
    assert frame.measure(lone_echo) == pytest.approx(200, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "message"), [("drop", "dropped"), ("mute", "has stopped"), ("stall", "timed out")]
)
def test_a_fault_fails_one_episode_and_keeps_the_phase(fault, message):
    device = rigs.with_pluto(SIM, timeout_ms=1000 if fault == "stall" else 20_000)
    with served(device, every={fault: 2}) as (_, _, connect), connect() as bench:
        before = bench.measure(BOOK, 0)
        with pytest.raises(EpisodeError, match=message):
            bench.probe(1)
        assert np.allclose(bench.probe(2).measurements, before, atol=1)


def test_a_pluto_that_restarted_is_set_up_again(caplog):
    with served(every={"reset": 2}) as (pluto, _, connect), connect() as bench:
        assert np.allclose(bench.measure(BOOK, 1) / unit(pluto), TRUTH, atol=0.03)
    assert "lost its settings" in caplog.text


def test_a_pluto_that_does_not_report_its_transmission_still_works(caplog, monkeypatch):
    read = Transmitter.read
    monkeypatch.setattr(
        Transmitter, "read", lambda it, key: {}[key] if "DEBUG" in key else read(it, key)
    )
    with served() as (pluto, _, connect), connect() as bench:
        assert np.allclose(bench.measure(BOOK, 0) / unit(pluto), TRUTH, atol=0.03)
    assert "does not report whether it transmits" in caplog.text


def test_a_transmitter_that_another_program_has_silenced_is_set_up_again():
    with served() as (pluto, _, connect), connect() as bench:
        with pytest.raises(DeviceError, match="busy"), connect():
            pass
        assert np.allclose(bench.measure(BOOK, 0) / unit(pluto), TRUTH, atol=0.03)


def test_an_overdriven_capture_is_no_measurement():
    device = rigs.with_pluto(SIM, rx_gain_db=71, tx_gain_db=0)
    with served(device) as (_, _, connect), connect() as bench:
        bench.load(BOOK)
        with pytest.raises(EpisodeError, match="overdriven"):
            bench.probe(0)


@pytest.mark.parametrize(
    ("device", "error", "message"),
    [
        (rigs.with_pluto(SIM, lo_hz=None), DeviceError, "did not tune to 28 GHz.*set lo_hz"),
        (
            rigs.with_pluto(SIM, lo_hz=5.8e9, rx_gain_db=70),
            DeviceError,
            r"70 dB at 5.8 GHz.\nSet rx_gain_db in the profile to a value from -10 to 62.$",
        ),
        (PLUTO.changed("receiver", golay={}), InputError, "not at 100 MHz"),
    ],
)
def test_what_a_pluto_cannot_do_is_named(device, error, message):
    with served(device) as (_, _, connect), pytest.raises(error, match=message), connect():
        pass


@pytest.mark.parametrize("uri", [None, "ip:", "ip::30431", "ip: ", "pluto.local", "xml:a"])
def test_without_a_whole_uri_the_package_is_not_even_imported(uri, monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)  # so a mistake here cannot start a search either
    with pytest.raises(InputError, match="ip:HOST"):
        opened(PLUTO.with_ports([None, uri]), 1)


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(InputError, match=r"pip install .*pyadi-iio.*pylibiio<1"):
        opened(PLUTO.with_ports([None, "ip:127.0.0.1:1"]), 1)
