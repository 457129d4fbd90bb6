"""A serial port whose every failure is a bsctl error, and that can be opened again."""

import errno
import sys
import time
from contextlib import suppress

import serial
from serial.tools import list_ports

from bsctl import DeviceError, EpisodeError, InputError

BITS_A_BYTE = 10  # 8N1
_POLL_S = 0.01  # fixed, because changing a port's timeout reconfigures it
_WRITE_S = 1.0
_REPLUG_S = 2.0

_FAILURES: tuple[type[Exception], ...] = (OSError,)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)

_ADVICE = {
    errno.ENOENT: "it does not exist.\nTo list the ports, run: bsctl check",
    errno.EACCES: "no permission.\nJoin the group that owns it (often dialout), and log in again.",
    **dict.fromkeys(
        (errno.EAGAIN, errno.EBUSY), "it is in use.\nClose the other program, or stop ModemManager."
    ),
}


def serial_ports() -> dict[str, str]:
    return {port.device: f"{port.description} ({port.hwid})" for port in list_ports.comports()}


def wire_s(size: float, baud: int) -> float:
    return size * BITS_A_BYTE / baud


class Port:
    """Opens `url` exclusively. `longest` is the size of the longest write to come."""

    def __init__(self, url: str | None, baud: int, longest: int = 0) -> None:
        if not url:
            raise InputError(
                "This profile needs a port. Add --port URL (see: bsctl check), or --emulate."
            )
        self.url, self.baud, self.moved = url, baud, 0
        self._write_s = _WRITE_S + wire_s(longest, baud)
        self._serial: serial.SerialBase | None = self._open()

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def reopen(self, patience_s: float = _REPLUG_S) -> None:
        """Wait a little for a device that is being plugged in again."""
        deadline = time.monotonic() + patience_s
        while self._serial is None:
            try:
                self._serial = self._open()
            except DeviceError as error:
                if time.monotonic() >= deadline:
                    raise EpisodeError(str(error)) from error
                time.sleep(5 * _POLL_S)

    def write(self, data: bytes) -> None:
        try:
            self._connected().write(data)
        except _FAILURES as error:
            raise self._lost(error) from error
        self.moved += len(data)

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes, within a hundredth of a second."""
        try:
            data = self._connected().read(size)
        except _FAILURES as error:
            raise self._lost(error) from error
        self.moved += len(data)
        return data

    def close(self) -> None:
        with suppress(*_FAILURES):
            if self._serial:
                self._serial.close()
        self._serial = None

    def _connected(self) -> serial.SerialBase:
        if self._serial is None:
            raise EpisodeError(f"{self.url} is disconnected.")
        return self._serial

    def _lost(self, error: Exception) -> EpisodeError:
        self.close()
        return EpisodeError(f"{self.url} was unplugged, or another program reads it ({error}).")

    def _open(self) -> serial.SerialBase:
        try:
            opened = serial.serial_for_url(
                self.url, self.baud, timeout=_POLL_S, write_timeout=self._write_s, exclusive=True
            )
        except ValueError as error:
            raise InputError(f"{self.url} at {self.baud} baud cannot be used: {error}.") from error
        except _FAILURES as error:
            cause = _ADVICE.get(getattr(error, "errno", 0), f"{error}.\nCheck the port and cable.")
            raise DeviceError(f"{self.url} cannot be opened: {cause}") from error
        # Without this an FTDI adapter adds 16 ms to a round trip. Other ports lack the setting.
        with suppress(AttributeError, NotImplementedError, ValueError, *_FAILURES):
            opened.set_low_latency_mode(True)
        return opened
