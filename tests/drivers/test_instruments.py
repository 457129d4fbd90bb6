import sys

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.codebook.shifts import Codebook
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import setups
from bsctl.simulation.emulation import with_ports
from tests.drivers import rigs, stand_ins
from tests.support import path, profile

SIM = profile("sim-32x32", 60, shape=(8, 8))
PLUTO = with_ports(SIM.changed("receiver", driver="pluto"), [None, "usb:"])
CODES = np.random.default_rng(0).integers(0, 64, (20, 8, 8), np.uint8)
TRUTH = np.sum(path((8, 8), *rigs.DIRECTION) * np.exp(-2j * np.pi * CODES / 64) / 8, (1, 2))
BOOK = Codebook.of_matrices(CODES, 6)


def analyser(name="open-source-ris", more_setup=(), **options):
    device = rigs.paired(SIM, name)
    options["setup"] = [*device.receiver.options["setup"], *more_setup]
    return device.changed("receiver", options=device.receiver.options | options)


@pytest.fixture
def radio():
    return rigs.radio_for(SIM)


@pytest.mark.parametrize(
    "device",
    [
        analyser(),
        analyser("tmytek-ris-32x32"),
        analyser(more_setup=["FORM REAL,64"], data="real64"),
        analyser(more_setup=["FORM REAL,64", "FORM:BORD SWAP"], data="real64-swapped"),
    ],
)
def test_an_analyser_measures_the_channel_in_each_dialect(device, radio):
    with (
        rigs.emulator(device, radio, 1) as address,
        open_bench(with_ports(device, [None, address]), lambda: radio) as bench,
    ):
        assert np.allclose(bench.measure(BOOK, 0), TRUTH, atol=0.01)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("timeout", "Timeout"),
        ("error", "-211"),
        ("short", "1 numbers, not 2"),
        ("garble", "decode"),
    ],
)
def test_an_analysers_trouble_fails_that_episode_only(fault, message, radio):
    device = analyser(timeout_ms=500)
    with (
        rigs.emulator(device, radio, 1, every={fault: 2}) as address,
        open_bench(with_ports(device, [None, address]), lambda: radio) as bench,
    ):
        bench.load(BOOK)
        with pytest.raises(EpisodeError, match=message):
            bench.probe(1)
        assert np.allclose(bench.probe(2).measurements, TRUTH, atol=0.01)


def opened(device, index, radio=None):
    driver, setup = setups(device, lambda: radio)[index]
    return driver.open(setup)


def test_a_command_that_the_analyser_does_not_know_is_named(radio):
    device = analyser(more_setup=["MAKE:TEA"])
    with (
        rigs.emulator(device, radio, 1) as address,
        pytest.raises(DeviceError, match=r"-113.*MAKE:TEA"),
    ):
        opened(with_ports(device, [None, address]), 1)


@pytest.mark.parametrize(
    ("missing", "device", "index", "advice"),
    [
        ("pyvisa", analyser(), 1, r"pip install '\.\[visa\]'"),
        ("adi", PLUTO, 1, r"pip install '\.\[pluto\]'"),
        ("tlkcore", profile("tmytek-ris-32x32"), 0, "tlkcore-examples"),
    ],
)
def test_a_missing_package_says_how_to_install_it(missing, device, index, advice, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(InputError, match=advice):
        opened(device, index)


@pytest.mark.parametrize("slips", [False, True])
def test_a_pluto_measures_the_latched_beam_and_not_a_stale_one(radio, slips):
    with rigs.module("adi", stand_ins.Pluto(radio, slips)) as pluto:
        pluto.level = 200
        with open_bench(PLUTO, lambda: radio) as bench:
            assert np.allclose(bench.measure(BOOK, 0) / 200, TRUTH, atol=0.02)
        assert (pluto.sent, pluto.tx_hardwaregain_chan0) == (None, -89.75)


def test_a_pluto_keeps_its_timing_through_a_late_echo_and_a_null(radio):
    frame = SIM.receiver.golay.frame
    with rigs.module("adi", stand_ins.Pluto(radio)) as pluto:
        receiver, found = opened(PLUTO, 1), []
        for direct, echo in [(500, 100), (100, 500), (0, 0), (500, 0)]:
            heard = direct * frame.echoes[0] + echo * frame.echoes[9] + pluto.rng.normal(size=384)
            pluto.rx = lambda heard=heard: np.roll(np.tile(heard, 4), 300)
            found.append(frame.correlate(receiver.measure()).real[[21, 30]])
    assert np.allclose(found, [(500, 100), (100, 500), (0, 0), (500, 0)], atol=1)


@pytest.mark.parametrize(
    ("rx", "message"),
    [
        (lambda: np.ones(100), "100 samples"),
        (lambda: np.full(1536, 2047), "overdriven"),
        (lambda: 1 / 0, "no samples"),
    ],
)
def test_a_plutos_trouble_fails_the_episode(radio, rx, message):
    with rigs.module("adi", stand_ins.Pluto(radio)) as pluto:
        receiver, pluto.rx = opened(PLUTO, 1), rx
        with pytest.raises(EpisodeError, match=message):
            receiver.measure()


def test_tmytek_checks_every_result_and_the_surfaces_size():
    device = profile("tmytek-ris-32x32")
    radio = rigs.radio_for(device)
    with rigs.module("tlkcore", stand_ins.Tlkcore(radio, ("A", "B"))) as vendor:
        with pytest.raises(DeviceError, match="found A, B; name one"):
            opened(device, 0)
        device = with_ports(device, ["B"])
        surface = opened(device, 0)
        surface.apply(np.ones(1024, np.uint8))
        assert radio.codes.all()
        surface.close()
        assert (radio.codes.any(), vendor.calls[-1]) == (False, "DeInitDev")
        vendor.failing = {"setRISPattern"}
        with pytest.raises(EpisodeError, match="it broke"):
            surface.apply(np.ones(1024, np.uint8))
        vendor.size = [16, 32]
        with pytest.raises(DeviceError, match=r"has \(16, 32\).*profile has \(32, 32\)"):
            opened(device, 0)
