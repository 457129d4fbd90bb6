"""An emulated network analyser that knows a little of Keysight's and Copper Mountain's dialects."""

import re
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from bsctl.arrays import Complex
from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.emulation.lines import Line, Socket, hosted
from bsctl_drivers.scpi.session import EMULATOR

FAULTS = ("timeout", "error", "short", "garble")
_IGNORED = re.compile(r"CALC1:PAR1?:(DEL:ALL|SEL)|SENS1:SWE:MODE|SOUR1:POW")
_NUMBER = re.compile(r"\+?\d{1,15}(\.\d*)?(E\+?\d{1,2})?")
_RANGE_HZ = (100e3, 110e9)
_USABLE_BAND = 0.1  # of the carrier; further away, the antennas pass nothing
_AVERAGED_SWEEPS = 16


@dataclass
class Settings:
    """What an analyser keeps from its last user. Each default would spoil a measurement."""

    parameter: str = "S11"
    sweep_type: str = "POW"
    start_hz: float = 1e9
    stop_hz: float = 2e9
    points: int = 201
    if_bandwidth_hz: float = 10e3  # a point takes the inverse of this
    trigger_source: str = "EXT"
    armed: bool = False
    averaging: bool = True
    output: bool = False
    binary: bool = True
    swapped: bool = False

    @classmethod
    def helpful(cls) -> "Settings":
        """Return the state that a profile without `read_band` takes for granted."""
        return cls(
            parameter="S21",
            sweep_type="LIN",
            stop_hz=cls.start_hz,
            points=1,
            trigger_source="IMM",
            armed=True,
            averaging=False,
            output=True,
            binary=False,
        )

    def change(self, header: str, value: str) -> bool:
        """Act on a command, and return whether it was understood."""
        match header, value:
            case "CALC1:PAR:EXT" | "CALC1:PAR1:DEF", _:
                self.parameter = value.rpartition(",")[2].strip("'\" ")
            case "SENS1:SWE:TYPE", "LIN" | "LOG" | "POW" | "CW":
                self.sweep_type = value
            case "SENS1:SWE:POIN", _ if re.fullmatch(r"[1-9]\d{0,4}", value):
                self.points = int(value)
            case _ if header.startswith("SENS1:FREQ:") and _NUMBER.fullmatch(value):
                return self._set_frequency(header.removeprefix("SENS1:FREQ:"), float(value))
            case "SENS1:BAND" | "SENS1:BWID", _:
                if _NUMBER.fullmatch(value):  # a value with a unit is accepted, and not used
                    self.if_bandwidth_hz = max(float(value), 1)
            case "TRIG:SOUR", "IMM" | "INT" | "BUS" | "EXT" | "MAN":
                self.trigger_source = value
            case "INIT1:CONT", "ON" | "OFF" | "1" | "0":
                self.armed = value in ("ON", "1")
            case "SENS1:AVER", "ON" | "OFF" | "1" | "0":
                self.averaging = value in ("ON", "1")
            case "OUTP", "ON" | "OFF" | "1" | "0":
                self.output = value in ("ON", "1")
            case "FORM" | "FORM:DATA", "ASC" | "ASC,0" | "REAL" | "REAL,64":
                self.binary = value.startswith("REAL")
            case "FORM:BORD", "NORM" | "SWAP":
                self.swapped = value == "SWAP"
            case _:
                return bool(_IGNORED.fullmatch(header))
        return True

    def _set_frequency(self, name: str, hertz: float) -> bool:
        """Set one end, the centre or the span. What is out of range is clipped without an error."""
        centre, span = (self.start_hz + self.stop_hz) / 2, self.stop_hz - self.start_hz
        bands = {
            "STAR": (hertz, max(hertz, self.stop_hz)),
            "STOP": (min(hertz, self.start_hz), hertz),
            "CENT": (hertz - span / 2, hertz + span / 2),
            "SPAN": (centre - hertz / 2, centre + hertz / 2),
        }
        if name in bands:
            self.start_hz, self.stop_hz = np.clip(bands[name], *_RANGE_HZ).tolist()
        return name in bands


