"""From options to channels, emulators and an open bench."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bsctl.api.connect import check_ports, connected, emulation_of, is_simulated
from bsctl.channels.matrices import Channels
from bsctl.channels.readers.table import MissingCarrierError
from bsctl.channels.source import Source
from bsctl.cli.terminal import say
from bsctl.hardware.profile import Profile

__all__ = ["check_ports", "connected", "emulation_of", "is_simulated", "load_channels", "source_of"]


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
