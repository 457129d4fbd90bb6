"""The options of a run. Each is declared here, and nowhere else."""

# ruff: noqa: RUF009 (`option` returns a field)

import os
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bsctl._support.options import Options, option

if TYPE_CHECKING:
    from bsctl.hardware.profile import Profile
    from bsctl.methods.schedule import Schedule

PROBES, MOST_PROBES = 25, 48  # the defaults, on arrays that have at least so many elements
DESIGN_SNR_DB = 10  # for the paper's mask on real hardware, whose SNR bsctl is not told
DECIBELS, PROFILES = (-50, 100), "the profile's"
# The headings of the help.
PACE, METHOD, PAPER = "Pace", "Method", "Methods other than adaptive"
SIMULATION, RECORD = "Simulation", "What is kept"


def _profile(given: Any) -> "str | Profile":
    from bsctl.hardware.profile import Profile

    if not isinstance(given, str | os.PathLike | Profile):
        raise ValueError("it should be the name of a profile, or its file")
    return given if isinstance(given, Profile) else os.fspath(given)


def _schedule(given: Any) -> "Schedule":
    from bsctl.methods.schedule import Schedule

    try:
        return given if isinstance(given, Schedule) else Schedule(*map(int, given.split(",")))
    except (AttributeError, TypeError, ValueError):
        raise ValueError("write START,EVERY,STEP, such as 300,100,20") from None


# fmt: off
@dataclass(frozen=True)
class KeptOptions:
    """The options that a run's settings keep under their own names.

    A record that is older than an option is read as if it had been run with the default.
    """

    emulate: bool = option("Rehearse without hardware, on emulators of the devices.", default=False)
    calibration: Path | None = option(
        "Correct each element with this file from 'bsctl calibrate'.", "FILE")
    seed: int = option(
        "Seed the random numbers. A simulation that does not wait for a period then gives the "
        "same result every time.", "N", default=0, within=(0, 2**32 - 1))
    forever: bool = option("Run until Ctrl-C.", panel=PACE, default=False, may_change=True)
    realtime: bool = option(
        "Ask Linux for real-time scheduling, so that other programs cannot delay the loop.",
        panel=PACE, default=False, may_change=True)
    shortfall_db: float = option(
        "With --probes auto, accept a beam that measures within this many dB of its prediction. "
        "A smaller value spends more probes for less loss. For stored beams it is the expected "
        "loss to accept, and 0.8 by default.",
        "DB", METHOD, default=2.0, within=(0, 100))
    track: bool = option(
        "Follow each user from one episode to the next, and search only for one that is new or "
        "lost. This implies --probes auto, and --wideband where there are taps.",
        panel=METHOD, default=False)
    positions: bool = option(
        "Learn what a user's position says about its direction, and so search with fewer probes. "
        "This implies --probes auto.", panel=METHOD, default=False)
    exploration: float | None = option(
        "Set how much power ucb and regularized spend on directions without known users.",
        "C", PAPER)
    mask_solver: str = option(
        "Solve for the mask, which is the power that each direction gets, with water-filling or "
        "cvxpy.", "NAME", PAPER, default="water-filling")
    design_snr_db: float | None = option(
        "Design the mask for this signal-to-noise ratio.",
        "DB", PAPER, default_text=f"the simulated SNR, or {DESIGN_SNR_DB}", within=DECIBELS)
    site: Path | None = option(
        "Keep the site, which is what has been learned about where users are, in this file. If "
        "the file exists, the run starts from it.", "FILE", RECORD)
    raw_samples: bool = option(
        "Also keep the receiver's raw samples in the record.", panel=RECORD, default=False)


