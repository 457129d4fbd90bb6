"""Turning the angles of a steering table into bsctl's azimuth and elevation."""

from collections.abc import Mapping

import numpy as np

from bsctl._support.types import Real


def own_angles(given: Mapping[str, Real], notes: list[str]) -> dict[str, Real]:
    """Return `azimuth_deg` and `elevation_deg`, as far as they are known.

    Args:
        given: Degrees, under the names in `steering_names.ANGLES`.
        notes: Takes a sentence for each convention that had to be assumed.
    """
    for one, other in (("azimuth", "pan"), ("elevation", "zenith")):
        if one in given and other in given:
            notes.append(f"Both {one} and {other} are given, and {other} was not used.")
            given = {name: values for name, values in given.items() if name != other}
    azimuth = given["pan"] + 90 if "pan" in given else given.get("azimuth")
    elevation = 90 - given["zenith"] if "zenith" in given else given.get("elevation")
    theta, phi = given.get("theta"), given.get("phi")
    varying = [name for name in ("theta", "phi", "angle") if name in given and _span(given[name])]
    name = "azimuth" if "azimuth" in given else ""
    if azimuth is None and theta is not None and phi is not None and "phi" in varying:
        if "theta" in varying and np.nanmin(np.abs(theta)) < 30 and np.nanmax(theta) <= 90:
            notes.append("Theta was taken from broadside, and phi from the way that columns run.")
            theta, phi = np.radians(theta), np.radians(phi)
            azimuth = np.degrees(np.arctan2(np.cos(theta), np.sin(theta) * np.cos(phi)))
            elevation = np.degrees(np.arcsin(np.sin(theta) * np.sin(phi)))
        else:
            name, azimuth = "phi", phi
    elif azimuth is None and varying:
        name, azimuth = varying[0], given[varying[0]]
    if theta is not None and elevation is None and azimuth is not None and name != "theta":
        notes.append("Theta was taken as the angle down from straight up.")
        elevation = 90 - theta
    if azimuth is not None and name:
        azimuth = _with_broadside_at_90(name, azimuth, notes)
    found = {"azimuth_deg": azimuth, "elevation_deg": elevation}
    return {name: values for name, values in found.items() if values is not None}


def _with_broadside_at_90(name: str, angles: Real, notes: list[str]) -> Real:
    """A scan from −60° to 60° would lie half behind the array, so its 0° must be broadside."""
    is_centred = (angles < 0).any() and (angles > 0).any()
    if is_centred and (name in ("theta", "angle") or not (np.abs(angles) > 90).any()):
        low, high = np.nanmin(angles), np.nanmax(angles)
        notes.append(
            f"The {name} runs from {low:g}° to {high:g}°, so 0° was taken as broadside, and it is "
            f"reported as an azimuth from {low + 90:g}° to {high + 90:g}°. If it should run the "
            "other way, change its sign. To say that this is right, name it pan."
        )
        return angles + 90
    if name != "azimuth":
        notes.append(
            f"The {name} was taken as the azimuth, with broadside at 90°. If broadside is at 0°, "
            "name it pan."
        )
    return angles


def _span(angles: Real) -> bool:
    return len(np.unique(angles[~np.isnan(angles)])) > 1
