"""A radio that selects a stored beam on "BEAM n", and a meter that answers "POWER?" in dBm."""

import serial

from bsctl import DeviceError, EpisodeError
from bsctl.hardware import BeamBook, Driver, PowerMeter, Setup, leave_safe


def connect(setup: Setup) -> serial.SerialBase:
    try:
        return serial.serial_for_url(
            setup.port or "", 115_200, timeout=1, write_timeout=1, exclusive=True
        )
    except (OSError, ValueError) as error:
        raise DeviceError(f"{setup.name} cannot be opened: {error}. Check its port.") from error


def ask(port: serial.SerialBase, command: str) -> bytes:
    try:
        port.read_all()  # a late answer to the last command
        port.write(f"{command}\n".encode())
        reply = port.read_until(b"\n", 80)
    except OSError as error:
        raise DeviceError(f"{port.name} was unplugged: {error}.") from error
    if not reply.endswith(b"\n"):
        raise EpisodeError(f"{port.name} did not answer {command}.")
    return reply.strip()


class Radio(BeamBook):
    """Its profile has: array: {driver: example-radio, beams: 64, carrier_hz: 28e9}."""

    def __init__(self, setup: Setup) -> None:
        self._name, self._port = setup.name, connect(setup)

    def select(self, index: int) -> None:
        self._command(f"BEAM {index}")

    def close(self) -> None:
        if self._port.is_open:
            leave_safe(self._name, lambda: self._command("OFF"))  # warns if that fails
        self._port.close()

    def _command(self, command: str) -> None:
        if (reply := ask(self._port, command)) != b"OK":
            raise EpisodeError(f"The radio answered {reply!r} to {command}.")


class Meter(PowerMeter):
    """Its profile has: receiver: {driver: example-meter}."""

    def __init__(self, setup: Setup) -> None:
        self._port = connect(setup)

    def power_dbm(self) -> float:
        try:
            return float(reply := ask(self._port, "POWER?"))
        except ValueError:
            raise EpisodeError(f"The meter answered {reply!r}.") from None

    def close(self) -> None:
        self._port.close()


RADIO = Driver(Radio)
METER = Driver(Meter, is_array=False, is_receiver=True)
