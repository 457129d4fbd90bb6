"""The Phaser's emulator against the maker's recipe, and then bsctl's driver against it."""

from contextlib import contextmanager

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import Codebook, Emulation
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import load_profile, setups
from bsctl_drivers.phaser.board import Board
from bsctl_drivers.phaser.driver import uris_of
from bsctl_drivers.phaser.emulator import EmulatedPhaser
from tests.drivers import rigs
from tests.drivers.scene import taps_of
from tests.support import saved

SOURCE, COHERENT = rigs.phaser(), rigs.phaser("pluto", 60)
CODES = np.random.default_rng(1).integers(0, 128, (8, 1, 8), np.uint8)
BOOK = Codebook.of_matrices(CODES, 7)
_AZIMUTH, _ELEVATION = np.radians(rigs.DIRECTION)
STEP = 2 * np.pi * 0.014 * 10.525e9 / 299_792_458 * np.cos(_AZIMUTH) * np.cos(_ELEVATION)
CHANNEL = np.exp(1j * STEP * np.arange(8))
TRUTH = np.exp(-2j * np.pi * CODES[:, 0] / 128) @ CHANNEL / 8**0.5


@contextmanager
def served(device, **emulation):
    """Yield the emulated kit, its port, and a function that opens a bench on it."""
    radio = rigs.radio_for(device)
    kit = EmulatedPhaser(setups(device, lambda: radio)[0][1], Emulation(**emulation))
    with rigs.through_libiio(), kit.hosted() as port:
        yield kit, port, lambda: open_bench(device.with_ports([port]), None)


def test_the_emulator_behaves_as_the_makers_sources_say():
    with served(rigs.phaser(snr_db=60)) as (kit, port, _):
        import adi

        rigs.power_cycle(kit)
        board, sdr = adi.CN0566(uri=port.split(",")[0]), adi.ad9361(uri=port.split(",")[1])
        assert kit.pins.is_high("VCTRL_2")
        sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
        sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 20
        sdr.sample_rate, sdr.rx_lo = 30_000_000, 2_200_000_000
        sdr._rxadc.set_kernel_buffers_count(1)
        board.frequency = int(kit.source_hz + 2.2e9 - 1e6) // 4

        def tones():
            """Each channel's tone, in units of one element at full gain."""
            sdr.rx()
            capture = np.array(sdr.rx())
            spectra = np.fft.fft(capture - capture.mean(axis=1, keepdims=True), 2**14) / 1024
            near = np.abs(np.fft.fftfreq(2**14, 1 / 30e6) + 1e6) < 1e5  # it lies below DC
            spectra = spectra[:, near] / (kit.steps * 10**0.5 / 8**0.5)
            return spectra[:, np.abs(spectra).sum(axis=0).argmax()]

        assert np.abs(tones()).max() < 0.01
        board.configure("rx")
        half = abs(CHANNEL[:4].sum())
        assert np.allclose(np.abs(tones()), half * 10 ** (-23 / 20), atol=0.01)  # attenuators in
        board.set_all_gain(127)  # this latches the transmit side
        assert np.abs(tones()).max() < 0.1 * half
        board.latch_rx_settings()
        assert np.allclose(np.abs(tones()), half, atol=0.02)

        for number in range(1, 9):
            for other in range(1, 9):
                board.set_chan_gain(other - 1, 127 * (other == number))
            assert np.allclose(np.abs(tones()), [number > 4, number <= 4], atol=0.02)

        board.set_chan_gain(0, 127)  # elements 1 and 8 now reach channels 1 and 0
        assert np.divide(*tones()) == pytest.approx(np.exp(-7j * STEP), abs=0.03)  # conjugated
        board.elements[8].rx_phase = 89
        assert board.elements[8].rx_phase == 90
        assert np.divide(*tones()) == pytest.approx(np.exp(-7j * STEP), abs=0.03)  # only staged
        board.latch_rx_settings()
        assert np.divide(*tones()) == pytest.approx(-1j * np.exp(-7j * STEP), abs=0.03)
        sdr.rx_destroy_buffer()


def test_coherent_probes_measure_the_channel_and_closing_switches_all_off():
    with served(COHERENT) as (kit, _, connect):
        with connect() as bench:
            unit = kit.steps * kit.control.phase.conjugate()
            assert np.allclose(bench.measure(BOOK, 0) / unit, TRUTH, atol=0.02)
            assert bench.abilities().taps
            assert np.allclose(taps_of(bench, BOOK).sum(axis=1) / unit, TRUTH, atol=0.02)
            assert kit.control.number("OUTPUT voltage0 hardwaregain") == -89.75
        assert kit.control.number("OUTPUT voltage1 hardwaregain") == -89.75
        assert not (kit.pins.is_high("VCTRL_1"))
        assert not (kit.pins.is_high("VCTRL_2"))
        assert not kit.transmitter.waveforms
        assert not any(any(chip.amplitudes()) for chip in kit.chips.values())


@pytest.mark.parametrize("source_hz", [10.002e9, 10.35e9, 10.5237e9, 10.698e9])
def test_the_source_is_found_anywhere_in_the_band(source_hz, caplog):
    with served(rigs.phaser(search_hz=(10e9, 10.7e9))) as (kit, _, connect):
        kit.source_hz = source_hz
        with connect() as bench:
            assert np.allclose(bench.measure(BOOK, 0) / kit.steps, np.abs(TRUTH), atol=0.02)
            assert not bench.abilities().taps
            assert not (kit.pins.is_high("VCTRL_2"))
            assert not (kit.transmitter.waveforms)
    assert ("set array.carrier_hz" in caplog.text) == (source_hz != 10.5237e9)


