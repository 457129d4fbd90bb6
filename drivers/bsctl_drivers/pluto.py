"""An ADALM-Pluto that sends the Golay frame without pause, and hears it through the array."""

from contextlib import suppress

import numpy as np
from pydantic import Field

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.arrays import Complex
from bsctl.errors import import_extra
from bsctl.hardware import Driver, Receiver, Section, Setup

_TX_AMPLITUDE = 2**14  # of 2¹⁵, which leaves room for the filters' overshoot
_RX_FULL_SCALE = 2047
_QUIET_DB = -89.75
_CLEAR_PEAK = 20  # times the median: noise gets there in about one tap of a million


class Options(Section):
    lo_hz: float | None = Field(
        default=None, ge=70e6, le=6e9
    )  # behind a converter; else the carrier
    tx_gain_db: float = Field(default=-30, ge=_QUIET_DB, le=0)
    rx_gain_db: float = Field(default=30, ge=-3, le=71)
    frames: int = Field(default=4, ge=1, le=1024)  # averaged in each measurement
    timeout_ms: int = Field(default=1000, gt=0, le=60_000)


class Pluto(Receiver):
    def __init__(self, setup: Setup) -> None:
        try:
            adi = import_extra("adi", "pluto", "An ADALM-Pluto")
        except (OSError, AttributeError) as error:
            raise InputError(
                f"pyadi-iio needs the libiio library ({error}). On Debian: apt-get install libiio0"
            ) from error
        if not setup.port:
            raise InputError(
                "This profile needs the Pluto's URI. Add --receiver-port usb: or ip:HOST."
            )
        self._uri, self._frame = setup.port, setup.profile.receiver.golay.frame
        self._options: Options = setup.options
        self._spectrum = np.fft.fft(self._frame.chips).conj()
        self._start: int | None = None
        try:
            self._radio = adi.Pluto(uri=self._uri)
            self._configure(setup)
        except Exception as error:  # pyadi-iio raises plain Exception
            self.close()
            raise DeviceError(
                f"The Pluto at {self._uri} could not be set up: {error}.\n"
                "Check the URI, and that lo_hz and chip_rate_hz are within its range."
            ) from error

    def start_episode(self, episode: int) -> None:
        self._start = None

    def measure(self) -> Complex:
        try:
            self._radio.rx()  # this capture may have begun under the previous beam
            capture = np.asarray(self._radio.rx(), complex)
        except Exception as error:
            raise EpisodeError(f"The Pluto at {self._uri} gave no samples: {error}.") from error
        if capture.shape != (self._options.frames * self._frame.samples,):
            raise EpisodeError(
                f"The Pluto at {self._uri} gave a capture of {capture.size} samples."
            )
        if np.abs([capture.real, capture.imag]).max() >= _RX_FULL_SCALE:
            raise EpisodeError(f"The Pluto at {self._uri} is overdriven. Lower rx_gain_db.")
        frame = capture.reshape(self._options.frames, -1).mean(axis=0)
        return np.roll(frame, -self._find(frame))

    def close(self) -> None:
        with suppress(Exception):
            self._radio.tx_hardwaregain_chan0 = _QUIET_DB
        with suppress(Exception):
            self._radio.tx_destroy_buffer()
            self._radio.rx_destroy_buffer()

    def _configure(self, setup: Setup) -> None:
        radio, options = self._radio, self._options
        radio.ctx.set_timeout(options.timeout_ms)
        radio.sample_rate = int(setup.profile.receiver.golay.chip_rate_hz)
        radio.rx_rf_bandwidth = radio.tx_rf_bandwidth = radio.sample_rate
        radio.rx_lo = radio.tx_lo = int(options.lo_hz or setup.profile.array.carrier_hz)
        radio.gain_control_mode_chan0 = "manual"
        radio.rx_hardwaregain_chan0 = options.rx_gain_db
        radio.tx_hardwaregain_chan0 = options.tx_gain_db
        radio.rx_destroy_buffer()  # a new size counts only after this
        radio.rx_buffer_size = options.frames * self._frame.samples
        radio._rxadc.set_kernel_buffers_count(1)  # or four captures of earlier beams stay queued
        radio.tx_cyclic_buffer = True
        radio.tx(self._frame.chips.astype(complex) * _TX_AMPLITUDE)

    def _find(self, frame: Complex) -> int:
        """Return where the frame starts.

        Each probe has another strongest echo, and a weak one has none, so the start is kept through
        an episode. It moves only if a clear peak is far from its place: the stream has slipped.
        """
        echoes = np.abs(np.fft.ifft(np.fft.fft(frame) * self._spectrum)) ** 2
        peak, taps = int(echoes.argmax()), self._frame.taps
        in_place = (
            self._start is not None
            and taps // 16 <= (peak - self._start) % len(frame) < taps * 3 // 4
        )
        if not in_place and echoes[peak] > _CLEAR_PEAK * np.median(echoes):
            self._start = peak - taps // 3
        return self._start or 0


DRIVER = Driver(Pluto, is_array=False, is_receiver=True, options=Options)
