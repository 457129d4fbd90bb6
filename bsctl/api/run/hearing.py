"""Telling a run that aligned on a signal from one that aligned on noise."""

from contextlib import suppress

import numpy as np

from bsctl.control.episode import Episode
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.bench import Bench
from bsctl.procedures.book import find_contrast
from bsctl.procedures.checks import codes_matter
from bsctl.procedures.meter import Meter

# Noise alone puts a beam 30 times above the mean of 8 probes in 4 episodes of a million.
_CLEAR, _FEWEST_PROBES = 30, 8
_FEWEST_SIMULATED = 5  # episodes; a simulated site has users who are too weak to hear


class NoSignalError(DeviceError):
    """A whole run has heard nothing but noise."""


class SignalWatch:
    """Watches a run's episodes for a beam that stands clear of the noise."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._noise = bench, bench.noise_variance()
        self._has_heard, self._completed = False, 0
        self._last: Episode | None = None

    def add(self, episode: Episode) -> None:
        if self._has_heard or episode.alignment is None:
            return
        self._last, self._completed = episode, self._completed + 1
        sums = [value for _, readings in episode.exchanges for value in readings.measurements.sums]
        if self._bench.profile.array.beams:  # its best beam may be only a few dB over the others
            self._has_heard = bool(np.abs(sums).max() ** 2 > 2 * np.median(np.abs(sums)) ** 2)
            return
        # Where the noise is not known, the probes' power is an upper limit for it.
        noise = self._noise or (len(sums) >= _FEWEST_PROBES and np.mean(np.abs(sums[:-1]) ** 2))
        power = 10 ** (episode.alignment.outcome.power_db / 10)
        self._has_heard = bool(noise and power > _CLEAR * noise)

    def require_a_signal(self) -> None:
        """Raise `NoSignalError` if no episode has shown a signal, and a test shows none either.

        A small or uncalibrated array forms no clear beam, so its episodes alone cannot tell.
        """
        bench, last = self._bench, self._last
        if self._has_heard or not (last and last.alignment):
            return
        if bench.simulated and self._completed < _FEWEST_SIMULATED:
            return
        beam, rng = last.alignment.decision.beam.codes, np.random.default_rng(0)
        with suppress(EpisodeError):  # without the test there is no verdict
            meter, beams = Meter(bench, last.number), bench.profile.array.beams
            if not (
                find_contrast(meter, beams, rng).is_clear
                if beams
                else codes_matter(meter, beam, rng)
            ):
                raise NoSignalError(
                    "This run never heard a signal, so its beams and directions mean nothing, and "
                    "it saves no site. No pattern of the array changes what the receiver measures."
                    "\nCheck the transmitter, the cables and the frequency, then run: bsctl check"
                )