@dataclass(frozen=True)
class RunOptions(KeptOptions, Options):
    """What a user asked of a run."""

    profile: "str | Profile" = option(
        "Use the array and receiver that this profile describes. 'bsctl profiles' lists the "
        "bundled profiles.", "NAME|FILE", default="sim-32x32", read=_profile)
    port: str | None = option(
        "Connect to the array at this serial port or address.", "PORT", may_change=True)
    receiver_port: str | None = option(
        "Connect to the receiver here, if it is a device of its own.", "PORT", may_change=True)

    episodes: int | None = option(
        "Align this many users, one in each episode.", "N", PACE, within=(1, 10**12),
        default_text="the profile's, else one for each channel, or 4,000 on hardware",
        may_change=True)
    period_ms: float | None = option(
        "Start an episode every so many milliseconds. With 0, each starts as soon as the last has "
        "ended.", "MS", PACE, default_text=PROFILES, within=(0, 10**7), may_change=True)

    method: str | type[Any] = option(
        "Use adaptive, exhaustive, oversampled, hierarchical, top-beams, uniform, known-prior, "
        "greedy, ucb or regularized; or your own method, as FILE.py:Class or module:Class.",
        "NAME", METHOD, default="adaptive", may_change=True)  # `method_class` checks a change
    probes: int | Literal["auto"] | None = option(
        "Measure this many probes in each episode. With auto, send a few, try the beam, and send "
        "more only if the beam is weaker than predicted.",
        "N|auto", METHOD, default_text=str(PROBES), within=(1, inf))
    most_probes: int | None = option(
        "With --probes auto, use at most this many probes in an episode.",
        "N", METHOD, default_text=str(MOST_PROBES), within=(1, inf), kept_in="probes")
    taps: bool | None = option(
        "Use each tap (delay bin) of a measurement by itself, or only their sum. By default, taps "
        "are used if the method and the receiver can.",
        panel=METHOD, spellings=("--taps/--no-taps",))
    wideband: bool | None = option(
        "Aim for, and score, the mean power over the band, or the power at the carrier. By "
        "default it is the carrier, unless --track implies the band.",
        panel=METHOD, spellings=("--wideband/--no-wideband",))
    bits: int | None = option(
        "Give the phase shifters this many bits.",
        "N", METHOD, default_text=PROFILES, kept_in="profile.array.bits")
    feedback: str | None = option(
        "Say what the receiver measures: coherent if it keeps the phase, cfo if it has a "
        "frequency offset, or power if it gives no phase.",
        "KIND", METHOD, default_text=PROFILES, kept_in="profile.receiver.feedback")
    schedule: "Schedule | None" = option(
        "Begin with START probes, and drop STEP of them every EVERY episodes, until --probes are "
        "left.", "START,EVERY,STEP", PAPER, read=_schedule)

    channels: tuple[Path, ...] = option(
        "Simulate the users in this file or folder of ray paths or channel matrices. Repeat the "
        "option to join several.",
        "FILE", SIMULATION, default=(), default_text="the bundled street", kept_in="source.files")
    sweeps: Path | None = option(
        "Play the measured sweeps of a radio with stored beams in the place of the air: a CSV "
        "with a column for each beam, an NPY file, or the folder of a DeepSense scenario.",
        "FILE", SIMULATION)
    sweeps_unit: Literal["db", "linear"] | None = option(
        "Read the sweeps in this unit, if their file leaves it open.",
        "db|linear", SIMULATION)
    transmitter: int | None = option(
        "Read this transmitter, if the files have several.",
        "N", SIMULATION, default_text="the first", within=(0, inf), kept_in="source.transmitter")
    carrier_hz: float | None = option(
        "Assume this carrier frequency for files that do not state theirs.",
        "HZ", SIMULATION, within=(10**6, inf), kept_in="source.carrier_hz")
    bearing: float | Literal["auto"] = option(
        "Turn the array to this azimuth, in degrees from +x. With auto, it faces the users.",
        "DEG|auto", SIMULATION, default=90.0, within=(-360, 360), kept_in="source.bearing_deg")
    tilt: float = option(
        "Tilt the array downward by this many degrees.",
        "DEG", SIMULATION, default=0.0, within=(-90, 90), kept_in="source.tilt_deg")
    shuffle: bool = option(
        "Take the channels in random order, and not in the file's.",
        panel=SIMULATION, default=False)
    snr_db: float | None = option(
        "Simulate this signal-to-noise ratio, as a mean over all users.", "DB", SIMULATION,
        default_text=PROFILES, within=DECIBELS, kept_in="profile.simulation.snr_db")
    snr_per_user: bool = option(
        "Give every user the same signal-to-noise ratio, as power control would.",
        panel=SIMULATION, default=False, kept_in="source.snr_per_user")
    receiver_at: str | tuple[float, ...] | None = option(
        "Simulate a single receiver at this place. Give its azimuth and elevation in degrees, and "
        "its distance in metres if it is near, as in 70,0,1.5. Broadside is 90,0.",
        "AZ,EL,M", SIMULATION)
    move_to: str | tuple[float, ...] | None = option(
        "Move the receiver of --receiver-at to this place and back, again and again.",
        "AZ,EL,M", SIMULATION)
    speed_m_per_s: float | None = option(
        "Let that receiver really move at this speed, also between two probes. Both places then "
        "need a distance.", "V", SIMULATION)
    gps_error_m: float | None = option(
        "Add an error of this many metres, along each level axis, to the simulated users' "
        "positions. This implies --positions.",
        "M", SIMULATION, within=(0, 10_000), kept_in="profile.simulation.gps_error_m")
    fault: tuple[str, ...] = option(
        "Make an emulator fail. Write KIND=CHANCE for faults at random, as in damage=0.01, or "
        "KIND@N for one every N episodes, as in reset@1000.",
        "FAULT", SIMULATION, default=(), kept_in="faults")

    out: Path | None = option(
        "Write the record of the run to this folder.",
        "DIR", RECORD, default_text="a new one under runs/")
    resume: Path | None = option(
        "Continue the run whose record is in this folder.", "DIR", RECORD, may_change=True)
    save_calibration: Path | None = option(
        "Write the element gains that were learned to this file, for --calibration.",
        "FILE", RECORD, may_change=True)
    # fmt: on

    @property
    def uses_positions(self) -> bool:
        return self.positions or self.gps_error_m is not None


RUN_OPTIONS = RunOptions.declared()
