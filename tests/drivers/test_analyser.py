import logging
import re
import sys
import time
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import Emulation
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import load_profile, setups
from bsctl_drivers.emulation.lines import Socket, Terminal, hosted
from bsctl_drivers.scpi.emulator import Instrument
from tests.drivers import rigs
from tests.drivers.scene import BOOK, SIM, TRUTH, TwoRays, opened, taps_of
from tests.support import ROOT, saved

DIALECTS = ["open-source-ris", "tmytek-ris-32x32"]


def analyser(name="open-source-ris", more_setup=(), **options):
    device = rigs.paired(SIM, name)
    options.setdefault("setup", [*device.receiver.options["setup"], *more_setup])
    options = device.receiver.options | {"timeout_ms": 20_000} | options
    return device.changed("receiver", options=options)


@contextmanager
def served(device, radio=None, line=None, address="{}", **emulation):
    """Yield the emulated instrument, and a function that opens a bench on it."""
    radio = radio or rigs.radio_for(device)
    instrument = Instrument(setups(device, lambda: radio)[1][1], Emulation(**emulation))
    with hosted(instrument.serve, line or Socket("TCPIP::127.0.0.1::{}::SOCKET")) as port:
        ready = device.with_ports([None, address.format(port)])
        yield instrument, lambda: open_bench(ready, lambda: radio)


def measures_the_truth(device):
    with served(device) as (_, connect), connect() as bench:
        return np.allclose(bench.measure(BOOK, 0), TRUTH, atol=0.01)


@pytest.mark.parametrize(
    "device",
    [
        *map(analyser, DIALECTS),
        analyser(span_hz=100e6, points=9),
        analyser(more_setup=["FORM REAL,64"], data="real64"),
        analyser(more_setup=["FORM REAL,64", "FORM:BORD SWAP"], data="real64-swapped"),
    ],
)
def test_an_analyser_measures_the_channel_in_each_dialect(device):
    assert measures_the_truth(device)


@pytest.mark.parametrize(
    ("name", "forgotten"),
    [
        *(
            (name, word)
            for name in DIALECTS
            for word in ("TRIG:SOUR", "AVER", "TYPE", "OUTP", "S21")
        ),
        ("tmytek-ris-32x32", "INIT1:CONT"),
    ],
)
def test_the_emulator_punishes_a_profile_that_forgets_a_setting(name, forgotten):
    setup = [line for line in analyser(name).receiver.options["setup"] if forgotten not in line]
    assert not measures_the_truth(analyser(name, setup=setup))


@pytest.mark.parametrize("name", DIALECTS)
def test_copies_of_the_released_profiles_still_measure(name):
    released = load_profile(ROOT / f"tests/drivers/released_profiles/{name}.yaml")
    assert measures_the_truth(SIM.changed("receiver", **released.receiver.model_dump()))


def test_a_real_analyser_under_a_profile_that_reads_nothing_back_gets_a_warning(
    caplog, monkeypatch
):
    monkeypatch.setattr("bsctl_drivers.scpi.emulator.EMULATOR", "Maker,")
    with served(analyser(read_band=None)) as (_, connect), connect() as bench:
        assert bench.receiver.loss_db() is None
    assert "does not read the analyser's frequency back" in caplog.text


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (analyser(more_setup=["MAKE:TEA"]), r"-113.*MAKE:TEA"),
        (analyser(more_setup=["SENS1:FREQ:SPAN 1e9"]), "from 27.5 to 28.5 GHz, not from 28 to 28"),
        (analyser().changed("array", carrier_hz=140e9), "from 110 to 110 GHz, not from 140"),
    ],
)
def test_a_set_up_that_went_wrong_is_named(device, message):
    with served(device) as (_, connect), pytest.raises(DeviceError, match=message), connect():
        pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"span_hz": 1e8, "points": 64}, "odd"),
        ({"span_hz": 1e8, "points": 65, "read_band": None}, "needs read_band"),
        ({"more_setup": ["SOUR1:POW {power}"]}, "are filled in"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        load_profile(saved(analyser(**options)))


def test_setting_up_may_take_longer_than_a_sweep():
    def slowly(command, answer):
        time.sleep(0.4 * ("DEL:ALL" in command))
        return answer(command)

    for setup_timeout_ms, outcome in [(20_000, nullcontext()), (50, pytest.raises(DeviceError))]:
        device = analyser(timeout_ms=50, setup_timeout_ms=setup_timeout_ms)
        with served(device) as (instrument, connect), outcome:
            instrument.answer = partial(slowly, answer=instrument.answer)
            with connect() as bench:
                assert bench.receiver._instrument.timeout == 50


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("timeout", "no answer to CALC1:DATA. SDATA within 1000 ms.* timeout_ms"),
        ("error", "-211"),
        ("short", "1 numbers, not 2"),
        ("garble", "decode"),
    ],
)
def test_an_analysers_trouble_fails_that_episode_only(fault, message, monkeypatch):
    monkeypatch.setattr("bsctl_drivers.scpi.session._RETRY_S", 0)
    with served(analyser(timeout_ms=1000), every={fault: 2}) as (_, connect), connect() as bench:
        bench.load(BOOK)
        with pytest.raises(EpisodeError, match=message):
            bench.probe(1)
        assert np.allclose(bench.probe(2).measurements, TRUTH, atol=0.01)


