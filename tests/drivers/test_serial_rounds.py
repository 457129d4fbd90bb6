"""What version 2 of the protocol adds, with the driver against the emulator."""

import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, run
from bsctl.codebook.waves import as_built
from bsctl.hardware import Beam, Codebook, Round, Waves
from bsctl.hardware.bench import open_bench
from bsctl.records import load_record
from bsctl_drivers.serial_array import firmware, memory
from bsctl_drivers.serial_array.driver import SerialArray
from tests.codebook.test_waves import field_of, random_waves
from tests.drivers import firmwares, rigs
from tests.drivers.firmwares import patient
from tests.records.common import sql
from tests.support import profile, saved, wait_for

RNG = np.random.default_rng(0)
BASES, TRIMS = RNG.integers(0, 64, (2, 2, 32, 32), np.uint8)
BOOK = Codebook(BASES[:1], RNG.integers(0, 32, (12, 2)), TRIMS[0], 6)


@contextmanager
def connected(host=None, every=None, **options):
    """Yield the driver and the air. `host` holds options that the device is not given."""
    device = profile("serial-32x32", 60, options=rigs.FAST | options)
    radio = rigs.radio_for(device)
    with rigs.emulated(device, radio, every=every or {}) as ready:
        ready = ready.changed("array", options=ready.array.options | (host or {}))
        with open_bench(ready, None) as bench:
            # A fault may swallow a request, and a patient driver would wait long for its reply.
            yield bench.array if every else patient(bench.array), radio


def built_beam(trim):
    waves = random_waves(np.random.default_rng(1), 3)
    response = profile("serial-32x32").array.response()
    return as_built(Beam((response.beam(field_of(waves)) + trim) & 63, waves), trim, response, 16)


def bytes_to_latch(array, radio, beam):
    before = array.wire_bytes()
    array.run_round(0, Round(range(0), (beam,), 1), False)
    assert np.array_equal(radio.codes, beam.codes)
    return array.wire_bytes() - before


@pytest.mark.parametrize(("device", "host", "waves"), [(2, 2, 16), (1, 2, 0), (2, 1, 0)])
def test_the_lower_version_is_spoken(device, host, waves):
    with connected({"protocol": host}, protocol=device) as (array, radio):
        assert (array.abilities().waves, array.abilities().taps) == (waves, waves > 0)
        array.load(BOOK, None)
        assert (bytes_to_latch(array, radio, built_beam(BOOK.trim)) < 70) == (waves > 0)


@pytest.mark.parametrize(
    "host", [rigs.emulated, rigs.firmware, partial(firmwares.released, version=2)]
)
@pytest.mark.parametrize(
    ("waves", "probes", "size"),
    [((1,), 0, 74), ((3, 1), 0, 109), ((3, 1), 2, 141), ((1, 1, 1), 0, 120)],
)
def test_a_few_beams_with_a_few_taps_are_one_short_request(host, waves, probes, size):
    device, beams = profile("serial-32x32-mcu", options=rigs.FAST), []
    response = device.array.response()
    for count in waves:
        drawn = random_waves(np.random.default_rng(count), count)
        flat = Waves(drawn.gain, drawn.slope, 0 * drawn.curvature)
        codes = (response.beam(field_of(flat)) + BOOK.trim) & 63
        beams.append(as_built(Beam(codes, flat), BOOK.trim, response, 16))
    with host(device, rigs.radio_for(device)) as ready, open_bench(ready, None) as bench:
        link = patient(bench.array)._link
        bench.load(BOOK)
        before, sequence = bench.wire_bytes(), link._sequence
        found = bench.run_round(5, Round(range(probes), tuple(beams), most_taps=4), taps=True)
        bench.apply_beam(5, beams[-1])
        assert (bench.wire_bytes() - before, (link._sequence - sequence) % 2**16) == (size, 1)
    assert found.measurements.values.shape == (probes + len(waves), 4)
    assert 4 in found.measurements.taps  # the first arrival


def test_a_beam_that_the_device_would_build_otherwise_goes_as_a_matrix():
    beam = built_beam(BOOK.trim)
    changed = beam.codes.copy()
    changed[3, 3] ^= 1
    unusable = replace(beam.waves, gain=beam.waves.gain * np.nan)
    with connected() as (array, radio):
        assert bytes_to_latch(array, radio, beam) > 768  # The device has no table yet.
        array.load(BOOK, None)
        assert bytes_to_latch(array, radio, beam) < 70
        for other in (Beam(changed, beam.waves), Beam(beam.codes, unusable), built_beam(TRIMS[1])):
            assert bytes_to_latch(array, radio, other) > 768


def test_a_device_that_builds_other_codes_is_caught_by_the_checksum(monkeypatch):
    with connected() as (array, radio):
        array.load(BOOK, None)
        build = memory.build_codes
        monkeypatch.setattr(memory, "build_codes", lambda *given: np.roll(build(*given), 1))
        with pytest.raises(EpisodeError, match="checksum"):
            bytes_to_latch(array, radio, built_beam(BOOK.trim))


