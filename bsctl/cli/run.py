"""bsctl run"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from bsctl.cli import options as shared
from bsctl.cli.connect import check_ports, emulation_of, is_simulated, source_of
from bsctl.cli.running import go_on, start
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError
from bsctl.hardware.registry import load_profile
from bsctl.methods import METHODS
from bsctl.records.reader import open_record
from bsctl.simulation.emulation import with_ports

_METHOD, _RECORD = "Method", "Record"
_FREE_ON_RESUME = ("resume", "episodes", "period_ms", "port", "receiver_port", "json", "quiet")


def run(
    context: Context,
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="From bsctl calibrate.")
    ] = None,
    episodes: Annotated[
        int | None, Option(min=1, max=10**12, show_default="one a channel, or 4000")
    ] = None,
    period_ms: Annotated[
        float | None,
        Option(
            min=0,
            max=1e7,
            callback=shared.finite,
            help="0 runs free.",
            show_default="the profile's",
        ),
    ] = None,
    seed: shared.Seed = 0,
    json: shared.Json = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    method: Annotated[str, Option(help=", ".join(METHODS), rich_help_panel=_METHOD)] = "adaptive",
    probes: Annotated[int, Option(help="Measurements an episode.", rich_help_panel=_METHOD)] = 25,
    bits: Annotated[
        int | None,
        Option(
            help="Of the phase shifters.", show_default="the profile's", rich_help_panel=_METHOD
        ),
    ] = None,
    feedback: Annotated[
        str | None, Option(show_default="the profile's", rich_help_panel=_METHOD)
    ] = None,
    site: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Start from this learned site if it exists, and save to it at the end.",
            rich_help_panel=_METHOD,
        ),
    ] = None,
    exploration: Annotated[
        float | None,
        Option(help="The paper's c, for ucb and regularized.", rich_help_panel=_METHOD),
    ] = None,
    schedule: Annotated[
        str | None,
        Option(metavar="START,EVERY,STEP", help="Step down to --probes.", rich_help_panel=_METHOD),
    ] = None,
    mask_solver: Annotated[
        str, Option(help="Or cvxpy, for the paper's methods.", rich_help_panel=_METHOD)
    ] = "water-filling",
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
    snr_db: shared.SnrDb = None,
    fault: shared.Faults = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", show_default="a new folder under runs/", rich_help_panel=_RECORD),
    ] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Go on with this record.", rich_help_panel=_RECORD)
    ] = None,
    raw_samples: Annotated[
        bool, Option("--raw-samples", help="Keep the Golay samples too.", rich_help_panel=_RECORD)
    ] = False,
) -> None:
    """Align one user after another in a timed loop, and learn the site."""
    if resume:
        with open_record(resume) as record:
            settings, resume = record.settings, record.folder
        if channels and settings.source:  # they may have moved; go_on checks that they are the same
            moved = replace(settings.source, files=tuple(file.absolute() for file in channels))
            settings = settings.model_copy(update={"source": moved})
        _refuse_changes(context, settings)
    else:
        device = load_profile(profile)
        if bits is not None:
            device = device.changed("array", bits=bits)
        if feedback:
            device = device.changed("receiver", feedback=feedback)
        if snr_db is not None:
            device = device.changed("simulation", snr_db=snr_db)
        if fault and not emulate:
            raise InputError(
                "--fault is for emulators. Add --emulate, or give it to bsctl emulate."
            )
        emulation_of(fault or (), seed)
        source = source_of(
            channels, transmitter, carrier_hz, bearing, tilt, seed if shuffle else None
        )
        settings = RunSettings(
            profile=device,
            source=source if channels or is_simulated(device, emulate) else None,
            method=method,
            probes=probes,
            seed=seed,
            exploration=shared.finite(exploration),
            schedule=shared.schedule_of(schedule),
            mask_solver=mask_solver,
            emulate=emulate,
            faults=tuple(fault or ()),
            raw_samples=raw_samples,
            site=site and site.absolute(),
            calibration=calibration and calibration.absolute(),
        )

    check_ports(settings.profile, settings.emulate, port, receiver_port)
    device = with_ports(settings.profile, (port, receiver_port))
    if period_ms is not None:
        device = device.changed("loop", period_ms=period_ms)
    settings = settings.model_copy(update={"profile": device})
    if resume:
        go_on(resume, settings, episodes, json, quiet)
    else:
        start(out, settings, episodes or device.loop.episodes, json, quiet)


def _refuse_changes(context: Context, settings: RunSettings) -> None:
    """A resumed run keeps its settings. Saying the common ones again is no harm."""
    files = settings.source.files if settings.source else ()
    kept = dict(settings) | {"profile": settings.profile.name, "channels": files}
    given = context.params | {
        "profile": Path(context.params["profile"]).stem,
        "channels": tuple(Path(file).absolute() for file in context.params["channels"] or ()),
    }
    for name, value in given.items():
        origin = context.get_parameter_source(name)
        typed = origin is not None and origin.name != "DEFAULT"
        if typed and name not in _FREE_ON_RESUME and value != kept.get(name):
            option = "--" + name.replace("_", "-")
            raise InputError(
                f"A resumed run keeps its settings, so {option} cannot change. Leave it out."
            )
