"""What the simulated receiver does to a signal: its oscillator, its noise and its flaws."""

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.hardware.profile import Profile
from bsctl.simulation.kernels import add_noise

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the golden ratio of the generator's period


class FrontEnd:
    """The receiver's side of the simulation. Its random numbers start anew with each episode.

    Attributes:
        noise_variance: Of one measurement that is summed over the taps.
        has_packets: Whether each round has a phase and a timing of its own.
    """

    def __init__(self, profile: Profile, seed: int) -> None:
        errors = profile.simulation.impairments
        self._bursts, self._compression_db = errors.burst_share, errors.compression_db
        self.noise_variance: float = 10 ** (-profile.simulation.snr_db / 10)
        self.has_packets = errors.packets
        self._bits = np.random.PCG64([seed, 1])
        self._rng, self._origin = np.random.Generator(self._bits), self._bits.state
        self._first_stream = int(self._rng.integers(2**62))
        self._stream = self._place = 0
        self._jitter, self._burst = np.radians(errors.phase_noise_deg), 10 ** (errors.burst_db / 10)
        self._phase, self._step = 0.0, 2 * np.pi * errors.frequency_offset_hz * profile.probe_s
        # A receiver that is said to have an offset gets a random one if the profile names none.
        self._draws_step = profile.receiver.feedback == "cfo" and not self._step
        chips = errors.timing_error_chips or float(errors.packets)
        self._timing_ns = chips / profile.receiver.golay.chip_rate_hz * 1e9
        self._turns = bool(self._step or self._draws_step or self._jitter or self.has_packets)
        self._has_random_flaws = self._turns or bool(self._timing_ns or errors.burst_share)

    def start_episode(self, episode: int) -> None:
        self._stream, self._place = self._first_stream + episode % 2**62, 0
        if self._has_random_flaws:
            self._bits.state = self._origin
            self._bits.advance(episode * _STRIDE)
        if self._draws_step:
            self._step = self._rng.uniform(-np.pi, np.pi)

    def lock_on(self) -> float:
        """Take a phase and a timing anew. Return how many nanoseconds late that timing is."""
        self._phase = self._rng.uniform(0, 2 * np.pi) if self._step or self.has_packets else 0.0
        return self._timing_ns and self._rng.uniform(-self._timing_ns, self._timing_ns)

    def received(self, clean: Complex, variance: float, energy: float = 1) -> Complex:
        """Return `clean` (probes, ...) as it is read, with noise of this variance in each value.

        `energy` is the sum of the squared values of one probe that measures 1.
        """
        values = np.ascontiguousarray(self._turned(clean), np.complex64)
        rows, first = values.reshape(len(values), -1), self._place
        self._place += values.size
        add_noise(rows, self._stream, first, variance)
        if self._bursts:
            more = variance * ((1 + self._burst / self.noise_variance) ** 0.5 - 1) ** 2
            for hit in np.flatnonzero(self._rng.random(len(values)) < self._bursts):
                place = first + int(hit) * rows.shape[1]  # the same noise again, so sizes add
                add_noise(rows[hit : hit + 1], self._stream, place, more)
        if self._compression_db is not None:
            rows *= self._compression(np.vecdot(rows, rows).real / energy)[:, None]
        return values

    def without_noise(self, parts: Complex, delay_ns: Real) -> tuple[Complex, Real]:
        """Return arrivals (probes, arrivals) as one capture has them. A burst is one more."""
        parts = self._turned(parts[None])[0]
        if self._bursts and self._rng.random() < self._bursts:
            burst = self._rng.normal(0, (self._burst / 2) ** 0.5, 2 * len(parts)).view(complex)
            parts, delay_ns = np.column_stack([parts, burst]), np.append(delay_ns, 0)
        if self._compression_db is not None:
            parts = parts * self._compression(np.abs(parts.sum(axis=1)) ** 2)[:, None]
        return parts, delay_ns

    def _compression(self, power: Real) -> Real:
        """Return the gain 1/√(1 + P/P₀) of a receiver whose output never passes the power P₀."""
        return np.asarray((1 + power / 10 ** ((self._compression_db or 0) / 10)) ** -0.5)

    def _turned(self, values: Complex) -> Complex:
        """Return `values` (probes, ...) in the receiver's phase, which moves with every probe."""
        if not self._turns:
            return values
        phases = self._phase + np.cumsum(self._rng.normal(self._step, self._jitter, len(values)))
        self._phase = phases[-1]
        return np.asarray((values.T * np.exp(1j * phases)).T)
