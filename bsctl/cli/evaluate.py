"""bsctl evaluate"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from bsctl._support.text import printable
from bsctl.cli import options as shared
from bsctl.cli.terminal import print_table, progress

_GRID = "Conditions to combine (separate the values with commas)"
_PROFILES = "the profile's"


def _axis(*names: str, default: str, help: str, metavar: str = "LIST") -> Any:
    return Option(*names, metavar=metavar, show_default=default, help=help, rich_help_panel=_GRID)


def evaluate(
    methods: Annotated[
        list[str] | None,
        _axis(
            "--method",
            "--methods",
            default="uniform,regularized,adaptive",
            help="Compare these methods. Name your own as FILE.py:Class or module:Class.",
        ),
    ] = None,
    probes: Annotated[
        list[str] | None,
        _axis(
            "--probes",
            default="12,16,25,40",
            help="Spend this many probes on each user. With auto, use only as many as needed.",
        ),
    ] = None,
    shortfall_db: Annotated[
        list[str] | None,
        _axis(
            "--shortfall-db",
            default="as in bsctl run",
            help="With --probes auto, accept a beam within this many dB of its prediction.",
        ),
    ] = None,
    bits: Annotated[
        list[str] | None,
        _axis("--bits", default=_PROFILES, help="Give the phase shifters these bits."),
    ] = None,
    snr_db: Annotated[
        list[str] | None,
        _axis("--snr-db", default=_PROFILES, help="Simulate these signal-to-noise ratios, in dB."),
    ] = None,
    shape: Annotated[
        list[str] | None,
        _axis("--shape", default=_PROFILES, help="Try arrays of these sizes, as in 8x8,16x32."),
    ] = None,
    taps: Annotated[
        bool,
        Option(
            "--taps/--no-taps",
            help="Use each tap (delay bin) of a measurement by itself if the method can, or only "
            "their sum. Unlike in bsctl run, taps are off by default.",
        ),
    ] = False,
    most_probes: Annotated[
        int | None,
        Option(
            metavar="N",
            show_default="48",
            help="With --probes auto, use at most this many probes in an episode.",
        ),
    ] = None,
    seeds: Annotated[
        int, Option(metavar="N", help="Repeat every combination with this many seeds.")
    ] = 3,
    feedback: Annotated[
        Literal["coherent", "cfo", "power"] | None,
        Option(
            metavar="KIND",
            show_default=_PROFILES,
            help="Say what the receiver measures: coherent if it keeps the phase, cfo if it has a "
            "frequency offset, or power if it gives no phase.",
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        Option(
            metavar="N",
            show_default="one for each channel, up to 10,000",
            help="Align this many users in each combination, starting with nothing learned.",
        ),
    ] = None,
    paper: Annotated[
        bool,
        Option(
            "--paper", help="Repeat the experiments of arXiv 2005.05485. That takes many minutes."
        ),
    ] = False,
    profile: Annotated[
        str,
        Option(metavar="NAME|FILE", help="Simulate this profile's array, with its impairments."),
    ] = shared.DEFAULT_PROFILE,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            show_default="a folder under results/",
            help="Write the results here, and reuse what an earlier evaluation finished here.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            metavar="N", show_default="one for each core", help="Run this many processes at once."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at this address."
        ),
    ] = None,
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
    snr_per_user: shared.SnrPerUser = False,
) -> None:
    """Compare methods on simulated users, and write a table and figures.

    Every combination of the conditions is run, and is scored by its loss: the dB by which its
    beams fall short of those of perfect knowledge.

    bsctl evaluate --methods regularized,adaptive --probes 12,25 --episodes 500
    """
    options = dict(locals())
    from bsctl.api.evaluate import evaluate as compare

    with ExitStack() as stack:

        @cache
        def bar(total: int) -> Callable[[int], None]:
            return stack.enter_context(progress("Cells", total))

        found = compare(**options, on_progress=lambda done, total: bar(total)(done))
    for table in found.tables:
        print_table(*table)
        print()
    scored = f"The last {found.scored:,} of {found.episodes:,} episodes were scored."
    print(printable(f"{scored} Results: {found.folder}"))
