"""What a driver provides. Subclass a protocol to inherit its optional methods.

A driver raises `EpisodeError` if the next episode may succeed, and `DeviceError` if none can.
Every wait has a deadline. Codes reach a driver corrected, quantized and in wiring order.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import Visit


@runtime_checkable
class Device(Protocol):
    """What every array and every receiver provides."""

    @abstractmethod
    def close(self) -> None:
        """Put the device in its safe state through `leave_safe`, and let it go.

        This never raises. It may be called twice, and from another thread than the other methods.
        """

    def identity(self) -> str:
        """Return what tells this device from others of its kind, such as a serial number."""
        return ""

    def wire_bytes(self) -> int | None:
        """Return the bytes moved so far in both directions, or None without a wire."""
        return None

    def take_faults(self) -> list[str]:
        """Return the faults that were overcome since the last call."""
        return []


@runtime_checkable
class Array(Device, Protocol):
    """A device that sets the phase of each element."""

    @abstractmethod
    def apply(self, codes: PhaseCodes) -> None:
        """Latch one code an element, given as a flat array in wiring order."""

    def read_back(self) -> PhaseCodes | None:
        """Return the latched codes, or None if the device cannot tell."""
        return None


@runtime_checkable
class Receiver(Device, Protocol):
    """A device that measures what arrives through the array."""

    @abstractmethod
    def measure(self) -> complex | Complex:
        """Return one amplitude, or the samples of one Golay frame, for the latched codes."""

    def start_episode(self, episode: int) -> None:
        """Be told that the measurements to come belong together."""
        return

    def noise_variance(self) -> float | None:
        """Return the variance of a measurement's noise, if it is known."""
        return None

    def loss_db(self) -> float | None:
        """Return the loss of the latched beam. Only a simulation knows it."""
        return None


@runtime_checkable
class Sequencer(Protocol):
    """An array that is its own receiver, and runs through an episode's probes by itself."""

    @abstractmethod
    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        """Work on `codebook` for about `budget_s`, or to the end. Return whether it is in effect.

        Until then, the previous one stays in effect. A codebook is not in wiring order.
        """

    @abstractmethod
    def probe(self, episode: int) -> Complex:
        """Return what `Receiver.measure` would for each probe: (probes,) or (probes, samples)."""


@runtime_checkable
class TapReceiver(Protocol):
    """A receiver that can resolve delays by itself, as an analyser that sweeps frequency does."""

    @abstractmethod
    def tap_count(self) -> int:
        """Return how many taps `measure_taps` gives, or 0 if it is not set up to give any."""

    @abstractmethod
    def measure_taps(self) -> Complex:
        """Return the taps for the latched codes. Their sum is what `measure` would return."""


@dataclass(frozen=True)
class Abilities:
    """What a `RoundSequencer` can do. It may be known only once the device has answered.

    Attributes:
        rounds: Whether `run_round` works. If not, the device is used as a plain `Sequencer`.
        taps: Whether `run_round` can return taps or Golay samples.
        waves: How many waves the device can build a beam from. With 0, it takes only matrices.
    """

    rounds: bool = True
    taps: bool = False
    waves: int = 0


@runtime_checkable
class RoundSequencer(Sequencer, Protocol):
    """A sequencer that can also run a part of its codebook, and latch and measure beams."""

    @abstractmethod
    def abilities(self) -> Abilities:
        """Return what this device can do."""

    @abstractmethod
    def run_round(self, episode: int, asked: Round, taps: bool) -> Complex | Measurements:
        """Measure `asked.part` of the codebook, then each of `asked.beams`, which stays latched.

        Return amplitudes (probes,), Golay samples (probes, samples), or, if `taps` is set, the
        taps that the device kept. The codes of a beam are not in wiring order.
        """


@runtime_checkable
class KnowsUsers(Protocol):
    """An array or a receiver that can say whom an episode serves, for --track and --positions."""

    @abstractmethod
    def visit(self, episode: int) -> Visit:
        """Return the user, the time and the position, as far as they are known.

        This is called before the episode's first probe. A user's time must never run backwards,
        not even in a resumed run.
        """


@runtime_checkable
class Watchdog(Protocol):
    """A device that goes to its safe state by itself when the host falls silent."""

    @abstractmethod
    def watchdog_s(self) -> float | None:
        """Return how long a silence the device bears, or None if its watchdog is off."""

    @abstractmethod
    def keep_alive(self) -> None:
        """Tell the device that the host is still there. Raise `EpisodeError` if it had let go."""
