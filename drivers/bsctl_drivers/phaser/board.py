"""The Phaser's board: two ADAR1000 beamformer chips, the oscillator and its switches."""

import logging
import time
from typing import Any

import numpy as np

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
        self._pins: dict[str, Any] = {}
        self._level_when_on = ""  # of the pin that powers the oscillator

    def apply(self, codes: PhaseCodes) -> None:
        """Latch one code for each of the elements 1 to 8."""
        self.codes = codes.copy()
        with self._talking():
            self._latch_codes()

    def tune(self, oscillator_hz: float) -> None:
        self.oscillator_hz = oscillator_hz
        with self._talking():
            self._set_oscillator()

    def require_oscillator(self) -> None:
        """Raise `EpisodeError` if another program has switched the board off."""
        with self._talking():
            if self._pins["vctrl_1"].attrs["raw"].value != self._level_when_on:
                raise ValueError("another program has switched it off")

    def _open(self) -> None:
        board = self._device = self._adi.CN0566(uri=self.uri)
        board.ctx.set_timeout(self._timeout_ms)
        board._gpios.ctx.set_timeout(self._timeout_ms)
        # pyadi-iio's own `gpio_*` properties reach only the last board that was opened.
        self._pins = {pin.attrs["label"].value.lower(): pin for pin in board._gpios._ctrl.channels}

    def _switch_off(self) -> None:
        self._switch(vctrl_2=0, vctrl_1=0)
        for chip in self._device.devices.values():
            chip.reset()

    def _disconnect(self) -> None:
        self._pins = {}
        super()._disconnect()

    def _set_up(self) -> None:
        board = self._device
        self._switch(vctrl_2=int(self._transmits))  # opening routes the oscillator to transmit
        self._level_when_on = self._pins["vctrl_1"].attrs["raw"].value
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
        log.debug("%s: pins %s", self.uri, levels)
        for label, level in levels.items():
            self._pins[label].attrs["raw"].value = str(level)
