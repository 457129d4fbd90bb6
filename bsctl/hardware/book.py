"""The weights of a profile's stored beams, and what a radio with such beams cannot do."""

from bsctl._support.types import Complex
from bsctl.antenna.steering_files import read_steering
from bsctl.codebook.stored import grid_weights
from bsctl.errors import InputError
from bsctl.hardware.profile import ArraySection, Profile


def book_weights(array: ArraySection) -> Complex:
    """Return the weights (beams, rows, columns) in the profile's file, or else an even grid."""
    if array.weights is None or array.weights == "grid":
        return grid_weights(array.shape, array.beams or 1)
    weights = read_steering(array.weights, array.shape, carrier_hz=array.carrier_hz).responses
    if len(weights) != array.beams:
        raise InputError(
            f"{array.weights} holds the weights of {len(weights):,} beams, but the profile has "
            f"beams: {array.beams}. Correct one of them."
        )
    return weights


def needs_elements(profile: Profile, thing: str, instead: str) -> InputError:
    """Return the error for a `thing` that a beam book cannot do."""
    return InputError(
        f"{thing} needs an array whose elements can be set one by one, and {profile.name} can only "
        f"select one of its {profile.array.beams:,} stored beams.\n{instead}"
    )