@pytest.mark.parametrize("options", [{}, {"abilities": ["correlation"], "beam_memory": 0}])
def test_a_round_that_takes_several_requests_has_one_set_of_taps(options):
    beams = tuple(map(Beam, [*BASES, *TRIMS]))
    with connected(**options) as (array, radio):
        array.load(BOOK, None)
        found = array.run_round(0, Round(range(3, 9), beams), True)
    true = radio.taps(radio.weights(np.concatenate([BOOK.codes[3:9], BASES, TRIMS])))
    assert (found.values.shape, found.window, 4 in found.taps) == ((10, 8), 64, True)
    assert np.abs(found.values - true[:, found.taps]).max() < 0.01 * np.abs(true).max()
    assert found.floor == pytest.approx(radio.noise_variance / 64, rel=0.2)


def test_taps_that_cannot_fit_the_period_are_pointed_out_once(caplog):
    with connected({"baud": 921_600}) as (array, _):
        array.load(replace(BOOK, shifts=np.zeros((60, 2), int)), None)
        array.run_round(0, Round(range(25)), True)
        array.run_round(1, Round(range(60)), False)
        assert not caplog.text
        for episode in (2, 3):
            array.run_round(episode, Round(range(60)), True)
    assert caplog.text.count("--no-taps") == 1


def test_new_trims_arrive_in_parts_and_take_effect_with_their_codebook():
    new, budget_s = Codebook(BASES[1:], BOOK.shifts, TRIMS[1], 6), 2e-5  # for 120 bytes
    with connected() as (array, radio):
        array.load(BOOK, None)
        sizes, done = [], False
        while not done:
            array.run_round(0, Round(range(1)), False)
            assert np.array_equal(radio.codes, BOOK.codes[0])
            assert bytes_to_latch(array, radio, built_beam(BOOK.trim)) < 70
            before = array.wire_bytes()
            done = array.load(new, budget_s)
            sizes.append(array.wire_bytes() - before)
        assert max(sizes) < 200 < 2 * 768 < sum(sizes)
        array.run_round(0, Round(range(1)), False)
        assert np.array_equal(radio.codes, new.codes[0])
        assert bytes_to_latch(array, radio, built_beam(new.trim)) < 70


def hold_until_the_watchdog_trips(array, radio):
    array.apply(BASES[0].ravel())
    wait_for(lambda: not radio.codes.any())


def test_a_tripped_watchdog_is_noticed_and_overcome():
    with connected(watchdog_ms=300) as (array, radio):
        array.load(BOOK, None)
        before, held = array.probe(0), array.apply(BASES[0].ravel()) or array.measure()

        hold_until_the_watchdog_trips(array, radio)
        assert np.array_equal(array.probe(0), before)
        assert "the watchdog had put the array in its safe state" in array.take_faults()

        hold_until_the_watchdog_trips(array, radio)
        assert array.measure() == pytest.approx(held, rel=0.05)

        hold_until_the_watchdog_trips(array, radio)
        with pytest.raises(EpisodeError, match="holds its beam again"):
            array.keep_alive()
        assert np.array_equal(radio.latched(), BASES[0].ravel())


def test_a_period_longer_than_the_watchdog_keeps_the_beam(monkeypatch):
    taken, take = [], SerialArray.take_faults
    monkeypatch.setattr(SerialArray, "take_faults", lambda it: taken.extend(take(it)) or [])
    device = profile("serial-32x32", shape=(8, 8), options=rigs.FAST | {"watchdog_ms": 1000})
    with rigs.emulated(device, rigs.radio_for(device)) as ready:
        run(saved(ready), episodes=2, period_ms=1500, out="run")
    assert load_record("run")["failed"].tolist() == [False, False]
    assert "the watchdog had put the array in its safe state" not in taken


def test_compiling_for_longer_than_the_watchdog_waits_causes_no_fault(monkeypatch):
    monkeypatch.setattr("bsctl.control.timed.compile_tracking", cache(lambda: time.sleep(2.5)))
    device = profile("serial-32x32", shape=(8, 8), options=rigs.FAST | {"watchdog_ms": 2000})
    commands = {"setup": ["INIT:CONT OFF", "TRIG:SOUR IMM", "UNIT:POW DBM"], "fetch": "READ?"}
    device = device.changed("receiver", driver="scpi-power", feedback="power", options=commands)
    run(device, emulate=True, episodes=1, track=True, period_ms=0, out="run")
    assert sql("SELECT faults FROM episodes") == [("",)]


def test_a_held_beam_is_latched_again_after_a_reset():
    with connected(every={"reset": 1}) as (array, _):
        array.apply(BASES[0].ravel())
        held = array.measure()
        with pytest.raises(EpisodeError, match="restarted"):
            array.measure()
        assert array.measure() == pytest.approx(held, rel=0.05)


def test_a_device_that_comes_back_with_other_firmware_is_refused(monkeypatch):
    device = profile("serial-32x32", options=rigs.FAST)
    answer = firmware.Hello.encode
    with (
        rigs.emulator(device, rigs.radio_for(device), 0, every={"reset": 1}) as port,
        open_bench(device.with_ports([port]), None) as bench,
    ):
        bench.array.measure()
        monkeypatch.setattr(firmware.Hello, "encode", lambda it: answer(it._replace(most_waves=2)))
        with pytest.raises(EpisodeError):
            bench.array.measure()
        with pytest.raises(DeviceError, match="other firmware"):
            bench.array.measure()
