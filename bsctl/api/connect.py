"""From a profile and options to an open bench: real, emulated or simulated."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import cast

from bsctl.channels.matrices import Channels
from bsctl.channels.source import Source
from bsctl.errors import InputError
from bsctl.hardware.bench import Bench, open_bench
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import Emulation, find_driver, load_profile, setups
from bsctl.procedures.wavefronts import Place
from bsctl.simulation import users
from bsctl.simulation.book import PlayedSweeps, radio_for, sweeps_of
from bsctl.simulation.emulation import emulated
from bsctl.simulation.radio import Radio

REHEARSAL_PLACE = Place(azimuth_deg=70)  # off broadside, where a mirrored axis would show

_log = logging.getLogger(__name__)
# Other URLs do more than connect: pyserial's spy:// writes to any file. VISA puts ASRL in front.
_HARMLESS_URL = re.compile(r"(ASRL)?(socket|rfc2217)://", re.IGNORECASE)
_FAULT = re.compile(r"(\w+)(?:=(0?\.\d+|[01](?:\.0*)?|\de-\d)|@([1-9]\d{0,8}))")


def is_simulated(profile: Profile, emulate: bool) -> bool:
    """Return whether the bench will be a rehearsal, as far as the options tell."""
    return emulate or find_driver(profile.array.driver).simulated


def emulation_of(faults: Sequence[str], seed: int) -> Emulation:
    """Read faults that are written as KIND=CHANCE or KIND@EPISODES."""
    chance, every = {}, {}
    for text in faults:
        if not (match := _FAULT.fullmatch(text)):
            raise InputError(f"--fault {text}: write KIND=CHANCE, from 0 to 1, or KIND@EPISODES.")
        if match[2]:
            chance[match[1]] = float(match[2])
        else:
            every[match[1]] = int(match[3])
    return Emulation(chance=chance, every=every, seed=seed)


def check_ports(
    profile: Profile, emulate: bool, *ports: str | None, is_stored: bool = True
) -> None:
    """Refuse the array's and the receiver's port where they could have no effect.

    If the profile `is_stored` in a file or a record, also refuse an unusual URL in it.
    """
    if any(ports) and emulate:
        raise InputError("--emulate makes its own ports. Leave out either it or the port.")
    sections = {"--port": profile.array, "--receiver-port": profile.receiver}
    for (flag, section), port in zip(sections.items(), ports, strict=False):
        if port and find_driver(section.driver).simulated:
            raise InputError(
                f"{profile.name} is simulated and has no port. Name the device with --profile."
            )
        stored = section.port if is_stored and not (port or emulate) else None
        if stored and "://" in stored and not _HARMLESS_URL.match(stored):
            raise InputError(
                f"The profile {profile.name} has the port {stored!r}. From a file or a record, "
                "bsctl takes no URL but socket:// and rfc2217://, because others can write files.\n"
                f"If you trust this one, give it with {flag}."
            )


def profile_on_ports(
    profile: str | Path | Profile,
    emulate: bool,
    port: str | None,
    receiver_port: str | None,
    receiver_at: users.Place | None = None,
    move_to: users.Place | None = None,
) -> Profile:
    """Return a profile, loaded if need be, with these ports and this simulated receiver in it."""
    if not isinstance(profile, str | Path | Profile):
        raise InputError(f"A profile is given by its name or its file; got {profile!r}.")
    loaded = profile if isinstance(profile, Profile) else load_profile(profile)
    check_ports(loaded, emulate, port, receiver_port, is_stored=loaded is not profile)
    if receiver_at and not is_simulated(loaded, emulate):
        _log.warning("%s is a real bench, so --receiver-at has no effect.", loaded.name)
    return users.with_receiver(loaded.with_ports((port, receiver_port)), receiver_at, move_to)


def with_one_receiver(profile: Profile, place: Place = REHEARSAL_PLACE) -> Profile:
    """Return `profile` with a simulated receiver at `place`, unless it has users of its own."""
    if profile.simulation.receiver or profile.simulation.steering:
        return profile
    is_near = place.distance_m is not None and place.distance_m < 1e6
    receiver = asdict(place) | {"distance_m": place.distance_m if is_near else None}
    return profile.changed("simulation", receiver=receiver)


@contextmanager
def reachable(
    profile: Profile,
    source: Source | None,
    seed: int = 0,
    emulate: bool = False,
    faults: Sequence[str] = (),
    channels: Channels | None = None,
) -> Iterator[Callable[[], AbstractContextManager[Bench]]]:
    """Start the emulators if asked to, and yield a function that opens the bench.

    A profile whose drivers do not all have an emulator is rehearsed on the simulator instead.
    """
    site = source or Source()
    with ExitStack() as stack:
        if emulate and all(driver.emulate for driver, _ in setups(profile)):
            profile = profile.changed("receiver", conjugate=False)  # no emulator needs that mended
            profile = stack.enter_context(emulated(profile, site, emulation_of(faults, seed)))
        elif emulate:
            if faults:
                raise InputError(f"{profile.name} has no emulator to inject faults. Omit --fault.")
            if not is_simulated(profile, emulate=False):
                _log.warning(
                    "A driver of %s has no emulator, so the simulator takes the devices' place. "
                    "That rehearses the profile, but not the driver.",
                    profile.name,
                )
            profile = profile.on_simulator()

        @cache
        def radio() -> Radio:
            if played := profile.simulation.sweeps:
                return cast(Radio, PlayedSweeps(sweeps_of(profile), played.shuffle))
            return radio_for(profile, channels or users.site_for(site, profile), seed)

        yield lambda: open_bench(profile, radio, emulate)


@contextmanager
def connected(
    profile: Profile,
    source: Source | None,
    seed: int = 0,
    emulate: bool = False,
    faults: Sequence[str] = (),
    channels: Channels | None = None,
) -> Iterator[Bench]:
    """Yield the profile's bench. However the context ends, the devices are left safe.

    `source` and `seed` are for a simulation or an emulator; no source means the bundled street.
    `channels` saves loading the source again.
    """
    with reachable(profile, source, seed, emulate, faults, channels) as connect, connect() as bench:
        yield bench
