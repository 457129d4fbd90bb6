"""A board that takes "SET", one hexadecimal byte an element and a line feed, and answers "OK"."""

import numpy as np
import serial

from bsctl import DeviceError, EpisodeError
from bsctl.hardware import Array, Driver, PhaseCodes, Section, Setup, leave_safe


class Options(Section):
    baud: int = 115_200


class Board(Array):
    def __init__(self, setup: Setup) -> None:
        self._name = setup.name
        self._safe = np.zeros(setup.profile.array.shape, np.uint8).ravel()
        try:
            self._port = serial.serial_for_url(
                setup.port or "", setup.options.baud, timeout=1, write_timeout=1, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"The board cannot be opened: {error}. Check --port.") from error

    def apply(self, codes: PhaseCodes) -> None:
        try:
            self._port.read_all()  # a late answer to the last command
            self._port.write(f"SET {codes.tobytes().hex()}\n".encode())
            reply = self._port.read(3)
        except OSError as error:
            raise DeviceError(f"The board was unplugged: {error}.") from error
        if reply != b"OK\n":
            raise EpisodeError(f"The board answered {reply!r}.")

    def close(self) -> None:
        if self._port.is_open:
            leave_safe(self._name, lambda: self.apply(self._safe))  # warns if that fails
        self._port.close()


DRIVER = Driver(Board, options=Options)
