"""A serial device as its profile describes it, and the least that an episode costs on its wire."""

from enum import Enum, auto
from typing import Literal

from pydantic import Field

from bsctl.hardware import REDESIGN_EVERY, Profile, Section, Setup
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.cycles import Cycles
from bsctl_drivers.serial_array.frames import frame_size
from bsctl_drivers.serial_array.rounds import Layout, Reading

_TURNAROUND_S = 0.25e-3  # two frames of high-speed USB


class Way(Enum):
    """How probes reach the array, cheapest first."""

    SHIFTS = auto()
    BEAM_MEMORY = auto()
    ONE_BY_ONE = auto()


class Options(Section):
    """The serial driver's options. docs/reference/drivers.md explains each."""

    baud: int = Field(default=921_600, ge=300, le=10**9)
    abilities: tuple[Literal["shifts", "correlation"], ...] = ()
    beam_memory: int = Field(default=0, ge=0, le=65_535)
    timeout_ms: float = Field(default=50, gt=0, le=200)  # beyond wire time; doubles on each retry
    protocol: Literal[1, 2] = 2  # the highest version to speak
    most_taps: int = Field(default=8, ge=0, le=255)
    watchdog_ms: int = Field(default=2000, ge=0, le=10**9)
    cpu_mhz: float | None = Field(default=None, ge=1, le=10**4)

    def way(self, probes: int, matrices: int) -> Way:
        if "shifts" in self.abilities and matrices < probes and matrices <= self.beam_memory:
            return Way.SHIFTS
        return Way.BEAM_MEMORY if probes <= self.beam_memory else Way.ONE_BY_ONE

    def raw_samples(self, profile: Profile) -> int | None:
        """Return the samples that come back for a probe, or None if the device correlates."""
        return None if "correlation" in self.abilities else profile.receiver.golay.frame.samples

    def plain_layout(self, profile: Profile) -> Layout:
        """Return what a round gives when no taps are asked for."""
        samples = self.raw_samples(profile)
        return Layout(Reading.SAMPLES, samples) if samples else Layout(Reading.SUM, 1)

    def computing_s(self, cycles: float) -> float:
        """Return the time of so many cycles. Without `cpu_mhz`, computing takes no time."""
        return cycles / (self.cpu_mhz * 1e6) if self.cpu_mhz else 0


def matrix_size(profile: Profile) -> int:
    return protocol.packed_size(profile.array.geometry.elements, profile.array.bits)


def least_s(setup: Setup, probes: int, matrices: int) -> float:
    """Return the least time that an episode takes, with its share of a codebook's upload.

    No device has answered yet, so this assumes the best that the profile allows: its highest
    protocol version, no taps, and a beam of one wave.
    """
    options: Options = setup.options
    matrix, cycles = matrix_size(setup.profile), Cycles.of(setup.profile)
    layout = options.plain_layout(setup.profile)

    def exchange_s(request: int, reply: int) -> float:
        return wire_s(frame_size(request) + frame_size(reply), options.baud) + _TURNAROUND_S

    def measuring_s(count: int, beam_size: int = 0) -> float:
        if options.protocol == 1:
            reading = protocol.reading(options.raw_samples(setup.profile)).itemsize
            applying_s = exchange_s(matrix, 0) if beam_size else 0
            return applying_s + exchange_s(protocol.PROBE.size, count * reading)
        reply = layout.reply_size(count, has_beams=beam_size > 0)
        correlating_s = options.computing_s(cycles.readings(layout, count))
        return exchange_s(rounds.REQUEST.size + beam_size, reply) + correlating_s

    if not setup.profile.one_device:
        return (probes + 1) * (exchange_s(matrix, 0) if setup.is_array else measuring_s(1))
    beam_s = measuring_s(1, 1 + rounds.FLAT_WAVE.size) + options.computing_s(cycles.build(1))
    way = options.way(probes, matrices)
    if way is Way.ONE_BY_ONE:
        return probes * measuring_s(1, 1 + matrix) + beam_s
    stored = (matrices, probes // matrices) if way is Way.SHIFTS else (probes, 0)
    upload = protocol.WRITE.size + protocol.slot_size(*stored, matrix) // REDESIGN_EVERY
    shifting_s = options.computing_s(probes * cycles.shift())
    return exchange_s(upload, 0) + shifting_s + measuring_s(probes) + beam_s
