"""An emulated OpenSourceRIS, with the quirks of firmware 1.1."""

import re
import time
from contextlib import AbstractContextManager

import numpy as np

from bsctl.hardware import Emulation, Radio, Setup
from bsctl_drivers.emulation.faults import DAMAGE, DELIVERY, UNPLUGGED_S, Faults, leave_a_pattern_on
from bsctl_drivers.emulation.lines import Line, hosted_serial
from bsctl_drivers.port import wire_s

FAULTS = ("damage", *DAMAGE, *DELIVERY, "reset", "unplug")
_RESET_S = 0.5
_BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)


def answer(command: bytes, radio: Radio) -> bytes:
    """Act on a line without its LF. A malformed command gets no reply."""
    command = command.upper()
    if re.fullmatch(rb"!0X[0-9A-F]{64}", command):
        radio.latch(np.unpackbits(np.frombuffer(bytes.fromhex(command[3:].decode()), np.uint8)))
        return b"#OK\n"
    if command == b"?PATTERN":
        return b"#0X" + np.packbits(radio.latched()).tobytes().hex().upper().encode() + b"\n"
    if command == b"!RESET":
        radio.codes[:] = 0
        return _BANNER
    return {b"?VEXT": b"#09.14 V\n", b"?SERIALNO": b"#SerNo:  12\n"}.get(command, b"")


def emulate(setup: Setup, emulation: Emulation) -> AbstractContextManager[str]:
    faults, radio = Faults(emulation), setup.radio()
    leave_a_pattern_on(setup)

    def serve(line: Line) -> None:
        pending = b"!0xFF00"  # the last program died in the middle of a command
        while True:
            command, ended, pending = (pending + faults.damaged(line.read())).partition(b"\n")
            if not ended:
                pending = command[-1024:]
                continue
            started = time.perf_counter()
            faults.start_episode(radio.episode)
            if faults.strikes("unplug"):
                line.replug(UNPLUGGED_S)
                command = b"!Reset"
            radio.wait(wire_s(len(command) + 1, setup.options.baud))
            reply = answer(b"!Reset" if faults.strikes("reset") else command, radio)
            radio.wait(wire_s(len(reply), setup.options.baud))
            busy_s = wire_s(len(command) + 1 + len(reply), setup.options.baud)
            line.wait_until(started + busy_s + _RESET_S * (reply == _BANNER))
            pending = b""  # what arrives while a command is pending is lost
            if reply:
                line.read(wait=False)
                faults.deliver(line, faults.damaged(reply))

    return hosted_serial(serve, emulation.use_socket, faults.may("unplug"))
