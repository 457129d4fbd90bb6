"""A serial device as its profile describes it, and what an episode costs on its wire."""

from enum import Enum, auto
from typing import Literal

from pydantic import Field

from bsctl.hardware import Profile, Section, Setup
from bsctl.methods.engine import REDESIGN_EVERY
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.frames import frame_size

_TURNAROUND_S = 0.25e-3  # two frames of high-speed USB


class Way(Enum):
    """How probes reach the array, cheapest first."""

    SHIFTS = auto()
    BEAM_MEMORY = auto()
    ONE_BY_ONE = auto()


class Options(Section):
    baud: int = Field(default=921_600, ge=300, le=10**9)
    abilities: tuple[Literal["shifts", "correlation"], ...] = ()
    beam_memory: int = Field(default=0, ge=0, le=65_535)
    timeout_ms: float = Field(default=50, gt=0, le=200)  # beyond wire time; doubles on each retry

    def way(self, probes: int, matrices: int) -> Way:
        if "shifts" in self.abilities and matrices < probes and matrices <= self.beam_memory:
            return Way.SHIFTS
        return Way.BEAM_MEMORY if probes <= self.beam_memory else Way.ONE_BY_ONE

    def raw_samples(self, profile: Profile) -> int | None:
        """Return the samples that come back for a probe, or None if the device correlates."""
        return None if "correlation" in self.abilities else profile.receiver.golay.frame.samples


def matrix_size(profile: Profile) -> int:
    return protocol.packed_size(profile.array.geometry.elements, profile.array.bits)


def least_s(setup: Setup, probes: int, matrices: int) -> float:
    """Return an episode's time on the wire, with its share of a codebook's upload."""
    options: Options = setup.options
    matrix = matrix_size(setup.profile)
    reading = protocol.reading(options.raw_samples(setup.profile)).itemsize

    def exchange_s(request: int, reply: int) -> float:
        return wire_s(frame_size(request) + frame_size(reply), options.baud) + _TURNAROUND_S

    beam_s = exchange_s(matrix, 0)
    if not setup.profile.one_device:
        return (probes + 1) * beam_s
    beam_s += exchange_s(protocol.MEASURE.size, protocol.LOSS.size + reading)
    way = options.way(probes, matrices)
    if way is Way.ONE_BY_ONE:
        return (probes + 1) * beam_s
    stored = (matrices, probes // matrices) if way is Way.SHIFTS else (probes, 0)
    upload = protocol.WRITE.size + protocol.slot_size(*stored, matrix) // REDESIGN_EVERY
    return exchange_s(upload, 0) + exchange_s(protocol.PROBE.size, probes * reading) + beam_s