def test_a_source_on_any_step_of_the_search_is_found(monkeypatch):
    """There it lies at DC, and only a neighbouring step can hear it."""
    monkeypatch.setattr("bsctl_drivers.phaser.emulator._SOURCE_DRIFT_HZ", 0)
    with served(rigs.phaser(search_hz=(10.48e9, 10.57e9))) as (kit, _, connect):
        kit.source_hz = 10.5e9
        with connect() as bench:
            source, steps, tune = bench.array._source, [], Board.tune
            monkeypatch.setattr(Board, "tune", lambda it, hz: steps.append(hz) or tune(it, hz))
            source.find()
            for kit.source_hz in (10.525e9, steps[4] - 2.2e9, steps[5] - 2.2e9):
                assert source.find() == pytest.approx(kit.source_hz, abs=1e5)


@pytest.mark.parametrize("device", [SOURCE, COHERENT])
def test_a_kit_that_another_program_has_switched_off_is_set_up_again(device):
    with served(device) as (kit, port, connect), connect() as bench:
        before = bench.measure(BOOK, 0)
        other = Board(port.split(",")[0], False, 12e9, 20_000)
        other.connect()
        other.close()
        assert not kit.pins.is_high("VCTRL_1")
        assert np.allclose(bench.measure(BOOK, 0), before, atol=0.03 * kit.steps)
        if device is SOURCE:  # The oscillator still runs, so only the lost source shows this.
            for chip in kit.chips.values():
                chip.reset()
            assert np.allclose(bench.measure(BOOK, 0), before, atol=0.03 * kit.steps)


def test_a_spur_of_the_pluto_is_not_taken_for_the_source():
    with served(SOURCE) as (kit, _, connect):
        arriving = kit.arriving
        kit.arriving = lambda count: arriving(count) + 5 * np.exp(1j * np.arange(count))
        with connect() as bench:
            assert np.allclose(bench.measure(BOOK, 0) / kit.steps, np.abs(TRUTH), atol=0.02)


def test_a_drifting_source_is_followed_and_one_that_jumps_or_goes_gives_no_measurement():
    with served(SOURCE) as (kit, _, connect):
        kit.source_hz = 10.5e9
        with connect() as bench:
            bench.load(BOOK)
            for _ in range(15):
                kit.source_hz += 0.8e6
                assert np.allclose(bench.probe(0).measurements / kit.steps, abs(TRUTH), atol=0.02)
            for jump_hz in (1.03e6, -1.06e6, 1.09e6, -1.12e6, 1.15e6, 40e6):
                kit.source_hz += jump_hz
                with pytest.raises(EpisodeError, match="lost its source"):
                    bench.probe(0)
                assert np.allclose(bench.probe(0).measurements / kit.steps, abs(TRUTH), atol=0.02)
            kit.source_hz = None
            with pytest.raises(EpisodeError, match="hears no source"):
                bench.measure(BOOK, 0)
        with pytest.raises(DeviceError, match="Switch the source on"), connect():
            pass
        assert not kit.pins.is_high("VCTRL_1")


def test_a_null_of_both_halves_is_a_measurement_and_not_a_lost_source():
    null = np.rint(STEP * np.arange(8) / np.pi * 64 + [0, 64] * 4).astype(np.uint8) % 128
    with served(rigs.phaser(snr_db=10)) as (kit, _, connect), connect() as bench:
        assert bench.apply(null[None]).power_db < 20 * np.log10(0.1 * kit.steps)
        assert np.array_equal(kit.radio.latched(), null)


def test_closing_switches_the_oscillator_off_even_after_a_dropped_connection():
    with served(COHERENT, every={"drop": 1}) as (kit, _, connect):
        with connect() as bench:
            bench.receiver.start_episode(0)
            with pytest.raises(EpisodeError):
                bench.array.apply(CODES[0, 0])
        assert not (kit.pins.is_high("VCTRL_1"))
        assert not (kit.transmitter.waveforms)


def test_one_address_names_the_board_and_its_pluto():
    assert uris_of("ip:pi.example") == ("ip:pi.example", "ip:pi.example:50901")
    assert uris_of("local:, usb:1.2.5") == ("local:", "usb:1.2.5")
    for port in ("ip:", "usb:1.2.5", "pi.example", "ip:pi.example:30431"):
        with pytest.raises(InputError, match="BOARD,PLUTO"):
            uris_of(port)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (SOURCE.changed("array", shape=(8, 1)), r"shape \[1, 8\]"),
        (SOURCE.changed("array", carrier_hz=28e9), "carrier_hz lies"),
        (SOURCE.changed("receiver", feedback="coherent"), "gives no phase"),
        (rigs.paired(SOURCE, "open-source-ris"), "its own receiver"),
        (rigs.phaser(search_hz=(10.7, 10)), "between 9.5e9 and 11e9"),
    ],
)
def test_a_profile_that_cannot_be_a_phaser_is_refused(device, message):
    with pytest.raises(InputError, match=message):
        load_profile(saved(device))
