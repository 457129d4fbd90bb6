"""An emulated Phaser: the board's chips behind one iiod server, and its Pluto behind another.

It follows pyadi-iio's classes and examples and the Linux driver of the ADAR1000, and shares no
constant with bsctl's driver. Two things are assumed, because those sources do not state them: a
chip's phase is an advance, and element 1 is the first in the profile's wiring.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from bsctl.arrays import Complex, Real
from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation import iiod
from bsctl_drivers.pluto import emulator as pluto

FAULTS = (*pluto.FAULTS, "hop")

# For each chip: the Pluto channel that takes its sum, and the elements at its inputs 0 to 3.
_WIRING = {"BEAM0": (0, (7, 8, 5, 6)), "BEAM1": (1, (3, 4, 1, 2))}
_PHASE_STEP_DEG = 2.8125
_TRIPS_A_CHIP = 5  # over the network, for its four phases and its latch
_ATTENUATOR = 10 ** (-23 / 20)
_SOURCE_BAND_HZ, _SOURCE_SPREAD_HZ, _SOURCE_DRIFT_HZ = (10.01e9, 10.69e9), 60e6, 5e3
_MIXER_REACH_HZ = 400e6  # how far from the carrier the simulated channel is taken to hold
_CHIP_SETTINGS = """
    beam_mem_enable bias_mem_enable sequencer_enable pol sw_drv_en_pol sw_drv_en_tr sw_drv_tr_state
    tr_source tr_spi rx_en tx_en rx_vga_enable rx_vm_enable rx_lna_enable tx_vga_enable tx_vm_enable
    tx_drv_enable bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv
    lna_bias_out_enable rx_load_spi tx_load_spi reset
"""
_SYNTHESIZER_DEBUG = """
    delay-start-word delay-clk-sel-pfd-x-clk1-enable delay-start-enable ramp-delay-enable
    txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable
"""
_OUTPUT_PINS = "DIV_MR DIV_S0 DIV_S1 DIV_S2 RX_LOAD TR TX_SW VCTRL_1 VCTRL_2 BURST"


class Beamformer(iiod.IioDevice):
    """An ADAR1000. Phases, gains and attenuators are staged, and act only once they are latched."""

    def __init__(self, label: str, on_change: Callable[[], None]) -> None:
        defaults: dict[str, object] = dict.fromkeys(_CHIP_SETTINGS.split(), 0)
        defaults |= {"label": label, "beam_mem_enable": 1, "DEBUG direct_reg_access": 0}
        for channel in range(4):
            for side in ("INPUT", "OUTPUT"):
                # An `attenuation` of 0 puts the attenuator in.
                staged = {"phase": 0, "hardwaregain": 0, "attenuation": 0, "powerdown": 1}
                defaults |= {f"{side} voltage{channel} {key}": v for key, v in staged.items()}
        super().__init__("adar1000", defaults)
        self.phase_steps, self._amplitudes = np.zeros(4, int), np.zeros(4)
        self._on_change = on_change

    def reset(self) -> None:
        super().reset()
        self._latch()

    def write(self, key: str, value: str) -> None:
        if key.endswith(" phase"):  # the kernel takes the nearest entry of its table
            value = str(round(float(value) / _PHASE_STEP_DEG) % 128 * _PHASE_STEP_DEG)
        super().write(key, value)
        if key == "rx_load_spi":
            self._latch()
        elif key == "reset":
            self.reset()

    def amplitudes(self) -> list[float]:
        """Return the gain of each input. It is zero unless all of its receive path is on."""
        needed_on = ("rx_en", "rx_lna_enable", "rx_vm_enable", "rx_vga_enable")
        needed_off = ("tr_spi", "tr_source", "beam_mem_enable")
        receives = all(map(self.number, needed_on)) and not any(map(self.number, needed_off))
        return list(self._amplitudes * (1 - self._staged("powerdown")) * receives)

    def _latch(self) -> None:
        self.phase_steps = np.rint(self._staged("phase") / _PHASE_STEP_DEG).astype(int)
        attenuators = np.where(self._staged("attenuation"), 1, _ATTENUATOR)
        self._amplitudes = self._staged("hardwaregain") / 127 * attenuators
        self._on_change()

    def _staged(self, name: str) -> Real:
        return np.array([self.number(f"INPUT voltage{channel} {name}") for channel in range(4)])


class Pins(iiod.IioDevice):
    """The Raspberry Pi's pins, each with a label. The last program left the transmit path on."""

    def __init__(self) -> None:
        labels = _OUTPUT_PINS.split()
        self._channels = {label: f"OUTPUT voltage{n}" for n, label in enumerate(labels)}
        self._channels["MUXOUT"] = "INPUT voltage0"
        defaults: dict[str, object] = {}
        for label, channel in self._channels.items():
            defaults |= {f"{channel} label": label, f"{channel} raw": int("VCTRL" in label)}
        super().__init__("one-bit-adc-dac", defaults)

    def is_high(self, label: str) -> bool:
        return bool(self.number(f"{self._channels[label]} raw"))


