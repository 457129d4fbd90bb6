"""The simulated air between an array and a receiver. Nothing else knows the true channel."""

import logging
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.channels.matrices import Channels, Rays
from bsctl.hardware.profile import Profile
from bsctl.simulation.built import BuiltArray
from bsctl.simulation.scoring import shortfall_db
from bsctl.simulation.users import own_users
from bsctl.simulation.window import Window
from bsctl.sounding.golay import LEAD_TAPS

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the golden ratio of the generator's period
_log = logging.getLogger(__name__)


class Radio:
    """The air behind the simulated driver and every emulator.

    An episode depends only on its number and on what is measured in it. Each way to measure takes
    true weights (probes, rows, columns), as `weights` returns them, and adds the receiver's noise.

    Attributes:
        channels: The users, one an episode. A profile with `simulation.receiver` or
            `simulation.steering` brings its own, in place of those that were given.
        channel: This episode's H (rows, columns), after element pattern, coupling and drift.
        codes: The latched codes (rows, columns), placed as the profile's wiring says.
        noise_variance: Of one measurement that is summed over the taps.
        response: What each code and element really applies.
    """

    def __init__(self, profile: Profile, channels: Channels, seed: int = 0) -> None:
        self._array, self._window = BuiltArray(profile), Window(profile)
        self.channels = own_users(profile) or channels
        self.noise_variance: float = 10 ** (-profile.simulation.snr_db / 10)
        self.response = self._array.response
        self.codes: PhaseCodes = np.zeros(profile.array.shape, np.uint8)
        self._bits = np.random.PCG64([seed, 1])
        self._rng, self._origin = np.random.Generator(self._bits), self._bits.state
        self._oscillator = _Oscillator(profile, self._rng)
        self._frame, self._wire_order = profile.receiver.golay.frame, profile.array.wire_order
        errors = profile.simulation.impairments
        self._leak = 0 if errors.leak_db is None else 10 ** (errors.leak_db / 20)
        self._timing_ns = errors.timing_error_chips / profile.receiver.golay.chip_rate_hz * 1e9
        self._pattern_exponent = errors.pattern_exponent
        if self._pattern_exponent and self.channels.rays(0).directions is None:
            _log.warning("These channels have no directions, so pattern_exponent does nothing.")
        self.start_episode(0)
        self.taps(self.weights())  # build the tables before time counts
        self.loss_db()
        self.start_episode(0)

    def start_episode(self, episode: int) -> None:
        """Move to an episode's user, and to the start of its noise."""
        self.episode = episode
        self._bits.state = self._origin
        self._bits.advance(episode * _STRIDE)
        self._oscillator.restart()
        matrices, self._delay_ns = _by_delay(self.channels.rays(episode), self._pattern_exponent)
        matrices = self._array.seen(matrices, episode)
        self.channel: Complex = matrices.sum(axis=0)
        self._matrices = matrices.reshape(len(matrices), -1)
        late_ns = self._timing_ns and self._rng.uniform(-self._timing_ns, self._timing_ns)
        self._pulses = self._window.pulses(self._delay_ns + late_ns)
        self._waveforms: Complex | None = None

    def latch(self, wired: PhaseCodes) -> None:
        """Set the array to codes in wiring order."""
        self.codes.ravel()[self._wire_order] = wired

    def latched(self) -> PhaseCodes:
        """Return the array's codes in wiring order."""
        return self.codes.ravel()[self._wire_order]

    def weights(self, codes: PhaseCodes | None = None) -> Complex:
        """Return the true weights of `codes` (probes, rows, columns), or of the latched ones."""
        return self._array.weights(self.codes[None] if codes is None else codes)

    def narrowband(self, weights: Complex) -> Complex:
        """Return `sum(H * conj(W))` for each probe, as a network analyser sees it."""
        return self._received(_inner(weights, self.channel) + self._leak, self.noise_variance)

    def arrivals(self, weights: Complex) -> tuple[Complex, Real]:
        """Return each arrival's part of `narrowband` without noise, and its delay in ns.

        This is for emulators that shape their own waveform. The parts are (probes, arrivals), and
        any leak is the last arrival. All probes share one phase of the oscillator.
        """
        parts, delay_ns = self._parts(weights), self._delay_ns
        if self._leak:
            leak = np.full((len(parts), 1), self._leak, parts.dtype)
            parts, delay_ns = np.hstack([parts, leak]), np.append(delay_ns, 0)
        return self._oscillator.turned(parts[None])[0], delay_ns

    def samples(self, weights: Complex) -> Complex:
        """Return the Golay frame as it arrives for each probe: (probes, samples)."""
        if self._waveforms is None:
            self._waveforms = (self._pulses.real.copy() @ self._frame.echoes).astype(np.complex64)
        clean = self._parts(weights) @ self._waveforms
        if self._leak:
            clean += self._leak * self._frame.echoes[LEAD_TAPS]
        return self._received(clean, self.noise_variance / self._frame.noise_gain)

    def taps(self, weights: Complex) -> Complex:
        """Return what correlating `samples` would, (probes, taps), without making the samples.

        The correlation is exact and leaves the noise white, so the statistics are the same.
        """
        clean = self._parts(weights) @ self._pulses
        if self._leak:
            clean[:, LEAD_TAPS] += self._leak
        return self._received(clean, self.noise_variance / self._frame.taps)

    def summed(self, weights: Complex) -> Complex:
        """Return the sum of `taps` for each probe. It lacks the paths outside the tap window."""
        clean = _inner(weights, self._pulses.sum(axis=1) @ self._matrices)
        return self._received(clean + self._leak, self.noise_variance)

    def loss_db(self) -> float:
        """Return how far the latched beam falls short of `quantize(H)` on the array as built.

        That beam knows the channel and every error of the array, so it is what a perfect
        alignment would reach. What dead or weak elements cost is not counted.
        """
        best = self.response.weights(self.response.beam(self.channel))
        return shortfall_db(self._array.weights(self.codes), best, self.channel)

    def _parts(self, weights: Complex) -> Complex:
        """Return each arrival's part of `sum(H * conj(W))`, as (probes, arrivals)."""
        return np.asarray(np.vecdot(weights.reshape(len(weights), 1, -1), self._matrices))

    def _received(self, clean: Complex, variance: float) -> Complex:
        """Return `clean` (probes, ...) in the receiver's phase and with its noise."""
        values = np.ascontiguousarray(self._oscillator.turned(clean), np.complex64)
        # Drawing 16-bit quantiles is several times faster than NumPy's own Gaussian numbers.
        draws = self._bits.random_raw((values.size + 1) // 2).view(np.uint16)
        noise = _quantiles().take(draws[: 2 * values.size])
        noise *= (variance / 2) ** 0.5
        values += noise.view(np.complex64).reshape(values.shape)
        return values


class _Oscillator:
    """The receiver's phase against the transmitter's, which moves on with every probe."""

    def __init__(self, profile: Profile, rng: np.random.Generator) -> None:
        errors = profile.simulation.impairments
        self._rng, self._jitter = rng, np.radians(errors.phase_noise_deg)
        self._phase, self._step = 0.0, 2 * np.pi * errors.frequency_offset_hz * profile.probe_s
        # A receiver that is said to have an offset gets a random one if the profile names none.
        self._draws_step = profile.receiver.feedback == "cfo" and not self._step

    def restart(self) -> None:
        if self._draws_step:
            self._step = self._rng.uniform(-np.pi, np.pi)
        self._phase = self._rng.uniform(0, 2 * np.pi) if self._step else 0.0

    def turned(self, values: Complex) -> Complex:
        if not (self._step or self._jitter):
            return values
        phases = self._phase + np.cumsum(self._rng.normal(self._step, self._jitter, len(values)))
        self._phase = phases[-1]
        return np.asarray((values.T * np.exp(1j * phases)).T)


def _by_delay(rays: Rays, pattern_exponent: float) -> tuple[Complex, Real]:
    """Return one matrix for each delay, (arrivals, rows, columns), and those delays."""
    down, across = rays.down.astype(np.complex64), rays.across.astype(np.complex64)
    delay_ns = rays.delay_ns
    if pattern_exponent and rays.directions is not None:
        down *= rays.directions[:, 1:2] ** (pattern_exponent / 2)
    if len(down) >= down.shape[1] > 1 and delay_ns[0] == delay_ns[1]:
        # A matrix that is no plane wave comes as one ray a row.
        bounds = [0, *np.flatnonzero(np.diff(delay_ns)) + 1, len(delay_ns)]
        merged = [down[first:last].T @ across[first:last] for first, last in pairwise(bounds)]
        return np.array(merged), delay_ns[bounds[:-1]]
    return down[:, :, None] * across[:, None, :], delay_ns


def _inner(weights: Complex, channel: Complex) -> Complex:
    return np.asarray(np.vecdot(weights.reshape(len(weights), -1), channel.ravel()))


@cache
def _quantiles() -> Real:
    return np.asarray(ndtri((np.arange(2**16) + 0.5) / 2**16), np.float32)
