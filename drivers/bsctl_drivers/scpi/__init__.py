"""Network analysers, power meters and spectrum analysers that speak SCPI."""

from bsctl.hardware import Driver
from bsctl_drivers.scpi import power_emulator
from bsctl_drivers.scpi.driver import Analyser
from bsctl_drivers.scpi.emulator import FAULTS, emulate
from bsctl_drivers.scpi.options import Options, PowerOptions
from bsctl_drivers.scpi.power import ScpiPowerMeter

DRIVER = Driver(
    Analyser, is_array=False, is_receiver=True, options=Options, emulate=emulate, faults=FAULTS
)
POWER_DRIVER = Driver(
    ScpiPowerMeter,
    is_array=False,
    is_receiver=True,
    options=PowerOptions,
    emulate=power_emulator.emulate,
    faults=power_emulator.FAULTS,
)
