"""An emulated Pluto: the three devices that its Linux drivers present, behind an iiod server.

It starts as other programs can leave a real one: with automatic gain, four queued buffers, its
oscillators powered down, loopback and decimation on, and tones set up. It hears only what was
really uploaded, adds a DC offset, and begins each capture at a random point of the transmission.
"""

import errno
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from bsctl.arrays import Complex, Real
from bsctl.hardware import Emulation, Radio, Setup
from bsctl_drivers.emulation import iiod
from bsctl_drivers.emulation.faults import Faults

FAULTS = (*iiod.FAULTS, "mute")
RATE, RX_LO, TX_LO = (
    "INPUT voltage0 sampling_frequency",
    "OUTPUT altvoltage0 frequency",
    "OUTPUT altvoltage1 frequency",
)
_LIMITS = {RATE: (520_833, 61_440_000), RX_LO: (70e6, 6e9), TX_LO: (70e6, 6e9)}
_LEFT_BEHIND = {
    "OUTPUT altvoltage0 powerdown": "1",
    "OUTPUT altvoltage1 powerdown": "1",
    "DEBUG loopback": "1",
    "ensm_mode": "alert",
}
_RX_GAINS_DB = {1.3e9: (-1, 73), 4e9: (-3, 71), 6e9: (-10, 62)}  # up to each frequency
_BEAM_STEPS = 200  # what a beam at an average user reads at the usual gains, of 2,047
_OFFSET_STEPS, _CONVERTER_NOISE_STEPS = 9 - 6j, 0.5
_LATENCY_SAMPLES = 37.3
_PULSE_REACH, _ROLL_OFF = 12, 0.35


class Control(iiod.IioDevice):
    """The AD936x chip's settings. Two debug attributes that no real one has serve the simulator."""

    def __init__(self, channels: int, radio: Radio, faults: Faults, seed: int) -> None:
        defaults: dict[str, object] = {
            RATE: 30_720_000,
            RX_LO: 2_400_000_000,
            TX_LO: 2_450_000_000,
            "INPUT out voltage_filter_fir_en": 0,
            "filter_fir_config": "",
            "OUTPUT altvoltage0 powerdown": 0,
            "OUTPUT altvoltage1 powerdown": 0,
            "ensm_mode": "fdd",
            "DEBUG loopback": 0,
            "tx_path_rates": "BBPLL:983040000 DAC:245760000 T2:122880000 T1:61440000 "
            "TF:30720000 TXSAMP:30720000",
            "DEBUG adi,frequency-division-duplex-mode-enable": 1,
            "DEBUG adi,ensm-enable-txnrx-control-enable": 0,
            "DEBUG initialize": 0,
            "DEBUG bsctl_episode": 0,
            "DEBUG bsctl_loss_db": 0,
        }
        for channel in range(channels):
            defaults |= {
                f"INPUT voltage{channel} gain_control_mode": "slow_attack",
                f"INPUT voltage{channel} hardwaregain": "71.000000 dB",
                f"INPUT voltage{channel} hardwaregain_available": "",
                f"INPUT voltage{channel} rf_bandwidth": 18_000_000,
                f"OUTPUT voltage{channel} hardwaregain": "-10.000000 dB",
                f"OUTPUT voltage{channel} rf_bandwidth": 18_000_000,
            }
        super().__init__("ad9361-phy", defaults)
        self.values |= _LEFT_BEHIND
        self._radio, self._faults = radio, faults
        self._rng = np.random.default_rng([seed, 2])
        self.phase = 1 + 0j  # between the two oscillators; tuning either one changes it

    def is_on(self, oscillator: int) -> bool:
        """Return whether the receiver (0) or the transmitter (1) is connected to its antenna."""
        is_powered = not self.number(f"OUTPUT altvoltage{oscillator} powerdown")
        return is_powered and self.values["ensm_mode"] == "fdd"

    def read(self, key: str) -> str:
        if key.endswith("hardwaregain_available"):
            return "[{} 1 {}]".format(*self._rx_gains_db())
        return repr(self._radio.loss_db()) if key == "DEBUG bsctl_loss_db" else super().read(key)

    def write(self, key: str, value: str) -> None:
        if key in _LIMITS:
            if not _LIMITS[key][0] <= int(value) <= _LIMITS[key][1]:
                raise OSError(errno.EINVAL, "out of range")
            self.phase = complex(np.exp(2j * np.pi * self._rng.random()))
        elif key.startswith("INPUT") and key.endswith("hardwaregain"):
            least, most = self._rx_gains_db()
            if not least <= float(value) <= most:
                raise OSError(errno.EINVAL, "out of range")
        elif key == "DEBUG initialize":
            self.reset()
        elif key == "DEBUG bsctl_episode":
            self._radio.start_episode(int(value))
            self._faults.start_episode(int(value))
        super().write(key, value)

    def _rx_gains_db(self) -> tuple[int, int]:
        return next(gains for top, gains in _RX_GAINS_DB.items() if self.number(RX_LO) <= top)


