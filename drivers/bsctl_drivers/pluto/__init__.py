"""The ADALM-Pluto software-defined radio as a receiver, through pyadi-iio."""

from bsctl.hardware import Driver
from bsctl_drivers.pluto.driver import Options, Pluto
from bsctl_drivers.pluto.emulator import FAULTS, emulate

DRIVER = Driver(
    Pluto, is_array=False, is_receiver=True, options=Options, emulate=emulate, faults=FAULTS
)
