"""bsctl run"""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Exit, Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from bsctl.api.run.episodes import Ending

_PACE, _METHOD, _PAPER, _RECORD = "Pace", "Method", "Methods other than adaptive", "What is kept"


def _option(panel: str, text: str, metavar: str, default: str | bool = True) -> Any:
    return Option(help=text, metavar=metavar, show_default=default, rich_help_panel=panel)


def _flag(panel: str, text: str, name: str) -> Any:
    return Option(name, help=text, show_default=False, rich_help_panel=panel)


def run(
    context: Context,
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    calibration: shared.CalibrationFile = None,
    seed: shared.Seed = 0,
    json: shared.Json = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    episodes: Annotated[
        int | None,
        _option(
            _PACE,
            "Align this many users, one in each episode.",
            "N",
            "the profile's, else one for each channel, or 4,000 on hardware",
        ),
    ] = None,
    forever: Annotated[bool, _flag(_PACE, "Run until Ctrl-C.", "--forever")] = False,
    period_ms: Annotated[
        float | None,
        _option(
            _PACE,
            "Start an episode every so many milliseconds. With 0, each starts as soon as the last "
            "has ended.",
            "MS",
            "the profile's",
        ),
    ] = None,
    realtime: Annotated[
        bool,
        _flag(
            _PACE,
            "Ask Linux for real-time scheduling, so that other programs cannot delay the loop.",
            "--realtime",
        ),
    ] = False,
    method: Annotated[
        str,
        _option(
            _METHOD,
            "Use adaptive, exhaustive, top-beams, uniform, known-prior, greedy, ucb or "
            "regularized; or your own method, as FILE.py:Class or module:Class.",
            "NAME",
        ),
    ] = "adaptive",
    probes: Annotated[
        str | None,
        _option(
            _METHOD,
            "Measure this many probes in each episode. With auto, send a few, try the beam, and "
            "send more only if the beam is weaker than predicted.",
            "N|auto",
            "25",
        ),
    ] = None,
    most_probes: Annotated[
        int | None,
        _option(
            _METHOD, "With --probes auto, use at most this many probes in an episode.", "N", "48"
        ),
    ] = None,
    shortfall_db: Annotated[
        float | None,
        _option(
            _METHOD,
            "With --probes auto, accept a beam that measures within this many dB of its "
            "prediction. A smaller value spends more probes for less loss.",
            "DB",
            "2",
        ),
    ] = None,
    taps: Annotated[
        bool | None,
        _flag(
            _METHOD,
            "Use each tap (delay bin) of a measurement by itself, or only their sum. By default, "
            "taps are used if the method and the receiver can.",
            "--taps/--no-taps",
        ),
    ] = None,
    bits: Annotated[
        int | None,
        _option(_METHOD, "Give the phase shifters this many bits.", "N", "the profile's"),
    ] = None,
    feedback: Annotated[
        str | None,
        _option(
            _METHOD,
            "Say what the receiver measures: coherent if it keeps the phase, cfo if it has a "
            "frequency offset, or power if it gives no phase.",
            "KIND",
            "the profile's",
        ),
    ] = None,
    schedule: Annotated[
        str | None,
        _option(
            _PAPER,
            "Begin with START probes, and drop STEP of them every EVERY episodes, until --probes "
            "are left.",
            "START,EVERY,STEP",
        ),
    ] = None,
    exploration: Annotated[
        float | None,
        _option(
            _PAPER,
            "Set how much power ucb and regularized spend on directions without known users.",
            "C",
        ),
    ] = None,
    mask_solver: Annotated[
        str,
        _option(
            _PAPER,
            "Solve for the mask, which is the power that each direction gets, with water-filling "
            "or cvxpy.",
            "NAME",
        ),
    ] = "water-filling",
    design_snr_db: Annotated[
        float | None,
        _option(
            _PAPER,
            "Design the mask for this signal-to-noise ratio.",
            "DB",
            "the simulated SNR, or 10",
        ),
    ] = None,
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
    snr_db: shared.SnrDb = None,
    snr_per_user: shared.SnrPerUser = False,
    receiver_at: shared.ReceiverAt = None,
    move_to: shared.MoveTo = None,
    fault: shared.Faults = None,
    out: Annotated[
        Path | None,
        _option(
            _RECORD, "Write the record of the run to this folder.", "DIR", "a new one under runs/"
        ),
    ] = None,
    resume: Annotated[
        Path | None, _option(_RECORD, "Continue the run whose record is in this folder.", "DIR")
    ] = None,
    site: Annotated[
        Path | None,
        _option(
            _RECORD,
            "Keep the site, which is what has been learned about where users are, in this file. "
            "If the file exists, the run starts from it.",
            "FILE",
        ),
    ] = None,
    save_calibration: Annotated[
        Path | None,
        _option(
            _RECORD,
            "Write the element gains that were learned to this file, for --calibration.",
            "FILE",
        ),
    ] = None,
    raw_samples: Annotated[
        bool, _flag(_RECORD, "Also keep the receiver's raw samples in the record.", "--raw-samples")
    ] = False,
) -> None:
    """Align one user after another in a timed loop, and learn where users tend to be.

    Aligning one user is an episode. It measures a few probes, each a matrix of weights, and then
    applies the best beam. Without a --profile, the array and its users are simulated.

    bsctl run --probes auto --episodes 500 --out first
    bsctl run --profile serial-32x32 --emulate --episodes 20
    """
    from bsctl.api.run.episodes import carry_out
    from bsctl.api.run.options import RunOptions

    sources = {name: context.get_parameter_source(name) for name in context.params}
    typed = {
        name: context.params[name]
        for name, source in sources.items()
        if name in RunOptions.model_fields and source and source.name != "DEFAULT"
    }
    ending = carry_out(RunOptions.of(typed), show_progress=not quiet)
    try:
        _show(ending, json)
    finally:  # the run's own failure matters more than a pipe that has closed
        for warning in ending.summary.warnings:
            say(f"Warning: {warning}")
        if isinstance(ending.error, KeyboardInterrupt):
            say(f"Interrupted. To go on: {_resume_command(ending)}")
            raise Exit(130)
        if ending.error:
            raise ending.error


def _show(ending: "Ending", json: bool) -> None:
    from bsctl.reports.describe import STAGE_HEADER, headlines, stage_rows

    summary = ending.summary
    if json:
        print_json(asdict(summary))
        return
    print_table(None, [*headlines(summary, ending.settings), ("Record", str(summary.record))])
    if summary.episodes:
        print()
        print_table(STAGE_HEADER, stage_rows(summary))


def _resume_command(ending: "Ending") -> str:
    own = ["--method", ending.settings.method] if ending.settings.has_own_method else []
    return shlex.join(["bsctl", "run", "--resume", str(ending.summary.record), *own])
