"""Turning the element gains that an aligner has learned into a calibration."""

from bsctl.aligner import Aligner
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.procedures.calibration import Calibration, calibration_of_gains


def learned_calibration(
    aligner: Aligner, profile: Profile, identity: str, simulated: bool
) -> Calibration:
    """Return what `aligner` has learned about the elements of the array with this `identity`.

    Raises:
        InputError: If it has learned no gains, or they do not explain its measurements.
    """
    status = aligner.engine.method.array_status()
    if status and status.warning:
        raise InputError(f"The learned gains cannot be trusted. {status.warning}")
    if status and status.model in ("steering table", "learned"):
        raise InputError(
            f"A calibration describes a grid of elements, and the array model is '{status.model}'. "
            "To keep what was learned, save the site."
        )
    if status is None or status.elements is None:
        raise InputError(
            f"No element gains have been learned in {aligner.engine.episodes:,} episodes. A good "
            "array needs none. For another, run more episodes of adaptive, or use: bsctl calibrate"
        )
    return calibration_of_gains(status.elements, status.dead, profile, identity, simulated)
