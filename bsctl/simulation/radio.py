"""The simulated air between an array and a receiver. Nothing else knows the true channel."""

import math

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.channels.matrices import Channels
from bsctl.codebook.quantize import Response
from bsctl.hardware.profile import Profile
from bsctl.simulation.air import add_frames, add_waveforms, noisy, through
from bsctl.sounding.golay import LEAD_TAPS

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the golden ratio of the generator's period


class Radio:
    """Backs the simulated driver and every emulator. An episode depends only on its number."""

    def __init__(self, profile: Profile, channels: Channels, seed: int = 0) -> None:
        self.channels = channels
        self.noise_variance: float = 10 ** (-profile.simulation.snr_db / 10)
        self.response = impaired_response(profile)
        self.codes: PhaseCodes = np.zeros(profile.array.shape, np.uint8)
        self._profile, self._bits = profile, np.random.PCG64([seed, 1])
        self._rng, self._origin = np.random.Generator(self._bits), self._bits.state
        self._frame, self._wire_order = profile.receiver.golay.frame, profile.array.wire_order
        self._nominal = _single_precision(profile.array.code_states, profile.array.illumination)
        self._impairments = profile.simulation.impairments
        self._drifts = self._impairments.frequency_offset_hz or self._impairments.phase_noise_deg
        leak_db = self._impairments.leak_db
        self._leak = 0 if leak_db is None else 10 ** (leak_db / 20)
        self.start_episode(0)
        self._frame.measure(self.samples(self.weights()))  # build the tables before time counts
        self.loss_db()
        self.start_episode(0)

    def start_episode(self, episode: int) -> None:
        self.episode, self._rays = episode, self.channels.rays(episode)
        self._bits.state = self._origin
        self._bits.advance(episode * _STRIDE)
        self._phase = (
            self._rng.uniform(0, 2 * np.pi) if self._impairments.frequency_offset_hz else 0
        )
        self._waveforms: Real | None = None

    def latch(self, wired: PhaseCodes) -> None:
        """Set the array to codes in wiring order."""
        self.codes.ravel()[self._wire_order] = wired

    def latched(self) -> PhaseCodes:
        return self.codes.ravel()[self._wire_order]

    def weights(self, codes: PhaseCodes | None = None) -> Complex:
        """Return the true weights of `codes` (probes, rows, columns), or of the latched ones."""
        return self.response.weights(self.codes[None] if codes is None else codes)

    def narrowband(self, weights: Complex) -> Complex:
        """Return `sum(H * conj(W))` plus noise for each probe, as a network analyser sees it."""
        clean = through(self._rays, weights).sum(axis=1) + self._leak
        return noisy(clean * self._oscillator(len(weights)), self.noise_variance, self._rng)

    def samples(self, weights: Complex) -> Complex:
        """Return the Golay frame as it arrives for each probe: (probes, samples)."""
        if self._waveforms is None:
            chips = self._rays.delay_ns * (1e-9 * self._profile.receiver.golay.chip_rate_hz)
            self._waveforms = np.zeros((len(chips), self._frame.samples), np.float32)
            add_waveforms(self._waveforms, chips, self._frame.echoes)
        samples = np.zeros((len(weights), self._frame.samples), np.complex64)
        add_frames(samples, through(self._rays, weights), self._waveforms)
        if self._leak:
            samples += self._leak * self._frame.echoes[LEAD_TAPS]
        if self._drifts:
            samples *= self._oscillator(len(weights))[:, None]
        return noisy(samples, self.noise_variance / self._frame.noise_gain, self._rng)

    def loss_db(self) -> float:
        """Return how far the latched beam falls short of `quantize(H)` on an unimpaired array."""
        channel = self._rays.matrix.astype(np.complex64)
        best = self._nominal.weights(self._nominal.beam(channel))
        return power_db(best, channel) - power_db(self.response.weights(self.codes), channel)

    def _oscillator(self, probes: int) -> Complex:
        """Return the receiver's phase at each of the next probes."""
        step = 2 * np.pi * self._impairments.frequency_offset_hz * self._profile.probe_s
        jitter = np.radians(self._impairments.phase_noise_deg)
        phases = self._phase + np.cumsum(self._rng.normal(step, jitter, probes))
        self._phase = phases[-1]
        return np.asarray(np.exp(1j * phases), np.complex64)


def power_db(weights: Complex, channel: Complex) -> float:
    """Return a beam's received power. An exact null counts as 120 dB below the best beam."""
    floor = 1e-12 * float(np.vdot(channel, channel).real) + 1e-300
    return 10 * math.log10(abs(complex(np.vdot(weights, channel))) ** 2 + floor)


def impaired_response(profile: Profile) -> Response:
    """Return the array as it was built. The impairments' own seed draws its errors."""
    array, errors = profile.array, profile.simulation.impairments
    rng = np.random.default_rng(errors.seed)
    phase = np.radians(errors.phase_error_deg) * rng.uniform(-1, 1, array.shape)
    gain = 10 ** (errors.gain_error_db * rng.standard_normal(array.shape) / 20)
    gain.flat[rng.permutation(gain.size)[: round(errors.dead_share * gain.size)]] = 0
    uneven = np.radians(errors.state_error_deg) * rng.standard_normal(2**array.bits)
    states = array.code_states * np.exp(1j * uneven)
    elements = array.illumination * gain * np.exp(1j * phase)
    return _single_precision(states, elements)


def _single_precision(states: Complex, elements: Complex) -> Response:
    return Response(states.astype(np.complex64), elements.astype(np.complex64))
