"""Any array that speaks bsctl's serial protocol."""

from bsctl.hardware import Driver
from bsctl_drivers.port import serial_ports
from bsctl_drivers.serial_array.driver import SerialArray
from bsctl_drivers.serial_array.emulator import FAULTS, emulate
from bsctl_drivers.serial_array.options import Options, least_s

DRIVER = Driver(
    SerialArray,
    is_receiver=True,
    options=Options,
    least_s=least_s,
    emulate=emulate,
    faults=FAULTS,
    ports=serial_ports,
)
