"""What a driver is written against. See docs/writing-a-driver.md."""

from bsctl.arrays import PhaseCodes
from bsctl.codebook.shifts import Codebook
from bsctl.files.settings import Section
from bsctl.hardware.devices import Array, Receiver, Sequencer
from bsctl.hardware.profile import Profile
from bsctl.hardware.radio import Radio
from bsctl.hardware.registry import Driver, Emulation, Setup

__all__ = [
    "Array",
    "Codebook",
    "Driver",
    "Emulation",
    "PhaseCodes",
    "Profile",
    "Radio",
    "Receiver",
    "Section",
    "Sequencer",
    "Setup",
]
