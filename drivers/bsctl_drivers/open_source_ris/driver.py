"""The OpenSourceRIS board's ASCII protocol, firmware 1.1."""

import logging
import re
import time

import numpy as np
from pydantic import Field

from bsctl import DeviceError, EpisodeError
from bsctl.arrays import PhaseCodes
from bsctl.hardware import Array, Section, Setup, leave_safe
from bsctl_drivers.port import Port, SilenceError, wire_s

log = logging.getLogger(__name__)

SHAPE = (16, 16)
_EXCHANGE_BYTES = 72  # a pattern and its #OK
_SYNC_S = 1.5  # a restart takes about half a second


class Options(Section):
    """The `options` of the board in a profile. docs/reference/drivers.md explains each."""

    baud: int = Field(default=115_200, ge=300, le=10**9)
    timeout_ms: float = Field(default=250, gt=0, le=2000)
    verify: bool = False


def check(setup: Setup) -> None:
    """Raise a `ValueError` if the profile gives the board another shape or resolution."""
    array = setup.profile.array
    if (array.shape, array.bits) != (SHAPE, 1):
        raise ValueError(
            f"the board has 16×16 elements of 1 bit, not {array.shape[0]}×{array.shape[1]} of "
            f"{array.bits}"
        )


def least_s(setup: Setup, probes: int, matrices: int) -> float:
    """Return the time that the wire needs for an episode's probes and its beam."""
    return wire_s((probes + 1) * _EXCHANGE_BYTES * (1 + setup.options.verify), setup.options.baud)


def _latching(codes: PhaseCodes) -> str:
    return "!0x" + np.packbits(codes).tobytes().hex().upper()


class OpenSourceRis(Array):
    """Sends one command at a time. Anything odd fails the episode: the board may have restarted."""

    def __init__(self, setup: Setup) -> None:
        self._options: Options = setup.options
        self._port = Port(setup.port, self._options.baud)
        self._name, self._in_step, self._is_closed = setup.name, False, False
        try:
            self._serial_number = self._port.once_started(
                self._synchronize, "Check the port, and that the board has power."
            )
        except BaseException:
            self._port.close()
            raise

    def apply(self, codes: PhaseCodes) -> None:
        self._ask(_latching(codes), rb"#OK", len("#OK\n"))
        if self._options.verify and not np.array_equal(self.read_back(), codes):
            raise EpisodeError(f"{self._port.url} latched another pattern than the one sent.")

    def read_back(self) -> PhaseCodes:
        digits = self._ask("?Pattern", rb"#0X([0-9A-F]{64})", 68)[1]
        return np.unpackbits(np.frombuffer(bytes.fromhex(digits.decode()), np.uint8))

    def identity(self) -> str:
        return f"OpenSourceRIS {self._serial_number}"

    def wire_bytes(self) -> int:
        return self._port.moved

    def close(self) -> None:
        if not self._is_closed:
            leave_safe(self._name, self._switch_off)
        self._port.close()
        self._is_closed = True

    def _switch_off(self) -> None:
        safe = np.zeros(SHAPE, np.uint8).ravel()
        try:
            self.apply(safe)
        except EpisodeError:  # Perhaps only the replies get lost, so send it without asking.
            self._port.write(f"{_latching(safe)}\n".encode())
            raise

    def _ask(self, command: str, reply: bytes, size: int) -> re.Match[bytes]:
        """Send `command`, and match the pattern `reply` to an answer of about `size` bytes."""
        if not self._in_step and (found := self._synchronize()) != self._serial_number:
            raise DeviceError(f"{self._port.url} is now board {found}, not {self._serial_number}.")
        self._in_step = False
        self._port.write(command.encode() + b"\n")
        line = self._read_line(size)
        log.debug("%s: %s -> %r", self._port.url, command, line)
        if not (match := re.fullmatch(reply + rb"\r?\n", line)):
            answer = f"answered {line[:40]!r}" if line else "did not answer"
            raise EpisodeError(f"{self._port.url} {answer} to {command[:8]}.")
        self._in_step = True
        return match

    def _synchronize(self) -> int:
        """End any half-sent command, skip old replies, and return the board's serial number."""
        self._port.reopen()
        deadline = time.perf_counter() + _SYNC_S
        while time.perf_counter() < deadline:
            self._port.write(b"\n")
            while self._port.read(256) and time.perf_counter() < deadline:
                pass
            self._port.write(b"?SerialNo\n")
            while (line := self._read_line(1)) and time.perf_counter() < deadline:
                if match := re.search(rb"#SerNo: *(\d+)\r?\n", line):
                    while self._port.read(256) and time.perf_counter() < deadline:
                        pass  # a slow board may answer each time that it was asked
                    self._in_step = True
                    return int(match[1])
        raise SilenceError(
            f"{self._port.url} did not answer within {_SYNC_S} s at {self._port.baud} baud."
        )

    def _read_line(self, size: int) -> bytes:
        deadline, line = time.perf_counter() + self._options.timeout_ms / 1e3, b""
        while b"\n" not in line and time.perf_counter() < deadline:
            line += self._port.read(max(size - len(line), 1))
        return line
