"""A bench: an array and a receiver as one thing that takes codebooks and gives measurements."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.quantize import added
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.codebook.stored import stored_beam
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.devices import Abilities, Array, Device, Receiver, RoundSequencer, Watchdog
from bsctl.hardware.profile import Profile
from bsctl.hardware.radio import Radio
from bsctl.hardware.registry import setups
from bsctl.hardware.replies import as_recorded, half_differences, interpreted, joined
from bsctl.hardware.safety import close_devices, closing_devices
from bsctl.hardware.stepper import Stepper
from bsctl.sounding.taps import Measurements

Result = TypeVar("Result")

_log = logging.getLogger(__name__)
_NO_PART = range(0)
_FEEDS = 4  # within a watchdog's time, so that a late or lost one does no harm


class Readings(NamedTuple):
    """One amplitude a probe, and the Golay samples behind them if the receiver gave any."""

    measurements: Complex
    samples: Complex | None = None


class RoundReadings(NamedTuple):
    """What a round measured, in single precision, and the Golay samples behind it if any."""

    measurements: Measurements
    samples: Complex | None = None


class Outcome(NamedTuple):
    """What an applied beam achieved. The power is in the receiver's own units."""

    power_db: float
    loss_db: float | None


class _Latched(NamedTuple):
    """The beam that the array is known to hold, and what it measured in which episode."""

    episode: int
    codes: PhaseCodes
    amplitude: complex


class Bench:
    """Does for every driver what they have in common: wiring, complements and correlation.

    Attributes:
        simulated: Whether the bench is known to be simulated or emulated. See `is_rehearsal`.
        close: Leaves the devices safe now, before the context of `open_bench` ends.
    """

    def __init__(
        self, profile: Profile, array: Array, receiver: Receiver, simulated: bool = False
    ) -> None:
        self.profile, self.array, self.receiver = profile, array, receiver
        self.simulated = simulated
        self.close: Callable[[], None] = lambda: None
        self._devices: list[Device] = [array] if profile.one_device else [array, receiver]
        self._watchdogs = [device for device in self._devices if isinstance(device, Watchdog)]
        self._stepper = Stepper(profile, array, receiver)
        self._runner: RoundSequencer | Stepper = self._stepper
        if profile.one_device and isinstance(array, RoundSequencer) and array.abilities().rounds:
            self._runner = array
        self._loading: tuple[Codebook, Codebook] | None = None  # as given, and as the device has it
        self._probes = 0  # of the codebook in effect, without complements
        self._episode, self._next_round = 0, 0
        self._latched: _Latched | None = None
        self._gives_samples: bool | None = None

    @property
    def runs_parts(self) -> bool:
        """Whether a part of the codebook costs no more for each probe than the whole does."""
        return self._runner is not self._stepper

    def abilities(self) -> Abilities:
        """Return what the bench can do. Every bench runs rounds, if only one matrix at a time.

        Ask before the first episode: a receiver that does not say whether it gives Golay samples
        is tried once.
        """
        if not isinstance(self._runner, Stepper):
            return self._runner.abilities()
        if (count := self._stepper.tap_count()) is not None:
            return Abilities(taps=count > 1)
        self._try_once()
        return Abilities(taps=bool(self._gives_samples))

    def is_rehearsal(self) -> bool:
        """Return whether the air is simulated. Ask before the first episode, as for `abilities`.

        An emulator behind an ordinary port gives itself away by knowing the loss of a beam.
        """
        if not self.simulated:
            self._try_once()
        return self.simulated

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool:
        """Work on loading `codebook` for about `budget_s`; return whether it is in effect."""
        if self._loading is None or self._loading[0] is not codebook:
            self._loading = codebook, self._with_complements(codebook)
        self._latched = None
        if loaded := self._runner.load(self._loading[1], budget_s):
            self._probes = len(codebook)
        return loaded

    def run_round(self, episode: int, asked: Round, taps: bool) -> RoundReadings:
        """Measure a round, and keep the taps that matter. Power feedback gives magnitudes."""
        found, samples = self.measure_round(episode, asked, taps)
        return RoundReadings(as_recorded(found, self.profile.receiver.feedback == "power"), samples)

    def measure_round(
        self, episode: int, asked: Round, taps: bool
    ) -> tuple[Measurements, Complex | None]:
        """Return all that the receiver gave for a round, and its Golay samples if there are any."""
        if asked.part and asked.part.stop > self._probes:
            raise DeviceError(f"A codebook of {asked.part.stop} probes has not been loaded.")
        if self.profile.array.complement:
            return self._run_with_complements(episode, asked, taps)
        return self._run(episode, asked, taps)

    def apply_beam(self, episode: int, beam: Beam) -> Outcome:
        """End an episode on `beam`. It is not sent again if the last round ended on it."""
        held = self._latched
        if not (held and held.episode == episode and _same(held.codes, beam.codes)):
            number = self._next_round if episode == self._episode else 0
            self._run(episode, Round(_NO_PART, (beam,), number), taps=False)
            held = self._latched
        assert held is not None
        loss_db = self.receiver.loss_db()
        self.simulated |= loss_db is not None
        return Outcome(20 * math.log10(abs(held.amplitude) + 1e-30), loss_db)

    def apply(self, codes: PhaseCodes) -> Outcome:
        """Latch and measure `codes`, within the episode that is under way."""
        self._latched = None
        return self.apply_beam(self._episode, Beam(codes))

    def probe(self, episode: int) -> Readings:
        """Begin an episode with the whole codebook, and return the summed measurements."""
        found, samples = self.measure_round(episode, Round(range(max(self._probes, 1))), False)
        return Readings(found.values[:, 0].astype(complex), samples)

    def measure(self, codebook: Codebook, episode: int) -> Complex:
        """Load and probe at once, outside a loop."""

        def attempt() -> Complex:
            self.load(codebook)
            return self.probe(episode).measurements

        return retried(attempt)

    def keep_alive_s(self) -> float | None:
        """Return how often `keep_alive` is due while nothing else is sent, or None if never."""
        limits = [limit for device in self._watchdogs if (limit := device.watchdog_s())]
        return min(limits) / _FEEDS if limits else None

    def keep_alive(self) -> None:
        """Keep every watchdog from putting its device in the safe state."""
        for device in self._watchdogs:
            device.keep_alive()

    def want_samples(self) -> None:
        """Ask for Golay samples from a receiver that would otherwise spare itself the work."""
        if ask := getattr(self.receiver, "want_samples", None):
            ask()

    def changed(self, profile: Profile) -> "Bench":
        """Return the same devices under a profile that differs in how they are used."""
        return Bench(profile, self.array, self.receiver, self.simulated)

    def noise_variance(self) -> float | None:
        variance = self.receiver.noise_variance()
        return variance / 2 if variance and self.profile.array.complement else variance

    def wire_bytes(self) -> int | None:
        counts = [count for device in self._devices if (count := device.wire_bytes()) is not None]
        return sum(counts) if counts else None

    def take_faults(self) -> list[str]:
        return [fault for device in self._devices for fault in device.take_faults()]

    def _run(self, episode: int, asked: Round, taps: bool) -> tuple[Measurements, Complex | None]:
        """Have the devices measure exactly `asked`, and note which beam they then hold."""
        self._latched = None
        self._episode, self._next_round = episode, 0  # after a failure, the episode begins anew
        reply = self._runner.run_round(episode, asked, taps)
        found, samples = interpreted(reply, len(asked), taps, self.profile.receiver)
        self._next_round = asked.number + 1
        if asked.beams:
            amplitude = sum(found.values[-1].tolist())
            self._latched = _Latched(episode, asked.beams[-1].codes, amplitude)
        return found, samples

    def _run_with_complements(
        self, episode: int, asked: Round, taps: bool
    ) -> tuple[Measurements, Complex | None]:
        """Measure the part, its complements, the beams' complements, and last the beams."""
        part, probes, beams = asked.part, len(asked.part), len(asked.beams)
        both = (*(Beam(self._opposite(beam.codes)) for beam in asked.beams), *asked.beams)
        if probes in (0, self._probes):
            rounds = [replace(asked, part=range(2 * probes), beams=both)]
        else:
            opposites = range(part.start + self._probes, part.stop + self._probes)
            rounds = [replace(asked, beams=()), Round(opposites, both, asked.number + 1)]
        parts, samples = zip(*(self._run(episode, one, taps) for one in rounds), strict=True)
        first, later = np.arange(probes), 2 * probes + np.arange(beams)
        patterns, complements = np.append(first, later + beams), np.append(first + probes, later)
        found = half_differences(joined(list(parts)), patterns, complements)
        if samples[0] is None:
            return found, None
        return found, np.concatenate(samples)[np.append(patterns, complements)]

    def _with_complements(self, codebook: Codebook) -> Codebook:
        if not self.profile.array.complement:
            return codebook
        bases = np.concatenate([codebook.bases, self._opposite(codebook.bases)])
        return replace(codebook, bases=bases)

    def _opposite(self, codes: PhaseCodes) -> PhaseCodes:
        bits = self.profile.array.bits
        return added(codes, 2 ** (bits - 1), bits)

    def _try_once(self) -> None:
        """Measure a random pattern, which forms no beam, to see what the receiver gives."""
        if self._gives_samples is not None:
            return
        array = self.profile.array
        codes = np.random.default_rng(0).integers(0, 2**array.bits, array.shape, np.uint8)
        codes = stored_beam(0).codes if array.beams else codes
        self._gives_samples = False
        try:
            _, samples = retried(lambda: self._run(0, Round(_NO_PART, (Beam(codes),)), False))
            self._gives_samples = samples is not None
            self.simulated |= self.receiver.loss_db() is not None
        except EpisodeError as error:
            _log.warning("A first measurement failed, so no taps are expected. %s", error)
        self._latched = None


