"""Drivers, found through the entry point group `bsctl.drivers`, and the profiles that name them."""

import json
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from bsctl._support.settings import Section, read_yaml
from bsctl.errors import InputError
from bsctl.hardware.devices import Array, Receiver
from bsctl.hardware.profile import DeviceSection, Profile

if TYPE_CHECKING:
    from bsctl.simulation.radio import Radio

GROUP = "bsctl.drivers"


@dataclass(frozen=True)
class Setup:
    """What a driver is given. `radio` makes the simulated air, for drivers without hardware."""

    profile: Profile
    options: Any
    port: str | None
    radio: Callable[[], "Radio"]


@dataclass(frozen=True)
class Emulation:
    """How to emulate. A fault has a `chance` on each frame, or strikes `every` so many episodes."""

    use_socket: bool = False
    chance: Mapping[str, float] = field(default_factory=dict)
    every: Mapping[str, int] = field(default_factory=dict)
    log: Path | None = None
    seed: int = 0


@dataclass(frozen=True)
class Driver:
    """The object that an entry point names.

    Attributes:
        open: Connects to the device.
        options: The schema of the profile's `options` for it.
        least_s: The time that it needs for an episode of so many probes and base matrices.
        emulate: Serves an emulator while its context lasts, which yields the emulator's port.
        faults: The faults that the emulator can inject.
        ports: Lists the ports that may hold such a device, with a description of each.
        simulated: Whether it draws on `Setup.radio` in place of hardware.
    """

    open: Callable[[Setup], Array | Receiver]
    is_array: bool = True
    is_receiver: bool = False
    options: type[Section] = Section
    least_s: Callable[[Setup, int, int], float] | None = None
    emulate: Callable[[Setup, Emulation], AbstractContextManager[str]] | None = None
    faults: tuple[str, ...] = ()
    ports: Callable[[], Mapping[str, str]] | None = None
    simulated: bool = False


def driver_names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def find_driver(name: str) -> Driver:
    if name not in driver_names():
        raise InputError(f"no driver '{name}' is installed; there are: {', '.join(driver_names())}")
    entry = entry_points(group=GROUP)[name]
    try:
        driver = entry.load()
    except Exception as error:  # a plug-in may fail in any way, and must not take bsctl with it
        package = entry.dist.name if entry.dist else entry.module
        raise InputError(
            f"the driver '{name}' does not load ({error}); reinstall {package}"
        ) from error
    if not isinstance(driver, Driver):
        raise InputError(f"the entry point '{name}' must name a bsctl.hardware.Driver")
    return driver


def _no_radio() -> "Radio":
    raise InputError("There is no simulated radio while a device is only being described.")


def setups(
    profile: Profile, radio: Callable[[], "Radio"] = _no_radio
) -> list[tuple[Driver, Setup]]:
    """Return the array's driver, and then the receiver's if that is another device."""
    sections: list[DeviceSection] = [profile.array, profile.receiver]
    found = []
    for section in sections[: 1 if profile.one_device else 2]:
        driver = find_driver(section.driver)
        try:
            options = driver.options.model_validate_json(json.dumps(section.options))
        except ValidationError as error:
            raise InputError(f"The options of {section.driver} cannot be used: {error}") from None
        found.append((driver, Setup(profile, options, section.port, radio)))
    return found


def bundled_profiles() -> dict[str, Path]:
    found = [Path(str(file)) for file in files("bsctl_profiles").iterdir()]
    return {file.stem: file for file in sorted(found) if file.suffix == ".yaml"}


def load_profile(name: str | Path) -> Profile:
    """Return a bundled profile or the one in a file, checked against its drivers."""
    bundled = bundled_profiles()
    file = bundled.get(str(name), Path(name))
    if not file.suffix and not file.exists():
        raise InputError(
            f"There is no profile '{name}'. Give a file, or one of: {', '.join(bundled)}."
        )
    document = read_yaml(file)
    if isinstance(version := document.data.get("version"), int) and version > 1:
        raise document.error(("version",), f"{version} is newer than this bsctl reads; upgrade it")
    profile = document.parse(Profile)
    for role, section in (("array", profile.array), ("receiver", profile.receiver)):
        try:
            driver = find_driver(section.driver)
        except InputError as error:
            raise document.error((role, "driver"), str(error)) from error
        if not (driver.is_array if role == "array" else driver.is_receiver):
            raise document.error((role, "driver"), f"{section.driver} cannot be the {role}")
        if role == "array" or not profile.one_device:
            document.parse(driver.options, (role, "options"))
    return profile
