"""How fast a receiver may move before a bench's probes no longer share a phase."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.hardware.bench import Bench
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import find_driver
from bsctl.procedures.meter import Meter

_RECEIVERS = {"a receiver that is carried": 1.4, "a car in town": 14, "a car on a motorway": 36}
_HELD_TURNS = 0.25  # two readings this far apart in phase add in power, and no longer in amplitude
_TIMED_PROBES, _REPEATS = 9, 3


@dataclass(frozen=True)
class Speeds:
    """Up to which speed a path turns by at most a quarter turn, if the receiver moves along it.

    Attributes:
        probe_us: The time from one probe to the next.
        round_ms: What a round takes besides its probes.
        within_round_m_per_s: The speed for the time from a round's first probe to its last.
        between_rounds_m_per_s: The speed for the time from one round's start to the next one's.
    """

    probe_us: float
    round_ms: float
    within_round_m_per_s: float
    between_rounds_m_per_s: float

    @property
    def too_slow_for(self) -> str | None:
        """The slowest kind of receiver that outruns the phase within a round."""
        kinds = (name for name, speed in _RECEIVERS.items() if speed > self.within_round_m_per_s)
        return next(kinds, None)

    @classmethod
    def of(cls, profile: Profile, probes: int, probe_s: float, round_s: float) -> "Speeds":
        probes *= 1 + profile.array.complement
        held_m = _HELD_TURNS * profile.array.wavelength_m
        within_s, between_s = max(probes - 1, 1) * probe_s, probes * probe_s + round_s
        figures = 1e6 * probe_s, 1e3 * round_s, held_m / within_s, held_m / between_s
        return cls(*(float(f"{figure:.3g}") for figure in figures))


def speeds_of(bench: Bench, probes: int) -> Speeds:
    """Return the speeds for rounds of so many probes. The simulator's times are modelled."""
    profile = bench.profile
    if find_driver(profile.receiver.driver).simulated:
        return Speeds.of(profile, probes, profile.probe_s, profile.simulation.turnaround_ms / 1e3)
    plain = bench.changed(profile.changed("array", complement=False))
    return Speeds.of(profile, probes, *timed_s(Meter(plain)))


def timed_s(meter: Meter, clock: Callable[[], float] = time.perf_counter) -> tuple[float, float]:
    """Return the time of a probe, and what a round takes besides, from rounds of two lengths.

    A probe's time includes that of sending its reading to the host, so a device that sends all
    of them at the end probes faster than this says.
    """
    array = meter.profile.array
    base = np.random.default_rng(0).integers(0, 2**array.bits, (1, *array.shape), np.uint8)
    codebook = Codebook(base, np.zeros((_TIMED_PROBES, 2), int), 0 * base[0], array.bits)

    def round_s(probes: int) -> float:
        started = clock()
        meter.run(codebook, Round(range(probes)))
        return clock() - started

    # The quickest of some tries leaves out the loading, and what else the computer was doing.
    short_s, long_s = (min(round_s(n) for _ in range(_REPEATS)) for n in (1, _TIMED_PROBES))
    probe_s = max((long_s - short_s) / (_TIMED_PROBES - 1), meter.profile.probe_s)
    return probe_s, max(short_s - probe_s, 0)
