"""The 16×16, 1-bit OpenSourceRIS."""

from bsctl.hardware import Driver
from bsctl_drivers.open_source_ris.driver import OpenSourceRis, Options, check, least_s
from bsctl_drivers.open_source_ris.emulator import FAULTS, emulate
from bsctl_drivers.port import serial_ports

DRIVER = Driver(
    OpenSourceRis,
    options=Options,
    check=check,
    least_s=least_s,
    emulate=emulate,
    faults=FAULTS,
    ports=serial_ports,
)
