"""Listing and validating profiles and drivers."""

from pathlib import Path

from bsctl._support.text import open_text
from bsctl.antenna.steering_files import read_steering
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import bundled_profiles, driver_names, find_driver, load_profile


def valid_profiles(names: list[str] | None) -> dict[str, Profile]:
    """Return the named profiles, or all bundled ones, having read the tables that they name."""
    found = {name: load_profile(name) for name in names or bundled_profiles()}
    for profile in found.values():
        for table in {profile.array.steering, profile.simulation.steering}:
            if table:
                read_steering(table, profile.array.shape, carrier_hz=profile.array.carrier_hz)
    return found


def profile_text(name: str) -> str:
    """Return a profile as it was written, with its comments."""
    with open_text(bundled_profiles().get(name, Path(name))) as text:
        return text.read()


def driver_roles() -> dict[str, str]:
    """Return what each installed driver can be, or why it does not load."""
    roles = {}
    for name in driver_names():
        try:
            driver = find_driver(name)
        except InputError as error:
            roles[name] = f"nothing: {error}"
        else:
            can_be = ["array"] * driver.is_array + ["receiver"] * driver.is_receiver
            roles[name] = " and ".join(can_be)
    return roles
