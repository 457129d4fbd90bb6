"""Checking the measurements that a user's code gives."""

import numpy as np
from numpy.typing import ArrayLike

from bsctl.errors import InputError
from bsctl.sounding.taps import Measurements, keep_taps


def checked(y: ArrayLike, probes: int, powers: bool, wants_taps: bool) -> Measurements:
    """Return `y`, (probes,) or (probes, taps), as amplitudes. With `powers` it holds |y|².

    Raises:
        InputError: If `y` has the wrong shape, or is not finite.
    """
    try:
        values = np.array(y, complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The measurements must be numbers: {error}.") from None
    if values.ndim not in (1, 2) or len(values) != probes or not values.size:
        raise InputError(
            f"Expected {probes} measurements, as ({probes},) or ({probes}, taps); "
            f"got shape {values.shape}."
        )
    if not np.vdot(values, values).real < 1e280:
        raise InputError("A measurement is NaN, infinite or absurdly large. Probe again.")
    if powers and (values.imag.any() or values.real.min() < 0):
        raise InputError("With power feedback, measurements are |y|²: real, not negative, not dB.")
    if values.ndim == 2 and not (wants_taps and values.shape[1] > 1):
        values = values.sum(axis=1)
    amplitudes = np.sqrt(values) if powers else values
    return Measurements.of_sums(amplitudes) if values.ndim == 1 else keep_taps(amplitudes)
