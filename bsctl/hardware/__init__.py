"""What a driver is written against. See docs/guides/writing-a-driver.md."""

from bsctl._support.settings import Section
from bsctl._support.types import PhaseCodes
from bsctl.codebook.rounds import Beam, Round, Waves
from bsctl.codebook.shifts import Codebook
from bsctl.codebook.waves import build_codes, round_waves
from bsctl.errors import import_extra
from bsctl.hardware.devices import (
    Abilities,
    Array,
    KnowsUsers,
    Receiver,
    RoundSequencer,
    Sequencer,
    TapReceiver,
    Watchdog,
)
from bsctl.hardware.profile import Profile
from bsctl.hardware.radio import Radio
from bsctl.hardware.registry import Driver, Emulation, Setup
from bsctl.hardware.roles import BeamBook, PowerMeter
from bsctl.hardware.safety import leave_safe
from bsctl.methods.engine import REDESIGN_EVERY
from bsctl.sounding.taps import Measurements, keep_taps
from bsctl.tracking.visits import Visit

__all__ = [
    "REDESIGN_EVERY",
    "Abilities",
    "Array",
    "Beam",
    "BeamBook",
    "Codebook",
    "Driver",
    "Emulation",
    "KnowsUsers",
    "Measurements",
    "PhaseCodes",
    "PowerMeter",
    "Profile",
    "Radio",
    "Receiver",
    "Round",
    "RoundSequencer",
    "Section",
    "Sequencer",
    "Setup",
    "TapReceiver",
    "Visit",
    "Watchdog",
    "Waves",
    "build_codes",
    "import_extra",
    "keep_taps",
    "leave_safe",
    "round_waves",
]
