"""The Phaser's board: two ADAR1000 beamformer chips, the oscillator and its switches."""

import logging
import time
from contextlib import suppress

import numpy as np

from bsctl import EpisodeError
from bsctl.arrays import PhaseCodes
from bsctl_drivers.pluto.link import Link

log = logging.getLogger(__name__)

ELEMENTS, BITS = 8, 7
_STEP_DEG = 360 / 2**BITS
_FULL_GAIN = 127  # a code, not dB
_OSCILLATOR_DIVIDER = 4  # the synthesizer sees a quarter of the oscillator's frequency
_LOCK_S = 0.002  # allowed for the synthesizer to settle


class Board(Link):
    """Remembers its codes and its frequency, and restores both when it connects again."""

    def __init__(self, uri: str, transmits: bool, oscillator_hz: float, timeout_ms: int) -> None:
        super().__init__("Phaser", uri)
        self.codes: PhaseCodes = np.zeros(ELEMENTS, np.uint8)
        self.oscillator_hz = oscillator_hz
        self._transmits, self._timeout_ms = transmits, timeout_ms
        self._needs_switching_off = False

    def apply(self, codes: PhaseCodes) -> None:
        """Latch one code for each of the elements 1 to 8."""
        self.codes = codes.copy()
        with self._talking():
            self._latch_codes()

    def tune(self, oscillator_hz: float) -> None:
        self.oscillator_hz = oscillator_hz
        with self._talking():
            self._set_oscillator()

    def close(self) -> None:
        """Switch the oscillator off and reset the chips, on a new connection if need be."""
        for _ in range(2):
            if self._needs_switching_off:
                with suppress(EpisodeError), self._talking():
                    self._switch(vctrl_2=0, vctrl_1=0)
                    for chip in self._device.devices.values():
                        chip.reset()
                    self._needs_switching_off = False
        if self._needs_switching_off:
            log.warning("%s could not be switched off. Its oscillator may still run.", self.name)
        self._needs_switching_off = False
        self._disconnect()

    def _open(self) -> None:
        board = self._device = self._adi.CN0566(uri=self.uri)
        self._needs_switching_off = True
        board.ctx.set_timeout(self._timeout_ms)
        board._gpios.ctx.set_timeout(self._timeout_ms)
        self._switch(vctrl_2=int(self._transmits))  # opening routes the oscillator to transmit
        board.configure("rx")
        for element in board.elements.values():
            element.rx_gain = _FULL_GAIN
            element.rx_attenuator = False  # `configure` leaves the attenuators in
        self._set_oscillator()
        self._latch_codes()

    def _latch_codes(self) -> None:
        # A code is a delay, and the chip's phase is taken to be an advance.
        phases_deg = [-int(code) % 2**BITS * _STEP_DEG for code in self.codes]
        log.debug("%s: phases %s", self.uri, phases_deg)
        elements = self._device.elements
        for number, phase_deg in enumerate(phases_deg, 1):
            elements[number].rx_phase = phase_deg
        self._device.latch_rx_settings()

    def _set_oscillator(self) -> None:
        log.debug("%s: oscillator at %.0f Hz", self.uri, self.oscillator_hz)
        self._device.frequency = int(self.oscillator_hz) // _OSCILLATOR_DIVIDER
        time.sleep(_LOCK_S)

    def _switch(self, **levels: int) -> None:
        """Set pins by label. pyadi-iio's `gpio_*` properties reach only the last board opened."""
        log.debug("%s: pins %s", self.uri, levels)
        pins = {
            channel.attrs["label"].value.lower(): channel
            for channel in self._device._gpios._ctrl.channels
        }
        for label, level in levels.items():
            pins[label].attrs["raw"].value = str(level)
