"""Network analysers that speak SCPI."""

from bsctl.hardware import Driver
from bsctl_drivers.scpi.driver import Analyser
from bsctl_drivers.scpi.emulator import FAULTS, emulate
from bsctl_drivers.scpi.options import Options

DRIVER = Driver(
    Analyser, is_array=False, is_receiver=True, options=Options, emulate=emulate, faults=FAULTS
)
