"""An emulated power meter that also knows a little of a spectrum analyser's commands."""

import math
import re
from contextlib import AbstractContextManager

from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.lines import Socket, hosted
from bsctl_drivers.scpi.emulator import Server

FAULTS = ("timeout", "error", "garble")
_UNIT_DBM = -70.0  # what a simulated power of 1 reads
_AVERAGED = 16
_SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}
_IGNORED = re.compile(r"FREQ(:CENT|:SPAN)?|BAND|CALC:MARK1:STAT|TRAC1:TYPE")


class Meter(Server):
    """Starts as its last user left it: in watts, running free, averaging, and on a bus trigger."""

    _model = "power meter"

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        super().__init__(setup, emulation)
        self._settings = {"UNIT:POW": "W", "INIT:CONT": "ON", "AVER": "ON", "TRIG:SOUR": "BUS"}
        self._milliwatts = self._marked = 1e-12

    def act(self, header: str, value: str) -> bytes | None:
        header = re.sub(r"^SENS1?:|(?<=AVER):STAT$", "", header)
        if header in self._settings and value:
            self._settings[header] = value
        elif header == "UNIT:POW?":
            return self._settings["UNIT:POW"].encode()
        elif header in ("INIT", "INIT:IMM"):
            self._trigger()
        elif header == "CALC:MARK1:MAX":
            self._marked = self._milliwatts
        elif header == "READ?":
            return self._reading(self._milliwatts) if self._trigger() else None
        elif header in ("FETC?", "CALC:MARK1:Y?"):
            return self._reading(self._milliwatts if header == "FETC?" else self._marked)
        elif not _IGNORED.fullmatch(header):
            self._errors.append(b'-113,"Undefined header"')
        return None

    def _trigger(self) -> bool:
        """The errors are those of Keysight's programming guide for the N1911A."""
        if _SWITCH.get(self._settings["INIT:CONT"]) or self._faults.strikes("error"):
            self._errors.append(b'-213,"Init ignored"')
        elif self._settings["TRIG:SOUR"] != "IMM":
            self._errors.append(b'-214,"Trigger deadlock"')
        else:
            new = self._radio.received_power() * 10 ** (_UNIT_DBM / 10)
            share = 1 / _AVERAGED if _SWITCH.get(self._settings["AVER"]) else 1
            self._milliwatts += share * (new - self._milliwatts)
            return True
        return False

    def _reading(self, milliwatts: float) -> bytes | None:
        if self._faults.strikes("timeout"):
            return None
        if self._faults.strikes("garble"):
            return b"-4.1E\xff?"
        in_dbm = self._settings["UNIT:POW"] == "DBM"
        return b"%+.8E" % (10 * math.log10(max(milliwatts, 1e-30)) if in_dbm else milliwatts / 1e3)


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    return hosted(Meter(setup, emulation).serve, Socket("TCPIP::127.0.0.1::{}::SOCKET"))
