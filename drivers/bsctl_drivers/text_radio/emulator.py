"""An emulated radio that knows the commands of its profile, and echoes them as a console does."""

import math
import re
from contextlib import AbstractContextManager

from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.faults import DELIVERY, UNPLUGGED_S, Faults
from bsctl_drivers.emulation.lines import Line, hosted_serial
from bsctl_drivers.text_radio.driver import EMULATOR
from bsctl_drivers.text_radio.options import Options

FAULTS = (*DELIVERY, "timeout", "unplug")
_UNIT_DBM = -70.0  # what a simulated power of 1 reads


class Console:
    """Acts on one command at a time.

    Attributes:
        is_on: Whether it transmits. It starts as a program that was killed would have left it.
    """

    def __init__(self, setup: Setup, emulation: Emulation) -> None:
        self._options: Options = setup.options
        self._radio, self._faults = setup.radio(), Faults(emulation)
        beams = range(setup.profile.array.beams or 0)
        self._beams = {self._options.select_command(index): index for index in beams}
        self.is_on = True

    def serve(self, line: Line) -> None:
        end, pending = self._options.line_end.encode(), self._options.select[:2].encode()
        while True:
            *commands, pending = (pending[-1024:] + line.read()).split(end)
            for command in commands:
                self._faults.start_episode(self._radio.episode)
                if self._faults.strikes("unplug"):
                    line.replug(UNPLUGGED_S)
                elif (reply := self.answer(command.decode("latin-1"))) is not None and not (
                    self._faults.strikes("timeout")
                ):
                    self._faults.deliver(line, command + b"\r\n" + reply.encode() + b"\r\n")

    def answer(self, command: str) -> str | None:
        options, radio = self._options, self._radio
        if command in self._beams:
            radio.select(self._beams[command])
        elif command in options.finish:
            self.is_on = False
        elif command in options.setup:
            self.is_on = True
        elif command == options.read_power:
            power = radio.received_power() if self.is_on or not options.setup else 1e-3
            dbm = _UNIT_DBM + 10 * math.log10(power + 1e-30)
            return options.power_reply.replace("{dbm}", f"{dbm:.2f}")
        elif match := re.fullmatch(r"BSCTL:EPISODE (\d{1,18})", command):
            radio.start_episode(int(match[1]))
            return "DONE"
        elif command == "BSCTL:LOSS?":
            return f"LOSS {max(radio.loss_db(), 0):.9f}"
        else:
            return f"ERROR: {EMULATOR} has no such command"
        return options.reply


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    replugs = Faults(emulation).may("unplug")
    return hosted_serial(Console(setup, emulation).serve, emulation.use_socket, replugs)
