"""From options to channels, emulators and an open bench."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from bsctl.channels.matrices import Channels
from bsctl.channels.readers.table import MissingCarrierError
from bsctl.channels.source import Source
from bsctl.cli.terminal import say
from bsctl.errors import InputError
from bsctl.hardware.bench import Bench, open_bench
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import Emulation, find_driver
from bsctl.simulation.emulation import emulated
from bsctl.simulation.radio import Radio

_FAULT = re.compile(r"(\w+)(?:=(0?\.\d+|[01](?:\.0*)?|\de-\d)|@([1-9]\d{0,8}))")


def source_of(
    files: Sequence[Path] | None,
    transmitter: int | None,
    carrier_hz: float | None,
    bearing: float,
    tilt: float,
    shuffle: int | None = None,
) -> Source:
    absolute = tuple(file.absolute() for file in files or ())
    return Source(absolute, transmitter, carrier_hz, bearing, tilt, shuffle)


def load_channels(source: Source, profile: Profile) -> tuple[Source, Channels]:
    """Return the source with its carrier settled, and its channels. Say what was left out."""
    try:
        channels = source.load(profile.array.geometry)
    except MissingCarrierError:
        source = replace(source, carrier_hz=profile.array.carrier_hz)
        channels = source.load(profile.array.geometry)
        gigahertz = profile.array.carrier_hz / 1e9
        say(f"The file states no carrier, so the profile's {gigahertz:g} GHz is used.")
    if source.files and (channels.empty or channels.behind):
        say(
            f"Using {len(channels):,} channels; {channels.empty:,} receivers have no path, and "
            f"{channels.behind:,} none in front of the array. See: bsctl channels info"
        )
    if channels.warning:
        say(channels.warning)
    return source, channels


def is_simulated(profile: Profile, emulate: bool) -> bool:
    return emulate or find_driver(profile.array.driver).simulated


def emulation_of(faults: Sequence[str], seed: int) -> Emulation:
    chance, every = {}, {}
    for text in faults:
        if not (match := _FAULT.fullmatch(text)):
            raise InputError(f"--fault {text}: write KIND=CHANCE, from 0 to 1, or KIND@EPISODES.")
        if match[2]:
            chance[match[1]] = float(match[2])
        else:
            every[match[1]] = int(match[3])
    return Emulation(chance=chance, every=every, seed=seed)


def check_ports(profile: Profile, emulate: bool, *ports: str | None) -> None:
    if any(ports) and emulate:
        raise InputError("--emulate makes its own ports. Leave out either it or the port.")
    if ports[0] and is_simulated(profile, emulate):
        raise InputError(
            f"{profile.name} is simulated and has no port. Name the device with --profile."
        )


@contextmanager
def connected(
    profile: Profile,
    source: Source | None,
    seed: int = 0,
    emulate: bool = False,
    faults: Sequence[str] = (),
    channels: Channels | None = None,
) -> Iterator[Bench]:
    site = source or Source()

    def radio() -> Radio:
        return Radio(profile, channels or site.load(profile.array.geometry), seed)

    with ExitStack() as stack:
        if emulate:
            profile = stack.enter_context(emulated(profile, site, emulation_of(faults, seed)))
        yield stack.enter_context(open_bench(profile, radio))
