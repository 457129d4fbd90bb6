"""A bench: an array and a receiver as one thing that takes codebooks and gives measurements."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.quantize import added
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.errors import EpisodeError
from bsctl.hardware.devices import Abilities, Array, Device, Receiver, Sequencer
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import setups
from bsctl.sounding.taps import Measurements, keep_taps

if TYPE_CHECKING:
    from bsctl.simulation.radio import Radio

Result = TypeVar("Result")


@dataclass(frozen=True)
class Readings:
    """One amplitude a probe, and the Golay samples behind them if the receiver gave any."""

    measurements: Complex
    samples: Complex | None = None


@dataclass(frozen=True)
class RoundReadings:
    """What a round measured, in single precision, and the Golay samples behind it if any."""

    measurements: Measurements
    samples: Complex | None = None


@dataclass(frozen=True)
class Outcome:
    """What an applied beam achieved. The power is in the receiver's own units."""

    power_db: float
    loss_db: float | None


class Stepper(Sequencer):
    """Runs an episode on any array and receiver, one matrix a probe."""

    def __init__(self, profile: Profile, array: Array, receiver: Receiver) -> None:
        self._array, self._receiver = array, receiver
        self._wire_order, self._settle_s = profile.array.wire_order, profile.array.settle_us / 1e6
        self._probes: PhaseCodes = np.zeros((0, 0), np.uint8)

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        self._probes = codebook.codes
        return True

    def probe(self, episode: int) -> Complex:
        self._receiver.start_episode(episode)
        return np.array([self.measure(codes) for codes in self._probes])

    def measure(self, codes: PhaseCodes) -> complex | Complex:
        self._array.apply(codes.ravel()[self._wire_order])
        if self._settle_s and self._array is not cast(Device, self._receiver):
            time.sleep(self._settle_s)
        return self._receiver.measure()


class Bench:
    """Does for every driver what they have in common: wiring, complements and correlation."""

    def __init__(self, profile: Profile, array: Array, receiver: Receiver) -> None:
        self.profile, self.array, self.receiver = profile, array, receiver
        self._devices: list[Device] = [array] if profile.one_device else [array, receiver]
        self._frame = profile.receiver.golay.frame
        self._stepper = Stepper(profile, array, receiver)
        own = profile.one_device and isinstance(array, Sequencer)
        self._sequencer = cast(Sequencer, array) if own else self._stepper
        self._loading: tuple[Codebook, Codebook] | None = None

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool:
        """Work on loading `codebook` for about `budget_s`; return whether it is in effect."""
        if self._loading is None or self._loading[0] is not codebook:
            self._loading = codebook, self._with_complements(codebook)
        return self._sequencer.load(self._loading[1], budget_s)

    def probe(self, episode: int) -> Readings:
        raw = self._sequencer.probe(episode)
        measurements = self._amplitudes(raw)
        if self.profile.array.complement:
            patterns, complements = np.split(measurements, 2)
            measurements = (patterns - complements) / 2
        return Readings(measurements, raw if raw.ndim == 2 else None)

    def abilities(self) -> Abilities:
        """Return what the bench can do. Every bench runs rounds, if only one matrix at a time."""
        return Abilities(taps=self.profile.receiver.driver == "sim")

    def run_round(self, episode: int, asked: Round, taps: bool) -> RoundReadings:
        """Measure a round. With power feedback, the values are magnitudes."""
        assert self._loading is not None
        codebook = self._loading[0]
        if not (asked.number or asked.beams) and len(asked.part) == len(codebook):
            readings = self.probe(episode)
            sums, samples = readings.measurements, readings.samples
        else:
            if not asked.number:
                self.receiver.start_episode(episode)
            matrices = [*codebook.codes[list(asked.part)], *(beam.codes for beam in asked.beams)]
            raw = np.array([self._stepper.measure(codes) for codes in matrices])
            sums, samples = self._amplitudes(raw), raw if raw.ndim == 2 else None
        values = self._frame.correlate(samples) if taps and samples is not None else sums
        if self.profile.receiver.feedback == "power":
            values = np.abs(values)
        values = values.astype(np.complex64)
        kept = keep_taps(values) if values.ndim == 2 else Measurements.of_sums(values)
        return RoundReadings(kept, samples)

    def apply_beam(self, episode: int, beam: Beam) -> Outcome:
        """End an episode on `beam`. One that the last round measured need not be sent again."""
        return self.apply(beam.codes)

    def apply(self, codes: PhaseCodes) -> Outcome:
        amplitude = self._amplitudes(np.array([self._stepper.measure(codes)]))[0]
        return Outcome(20 * float(np.log10(abs(amplitude) + 1e-30)), self.receiver.loss_db())

    def measure(self, codebook: Codebook, episode: int) -> Complex:
        """Load and probe at once, outside a loop."""

        def attempt() -> Complex:
            self.load(codebook)
            return self.probe(episode).measurements

        return retried(attempt)

    def without_complements(self) -> "Bench":
        return Bench(self.profile.changed("array", complement=False), self.array, self.receiver)

    def noise_variance(self) -> float | None:
        variance = self.receiver.noise_variance()
        return variance / 2 if variance and self.profile.array.complement else variance

    def wire_bytes(self) -> int | None:
        counts = [count for device in self._devices if (count := device.wire_bytes()) is not None]
        return sum(counts) if counts else None

    def take_faults(self) -> list[str]:
        return [fault for device in self._devices for fault in device.take_faults()]

    def _with_complements(self, codebook: Codebook) -> Codebook:
        if not self.profile.array.complement:
            return codebook
        opposite = added(codebook.bases, 2 ** (codebook.bits - 1), codebook.bits)
        return replace(codebook, bases=np.concatenate([codebook.bases, opposite]))

    def _amplitudes(self, raw: Complex) -> Complex:
        driver = self.profile.receiver.driver
        if raw.shape[1:] not in ((), (self._frame.samples,)):
            raise EpisodeError(f"{driver} gave {raw.shape[1:]} samples, not {self._frame.samples}.")
        with np.errstate(all="ignore"):
            amplitudes = self._frame.measure(raw) if raw.ndim == 2 else raw.astype(complex)
        if not np.abs(amplitudes).max() < 1e30:
            raise EpisodeError(f"{driver} gave a measurement that is not finite.")
        return amplitudes


def retried(action: Callable[[], Result]) -> Result:
    """Return what `action` does, given a second and a third try."""
    for _ in range(2):
        with suppress(EpisodeError):
            return action()
    return action()


@contextmanager
def open_bench(profile: Profile, radio: Callable[[], "Radio"]) -> Iterator[Bench]:
    """Connect to the profile's devices. However the context ends, each is closed."""
    with ExitStack() as stack:
        devices = []
        for driver, setup in setups(profile, radio):
            devices.append(driver.open(setup))
            stack.callback(devices[-1].close)
        yield Bench(profile, cast(Array, devices[0]), cast(Receiver, devices[-1]))


def shortest_period_s(profile: Profile, probes: int, matrices: int) -> float:
    """Return the time that the wires and the air need for an episode, from the profile alone."""
    times = 2 if profile.array.complement else 1
    return (probes * times + 1) * profile.probe_s + sum(
        driver.least_s(setup, probes * times, matrices * times)
        for driver, setup in setups(profile)
        if driver.least_s
    )
