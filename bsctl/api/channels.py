"""Loading a site's channels for a profile's array, and saying what a user should know of them."""

import logging
import math
from dataclasses import replace

from bsctl.channels import advice
from bsctl.channels.matrices import Channels, PathChannels
from bsctl.channels.origin import counted, gigahertz, notes_of
from bsctl.channels.source import Source
from bsctl.hardware.profile import Profile

log = logging.getLogger(__name__)

_SAME_BAND = 0.05  # carriers this close are channels of one band, which one array serves


def load_channels(source: Source, profile: Profile) -> tuple[Source, Channels]:
    """Read a site for the profile's array, and log what was taken, assumed and dropped.

    Returns:
        The source as a record should keep it, with "auto" replaced by the bearing that was chosen
        and with the carrier that was assumed; and the channels.

    Raises:
        InputError: A file cannot be read, or no path lies in front of the array.
    """
    channels = source.load(profile.array.geometry, profile.array.carrier_hz)
    notes = _reading_notes(source, channels, profile) if source.files else []
    assumed = [o.assumed_carrier_hz for o in channels.origins if o.assumed_carrier_hz]
    if assumed and source.carrier_hz is None:
        source = replace(source, carrier_hz=assumed[0])
        notes.append(
            f"The file states no carrier, so the profile's {gigahertz(assumed[0])} is used. "
            "If it was traced at another, add --carrier-hz."
        )
    if source.bearing_deg == "auto":
        bearing = channels.bearing_deg if isinstance(channels, PathChannels) else 90
        source = replace(source, bearing_deg=bearing)
        if isinstance(channels, PathChannels) and not source.direction_deg:
            notes.append(f"The array faces a bearing of {bearing:g}°, where most power leaves.")
    for note in notes:
        log.warning("%s", note)
    return source, channels


def site_advice(
    source: Source, channels: Channels, snr_db: float, episodes: int | None = None
) -> list[str]:
    """Return what makes a result on this site misleading, each with the option that helps.

    Args:
        source: The source that `load_channels` returned.
        channels: The channels that it returned.
        snr_db: The SNR of the simulation.
        episodes: The length of the run. By default it has one episode for each channel.
    """
    if source.direction_deg:
        return []
    found = []
    if isinstance(channels, PathChannels):
        found.append(advice.about_bearing(channels.paths, channels.bearing_deg, channels.tilt_deg))
    if source.files:
        found.append(advice.about_noise(channels, snr_db))
        found.append(advice.about_order(channels) if source.shuffle is None else None)
        found.append(advice.about_count(channels, episodes or len(channels)))
    return [sentence for sentence in found if sentence]


def carrier_note(stated_hz: float, option_hz: float | None, profile: Profile | None) -> str | None:
    """Return a note if a file's carrier differs from `--carrier-hz` or from the profile's."""
    unlike, effects = [], []
    if option_hz and not math.isclose(stated_hz, option_hz, rel_tol=1e-9):
        unlike.append(f"--carrier-hz ({gigahertz(option_hz)})")
        effects.append("The option is ignored, because it serves only files that state no carrier.")
    if profile and not math.isclose(stated_hz, profile.array.carrier_hz, rel_tol=_SAME_BAND):
        unlike.append(f"the profile ({gigahertz(profile.array.carrier_hz)})")
        effects.append(
            "The array is simulated with the profile's spacing in wavelengths, as if it were "
            "built for the scene. To match them, give a --profile with that carrier_hz."
        )
    if not unlike:
        return None
    return f"The scene is at {gigahertz(stated_hz)}, unlike {' and '.join(unlike)}. " + " ".join(
        effects
    )


def _reading_notes(source: Source, channels: Channels, profile: Profile) -> list[str]:
    notes = [origin.describe() for origin in channels.origins] + notes_of(channels.origins)
    for origin in channels.origins:
        if origin.carrier_hz:
            notes.append(carrier_note(origin.carrier_hz, source.carrier_hz, profile) or "")
    left_out = [
        f"{counted(count, 'receiver')} {why}"
        for count, why in (
            (channels.empty, "without a path"),
            (channels.behind, "with no path in front of the array"),
        )
        if count
    ]
    if left_out:
        notes.append(
            f"Using {counted(len(channels), 'channel')}, and leaving out {' and '.join(left_out)}."
        )
    return [note for note in dict.fromkeys(notes) if note]
