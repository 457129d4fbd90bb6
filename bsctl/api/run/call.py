"""`bsctl.run`: the timed loop as one call."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from bsctl.api.run.episodes import EpisodeResult, carry_out
from bsctl.control.clock import never
from bsctl.control.options import RunOptions
from bsctl.control.summary import Summary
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
    wideband: bool | None = None,
    track: bool | None = None,
    positions: bool | None = None,
    bits: int | None = None,
    feedback: Feedback | None = None,
    site: str | Path | None = None,
    save_calibration: str | Path | None = None,
    exploration: float | None = None,
    schedule: str | Schedule | None = None,
    mask_solver: str | None = None,
    design_snr_db: float | None = None,
    channels: str | Path | Sequence[str | Path] | None = None,
    sweeps: str | Path | None = None,
    sweeps_unit: Literal["db", "linear"] | None = None,
    transmitter: int | None = None,
    carrier_hz: float | None = None,
    bearing: float | Literal["auto"] | None = None,
    tilt: float | None = None,
    shuffle: bool | None = None,
    snr_db: float | None = None,
    snr_per_user: bool | None = None,
    receiver_at: str | Sequence[float] | None = None,
    move_to: str | Sequence[float] | None = None,
    speed_m_per_s: float | None = None,
    gps_error_m: float | None = None,
    fault: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    resume: str | Path | None = None,
    raw_samples: bool | None = None,
    quiet: bool = True,
    on_episode: Callable[[EpisodeResult], object] | None = None,
    should_stop: Callable[[], bool] = never,
) -> Summary:
    """Align one user after another in a timed loop, learn the site, and write a record.

    The keywords are the options of the command, which `bsctl run --help` explains. None stands for
    an option that is left out. Notes and warnings go to the `logging` module. However the run
    ends, the array is left in its safe state, the record is whole and the site is saved.

    Args:
        method: May also be your own class. To resume a run of your own method, give it again.
        forever: Run until Ctrl-C or `should_stop`, and then return as usual.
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
    options = RunOptions.of(locals())
    for name, function in (("on_episode", on_episode or never), ("should_stop", should_stop)):
        if not callable(function):
            raise InputError(f"{name} must be a function; got {function!r:.60}.")
    ending = carry_out(options, not quiet, on_episode, should_stop)
    for warning in ending.summary.warnings:
        log.warning("%s", warning)
    if ending.error:
        raise ending.error
    return ending.summary
