"""A serial port whose every failure is a bsctl error, and that can be opened again."""

import errno
import logging
import platform
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import serial
from serial.tools import list_ports

from bsctl import DeviceError, EpisodeError, InputError

Greeting = TypeVar("Greeting")

BITS_A_BYTE = 10  # 8N1
_POLL_S = 0.01  # fixed, because changing a port's timeout reconfigures it
_WRITE_S = 1.0
_REPLUG_S = 2.0
_BOOT_S = 3.0  # Opening a port resets some boards, which are then deaf while they start.
_FTDI = 0x0403  # the maker's USB id
_log = logging.getLogger(__name__)

_FAILURES: tuple[type[Exception], ...] = (OSError,)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)
_NO_SUCH_SETTING: tuple[type[Exception], ...] = (
    AttributeError,
    NotImplementedError,
    ValueError,
    *_FAILURES,
)

_ADVICE = {
    errno.ENOENT: "it does not exist.\nTo list the ports, run: bsctl check",
    errno.EACCES: "no permission.\nJoin the group that owns it (often dialout), and log in again.",
    **dict.fromkeys(
        (errno.EAGAIN, errno.EBUSY), "it is in use.\nClose the other program, or stop ModemManager."
    ),
}

# On Windows, pyserial's error has no errno, but it quotes the system's error, whose class name is
# the same in every language. A port there has no permissions, so "denied" means that it is in use.
_WINDOWS_ERRORS = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}


class SilenceError(EpisodeError):
    """The device gave no valid reply to any attempt."""


def serial_ports() -> dict[str, str]:
    """Return this computer's serial ports, with a description of each."""
    return {port.device: f"{port.description} ({port.hwid})" for port in list_ports.comports()}


def wire_s(size: float, baud: int) -> float:
    """Return the time that `size` bytes take on the wire."""
    return size * BITS_A_BYTE / baud


class Port:
    """Opens `url` exclusively. `longest` is the size of the longest write to come.

    Attributes:
        moved: The bytes that have been written and read so far.
    """

    def __init__(self, url: str | None, baud: int, longest: int = 0) -> None:
        if not url:
            raise InputError(
                "This profile needs a port. Add --port PORT (see: bsctl check), or --emulate."
            )
        self.url, self.baud, self.moved = url, baud, 0
        self._write_s = _WRITE_S + wire_s(longest, baud)
        self._serial: serial.SerialBase | None = self._open()

    @property
    def is_open(self) -> bool:
        return self._serial is not None

    def once_started(self, greet: Callable[[], Greeting], advice: str) -> Greeting:
        """Call `greet` until it succeeds, or the device has had its time to start."""
        opened_at = time.perf_counter()
        while True:
            is_last_try = time.perf_counter() - opened_at > _BOOT_S
            try:
                return greet()
            except EpisodeError as error:
                if is_last_try or not self.is_open:
                    silent = (
                        f"{self.url} did not answer within {time.perf_counter() - opened_at:.1f} s "
                        f"at {self.baud} baud. Opening a port resets some boards, and they must "
                        f"have started again within {_BOOT_S:g} s."
                    )
                    cause = silent if isinstance(error, SilenceError) else error
                    raise DeviceError(f"{cause}\n{advice}") from error

    def reopen(self, patience_s: float = _REPLUG_S) -> None:
        """Wait a little for a device that is being plugged in again."""
        deadline = time.perf_counter() + patience_s
        while self._serial is None:
            try:
                self._serial = self._open()
            except DeviceError as error:
                if time.perf_counter() >= deadline:
                    raise EpisodeError(str(error)) from error
                time.sleep(5 * _POLL_S)

    def write(self, data: bytes) -> None:
        self._log_traffic(">", data)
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
        self._log_traffic("<", data)
        self.moved += len(data)
        return data

    def close(self) -> None:
        with suppress(*_FAILURES):
            if self._serial:
                self._serial.close()
        self._serial = None

    def _log_traffic(self, direction: str, data: bytes) -> None:
        if data and _log.isEnabledFor(logging.DEBUG):
            _log.debug("%s %s %s", self.url, direction, data.hex(" "))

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
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"{self.url} at {self.baud} baud cannot be used: {error}.") from error
        except _FAILURES as error:
            raise DeviceError(f"{self.url} cannot be opened: {_advice(error)}") from error
        # Without this an FTDI adapter adds 16 ms to a round trip. Other ports lack the setting.
        try:
            getattr(opened, "set_low_latency_mode")(True)  # noqa: B009 (only on Linux)
        except _NO_SUCH_SETTING:
            self._note_latency()
        return opened

    def _note_latency(self) -> None:
        """Windows lets only its Device Manager lower an FTDI adapter's latency timer."""
        if platform.system() != "Windows" or "://" in self.url or self.moved:
            return
        for port in list_ports.comports():
            if port.device.upper() == self.url.upper() and port.vid == _FTDI:
                _log.warning(
                    "%s is an FTDI adapter, which by default adds 16 ms to each round trip. Set "
                    "its Latency Timer to 1 ms in the Device Manager, under Port Settings, "
                    "Advanced.",
                    self.url,
                )


def _advice(error: Exception) -> str:
    """Return why a port did not open, and what to do about it."""
    quoted = (number for name, number in _WINDOWS_ERRORS.items() if name in str(error))
    number = getattr(error, "errno", None) or next(quoted, 0)
    return _ADVICE.get(number, f"{error}.\nCheck the port and cable.")
