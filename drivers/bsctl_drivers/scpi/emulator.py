"""An emulated network analyser that knows a little of two dialects, on a loopback socket."""

import re
from contextlib import AbstractContextManager

import numpy as np

from bsctl.hardware import Emulation, Radio, Setup
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.emulation.lines import Line, Socket, hosted
from bsctl_drivers.scpi.driver import EMULATOR

FAULTS = ("timeout", "error", "short", "garble")
_SETTINGS = re.compile(
    r"CALC1:PAR1?:(DEL:ALL|EXT|DEF|SEL)|SENS1:FREQ:(CENT|SPAN)|SENS1:SWE:MODE|TRIG:SOUR"
)


class Instrument:
    """Its trace changes only on a trigger, as a real one's does."""

    def __init__(self, radio: Radio, faults: Faults) -> None:
        self._radio, self._faults = radio, faults
        self._errors: list[bytes] = []
        self._trace, self._points = 0j, 1
        self._binary = self._swapped = False

    def answer(self, command: str) -> bytes | None:
        header, _, value = command.strip().lstrip(":").upper().partition(" ")
        match header, value:
            case "*IDN?", "":
                return f"{EMULATOR}emulated analyser,0,1".encode()
            case "*OPC?", "":
                return b"+1"
            case "*CLS", "":
                self._errors.clear()
            case "SYST:ERR?", "":
                return self._errors.pop(0) if self._errors else b'+0,"No error"'
            case ("SENS1:SWE:MODE", "SING") | ("TRIG:SING", ""):
                self._sweep()
            case ("CALC1:DATA?", "SDATA") | ("CALC1:DATA:SDAT?", ""):
                return self._data()
            case "SENS1:SWE:POIN", _ if re.fullmatch(r"[1-9]\d{0,4}", value):
                self._points = int(value)
            case "FORM" | "FORM:DATA", "ASC" | "ASC,0" | "REAL" | "REAL,64":
                self._binary = value.startswith("REAL")
            case "FORM:BORD", "NORM" | "SWAP":
                self._swapped = value == "SWAP"
            case "BSCTL:EPISODE", _ if re.fullmatch(r"\d{1,18}", value):
                self._radio.start_episode(int(value))
                self._faults.start_episode(int(value))
            case "BSCTL:LOSS?", "":
                return repr(self._radio.loss_db()).encode()
            case _ if not _SETTINGS.fullmatch(header):
                self._errors.append(b'-113,"Undefined header"')
        return None

    def _sweep(self) -> None:
        if self._faults.strikes("error"):
            self._errors.append(b'-211,"Trigger ignored"')
            return
        measured = self._radio.narrowband(self._radio.weights())
        self._faults.log(measured)
        self._trace = complex(measured[0])

    def _data(self) -> bytes | None:
        values = np.array([self._trace.real, self._trace.imag] * self._points)
        if self._faults.strikes("timeout"):
            return None
        if self._faults.strikes("garble"):
            return b"+1.2E\xff?,#4"
        if self._faults.strikes("short"):
            values = values[:-1]
        if not self._binary:
            return ",".join(f"{value:+.11E}" for value in values).encode()
        block = values.astype("<f8" if self._swapped else ">f8").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    instrument = Instrument(setup.radio(), Faults(emulation))

    def serve(line: Line) -> None:
        pending = b""
        while True:
            *messages, pending = (pending[-4096:] + line.read()).split(b"\n")
            for message in messages:
                answers = map(instrument.answer, message.decode("latin-1").split(";"))
                if replies := [reply for reply in answers if reply]:
                    line.write(b";".join(replies) + b"\n")

    return hosted(serve, Socket("TCPIP::127.0.0.1::{}::SOCKET"))
