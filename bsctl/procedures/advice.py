"""What to tell the user about each mistake that a check has found."""

from typing import get_args

from bsctl.hardware.profile import Profile
from bsctl.models.values import Feedback
from bsctl.procedures.checks import Sign

NO_SIGNAL = (
    "No steady signal arrives. Check that the transmitter is on, the cables, the receiver's "
    "frequency and gain, and that the receiver is in view of the array."
)
BEAMS_ALIKE = (
    "All beams read alike. Check that the transmitter is on and in view, the receiver's frequency, "
    "that it reads dBm and not watts, and that the command really selects a beam."
)
STALE_READINGS = (
    "A pattern measures differently when another one comes before it. Switch off the receiver's "
    "averaging, raise settle_us under array, and keep the bench still."
)


def about_feedback(profile: Profile, supported: Feedback) -> str | None:
    """Return what to change if the profile counts on more than the bench supports."""
    order, claimed = get_args(Feedback), profile.receiver.feedback
    if order.index(supported) <= order.index(claimed):
        return None
    complement = ", and remove complement under array" if profile.array.complement else ""
    return (
        f"{profile.name} has feedback: {claimed}, which needs a receiver that keeps phase, and "
        f"this one loses it. Change it to {supported}{complement}; or lock the oscillators."
    )


def about_sign(profile: Profile, sign: Sign | None) -> str | None:
    """Return the key that mends a wrong sign."""
    other = "advance" if profile.array.phase_sign == "delay" else "delay"
    conjugate = f"conjugate: {str(not profile.receiver.conjugate).lower()} under receiver"
    if sign == "conjugated":
        return (
            "The phase sign is reversed: the receiver conjugates its readings, so beams would "
            f"miss. Set {conjugate}."
        )
    if sign == "reversed":
        return (
            "The phase sign is reversed, so beams would miss. "
            f"Set phase_sign: {other} under array.\nIf it is the receiver that inverts phases, as "
            f"it does behind an oscillator above the carrier, set {conjugate} instead."
        )
    return None


def about_silence(parts: list[str]) -> str | None:
    """Return what to look at when `parts` of the array change no reading."""
    if parts == ["all"]:
        return (
            "A signal arrives, but the array's codes do not change it. Check that the array has "
            "power, and that the signal passes through it and not around it."
        )
    if parts:
        return (
            f"Half of the array seems dead: {' and '.join(parts)} do not change the signal. "
            "Check that half's supply and cable, and the profile's shape and wiring."
        )
    return None
