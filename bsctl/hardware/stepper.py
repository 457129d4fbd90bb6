"""Running rounds on any array and receiver, by sending one matrix for each probe."""

import time
from typing import cast

import numpy as np

from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.devices import Array, Device, Receiver, Sequencer, TapReceiver, Watchdog
from bsctl.hardware.profile import Profile
from bsctl.hardware.roles import BeamBook, PowerNumbers, check_roles
from bsctl.sounding.taps import Measurements


class Stepper:
    """Does for a device whatever it cannot do itself.

    A plain `Sequencer` still runs a whole codebook by itself. Every other probe is latched, given
    time to settle, and measured.
    """

    def __init__(self, profile: Profile, array: Array, receiver: Receiver) -> None:
        self._array, self._receiver = array, receiver
        check_roles(profile, array, receiver)
        self._wire_order = slice(None) if profile.array.beams else profile.array.wire_order
        self._numbers = PowerNumbers(profile) if profile.receiver.feedback == "power" else None
        one_device = array is cast(Device, receiver)
        # A device that is its own receiver waits for its own elements.
        waits_itself = one_device and not isinstance(array, BeamBook)
        self._settle_s = 0 if waits_itself else profile.array.settle_us / 1e6
        self._sequencer = array if one_device and isinstance(array, Sequencer) else None
        self._tap_receiver = receiver if isinstance(receiver, TapReceiver) else None
        self._watched = array if not one_device and isinstance(array, Watchdog) else None
        self._codebook: Codebook | None = None

    def tap_count(self) -> int | None:
        """Return how many taps the receiver resolves by itself, or None if it does not say."""
        return self._tap_receiver.tap_count() if self._tap_receiver else None

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        if self._sequencer and not self._sequencer.load(codebook, budget_s):
            return False
        self._codebook = codebook
        return True

    def run_round(self, episode: int, asked: Round, taps: bool) -> Complex | Measurements:
        """Return what `RoundSequencer.run_round` would."""
        resolver = self._tap_receiver if taps and self.tap_count() else None
        readings: list[complex | Complex] = []
        matrices = [beam.codes for beam in asked.beams]
        if asked.part:
            if self._codebook is None:
                raise DeviceError("No codebook has been loaded.")
            if self._sequencer and not resolver and len(asked.part) == len(self._codebook):
                whole = self._sequencer.probe(episode)
                if not matrices:
                    if self._numbers:
                        self._numbers.check(whole)
                    return whole
                readings = list(whole)
            else:
                matrices = [*self._codebook.codes[asked.part.start : asked.part.stop], *matrices]
        if not (asked.number or readings):
            self._receiver.start_episode(episode)
        for codes in matrices:
            self.latch(codes)
            readings.append(resolver.measure_taps() if resolver else self._receiver.measure())
            if self._watched:
                self._watched.keep_alive()  # raises if the array let go during a slow measurement
        try:
            values = np.array(readings, complex)
        except (TypeError, ValueError) as error:
            raise EpisodeError(f"The receiver's measurements cannot be used: {error}.") from None
        if self._numbers:
            self._numbers.check(readings)
        if resolver and values.ndim == 2:
            return Measurements(values, np.arange(values.shape[1]), values.shape[1])
        return values

    def latch(self, codes: PhaseCodes) -> None:
        """Set the array to `codes` (rows, columns), and wait until it has settled."""
        self._array.apply(codes.ravel()[self._wire_order])
        if self._settle_s:
            time.sleep(self._settle_s)
