"""`bsctl.run`: the timed loop as one call."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from bsctl.api.run.episodes import EpisodeResult, carry_out
from bsctl.api.run.options import RunOptions
from bsctl.control.clock import never
from bsctl.control.tally import Summary
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.methods.schedule import Schedule
from bsctl.models.values import Feedback

log = logging.getLogger(__name__)


def run(
    profile: str | Path | Profile | None = None,
    *,
    port: str | None = None,
    receiver_port: str | None = None,
    emulate: bool | None = None,
    calibration: str | Path | None = None,
    episodes: int | None = None,
    forever: bool | None = None,
    period_ms: float | None = None,
    realtime: bool | None = None,
    seed: int | None = None,
    method: str | type | None = None,
    probes: int | Literal["auto"] | None = None,
    most_probes: int | None = None,
    shortfall_db: float | None = None,
    taps: bool | None = None,
    bits: int | None = None,
    feedback: Feedback | None = None,
    site: str | Path | None = None,
    save_calibration: str | Path | None = None,
    exploration: float | None = None,
    schedule: str | Schedule | None = None,
    mask_solver: str | None = None,
    design_snr_db: float | None = None,
    channels: str | Path | Sequence[str | Path] | None = None,
    transmitter: int | None = None,
    carrier_hz: float | None = None,
    bearing: float | Literal["auto"] | None = None,
    tilt: float | None = None,
    shuffle: bool | None = None,
    snr_db: float | None = None,
    snr_per_user: bool | None = None,
    receiver_at: str | Sequence[float] | None = None,
    move_to: str | Sequence[float] | None = None,
    fault: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    resume: str | Path | None = None,
    raw_samples: bool | None = None,
    quiet: bool = True,
    on_episode: Callable[[EpisodeResult], object] | None = None,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Align one user after another in a timed loop, learn the site, and write a record.

    The keywords are the options of `bsctl run`, and None stands for an option that is left out.
    Notes and warnings go to the `logging` module. However the run ends, the array is left in its
    safe state, the record is whole and the site is saved.

    Args:
        profile: The bench, as the name of a bundled profile or a file. The default is sim-32x32.
        port: Where the array is connected.
        receiver_port: Where the receiver is, if it is a device of its own.
        emulate: Rehearse on emulators of the profile's devices.
        calibration: A file from `bsctl calibrate` or from `save_calibration`.
        episodes: How many users to align. The default is one for each channel, or else 4,000.
        forever: Run until Ctrl-C or `should_stop`, and then return as usual.
        period_ms: The time from one episode to the next, in place of the profile's. 0 runs free.
        realtime: Ask the system for real-time scheduling of the loop.
        seed: The same seed gives the same result in a free run. The default is 0.
        method: A built-in name, your own class, "FILE.py:Class" or "module:Class". The default is
            adaptive. To resume a run of your own method, give it again.
        probes: The probes of an episode, 25 by default. "auto" probes until the beam is right.
        most_probes: The limit for "auto", 48 by default.
        shortfall_db: With "auto", how far a tried beam may fall short of its prediction.
        taps: Whether to use each delay tap by itself. By default that is done where possible.
        bits: The resolution of the phase shifters, in place of the profile's.
        feedback: "coherent", "cfo" or "power", in place of the profile's.
        site: A file to start from if it exists, and to save what was learned to.
        save_calibration: A new file to write the element gains to that the run has learned.
        exploration: The paper's c, for ucb and regularized.
        schedule: Begin with more probes and step down, as a `Schedule` or "START,EVERY,STEP".
        mask_solver: "water-filling" or "cvxpy", for the paper's methods.
        design_snr_db: The SNR that the paper's mask is designed for.
        channels: Files of ray paths or matrices to simulate. The default is the bundled street.
        transmitter: Which transmitter of those files to read.
        carrier_hz: The carrier of files that do not state theirs.
        bearing: The azimuth that the array faces, in degrees from +x, or "auto".
        tilt: How far the array points down, in degrees.
        shuffle: Take the channels in random order.
        snr_db: The simulated SNR, in place of the profile's.
        snr_per_user: Give every user that SNR.
        receiver_at: Simulate one receiver at (azimuth, elevation) in degrees, in place of a site.
            A third number is its distance in metres.
        move_to: Move that receiver to this place and back, again and again.
        fault: Faults for an emulator to inject, such as "damage=0.01".
        out: The record's folder. The default is a new one under runs/.
        resume: The folder of a record to go on with.
        raw_samples: Keep the Golay samples in the record too.
        quiet: With False, progress is shown on standard error.
        on_episode: Is called with an `EpisodeResult` after each episode. It runs within the
            period, so keep it short. What it raises ends the run, and is raised here.
        should_stop: Is asked before each episode. Once it returns True, the run ends as usual.

    Returns:
        The summary, whose attributes are the keys of `bsctl run --json`.

    Raises:
        InputError: If an option or a file cannot be used.
        DeviceError: If a device is absent or stops working.
        MethodError: If your own method raises an exception.
        StorageError: If the record or the site cannot be written.
        KeyboardInterrupt: After Ctrl-C, unless `forever` is set. The record can be resumed.
    """
    given = {name: value for name, value in locals().items() if name in RunOptions.model_fields}
    for name, function in (("on_episode", on_episode or never), ("should_stop", should_stop)):
        if not callable(function):
            raise InputError(f"{name} must be a function; got {function!r:.60}.")
    ending = carry_out(RunOptions.of(given), not quiet, on_episode, should_stop)
    for warning in ending.summary.warnings:
        log.warning("%s", warning)
    if ending.error:
        raise ending.error
    return ending.summary