def test_an_instrument_that_cannot_be_cleared_works_and_its_late_replies_are_skipped(caplog):
    """PyVISA-py has no clear() on a serial line, nor on USB."""
    device, late = analyser(library="@py", baud=115_200), [b"+1.5E+00,-2.5E+00\n+1\n#18\xff\xfe\n"]
    with served(device, line=Terminal(), address="ASRL{}::INSTR") as (instrument, connect):
        answer = instrument.answer
        instrument.answer = lambda command: (
            late.pop() + answer(command) if late else answer(command)
        )
        with caplog.at_level(logging.DEBUG, "bsctl_drivers"), connect() as bench:
            assert np.allclose(bench.measure(BOOK, 0), TRUTH, atol=0.01)
    assert caplog.text.count("skipped") == 3
    assert "<- CALC1:DATA? SDATA" in caplog.text


@pytest.mark.parametrize("cable_taps", [0, 2, 31, 63, 200])
def test_a_sweep_gives_taps_whatever_the_cables_delay(cable_taps):
    device, tap_ns = analyser(span_hz=64e6, points=65), 1e9 / 65e6
    channel = TwoRays(delay_ns=9 * tap_ns, gains=(0.5, 1j))  # the echo is the stronger
    with served(device, channel.radio(device)) as (instrument, connect), connect() as bench:
        instrument.cable_ns = cable_taps * tap_ns
        assert bench.abilities().taps
        expected = np.zeros((len(TRUTH), 65), complex)
        expected[:, [4, 13]] = channel.readings()
        assert np.allclose(taps_of(bench), expected, atol=0.002)


def test_taps_between_two_delays_sum_to_the_reading_at_the_carrier():
    device, channel = analyser(span_hz=100e6, points=33), TwoRays(delay_ns=47.3, gains=(1, 0.7))
    with served(device, channel.radio(device)) as (_, connect), connect() as bench:
        taps = taps_of(bench)
    assert np.allclose(taps.sum(axis=1), channel.readings().sum(axis=1), atol=0.01)
    assert np.linalg.norm(taps, axis=0)[:7].argmax() == 4


def test_one_frequency_gives_no_taps():
    with served(analyser("tmytek-ris-32x32")) as (_, connect), connect() as bench:
        assert not bench.abilities().taps


@pytest.mark.parametrize("name", DIALECTS)
@pytest.mark.parametrize("every", [{}, {"error": 1}])
def test_it_ends_on_hold_with_the_output_off_even_after_a_failed_sweep(name, every, caplog):
    device, heard = analyser(name), []
    with served(device, every=every) as (instrument, connect):
        answer = instrument.answer
        instrument.answer = lambda command: heard.append(command) or answer(command)
        with connect() as bench, pytest.raises(EpisodeError) if every else nullcontext():
            bench.apply(BOOK.codes[0])
    finish = device.receiver.options["finish"]
    assert [command for command in heard if "*" not in command][-len(finish) - 1 : -1] == finish
    assert heard.count("OUTP ON") == 1
    assert not (instrument.settings.output)
    assert not (instrument.settings.armed)
    assert not (caplog.text)


@pytest.mark.parametrize("more_setup", [[], ["MAKE:TEA"]])
def test_an_output_is_switched_off_although_finish_or_the_set_up_falls_short(more_setup):
    with served(analyser(more_setup=more_setup, finish=[])) as (instrument, connect):
        with suppress(DeviceError), connect():
            assert instrument.settings.output
        assert not instrument.settings.output


def test_a_finish_command_that_the_analyser_rejects_is_warned_of(caplog):
    with served(analyser(finish=["OUTPUT OF"])) as (_, connect), connect():
        pass
    assert re.search(r"receiver at TCPIP.* could not be made safe.*-113", caplog.text)


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r"'visa' extra(.|\n)*pip install .*pyvisa-py"):
        opened(analyser(), 1)
