"""The ADALM-Phaser (CN0566): eight receiving elements in a line, read by a two-channel Pluto."""

from bsctl.hardware import Driver
from bsctl_drivers.phaser.driver import Options, Phaser, check
from bsctl_drivers.phaser.emulator import FAULTS, emulate

DRIVER = Driver(
    Phaser, is_receiver=True, options=Options, emulate=emulate, faults=FAULTS, check=check
)
