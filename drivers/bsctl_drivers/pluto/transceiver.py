"""A Pluto's transmitter and receiver, with one channel or, in the ADALM-Phaser, with two."""

import errno
import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsctl import EpisodeError, InputError
from bsctl.arrays import Complex, Real
from bsctl_drivers.pluto.link import Link, SettingError

log = logging.getLogger(__name__)

QUIET_DB = -89.75  # the lowest transmit gain
_TX_AMPLITUDE = 2**14  # of 2¹⁵, which leaves room for the filters' overshoot
_RX_FULL_SCALE = 2047
_SLOWEST_HZ, _FASTEST_HZ = 521e3, 61.44e6
_WIDEST_TX_HZ = 40e6

# This register of the FPGA says what feeds the transmitter. The kernel switches it from the
# buffer back to the tone generator when the buffer is closed.
_TX_SOURCE_REGISTER, _FROM_BUFFER = 0x8000_0418, 2


@dataclass(frozen=True)
class Tuning:
    """How a Pluto is set up.

    Attributes:
        channels: How many channels receive. Only the last of them transmits.
        samples: The length of a capture.
        chips: What is sent again and again, or None to send nothing.
    """

    channels: int
    lo_hz: float
    rate_hz: float
    rx_gain_db: float
    tx_gain_db: float
    samples: int
    chips: Real | None
    timeout_ms: int


