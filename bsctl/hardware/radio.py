"""What an emulator, or a driver without hardware, may ask of the simulated air."""

from typing import Protocol, runtime_checkable

from bsctl._support.types import Complex, PhaseCodes, Real


@runtime_checkable
class Radio(Protocol):
    """The simulated air between an array and a receiver, which `Setup.radio()` returns.

    Each way to measure takes true weights (probes, rows, columns), as `weights` returns them. The
    radio has a modelled clock, on which every probe takes the profile's settling and air time.
    `busy_s` is what the device needs before each probe besides: one number, or one a probe.

    Attributes:
        episode: The episode that is under way.
        codes: The latched codes (rows, columns), placed as the profile's wiring says.
        noise_variance: Of one measurement that is summed over the taps.
        band_hz: The band of a wideband loss. It is the chip rate, unless an emulator sets it.
    """

    episode: int
    codes: PhaseCodes
    noise_variance: float
    band_hz: float

    @property
    def moves(self) -> bool:
        """Whether this episode's channel changes as time passes."""

    def start_episode(self, episode: int) -> None:
        """Move to an episode's user, and to the start of its time and its noise."""

    def start_round(self) -> None:
        """Begin a measurement that the host asked for. The time that it took to ask passes."""

    def wait(self, seconds: float) -> None:
        """Let modelled time pass, as while bytes cross a wire. This returns at once."""

    def latch(self, wired: PhaseCodes) -> None:
        """Set the array to codes in wiring order."""

    def latched(self) -> PhaseCodes:
        """Return the array's codes in wiring order."""

    def weights(self, codes: PhaseCodes | None = None) -> Complex:
        """Return the true weights of `codes` (probes, rows, columns), or of the latched ones."""

    def narrowband(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        """Return `sum(H * conj(W))` with noise for each probe, as a network analyser sees it."""

    def samples(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        """Return the Golay frame as it arrives for each probe: (probes, samples)."""

    def taps(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        """Return what correlating `samples` would, (probes, taps), in less time."""

    def summed(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        """Return the sum of `taps` for each probe. It lacks the paths outside the tap window."""

    def arrivals(self, weights: Complex, sweep_s: float = 0) -> tuple[Complex, Real]:
        """Return each arrival's part of `narrowband` without noise, and its delay in ns.

        This is for emulators that shape their own waveform. The parts are (probes, arrivals). All
        probes belong to one capture: they share a phase of the oscillator, and are spread evenly
        over `sweep_s`.
        """

    def received_power(self) -> float:
        """Return what a power meter would read for the latched beam, with noise, as |y|²."""

    def select(self, index: int) -> None:
        """Latch a stored beam, if the profile has any. Their loss is against the best of them."""

    def loss_db(self) -> float:
        """Return the loss of the latched beam, at the time when it was last latched or measured."""
