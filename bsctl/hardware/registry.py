"""Drivers, found through the entry point group `bsctl.drivers`, and the profiles that name them."""

import json
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bsctl._support.settings import Section, read_yaml
from bsctl.errors import InputError
from bsctl.hardware.devices import Array, Receiver
from bsctl.hardware.profile import DeviceSection, Profile, with_book_defaults
from bsctl.hardware.radio import Radio
from bsctl.hardware.roles import PowerMeter

GROUP = "bsctl.drivers"


@dataclass(frozen=True)
class Setup:
    """What a driver is given when it is opened or emulated.

    Attributes:
        profile: The whole bench.
        options: The profile's `options` for this device, as the driver's own `Section`.
        port: Where the device is connected, if the user said so.
        radio: Makes the simulated air, for emulators and for drivers without hardware.
        is_array: Whether this device is the bench's array.
        is_receiver: Whether it is the bench's receiver. One device may be both.
    """

    profile: Profile
    options: Any
    port: str | None
    radio: Callable[[], Radio]
    is_array: bool = True
    is_receiver: bool = True

    @property
    def name(self) -> str:
        """What to call the device at the start of a message."""
        role = "array" if self.is_array else "receiver"
        where = f" at {self.port}" if self.port else ""
        return f"The {role}{where} ({getattr(self.profile, role).driver})"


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
        is_array: Whether the device can be a bench's array.
        is_receiver: Whether it can be a bench's receiver.
        options: The schema of the profile's `options` for it.
        least_s: The time that it needs for an episode of so many probes and base matrices.
        emulate: Serves an emulator while its context lasts, which yields the emulator's port.
        faults: The faults that the emulator can inject.
        ports: Lists the ports that may hold such a device, with a description of each.
        simulated: Whether it draws on `Setup.radio` in place of hardware.
        check: Raises `ValueError` with the cause if the device cannot be what the profile says,
            as when a fixed board is given another shape. It must not touch the device.
        needs_port: Whether the device cannot be opened without a port.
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
    check: Callable[[Setup], None] | None = None
    needs_port: bool = True


@cache
def _entries(search_path: tuple[str, ...]) -> EntryPoints:
    """Scan the installed packages, which is slow, once for each value of `sys.path`."""
    return entry_points(group=GROUP)


def driver_names() -> list[str]:
    """Return the names of the drivers that are installed now."""
    _entries.cache_clear()
    return sorted(_entries(tuple(sys.path)).names)


def find_driver(name: str) -> Driver:
    """Return an installed driver, or raise `InputError` with the reason why there is none."""
    if name not in _entries(tuple(sys.path)).names and name not in (names := driver_names()):
        raise InputError(f"no driver '{name}' is installed; there are: {', '.join(names)}")
    entry = _entries(tuple(sys.path))[name]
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


def _no_radio() -> Radio:
    raise InputError("There is no simulated radio while a device is only being described.")


def setups(profile: Profile, radio: Callable[[], Radio] = _no_radio) -> list[tuple[Driver, Setup]]:
    """Return the array's driver, and then the receiver's if that is another device."""
    found = []
    for role in _roles(profile):
        driver, setup = _setup(profile, role, radio)
        if cause := _refusal(driver, setup):
            raise InputError(f"{profile.name} does not fit its {role}: {cause}.")
        found.append((driver, setup))
    return found


def _roles(profile: Profile) -> tuple[str, ...]:
    return ("array",) if profile.one_device else ("array", "receiver")


def _setup(profile: Profile, role: str, radio: Callable[[], Radio]) -> tuple[Driver, Setup]:
    section: DeviceSection = getattr(profile, role)
    driver, given = find_driver(section.driver), section.options
    if section.driver == profile.array.driver:
        given = given or profile.array.options  # a second device of one kind is like the first
    try:
        options = driver.options.model_validate_json(json.dumps(given))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".lstrip(": ")
        raise InputError(f"The options of {section.driver} cannot be used ({cause}).") from None
    return driver, Setup(
        profile=profile,
        options=options,
        port=section.port,
        radio=radio,
        is_array=role == "array",
        is_receiver=role == "receiver" or profile.one_device,
    )


def _refusal(driver: Driver, setup: Setup) -> str | None:
    """Return why the driver's device cannot be what the profile says, or None if it can."""
    try:
        if driver.check:
            driver.check(setup)
    except ValueError as error:
        return str(error).rstrip(".")
    return None


def bundled_profiles() -> dict[str, Path]:
    """Return the file of each profile that comes with bsctl, by name."""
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
    profile = replace(document, data=with_book_defaults(document.data)).parse(Profile)
    for role, section in (("array", profile.array), ("receiver", profile.receiver)):
        try:
            driver = find_driver(section.driver)
        except InputError as error:
            raise document.error((role, "driver"), str(error)) from error
        if not (driver.is_array if role == "array" else driver.is_receiver):
            raise document.error((role, "driver"), f"{section.driver} cannot be the {role}")
        if role == "array" or section.options or section.driver != profile.array.driver:
            document.parse(driver.options, (role, "options"))
    opener = find_driver(profile.receiver.driver).open
    if PowerMeter in getattr(opener, "__mro__", ()) and profile.receiver.feedback != "power":
        if "feedback" in document.data["receiver"]:
            raise document.error(("receiver", "feedback"), "a power meter's feedback is power")
        profile = profile.changed("receiver", feedback="power")
    for role in _roles(profile):
        if cause := _refusal(*_setup(profile, role, _no_radio)):
            raise document.error((role,), cause)
    return _with_absolute_files(profile, file.absolute().parent)


def _with_absolute_files(profile: Profile, folder: Path) -> Profile:
    """A file that a profile names lies relative to the profile, wherever bsctl is started."""
    for section in ("array", "simulation"):
        if table := getattr(getattr(profile, section), "steering", None):
            profile = profile.changed(section, steering=folder / table)
    if isinstance(weights := profile.array.weights, Path):
        profile = profile.changed("array", weights=folder / weights)
    if played := profile.simulation.sweeps:
        sweeps = played.model_dump() | {"file": folder / played.file}
        profile = profile.changed("simulation", sweeps=sweeps)
    return profile
