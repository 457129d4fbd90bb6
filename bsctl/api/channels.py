"""Loading a site's channels for a profile's array, and saying what a user should know of them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from bsctl._support.output import require_new
from bsctl.channels import advice
from bsctl.channels.matrices import Channels, PathChannels
from bsctl.channels.origin import Origin, counted, gigahertz, notes_of
from bsctl.channels.paths import Paths
from bsctl.channels.readers import path_csv
from bsctl.channels.source import Source
from bsctl.channels.summary import Summary, best_bearing_deg, summarize
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.simulation.users import own_users, site_for, with_street

log = logging.getLogger(__name__)

_SAME_BAND = 0.05  # carriers this close are channels of one band, which one array serves


def load_channels(source: Source, profile: Profile) -> tuple[Source, Channels]:
    """Read a site for the profile's array, and log what was taken, assumed and dropped.

    If the profile's simulation places its own users, they take the place of the bundled street.

    Returns:
        The source as a record should keep it, with "auto" replaced by the bearing that was chosen
        and with the carrier that was assumed; and the channels.

    Raises:
        InputError: A file cannot be read, or no path lies in front of the array.
    """
    if not source.direction_deg and (own := own_users(profile)):
        if source.files:
            raise InputError(
                "The simulation has a receiver or a steering table of its own, so it cannot use "
                "--channels too. Leave out one or the other."
            )
        return replace(source, bearing_deg=90) if source.bearing_deg == "auto" else source, own
    source = with_street(source, profile)
    channels = site_for(source, profile)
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
        if source.shuffle is None and not _has_routes(channels):
            found.append(advice.about_order(channels))
        found.append(advice.about_count(channels, episodes or len(channels)))
    if source.shuffle is not None and _has_routes(channels):
        found.append("--shuffle breaks the order of time, so no episode has a user or a time.")
    return [sentence for sentence in found if sentence]


def _has_routes(channels: Channels) -> bool:
    """Whether the site follows its users through time, so that its order must be kept."""
    paths = channels.paths if isinstance(channels, PathChannels) else None
    return paths is not None and (paths.times_s is not None or paths.repeats_users)


@dataclass(frozen=True)
class SiteInfo:
    """What `bsctl channels info` shows. For matrices, `paths` and `summary` are None."""

    channels: int
    empty: int
    origins: tuple[Origin, ...]
    notes: list[str]
    bearing_deg: float = 90
    paths: Paths | None = None
    summary: Summary | None = None

    def as_json(self) -> dict[str, object]:
        """Return the figures, and the format, transmitter and carrier of the first file."""
        first = self.origins[0]
        counts = {"channels": self.channels, "empty": self.empty, "paths": None}
        return (asdict(self.summary) if self.summary else counts) | {
            "format": first.format,
            "transmitter": first.transmitter,
            "transmitter_name": first.transmitters[first.transmitter] or None,
            "transmitters": [
                {"number": n, "name": name or None} for n, name in first.transmitters.items()
            ],
            "carrier_hz": first.carrier_hz or first.assumed_carrier_hz,
            "carrier_stated": first.carrier_hz is not None,
            "bearing_deg": self.bearing_deg,
            "positions": self.positions,
            **self.motion,
            "notes": self.notes,
        }

    @property
    def positions(self) -> int:
        """The number of channels whose receiver has a known position."""
        known = None if self.paths is None else self.paths.positions_m
        return 0 if known is None else int((~np.isnan(known[:, 0])).sum())

    @property
    def motion(self) -> dict[str, float | None]:
        """The number of users, the span of the times and the largest Doppler shift, if known."""
        found: dict[str, float | None] = dict.fromkeys(("users", "duration_s", "max_doppler_hz"))
        if (paths := self.paths) is None:
            return found
        if paths.users is not None:
            found["users"] = len(set(paths.users) - {""})
        if paths.times_s is not None:
            found["duration_s"] = float(np.nanmax(paths.times_s) - np.nanmin(paths.times_s))
        if paths.doppler_hz is not None:
            found["max_doppler_hz"] = float(np.abs(paths.doppler_hz).max())
        return found


def site_info(source: Source, profile: Profile) -> SiteInfo:
    """Read a site and sum it up. The profile gives matrices their shape, and a missing carrier."""
    if source.has_matrices:
        channels = source.load(profile.array.geometry)
        return SiteInfo(len(channels), channels.empty, channels.origins, notes_of(channels.origins))
    paths = with_street(source, profile).paths(profile.array.carrier_hz)
    bearing = best_bearing_deg(paths) if source.bearing_deg == "auto" else source.bearing_deg
    notes = _file_notes(source, paths.origins, None)
    notes += filter(None, [advice.about_bearing(paths, bearing, source.tilt_deg)])
    return SiteInfo(
        channels=paths.channels,
        empty=paths.empty,
        origins=paths.origins,
        notes=notes,
        bearing_deg=bearing,
        paths=paths,
        summary=summarize(paths, bearing, source.tilt_deg),
    )


def convert(source: Source, out: Path) -> Paths:
    """Write a site to the new file `out` as path CSV, log what was read, and return its paths."""
    require_new(out)
    paths = source.paths()
    described = dict.fromkeys(origin.describe() for origin in paths.origins)
    for note in (*described, *_file_notes(source, paths.origins, None)):
        log.warning("%s", note)
    path_csv.write(out, paths)
    return paths


def _file_notes(source: Source, origins: Sequence[Origin], profile: Profile | None) -> list[str]:
    stated = dict.fromkeys(origin.carrier_hz for origin in origins if origin.carrier_hz)
    carriers = [_carrier_note(hertz, source.carrier_hz, profile) for hertz in stated if hertz]
    return [*notes_of(origins), *filter(None, carriers)]


def _carrier_note(stated_hz: float, option_hz: float | None, profile: Profile | None) -> str | None:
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
    notes = [origin.describe() for origin in channels.origins]
    notes += _file_notes(source, channels.origins, profile)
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
    return list(dict.fromkeys(notes))