class Transceiver(Link):
    """Gives captures that began after the call, and only while the transmission was running."""

    def __init__(self, uri: str, tuning: Tuning) -> None:
        super().__init__("Pluto", uri)
        if not _SLOWEST_HZ <= tuning.rate_hz <= _FASTEST_HZ:
            raise InputError(
                f"A Pluto samples at 0.521 to 61.44 MHz, not at {tuning.rate_hz / 1e6:g} MHz.\n"
                "Set receiver.golay.chip_rate_hz in the profile, for example to 20e6."
            )
        self.serial_number = ""
        self._tuning = tuning
        self._tuned_to: tuple[int, int, int] | None = None
        self._emulated = self._reports_transmission = False
        self._sending_at_db = QUIET_DB

    def capture(self) -> Complex:
        """Return fresh samples as (channels, samples), in steps of the converter."""
        tuning = self._tuning
        with self._talking():
            self._device.rx()  # this capture may have begun under the previous beam
            samples = np.atleast_2d(np.asarray(self._device.rx(), complex))
            if samples.shape != (tuning.channels, tuning.samples):
                raise ValueError(f"it gave {samples.shape[1]} samples, not {tuning.samples}")
            # The transmit buffer has a connection of its own, which can drop without any error.
            if self._reports_transmission and not self._is_transmitting():
                raise ValueError("its transmission has stopped")
        peak = np.abs(samples.view(float)).max()
        log.debug("%s: captured %d samples with a peak of %d", self.uri, tuning.samples, peak)
        if peak >= _RX_FULL_SCALE:
            raise EpisodeError(f"{self.name} is overdriven. Lower rx_gain_db in the profile.")
        return samples

    def start_episode(self, episode: int) -> None:
        """See that the transmitter is still set up, and tell an emulator of its next user."""
        with self._talking():
            if self._tuning.chips is not None and self._tx_gain_db() != self._sending_at_db:
                raise ValueError("another program has changed its transmit gain")
            if self._emulated:
                self._device._ctrl.debug_attrs["bsctl_episode"].value = str(episode)

    def loss_db(self) -> float | None:
        if not self._emulated:
            return None
        with self._talking():
            return float(self._device._ctrl.debug_attrs["bsctl_loss_db"].value)

    def _open(self) -> None:
        tuning = self._tuning
        kind = self._adi.Pluto if tuning.channels == 1 else self._adi.ad9361
        radio = self._device = kind(uri=self.uri)
        radio.ctx.set_timeout(max(tuning.timeout_ms, 5000))  # tuning calibrates, which takes time
        serial_number = radio.ctx.attrs.get("hw_serial", "")
        if self._tuned_to and serial_number != self.serial_number:
            raise ValueError(f"it is now unit {serial_number}, not {self.serial_number}")
        self.serial_number = serial_number

    def _set_up(self) -> None:
        radio, tuning = self._device, self._tuning
        if radio._rxadc.find_channel(f"voltage{2 * tuning.channels - 1}") is None:
            raise SettingError(f"{self.name} has one channel. The Phaser needs its 2r2t mode.")
        self._emulated = "bsctl_episode" in radio._ctrl.debug_attrs
        self._switch_off()
        self._wake()
        # Tuning gives the oscillators new phases, so a Pluto that is still tuned is left alone.
        if self._tuned_to != self._frequencies():
            if self._tuned_to:
                log.warning("%s lost its settings, so the phase of its readings jumps.", self.name)
            self._tune()
        # The FPGA can decimate and interpolate by 8. It does neither at the chip's own rate.
        for core, is_output in ((radio._rxadc, False), (radio._txdac, True)):
            stream = core.find_channel("voltage0", is_output).attrs
            if rates := stream.get("sampling_frequency_available"):
                full_rate = max(rates.value.strip("[] ").split(), key=int)
                _ensure(stream, "sampling_frequency", full_rate)
        for channel in range(tuning.channels):
            self._set_rx_gain(channel)
        radio.rx_buffer_size = tuning.samples
        radio._rxadc.set_kernel_buffers_count(1)  # or four captures of earlier beams stay queued
        radio.disable_dds()
        radio.ctx.set_timeout(tuning.timeout_ms)
        if tuning.chips is not None:
            self._transmit(tuning.chips)

    def _wake(self) -> None:
        """Undo what other programs leave behind. Many that only receive power the sender down."""
        chip = self._device._ctrl
        _ensure(chip.debug_attrs, "loopback", "0")
        _ensure(chip.attrs, "ensm_mode", "fdd")  # receive and transmit at once
        for oscillator in ("altvoltage0", "altvoltage1"):
            _ensure(chip.find_channel(oscillator, True).attrs, "powerdown", "0")

    def _set_rx_gain(self, channel: int) -> None:
        radio, gain_db = self._device, self._tuning.rx_gain_db
        setattr(radio, f"gain_control_mode_chan{channel}", "manual")
        try:
            setattr(radio, f"rx_hardwaregain_chan{channel}", gain_db)
        except OSError as error:
            settings = radio._ctrl.find_channel(f"voltage{channel}").attrs
            if error.errno != errno.EINVAL or "hardwaregain_available" not in settings:
                raise
            least, _, most = settings["hardwaregain_available"].value.strip("[] ").split()
            raise SettingError(
                f"{self.name} refuses a receive gain of {gain_db:g} dB at "
                f"{self._tuning.lo_hz / 1e9:g} GHz.\n"
                f"Set rx_gain_db in the profile to a value from {least} to {most}."
            ) from error

    def _tune(self) -> None:
        radio, tuning = self._device, self._tuning
        log.debug("%s: tuning to %.0f Hz at %.0f Hz", self.uri, tuning.lo_hz, tuning.rate_hz)
        if tuning.channels == 2:  # the Phaser's Pluto may have been left switching by its pins
            debug = radio._ctrl.debug_attrs
            debug["adi,frequency-division-duplex-mode-enable"].value = "1"
            debug["adi,ensm-enable-txnrx-control-enable"].value = "0"
            debug["initialize"].value = "1"
            self._switch_off()  # initializing restores the default gains
        radio.sample_rate = int(tuning.rate_hz)
        radio.rx_rf_bandwidth = radio.tx_rf_bandwidth = int(min(tuning.rate_hz, _WIDEST_TX_HZ))
        try:
            radio.rx_lo = radio.tx_lo = int(tuning.lo_hz)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise SettingError(
                f"{self.name} did not tune to {tuning.lo_hz / 1e9:g} GHz. A stock unit covers "
                "0.325 to 3.8 GHz; behind a converter, set lo_hz in the profile."
            ) from error
        self._tuned_to = self._frequencies()

    def _transmit(self, chips: Real) -> None:
        radio, last = self._device, self._tuning.channels - 1
        waveform = chips.astype(complex) * _TX_AMPLITUDE
        radio.tx_cyclic_buffer = True
        radio.tx([0 * waveform, waveform] if last else waveform)
        setattr(radio, f"tx_hardwaregain_chan{last}", self._tuning.tx_gain_db)
        self._sending_at_db = self._tx_gain_db()  # as the chip has rounded it
        if self._reports_transmission:
            return
        with suppress(OSError, KeyError):
            self._reports_transmission = self._is_transmitting()
        if not self._reports_transmission:
            log.warning(
                "%s does not report whether it transmits. If only the transmitter's connection "
                "drops, bsctl will not notice.",
                self.name,
            )

    def _tx_gain_db(self) -> float:
        return float(getattr(self._device, f"tx_hardwaregain_chan{self._tuning.channels - 1}"))

    def _is_transmitting(self) -> bool:
        return bool(self._device._txdac.reg_read(_TX_SOURCE_REGISTER) & 0xF == _FROM_BUFFER)

    def _frequencies(self) -> tuple[int, int, int]:
        return self._device.sample_rate, self._device.rx_lo, self._device.tx_lo

    def _switch_off(self) -> None:
        """Turn the gains down, and the tones that take over whenever no buffer is being sent."""
        for channel in self._device._ctrl.channels:
            if channel.output and "hardwaregain" in channel.attrs:
                channel.attrs["hardwaregain"].value = str(QUIET_DB)
        for channel in self._device._txdac.channels:
            if channel.id.startswith("altvoltage") and "scale" in channel.attrs:
                channel.attrs["scale"].value = "0"

    def _disconnect(self) -> None:
        if self._device is not None:  # the buffers must go before the context that they use
            self._device.tx_destroy_buffer()
            self._device.rx_destroy_buffer()
        super()._disconnect()


def _ensure(attributes: Any, name: str, value: str) -> None:
    """Set an attribute if this firmware has it. Writing it without need might change the phase."""
    if name in attributes and attributes[name].value != value:
        attributes[name].value = value
