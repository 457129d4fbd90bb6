"""The simulated air between an array and a receiver. Nothing else knows the true channel."""

import logging
import math

import numpy as np

from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.channels.matrices import Channels
from bsctl.hardware.profile import Profile
from bsctl.simulation.air import Air, WalkingAir
from bsctl.simulation.best_beam import Scored
from bsctl.simulation.built import BuiltArray
from bsctl.simulation.front_end import FrontEnd
from bsctl.simulation.scoring import Band, carrier_loss_db
from bsctl.simulation.users import Walk, own_users
from bsctl.simulation.visits import Visits
from bsctl.simulation.window import Window
from bsctl.sounding.golay import LEAD_TAPS
from bsctl.tracking.visits import Visit

_log = logging.getLogger(__name__)
_AT_START = np.zeros(1)  # the time of every probe, in air that stands still


class Radio:
    """The air behind the simulated driver and every emulator.

    It implements `bsctl.hardware.Radio`, whose docstrings say what each method does. An episode
    depends only on its number and on what is done in it, because its time is modelled and never
    read from a clock.

    Attributes:
        channels: The users, one an episode. A profile with `simulation.receiver` or
            `simulation.steering` brings its own, in place of those that were given.
        response: What each code and element really applies.
    """

    def __init__(self, profile: Profile, channels: Channels, seed: int = 0) -> None:
        self._array, self._window = BuiltArray(profile), Window(profile)
        self._front_end, self._visits = FrontEnd(profile, seed), Visits(profile, channels, seed)
        self.channels = own_users(profile) or channels
        is_walk = isinstance(self.channels, Walk)
        self._kind_of_air: type[Air] = WalkingAir if is_walk else Air
        self.noise_variance = self._front_end.noise_variance
        self.response, self.band_hz = self._array.response, profile.receiver.golay.chip_rate_hz
        self._scored = Scored.of(self.response)
        self.codes: PhaseCodes = np.zeros(profile.array.shape, np.uint8)
        self._frame, self._wire_order = profile.receiver.golay.frame, profile.array.wire_order
        self._frame_energy = float(np.sum(np.abs(self._frame.echoes[LEAD_TAPS]) ** 2))
        self._probe_s, self._turnaround_s = profile.probe_s, profile.simulation.turnaround_ms / 1e3
        self._waveforms: Complex | None = None
        self._is_wideband = profile.simulation.wideband
        errors = profile.simulation.impairments
        self._leak = 0 if errors.leak_db is None else 10 ** (errors.leak_db / 20)
        if errors.pattern_exponent and self.channels.rays(0).directions is None:
            _log.warning("These channels have no directions, so pattern_exponent does nothing.")
        self.start_episode(0)
        self.taps(self.weights())  # build the tables before time counts
        self.loss_db()
        self.start_episode(0)

    @property
    def visit(self) -> Visit:
        """This episode's user, its time, and its position as its GPS reports it."""
        return self._visits.at(self.episode)

    @property
    def channel(self) -> Complex:
        """H (rows, columns) when the beam was applied, after pattern, coupling and drift."""
        return np.asarray(self._air.matrices(self._applied_s).sum(axis=0).reshape(self.codes.shape))

    def start_episode(self, episode: int) -> None:
        self.episode = episode
        self._now_s = self._applied_s = 0.0
        self._has_measured = False
        self._air = self._kind_of_air(self.channels, episode, self._array)
        self.moves = self._air.moves
        self._front_end.start_episode(episode)
        self._lock_on()

    def start_round(self) -> None:
        if self._has_measured:
            self._now_s += self._turnaround_s
            if self._front_end.has_packets:
                self._lock_on()

    def wait(self, seconds: float) -> None:
        # Time counts from the first probe. Until then, two emulators may act in either order.
        self._now_s += seconds * self._has_measured

    def latch(self, wired: PhaseCodes) -> None:
        self.codes.ravel()[self._wire_order] = wired
        self._applied_s = self._now_s

    def latched(self) -> PhaseCodes:
        return self.codes.ravel()[self._wire_order]

    def weights(self, codes: PhaseCodes | None = None) -> Complex:
        if codes is None:
            return self._array.beam_weights(np.ascontiguousarray(self.codes, np.uint8))
        return self._array.weights(codes)

    def narrowband(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        times_s = self._probe_times(len(weights), busy_s)
        if self.moves:
            clean = self._air.parts(weights, times_s).sum(axis=1)
        else:
            clean = _inner(weights, self.channel)
        return self._front_end.received(clean + self._leak, self.noise_variance)

    def arrivals(self, weights: Complex, sweep_s: float = 0) -> tuple[Complex, Real]:
        times_s = self._probe_times(1, 0) + np.arange(len(weights)) * (sweep_s / len(weights))
        self.wait(sweep_s)
        parts, delay_ns = self._air.parts(weights, times_s), self._air.delay_ns
        if self._leak:
            leak = np.full((len(parts), 1), self._leak, parts.dtype)
            parts, delay_ns = np.hstack([parts, leak]), np.append(delay_ns, 0)
        parts, delay_ns = self._front_end.without_noise(parts, delay_ns)
        return parts, delay_ns + self._late_ns * self._front_end.has_packets

    def samples(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        if self._waveforms is None:
            self._waveforms = (self._pulses.real.copy() @ self._frame.echoes).astype(np.complex64)
        clean = self._air.parts(weights, self._probe_times(len(weights), busy_s)) @ self._waveforms
        if self._leak:
            clean += self._leak * self._frame.echoes[LEAD_TAPS]
        variance = self.noise_variance / self._frame.noise_gain
        return self._front_end.received(clean, variance, self._frame_energy)

    def taps(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        # The correlation is exact and leaves the noise white, so no samples need to be made.
        clean = self._air.through(weights, self._probe_times(len(weights), busy_s), self._pulses)
        if self._leak:
            clean[:, LEAD_TAPS] += self._leak
        return self._front_end.received(clean, self.noise_variance / self._frame.taps)

    def summed(self, weights: Complex, busy_s: float | Real = 0) -> Complex:
        times_s = self._probe_times(len(weights), busy_s)
        if self.moves or len(weights) == 1:
            clean = self._air.through(weights, times_s, self._in_window).ravel()
        else:  # it is quicker to add up the arrivals first
            clean = _inner(weights, self._in_window[:, 0] @ self._air.matrices(0))
        if self._leak:
            clean += self._leak
        return self._front_end.received(clean, self.noise_variance)

    def received_power(self) -> float:
        self.start_round()
        measure = self.taps if self._is_wideband else self.narrowband
        return float(np.sum(np.abs(measure(self.weights())) ** 2))

    def select(self, index: int) -> None:
        raise TypeError("This profile has no stored beams.")

    def loss_db(self, wideband: bool | None = None) -> float:
        """Return how far the latched beam falls short of the best one on the array as built.

        That beam knows the channel and every error of the array, so it is what a perfect
        alignment would reach. What dead or weak elements cost is not counted.

        Args:
            wideband: Whether to compare the mean power over the band, and not that at the
                carrier. By default the profile's `simulation.wideband` decides.
        """
        codes = self._array.arriving(np.ascontiguousarray(self.codes, np.uint8))
        if self._is_wideband if wideband is None else wideband:
            return self._band().loss_db(codes, self._scored)
        return carrier_loss_db(codes, self._air.matrices(self._applied_s), self._scored)

    def power_db(self) -> float:
        """Return what the latched beam receives without noise, over the band if the loss is."""
        if self._is_wideband:
            return 10 * math.log10(
                float(self._band().powers(self.weights().reshape(1, -1))[0]) + 1e-60
            )
        return 20 * math.log10(abs(np.vdot(self.weights(), self.channel)) + 1e-30)

    def _band(self) -> Band:
        return Band(self._air.matrices(self._applied_s), self._air.delay_ns, self.band_hz)

    def _lock_on(self) -> None:
        self._late_ns = self._front_end.lock_on()
        delay_ns = self._air.delay_ns + self._late_ns if self._late_ns else self._air.delay_ns
        self._pulses, self._in_window = self._window.pulses(delay_ns)
        self._waveforms = None

    def _probe_times(self, probes: int, busy_s: float | Real) -> Real:
        """Let the time of some probes pass, and return when each of them begins."""
        self._has_measured = True
        if not self.moves:
            return _AT_START
        ends_s = self._now_s + np.cumsum(np.full(probes, self._probe_s) + busy_s)
        self._now_s, self._applied_s = float(ends_s[-1]), float(ends_s[-1]) - self._probe_s
        return ends_s - self._probe_s


def _inner(weights: Complex, channel: Complex) -> Complex:
    return np.asarray(np.vecdot(weights.reshape(len(weights), -1), channel.ravel()))