def _synthesizer() -> iiod.IioDevice:
    settings = {
        "frequency": 3_000_000_000,
        "powerdown": 1,
        "ramp_mode": "continuous_triangular",
        "ramp_mode_available": "disabled continuous_sawtooth continuous_triangular",
        "frequency_deviation_range": 0,
        "frequency_deviation_step": 0,
        "frequency_deviation_time": 0,
    }
    defaults = {f"OUTPUT altvoltage0 {key}": value for key, value in settings.items()}
    debug = {f"DEBUG adi,{key}": 0 for key in _SYNTHESIZER_DEBUG.split()}
    return iiod.IioDevice("adf4159", defaults | debug)


class EmulatedPhaser(pluto.EmulatedPluto):
    """The whole kit. `source_hz` is None if the profile does without the free-running source."""

    channels = 2
    usual_tx_gain_db, usual_rx_gain_db = -10, 10

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        super().__init__(setup, emulation)
        self._array = setup.profile.array
        self._turnaround_s = setup.profile.simulation.turnaround_ms / 1e3
        self.chips = {label: Beamformer(label, self._latch_radio) for label in _WIRING}
        self.pins, self.synthesizer = Pins(), _synthesizer()
        monitor = iiod.IioDevice("ad7291", {"INPUT temp0 mean_raw": 160, "INPUT temp0 scale": 250})
        devices = [self.synthesizer, *self.chips.values(), self.pins, monitor]
        self.board_server = iiod.Server(devices, "emulated", self.faults, self.lock)
        self.source_hz = self._some_frequency() if setup.options.transmitter == "source" else None

    @contextmanager
    def hosted(self) -> Iterator[str]:
        """Serve the board and the Pluto, and yield their URIs with a comma between."""
        with self.board_server.hosted() as board, self.server.hosted() as radio:
            yield f"{board},{radio}"

    def radiates(self) -> bool:
        """Return whether the Pluto transmits, or the oscillator is routed to the transmit path."""
        return super().radiates() or (self.pins.is_high("VCTRL_1") and self.pins.is_high("VCTRL_2"))

    def arriving(self, samples: int) -> Complex:
        heard = np.zeros((self.channels, samples), complex)
        if (oscillator_hz := self._oscillator_hz()) is None:
            return heard
        parts, delay_ns = self.radio.arrivals(self._weights_by_channel())
        mixed = parts.conj()  # the mixers take oscillator − signal, which reverses every phase
        tuned_hz = oscillator_hz - self.control.number(pluto.RX_LO)
        if (
            self.pins.is_high("VCTRL_2")
            and abs(tuned_hz - self._array.carrier_hz) < _MIXER_REACH_HZ
        ):
            heard += self.echoes(1, mixed, delay_ns, samples)  # the up-converter hangs on TX2
        if self.source_hz is not None:
            self.source_hz += self.rng.normal(0, _SOURCE_DRIFT_HZ)
            if self.faults.strikes("hop"):
                self.source_hz = self._some_frequency()
            turns = (tuned_hz - self.source_hz) / self.control.number(pluto.RATE)
            if abs(turns) < 0.4:  # within the Pluto's filters
                self.faults.log(np.abs(parts.sum(keepdims=True)[0]) + 0j)
                tone = np.exp(2j * np.pi * (turns * np.arange(samples) + self.rng.random()))
                heard += mixed.sum(axis=1, keepdims=True) * tone
        return heard

    def _oscillator_hz(self) -> float | None:
        """Return the oscillator's frequency, or None if it is off or sweeping."""
        synthesizer = self.synthesizer
        steady = synthesizer.values["OUTPUT altvoltage0 ramp_mode"] == "disabled"
        powered = self.pins.is_high("VCTRL_1") and not synthesizer.number(
            "OUTPUT altvoltage0 powerdown"
        )
        return (
            4 * synthesizer.number("OUTPUT altvoltage0 frequency") if steady and powered else None
        )

    def _latch_radio(self) -> None:
        """Hand the latched phases to the simulator, whose codes count delay."""
        codes = np.zeros(8, np.uint8)
        for label, (_, elements) in _WIRING.items():
            codes[np.subtract(elements, 1)] = -self.chips[label].phase_steps % 128
        self.radio.wait(_TRIPS_A_CHIP * self._turnaround_s)
        self.radio.latch(codes)

    def _weights_by_channel(self) -> Complex:
        gains = np.zeros((self.channels, 8), np.float32)
        for label, (channel, elements) in _WIRING.items():
            places = self._array.wire_order[np.subtract(elements, 1)]
            gains[channel, places] = self.chips[label].amplitudes()
        return np.asarray(self.radio.weights() * gains[:, None, :])

    def _some_frequency(self) -> float:
        offset_hz = self.rng.uniform(-_SOURCE_SPREAD_HZ, _SOURCE_SPREAD_HZ)
        return float(np.clip(self._array.carrier_hz + offset_hz, *_SOURCE_BAND_HZ))


@contextmanager
def emulate(setup: Setup, emulation: Emulation) -> Iterator[str]:
    with EmulatedPhaser(setup, emulation).hosted() as port:
        yield port
