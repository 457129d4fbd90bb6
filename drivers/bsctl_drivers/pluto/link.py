"""A connection through pyadi-iio that is thrown away after any failure, and made again."""

import errno
import logging
import re
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware import import_extra, leave_safe

log = logging.getLogger(__name__)

_RETRY_S = 0.5  # without a pause, an absent device would fail thousands of episodes a second
_NOTHING_THERE = "No device found"  # pyadi-iio's words for any failure to connect
_URI = re.compile(r"ip:[\w\[][!-~]*|ip:::[!-~]+|(usb|local):[!-~]*|serial:[!-~]+", re.ASCII)


def import_adi(purpose: str) -> Any:
    """Return the pyadi-iio package, or raise an `InputError` that says what to install."""
    try:
        return import_extra("adi", "pluto", purpose)
    except Exception as error:  # without libiio, the import fails in another way on each system
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{purpose} needs version 0.x of the libiio library and of pylibiio ({error}).\n"
            "On Debian or Ubuntu, run: apt-get install libiio0\n"
            "For Windows and macOS, Analog Devices provides installers of libiio 0.x."
        ) from error


class SettingError(DeviceError):
    """The device refuses a value in the profile, so connecting again would not help."""


class Link(ABC):
    """One device's connection. A new one cannot hold a late reply or a half-closed buffer.

    Raises:
        InputError: If `uri` names no device. pyadi-iio and libiio would then search the network.
    """

    def __init__(self, name: str, uri: str) -> None:
        if not _URI.fullmatch(uri):
            raise InputError(
                f"'{uri}' does not say where the {name} is, and bsctl does not search the "
                "network for it.\nWrite ip:HOST, or usb:BUS.ADDRESS.INTERFACE."
            )
        self.name, self.uri = f"The {name} at {uri}", uri
        self._adi = import_adi(f"The {name}")
        self._device: Any = None
        self._unreachable = self._needs_switching_off = False

    def connect(self) -> None:
        """Connect and set up now. Raise `EpisodeError` if that fails."""
        with self._talking():
            pass

    def set_up_again(self) -> None:
        """Undo whatever another program has done to the device."""
        self._disconnect()
        self.connect()

    def close(self) -> None:
        if self._needs_switching_off:
            leave_safe(self.name, self._switch_off_anyhow)
        self._needs_switching_off = False
        self._disconnect()

    @abstractmethod
    def _open(self) -> None:
        """Set `_device` to a new connection."""

    @abstractmethod
    def _set_up(self) -> None:
        """Put the device into the state that the driver relies on."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Put the device into its safe state."""

    def _switch_off_anyhow(self) -> None:
        with self._talking(needs_set_up=False):
            self._switch_off()

    def _disconnect(self) -> None:
        self._device = None  # libiio closes the connection with its last reference

    @contextmanager
    def _talking(self, needs_set_up: bool = True) -> Iterator[None]:
        """Connect if need be. Turn any failure into an `EpisodeError`, and disconnect."""
        was_reached = self._needs_switching_off
        try:
            if self._device is None:
                time.sleep(_RETRY_S if self._unreachable else 0)
                log.debug("%s: connecting", self.uri)
                # Merely opening the Phaser's board starts its oscillator.
                self._unreachable = self._needs_switching_off = True
                self._open()
                if needs_set_up:
                    self._set_up()
                self._unreachable = False
            yield
        except Exception as error:  # pyadi-iio raises plain Exception
            log.debug("%s: %r", self.uri, error)
            traceback.clear_frames(error.__traceback__)  # they would keep the old buffers open
            self._disconnect()
            self._needs_switching_off = was_reached or str(error) != _NOTHING_THERE
            if isinstance(error, SettingError):
                raise
            raise EpisodeError(f"{self.name} failed: {_cause(error)}.") from error
        finally:
            if self._unreachable:  # Ctrl-C may have left it half set up
                self._disconnect()


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.EPIPE, errno.ECONNRESET):
        return "the connection dropped or timed out"  # libiio reports both in the same way
    if str(error) == _NOTHING_THERE:
        return "nothing answers there, or it is another kind of device"
    return str(error).rstrip(".")
