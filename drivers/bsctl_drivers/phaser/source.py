"""Finding and following the kit's free-running source, and measuring its amplitude.

The board's oscillator lies above the carrier. So a source at f appears in the Pluto's capture at
oscillator − f − intermediate frequency, and a higher source appears lower.
"""

import logging

import numpy as np

from bsctl import EpisodeError
from bsctl.arrays import Complex, Real
from bsctl_drivers.phaser.board import BITS, Board
from bsctl_drivers.pluto.transceiver import Transceiver

log = logging.getLogger(__name__)

RATE_HZ, SAMPLES = 30e6, 1024
_SEARCH_STEP_HZ, _SEARCH_REACH_HZ = 7e6, 8e6  # A tone that one step hides at DC, the next hears.
_FEWEST_STEPS = 9
_TONE_HZ = -2.5e6  # where the tone is kept, clear of the Pluto's DC offset
_FOLLOW_HZ = 1e6  # how far it may move between two captures
_CLEAR = 20  # times the median power; noise alone gets there in under one bin of 10¹²
_PADDING = 8  # with a Hann window, a tone between two bins then reads at most 0.03 dB low
_WINDOW = np.hanning(SAMPLES) / np.hanning(SAMPLES).sum()
_BINS_HZ = np.fft.fftfreq(_PADDING * SAMPLES, 1 / RATE_HZ)
_HALF_TURN = 2 ** (BITS - 1)

# The two halves hold a Golay pair, so their powers add up to the same in every direction.
_ALL_ROUND = np.array([0, 0, 0, _HALF_TURN, 0, 0, _HALF_TURN, 0], np.uint8)


class Source:
    """The source as the Phaser hears it. `frequency_hz` is None while it is not found."""

    def __init__(
        self, board: Board, radio: Transceiver, if_hz: float, band_hz: tuple[float, float]
    ) -> None:
        self._board, self._radio, self._if_hz, self._band_hz = board, radio, if_hz, band_hz
        self.frequency_hz: float | None = None

    def find(self) -> float:
        """Search the band, and return the frequency of the strongest tone in it."""
        low, high = self._band_hz
        count = max(int((high - low) / _SEARCH_STEP_HZ) + 2, _FEWEST_STEPS)
        centres_hz = (low + high) / 2 + (np.arange(count) - (count - 1) / 2) * _SEARCH_STEP_HZ
        heard_hz = centres_hz[:, None] - _BINS_HZ[::_PADDING]
        beam, powers = self._board.codes, []
        try:
            self._board.apply(_ALL_ROUND)
            for centre_hz in centres_hz:
                self._board.tune(centre_hz + self._if_hz)
                powers.append(_power(self._spectra(padding=1)))
        finally:
            self._board.apply(beam)
        # The Pluto's own spurs stay in their bins while the oscillator moves; a source does not.
        usual = np.maximum(np.median(powers, axis=0), np.median(powers))
        usable = (np.abs(_BINS_HZ[::_PADDING]) < _SEARCH_REACH_HZ) & (low <= heard_hz)
        clarity = np.where(usable & (heard_hz <= high), np.array(powers) / (usual + 1e-30), 0)
        if clarity.max() < _CLEAR:
            raise EpisodeError(
                f"{self._board.name} hears no source from {low / 1e9:g} to {high / 1e9:g} GHz. "
                "Switch the source on and aim it at the array, or raise rx_gain_db."
            )
        self.frequency_hz = float(heard_hz.flat[clarity.argmax()])
        log.info("The Phaser's source is at %.4f GHz.", self.frequency_hz / 1e9)
        return self.frequency_hz

    def amplitude(self) -> float:
        """Return the amplitude of the tone under the latched beam, with both halves added."""
        if self.frequency_hz is None:  # The source may be on, and the kit changed by someone else.
            self._radio.set_up_again()
            self._board.set_up_again()
        frequency_hz = self.frequency_hz or self.find()
        wanted_hz = frequency_hz + self._if_hz + _TONE_HZ
        if abs(self._board.oscillator_hz - wanted_hz) > _FOLLOW_HZ / 2:
            self._board.tune(wanted_hz)
        spectra = self._spectra(_PADDING)
        tone = self._follow(spectra, frequency_hz)
        if tone is None:
            tone = self._confirm(frequency_hz)
        return float(abs(spectra[:, tone].sum()))

    def _confirm(self, frequency_hz: float) -> int:
        """Tell a null of the beam from a source that has gone. Return the tone's bin."""
        beam = self._board.codes
        try:
            self._board.apply(_ALL_ROUND)
            tone = self._follow(self._spectra(_PADDING), frequency_hz)
        finally:
            self._board.apply(beam)
        if tone is None:
            self.frequency_hz = None
            raise EpisodeError(
                f"{self._board.name} has lost its source at {frequency_hz / 1e9:.4f} GHz, "
                "and will search for it again."
            )
        return tone

    def _follow(self, spectra: Complex, frequency_hz: float) -> int | None:
        """Return the bin of a clear tone near `frequency_hz`, and note its frequency."""
        heard_hz = self._board.oscillator_hz - self._if_hz - _BINS_HZ
        near = np.flatnonzero(np.abs(heard_hz - frequency_hz) < _FOLLOW_HZ)
        power = _power(spectra[:, near])
        peak = int(power.argmax())
        # A peak near the edge may be a side lobe of a tone outside, and would read far too low.
        is_inside = 2 * _PADDING <= peak < len(near) - 2 * _PADDING
        if not (is_inside and power[peak] > _CLEAR * np.median(power)):
            return None
        self.frequency_hz = float(heard_hz[near[peak]])
        return int(near[peak])

    def _spectra(self, padding: int) -> Complex:
        capture = self._radio.capture()
        centred = capture - capture.mean(axis=1, keepdims=True)
        return np.fft.fft(centred * _WINDOW, padding * SAMPLES)


def _power(spectra: Complex) -> Real:
    return np.asarray((np.abs(spectra) ** 2).sum(axis=0))
