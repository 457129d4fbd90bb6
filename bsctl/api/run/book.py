"""What differs for a run on a radio with stored beams, and for one that plays measured sweeps."""

import logging
from collections.abc import Iterator
from pathlib import Path

from bsctl._support.options import flag
from bsctl.channels.readers.sweep_files import read_sweeps
from bsctl.channels.sweeps import Sweeps
from bsctl.control.options import RUN_OPTIONS, RunOptions
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError
from bsctl.hardware.book import needs_elements
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import load_profile
from bsctl.models.book.model import SHORTFALL_DB
from bsctl.simulation.book import sweeps_of

_OF_A_SIMULATION = (
    "channels", "transmitter", "carrier_hz", "bearing", "tilt", "snr_db", "snr_per_user",
    "receiver_at", "move_to", "speed_m_per_s", "gps_error_m", "wideband", "emulate",
)  # fmt: skip

log = logging.getLogger(__name__)


def playing_sweeps(options: RunOptions, profile: Profile, file: Path) -> Profile:
    """Return a profile in which the sweeps of `file` take the place of the devices and the air."""
    beams = read_sweeps(file, options.sweeps_unit).beams
    if options.profile == RUN_OPTIONS["profile"].default:
        profile = load_profile("sim-beam-book").changed("array", beams=beams, weights=None)
        profile = profile.changed("loop", period_ms=0).model_copy(update={"name": "sweeps"})
    elif profile.array.beams != beams:
        raise InputError(
            f"{file} has sweeps of {beams:,} beams, but {profile.name} has "
            f"{profile.array.beams or 'no'} stored beams. Leave out --profile."
        )
    shuffle = options.seed if options.shuffle else None
    played = {"file": file.absolute(), "unit": options.sweeps_unit, "shuffle": shuffle}
    return profile.on_simulator().changed("simulation", sweeps=played, wideband=False)


def for_book(settings: RunSettings, options: RunOptions) -> RunSettings:
    """Return new settings as a beam book needs them, or refuse what it cannot do."""
    profile = settings.profile
    if settings.method != "adaptive":
        instead = "Leave out --method. To compare selectors, use: bsctl evaluate"
        raise needs_elements(profile, f"In a run, the method {settings.method}", instead)
    for name in ("calibration", "save_calibration"):
        if getattr(options, name):
            raise needs_elements(profile, flag(name), "Leave it out.")
    shortfall_db = options.shortfall_db if options.gave("shortfall_db") else SHORTFALL_DB
    settings = settings.changed(in_rounds=True, probes=1, schedule=None, shortfall_db=shortfall_db)
    return settings.changed(source=None) if profile.simulation.sweeps else settings


def idle_on_book(options: RunOptions, profile: Profile) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the options that have no effect on stored beams, with the reason."""
    if profile.simulation.sweeps:
        yield _OF_A_SIMULATION, "measured sweeps take the place of the air"
    fixed = ("probes",) * (options.probes != "auto")
    yield (*fixed, "most_probes", "schedule"), "the selector takes as many probes as it needs"
    yield ("taps", "bits", "exploration", "raw_samples"), "it only reads the power of stored beams"


def sweeps_advice(sweeps: Sweeps, track: bool, positions: bool) -> list[str]:
    """Return what was assumed of measured sweeps, and what they lack for the two options."""
    advice = list(sweeps.notes)
    if track and not sweeps.users:
        advice.append("These sweeps name no users, so --track takes them all for one user.")
    if positions and sweeps.positions_m is None:
        advice.append(
            "These sweeps have no positions, so --positions has no effect. Name the columns x_m "
            "and y_m, or lat and lon."
        )
    return advice


def with_sweeps(settings: RunSettings, options: RunOptions) -> RunSettings:
    """Return the settings with any sweeps noted. By default, each of them is played once."""
    if not settings.profile.simulation.sweeps:
        return settings
    sweeps = sweeps_of(settings.profile)
    for note in sweeps_advice(sweeps, settings.track, settings.positions):
        log.warning("%s", note)
    return settings.changed(episodes=options.episodes or len(sweeps), channels_mark=sweeps.mark())


def check_same_sweeps(folder: Path, settings: RunSettings) -> None:
    if settings.profile.simulation.sweeps and (
        sweeps_of(settings.profile).mark() != settings.channels_mark
    ):
        raise InputError(f"{folder} was recorded on other sweeps. Give those with --sweeps.")
