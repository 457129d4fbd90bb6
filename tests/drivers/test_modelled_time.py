"""Each emulator's modelled time, read from the phase of one path that turns slowly."""

from dataclasses import replace

import numpy as np
import pytest

from bsctl.channels.matrices import PathChannels
from bsctl.channels.paths import single_path
from bsctl.hardware import Beam, Codebook, Round
from bsctl.hardware.bench import open_bench
from bsctl.procedures.meter import Meter
from bsctl.procedures.speed import Speeds, timed_s
from bsctl.simulation.radio import Radio
from bsctl_drivers.serial_array.cycles import Cycles
from bsctl_drivers.serial_array.rounds import Layout, Reading
from tests.drivers import rigs
from tests.drivers.scene import SIM
from tests.support import profile

DOPPLER_HZ, TURNAROUND_S = 10.0, 0.5e-3


def turning(device):
    paths = replace(single_path(90, 0), doppler_hz=np.array([DOPPLER_HZ]))
    return Radio(device, PathChannels(paths, device.array.geometry))


def steps_s(readings):
    return np.angle(readings[1:] / readings[:-1]) / (2 * np.pi * DOPPLER_HZ)


def repeated(device, probes):
    zeros = np.zeros((1, *device.array.shape), np.uint8)
    return Codebook(zeros, np.zeros((probes, 2), int), zeros[0], device.array.bits)


def test_a_serial_device_takes_its_settling_its_cycles_and_its_bytes():
    found = {}
    for name in ("serial-32x32", "serial-32x32-mcu"):
        device = profile(name, 80)
        device = device.changed("array", options=device.array.options | {"timeout_ms": 200})
        with rigs.emulated(device, turning(device)) as ready, open_bench(ready, None) as bench:
            bench.load(repeated(device, 4))
            first = bench.measure_round(0, Round(range(4)), False)[0].sums
            before = bench.wire_bytes()
            second = bench.measure_round(0, Round(range(4), (), 1), False)[0].sums
            wire_s = (bench.wire_bytes() - before) * 10 / 921_600
        found[name] = steps_s(np.append(first, second))[2:4] - device.probe_s - [0, wire_s]
    assert found["serial-32x32"] == pytest.approx([0, TURNAROUND_S], abs=25e-6)
    cycles = Cycles.of(device)
    probe_cycles = cycles.shift() + cycles.readings(Layout(Reading.SUM, 1), 1)
    assert found["serial-32x32-mcu"][0] == pytest.approx(probe_cycles / 168e6, rel=0.05)
    assert found["serial-32x32-mcu"][1] > TURNAROUND_S + found["serial-32x32-mcu"][0]


def test_a_surface_and_an_analyser_take_the_wire_and_the_sweep():
    device = profile("open-source-ris", 80, feed=None, complement=False, settle_us=0)
    device, options = device.changed("simulation", impairments={}), device.receiver.options
    options = options | {"points": 5, "setup": [*options["setup"], "SENS1:BWID 1000"]}
    device = device.changed("receiver", options=options | {"timeout_ms": 20_000})
    with rigs.emulated(device, turning(device)) as ready, open_bench(ready, None) as bench:
        beam, before = Beam(np.zeros(device.array.shape, np.uint8)), bench.array.wire_bytes()
        read = bench.measure_round(0, Round(range(0), (beam,) * 3), False)[0].sums
        wire_s = (bench.array.wire_bytes() - before) / 3 * 10 / 115_200
    expected_s = wire_s + 5 / 1000 + TURNAROUND_S + device.probe_s
    assert steps_s(read) == pytest.approx(expected_s, rel=0.01)


def test_a_pluto_takes_its_captures():
    device = rigs.with_pluto(SIM)
    radio = turning(device)
    with (
        rigs.through_libiio(),
        rigs.emulator(device, radio, 1) as address,
        open_bench(device.with_ports([None, address]), lambda: radio) as bench,
    ):
        beam = Beam(np.zeros(device.array.shape, np.uint8))
        steps = steps_s(bench.measure_round(0, Round(range(0), (beam,) * 3), False)[0].sums)
    assert steps[0] == pytest.approx(steps[1], rel=0.05)
    assert steps[0] > TURNAROUND_S + device.receiver.golay.frame.samples / 20e6


def test_the_speeds_that_a_check_states_turn_a_path_by_a_quarter_turn():
    def clock():  # the radio's own time, which only its channel shows
        return np.angle(radio.channel[0, 0]) / (2 * np.pi * DOPPLER_HZ)

    slow = SIM.changed("array", settle_us=200)
    radio = turning(slow)
    with open_bench(slow, lambda: radio) as bench:
        meter = Meter(bench)
        meter.beam(radio.codes)
        speeds = Speeds.of(slow, 25, *timed_s(meter, clock))
    assert (speeds.probe_us, speeds.round_ms) == pytest.approx((1e6 * slow.probe_s, 0.5), rel=0.01)
    doppler_hz = speeds.within_round_m_per_s * 28e9 / 299_792_458
    assert doppler_hz * 24 * slow.probe_s == pytest.approx(0.25, rel=0.01)
    assert speeds.too_slow_for == "a receiver that is carried"
    assert speeds.between_rounds_m_per_s < speeds.within_round_m_per_s
