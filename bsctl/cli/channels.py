"""bsctl channels"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from bsctl.api.channels import SiteInfo

app = Typer(
    no_args_is_help=True,
    help="Describe or convert the files of channels that a simulation reads.\n\n"
    "bsctl channels info --plot street.png",
)

Files = Annotated[
    list[Path] | None,
    Argument(
        metavar="[FILE]...",
        help="Read these files or folders, and join their channels. "
        "The name traffic stands for the bundled street with moving cars.",
        show_default="the bundled street",
    ),
]


@app.command()
def info(
    files: Files = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    profile: Annotated[
        str,
        Option(
            metavar="NAME|FILE",
            help="Take the shape of channel matrices, and a missing carrier, from this profile.",
        ),
    ] = shared.DEFAULT_PROFILE,
    plot: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Draw the paths and the receivers into this PNG, PDF or SVG file."
        ),
    ] = None,
    json: shared.Json = False,
) -> None:
    """Count the channels and paths in files, and say in which directions their power leaves.

    bsctl channels info --plot street.png
    bsctl channels info my-scene --transmitter 1 --bearing auto
    """
    from bsctl.api.channel_plot import info_and_plot
    from bsctl.channels.source import Source

    source = Source(tuple(files or ()), transmitter, carrier_hz, bearing, tilt)
    site = info_and_plot(source, profile, plot)
    if json:
        print_json(site.as_json())
    else:
        print_table(None, _rows(site))
    for note in site.notes:
        say(note)


@app.command()
def convert(
    files: Files = None,
    out: Annotated[Path, Option(metavar="FILE", help="Write the table to this new file.")] = Path(
        "paths.csv"
    ),
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
) -> None:
    """Write the ray paths of any format as a CSV table, with one row for each path.

    The table keeps the ray tracer's own axes, and any positions, users, times and Doppler shifts.

    bsctl channels convert my-scene --out paths.csv
    """
    from bsctl.api import channels as api
    from bsctl.channels.source import Source

    paths = api.convert(Source(tuple(files or ()), transmitter, carrier_hz), out)
    print(f"{out}: {paths.channels:,} channels, {len(paths):,} paths; {paths.empty:,} empty")


def _motion(users: float | None, duration_s: float | None, max_doppler_hz: float | None) -> str:
    who = f"{users:,} user{'s' * (users != 1)}" if users else "no users named"
    when = "no times" if duration_s is None else f"times over {duration_s:,.6g} s"
    how = (
        f"Doppler shifts up to {max_doppler_hz:,.0f} Hz" if max_doppler_hz else "no Doppler shifts"
    )
    return f"{who}; {when}; {how}"


def _rows(site: "SiteInfo") -> list[tuple[str, str]]:
    def of_files(texts: list[str]) -> str:
        return "\n".join(dict.fromkeys(texts))

    def spread(values: list[float], unit: str) -> str:
        low, median, high = values
        return f"{median:.1f}{unit}; 90% lies from {low:.1f} to {high:.1f}{unit}"

    summary = site.summary
    formats = ("Format", of_files([origin.format for origin in site.origins]))
    if summary is None:
        return [formats, ("Channels", f"{site.channels:,} matrices, and {site.empty:,} of zeros")]
    behind = f"{summary.share_behind:.1%} of the power at a bearing of {site.bearing_deg:g}°"
    return [
        formats,
        ("Transmitter", of_files([origin.describe_transmitter() for origin in site.origins])),
        ("Carrier", of_files([origin.describe_carrier() for origin in site.origins])),
        ("Channels", f"{site.channels:,}, and {site.empty:,} receivers without a path"),
        ("Positions", f"known for {site.positions:,}" if site.positions else "not in the file"),
        *([("Motion", _motion(**site.motion))] if any(site.motion.values()) else []),
        ("Paths", f"{summary.paths:,}"),
        ("Delay spread", spread(summary.delay_spread_ns, " ns")),
        ("Azimuth", spread(summary.azimuth_deg, "°")),
        ("Elevation", spread(summary.elevation_deg, "°")),
        ("Behind", f"{behind}; the best bearing is {summary.best_bearing_deg:g}°"),
    ]
