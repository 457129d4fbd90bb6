"""Radios that select a stored beam with a line of text, which the profile gives."""

from bsctl.hardware import Driver
from bsctl_drivers.port import serial_ports
from bsctl_drivers.text_radio.driver import TextRadio
from bsctl_drivers.text_radio.emulator import FAULTS, emulate
from bsctl_drivers.text_radio.options import Options, check

DRIVER = Driver(
    TextRadio,
    is_receiver=True,
    options=Options,
    check=check,
    emulate=emulate,
    faults=FAULTS,
    ports=serial_ports,
)