def _same(first: PhaseCodes, second: PhaseCodes) -> bool:
    return first is second or np.array_equal(first, second)


def retried(action: Callable[[], Result]) -> Result:
    """Return what `action` does, given a second and a third try."""
    for _ in range(2):
        with suppress(EpisodeError):
            return action()
    return action()


@contextmanager
def open_bench(
    profile: Profile, radio: Callable[[], Radio], emulated: bool = False
) -> Iterator[Bench]:
    """Connect to the profile's devices. However the context ends, each is closed."""
    with closing_devices() as opened:
        for driver, setup in setups(profile, radio):
            opened[setup.name] = driver.open(setup)
            emulated |= driver.simulated
        devices = list(opened.values())
        bench = Bench(profile, cast(Array, devices[0]), cast(Receiver, devices[-1]), emulated)
        bench.close = lambda: close_devices(opened)
        yield bench


@contextmanager
def open_array(profile: Profile) -> Iterator[Array]:
    """Connect to the profile's array alone."""
    driver, setup = setups(profile)[0]
    with closing_devices() as opened:
        opened[setup.name] = driver.open(setup)
        yield cast(Array, opened[setup.name])


def shortest_period_s(profile: Profile, probes: int, matrices: int) -> float:
    """Return the time that the wires and the air need for an episode, from the profile alone."""
    times = 2 if profile.array.complement else 1
    return (probes * times + 1) * profile.probe_s + sum(
        driver.least_s(setup, probes * times, matrices * times)
        for driver, setup in setups(profile)
        if driver.least_s
    )