class Core(iiod.IioDevice):
    """A part of the FPGA that moves samples, at the chip's rate or at an eighth of it."""

    def __init__(
        self, name: str, defaults: dict[str, object], streams: dict[str, str], control: Control
    ) -> None:
        self._rate = f"{next(iter(streams))} sampling_frequency"
        super().__init__(name, defaults | {self._rate: "", f"{self._rate}_available": ""}, streams)
        self._control, self.divides_rate = control, True

    def reset(self) -> None:
        super().reset()
        self.divides_rate = False

    def read(self, key: str) -> str:
        full = int(self._control.number(RATE))
        if key == self._rate:
            return str(full // 8 if self.divides_rate else full)
        return f"{full} {full // 8} " if key.startswith(self._rate) else super().read(key)

    def write(self, key: str, value: str) -> None:
        if key == self._rate:
            self.divides_rate = int(value) != self._control.number(RATE)
        super().write(key, value)


class Transmitter(Core):
    """Repeats a cyclic buffer for as long as that is open, and then goes back to its tones."""

    def __init__(self, channels: int, control: Control) -> None:
        self._tones = [f"OUTPUT altvoltage{tone}" for tone in range(4 * channels)]
        defaults: dict[str, object] = {"DEBUG direct_reg_access": 0}
        for tone in self._tones:
            defaults |= {f"{tone} raw": 1, f"{tone} scale": 0.25}
        streams = {f"OUTPUT voltage{part}": "le:S16/16>>0" for part in range(2 * channels)}
        super().__init__("cf-ad9361-dds-core-lpc", defaults, streams, control)
        self.waveforms: dict[int, Complex] = {}  # by channel, as shares of full scale
        self._enabled: list[int] = []
        self._cyclic = False

    def read(self, key: str) -> str:
        if key != "DEBUG direct_reg_access":
            return super().read(key)
        asks_for_source = int(self.values[key], 0) & 0xFFFF == 0x418
        return "0x2" if asks_for_source and self._enabled else "0x0"

    def open_buffer(self, samples: int, mask: int, cyclic: bool) -> None:
        self._enabled, self._cyclic = _channels_in(mask), cyclic

    def write_buffer(self, data: bytes) -> None:
        samples = (np.frombuffer(data, "<i2") / 2**15).view(complex).reshape(-1, len(self._enabled))
        self.waveforms = dict(zip(self._enabled, samples.T, strict=True)) if self._cyclic else {}

    def close_buffer(self) -> None:
        self.waveforms, self._enabled = {}, []
        self.values |= {f"{tone} raw": "1" for tone in self._tones}

    def sends(self, channel: int) -> bool:
        """Return whether a buffer or a tone reaches the converter of `channel`."""
        if self._enabled:
            return bool(np.any(self.waveforms.get(channel, 0)))
        tones = self._tones[4 * channel : 4 * channel + 4]
        return any(self.number(f"{tone} raw") * self.number(f"{tone} scale") for tone in tones)


class Capturer(Core):
    """Fills each queued buffer as soon as it is free, so a read returns an earlier moment."""

    def __init__(self, channels: int, control: Control, capture: Callable[[int], Complex]) -> None:
        streams = {f"INPUT voltage{part}": "le:S12/16>>0" for part in range(2 * channels)}
        super().__init__("cf-ad9361-lpc", {}, streams, control)
        self._capture = capture
        self._queue: deque[Complex] = deque()
        self._enabled: list[int] = []

    def open_buffer(self, samples: int, mask: int, cyclic: bool) -> None:
        self._enabled = _channels_in(mask)
        self._queue = deque(self._capture(samples) for _ in range(self.buffers_count))

    def read_buffer(self) -> bytes:
        self._queue.append(self._capture(self._queue[0].shape[1]))
        parts = np.ascontiguousarray(self._queue.popleft()[self._enabled].T).view(float)
        return np.asarray(np.clip(np.rint(parts), -2048, 2047), "<i2").tobytes()


class EmulatedPluto:
    """A Pluto whose transmitter reaches its receiver through the simulated array."""

    channels = 1
    usual_tx_gain_db, usual_rx_gain_db = -30, 30  # the profile's SNR holds at these gains

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        self.radio, self.faults = setup.radio(), iiod.FaultsOnceRunning(emulation)
        self.rng, self.lock = np.random.default_rng([emulation.seed, 3]), threading.Lock()
        self.control = Control(self.channels, self.radio, self.faults, emulation.seed)
        self.transmitter = Transmitter(self.channels, self.control)
        self.capturer = Capturer(self.channels, self.control, self._capture)
        devices = [self.control, self.transmitter, self.capturer]
        self.server = iiod.Server(devices, "emulated", self.faults, self.lock)
        self.steps = _BEAM_STEPS / self.radio.codes.size**0.5  # for a channel of amplitude 1
        self._noise_gain = setup.profile.receiver.golay.frame.noise_gain

    def radiates(self) -> bool:
        """Return whether any channel transmits at more than its lowest gain."""
        return self.control.is_on(1) and any(
            self.transmitter.sends(channel)
            and self.control.number(f"OUTPUT voltage{channel} hardwaregain") > -89
            for channel in range(self.channels)
        )

    def arriving(self, samples: int) -> Complex:
        """Return the noise-free signal at each input, as (channels, samples)."""
        parts, delay_ns = self.radio.arrivals(self.radio.weights())
        return self.echoes(0, parts, delay_ns, samples)

    def echoes(self, channel: int, parts: Complex, delay_ns: Real, samples: int) -> Complex:
        """Return what `channel` transmits, after rays with the gains `parts` (inputs, rays)."""
        control, waveform = self.control, self.transmitter.waveforms.get(channel)
        is_sent = control.is_on(1) and not self.transmitter.divides_rate
        if waveform is None or not is_sent or control.number(RX_LO) != control.number(TX_LO):
            return np.zeros((len(parts), samples), complex)
        self.faults.log(parts.sum(keepdims=True)[0])
        delays = delay_ns[:, None] * 1e-9 * control.number(RATE) + _LATENCY_SAMPLES
        lags = np.rint(delays).astype(int) + np.arange(-_PULSE_REACH, _PULSE_REACH + 1)
        pulses = np.zeros((len(delays), len(waveform)))
        rays = np.arange(len(delays))[:, None]
        np.add.at(pulses, (rays, lags % len(waveform)), _raised_cosine(lags - delays))
        period = np.fft.ifft(np.fft.fft(parts @ pulses) * np.fft.fft(waveform))
        gain_db = control.number(f"OUTPUT voltage{channel} hardwaregain") - self.usual_tx_gain_db
        moments = (self.rng.integers(len(waveform)) + np.arange(samples)) % len(waveform)
        return np.asarray(period[:, moments] * (2 * 10 ** (gain_db / 20) * control.phase))

    def _capture(self, samples: int) -> Complex:
        if self.faults.strikes("mute"):
            self.server.drop_buffer(self.transmitter)
        is_deaf = self.control.number("DEBUG loopback") or self.capturer.divides_rate
        self.radio.start_round()
        signal = self.arriving(samples) * (self.control.is_on(0) and not is_deaf)
        self.radio.wait(samples / self.control.number(RATE))
        variance = self.radio.noise_variance / self._noise_gain / self.channels
        for channel, heard in enumerate(signal):
            heard += self._noise(samples, variance)
            if self.control.values[f"INPUT voltage{channel} gain_control_mode"] == "manual":
                gain_db = self.control.number(f"INPUT voltage{channel} hardwaregain")
                heard *= self.steps * 10 ** ((gain_db - self.usual_rx_gain_db) / 20)
            else:
                heard *= _BEAM_STEPS / heard.std()
            heard += _OFFSET_STEPS + self._noise(samples, _CONVERTER_NOISE_STEPS)
        return signal

    def _noise(self, samples: int, variance: float) -> Complex:
        return self.rng.normal(0, (variance / 2) ** 0.5, 2 * samples).view(complex)


def _channels_in(mask: int) -> list[int]:
    """Return the channels whose I and Q are enabled in a buffer's mask."""
    return [channel for channel in range(2) if mask >> 2 * channel & 3 == 3]


def _raised_cosine(late: Real) -> Real:
    window = np.sinc(_ROLL_OFF * late + 0.5) + np.sinc(_ROLL_OFF * late - 0.5)
    return np.asarray(np.sinc(late) * window * (np.pi / 4))


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    return EmulatedPluto(setup, emulation).server.hosted()
