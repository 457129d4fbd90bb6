"""Two simpler roles for a driver: a radio with stored beams, and a receiver that reads dBm."""

import math
from abc import abstractmethod
from numbers import Real

import numpy as np

from bsctl._support.types import PhaseCodes
from bsctl.codebook.stored import index_of, stored_beam
from bsctl.errors import DeviceError, EpisodeError, InputError
from bsctl.hardware.devices import Array, Receiver
from bsctl.hardware.profile import Profile

_HIGHEST_DBM = 200
_ENOUGH_TO_TELL = 8  # complex readings in a row without any imaginary part


class BeamBook(Array):
    """A radio that selects one of its stored beams. Its profile gives their number as `beams`.

    Override `close` if the radio has a safe state, or a connection to let go.
    """

    @abstractmethod
    def select(self, index: int) -> None:
        """Switch to the beam `index`, counted from 0, and return once it is in effect."""

    def selected(self) -> int | None:
        """Return the beam that is in effect, or None if the device cannot tell."""
        return None

    def close(self) -> None:
        return

    def apply(self, codes: PhaseCodes) -> None:
        self.select(index_of(codes))

    def read_back(self) -> PhaseCodes | None:
        index = self.selected()
        return None if index is None else stored_beam(int(index) % 2**16).codes.ravel()


class PowerMeter(Receiver):
    """A receiver that reads only a power. Its feedback is `power`, and it serves any array.

    Override `close` if the meter has a connection to let go.
    """

    @abstractmethod
    def power_dbm(self) -> float:
        """Return a reading that began after this call, in dBm. A lost packet may read −inf."""

    def close(self) -> None:
        return

    def measure(self) -> complex:
        reading = self.power_dbm()
        if not (isinstance(reading, Real) and reading < _HIGHEST_DBM):
            raise EpisodeError(
                f"{type(self).__name__}.power_dbm() returned {reading!r:.40}, which is no power "
                "in dBm."
            )
        return math.pow(10, reading / 20)


def check_roles(profile: Profile, array: Array, receiver: Receiver | None = None) -> None:
    """Refuse devices whose roles are not those that the profile describes."""
    driver = profile.array.driver
    if isinstance(array, BeamBook) and not profile.array.beams:
        raise InputError(
            f"The driver {driver} selects stored beams. In {profile.name}, give their number as "
            "beams under array, in the place of shape and bits."
        )
    if profile.array.beams and not isinstance(array, BeamBook):
        raise InputError(
            f"{profile.name} has stored beams, but the driver {driver} sets each element. Give "
            "shape and bits in the place of beams, or use a bsctl.hardware.BeamBook."
        )
    if isinstance(receiver, PowerMeter) and profile.receiver.feedback != "power":
        raise InputError(
            f"The receiver {profile.receiver.driver} is a power meter, which gives no phase. "
            f"Set feedback: power under receiver in {profile.name}."
        )


class PowerNumbers:
    """Watches a receiver with power feedback for readings that must be in dBm.

    The magnitude of such a reading is largest in a null, so every beam would be the worst one.
    """

    def __init__(self, profile: Profile) -> None:
        self._driver, self._real_readings, self._has_phase = profile.receiver.driver, 0, False

    def check(self, readings: object) -> None:
        if self._has_phase or (values := np.asarray(readings)).ndim != 1:
            return
        if values.dtype.kind not in "iufc":
            return
        self._has_phase = bool(values.imag.any())
        self._real_readings += len(values)
        is_real = values.dtype.kind != "c" or self._real_readings >= _ENOUGH_TO_TELL
        if is_real and not self._has_phase and (values.real < 0).any():
            raise DeviceError(
                f"The receiver {self._driver} returned {values.real.min():g}, but with power "
                "feedback measure() must return an amplitude, which is never negative.\n"
                "If that is in dBm, subclass bsctl.hardware.PowerMeter and return it from "
                "power_dbm(), or return 10 ** (dbm / 20)."
            )