class Server(ABC):
    """What every emulated instrument does: the common commands, and a queue of errors."""

    _model = "analyser"

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        self._radio, self._faults = setup.radio(), Faults(emulation)
        self._errors: list[bytes] = []

    def serve(self, line: Line) -> None:
        pending = b""
        while True:
            *messages, pending = (pending[-4096:] + line.read()).split(b"\n")
            for message in messages:
                answers = map(self.answer, message.decode("latin-1").split(";"))
                if replies := [reply for reply in answers if reply]:
                    line.write(b";".join(replies) + b"\n")

    def answer(self, command: str) -> bytes | None:
        header, _, value = command.strip().lstrip(":").upper().partition(" ")
        match header, value:
            case "*IDN?", "":
                return f"{EMULATOR}emulated {self._model},0,1".encode()
            case "*OPC?", "":
                return b"+1"
            case "*CLS", "":
                self._errors.clear()
            case "SYST:ERR?", "":
                return self._errors.pop(0) if self._errors else b'+0,"No error"'
            case "BSCTL:EPISODE", _ if re.fullmatch(r"\d{1,18}", value):
                self.start_episode(int(value))
            case "BSCTL:LOSS?", "":
                return repr(self._radio.loss_db()).encode()
            case _:
                return self.act(header, value)
        return None

    def start_episode(self, episode: int) -> None:
        self._radio.start_episode(episode)
        self._faults.start_episode(episode)

    @abstractmethod
    def act(self, header: str, value: str) -> bytes | None:
        """Carry out one of this instrument's own commands, and return any reply."""


class Instrument(Server):
    """An analyser whose trace changes only on a trigger that it is ready for.

    Attributes:
        cable_ns: The delay of the cables and the first path together.
    """

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        self.settings = Settings() if setup.options.read_band else Settings.helpful()
        self.cable_ns = 83.0
        super().__init__(setup, emulation)
        self._radio.band_hz = setup.options.span_hz or self._radio.band_hz
        self._carrier_hz, self._seed = setup.profile.array.carrier_hz, emulation.seed
        self._rng = np.random.default_rng([self._seed, 4])
        self._trace: Complex = np.zeros(1, complex)

    def start_episode(self, episode: int) -> None:
        super().start_episode(episode)
        self._rng = np.random.default_rng([self._seed, 4, episode])

    def act(self, header: str, value: str) -> bytes | None:
        settings = self.settings
        match header, value:
            case "SENS1:FREQ:STAR?", "":
                return b"%+.11E" % settings.start_hz
            case "SENS1:FREQ:STOP?", "":
                return b"%+.11E" % settings.stop_hz
            case "SENS1:SWE:MODE", "SING":  # Keysight's; it arms, and the source must then fire
                self._trigger(settings.trigger_source == "IMM")
            case "TRIG:SING", "":  # Copper Mountain's; it fires a channel that is armed
                self._trigger(settings.armed and settings.trigger_source == "BUS")
            case ("CALC1:DATA?", "SDATA") | ("CALC1:DATA:SDAT?", ""):
                return self._data()
            case _ if not settings.change(header, value):
                self._errors.append(b'-113,"Undefined header"')
        return None

    def _trigger(self, is_ready: bool) -> None:
        if self._faults.strikes("error"):
            self._errors.append(b'-211,"Trigger ignored"')
        elif is_ready:
            sweep = self._sweep()
            if self.settings.averaging:
                before = np.resize(self._trace, len(sweep))
                sweep = before + (sweep - before) / _AVERAGED_SWEEPS
            self._trace = sweep

    def _sweep(self) -> Complex:
        settings = self.settings
        offsets_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        offsets_hz -= self._carrier_hz
        radio = self._radio
        radio.start_round()
        weights = radio.weights()
        if radio.moves:  # each point is measured at a time of its own
            weights = np.broadcast_to(weights, (settings.points, *weights.shape[1:]))
        parts, delay_ns = radio.arrivals(weights, settings.points / settings.if_bandwidth_hz)
        turned = np.exp(-2j * np.pi * (np.outer(delay_ns + self.cable_ns, offsets_hz) * 1e-9))
        sweep = np.sum(parts.T * turned, axis=0) if radio.moves else parts[0] @ turned
        sweep *= np.abs(offsets_hz) < _USABLE_BAND * self._carrier_hz
        sweep *= (
            settings.output
            and settings.parameter in ("S21", "S12")
            and settings.sweep_type == "LIN"
        )
        # The profile's SNR is that of one frequency, however many points are spent on it.
        repeats = settings.points if settings.start_hz == settings.stop_hz else 1
        deviation = (self._radio.noise_variance * repeats / 2) ** 0.5
        sweep += self._rng.normal(0, deviation, 2 * settings.points).view(complex)
        self._faults.log(np.array([sweep.mean() if repeats > 1 else sweep[len(sweep) // 2]]))
        return np.asarray(sweep)

    def _data(self) -> bytes | None:
        values = np.resize(self._trace, self.settings.points).view(float)
        if self._faults.strikes("timeout"):
            return None
        if self._faults.strikes("garble"):
            return b"+1.2E\xff?,#4"
        if self._faults.strikes("short"):
            values = values[:-1]
        if not self.settings.binary:
            return ",".join(f"{value:+.11E}" for value in values).encode()
        block = values.astype("<f8" if self.settings.swapped else ">f8").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    return hosted(Instrument(setup, emulation).serve, Socket("TCPIP::127.0.0.1::{}::SOCKET"))
