"""bsctl channels"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from bsctl._support.output import require_new
from bsctl.channels.readers import path_csv
from bsctl.channels.summary import Summary, facing_warning, summarize
from bsctl.cli import options as shared
from bsctl.cli.connect import source_of
from bsctl.cli.terminal import print_json, print_table, say
from bsctl.errors import InputError
from bsctl.hardware.registry import load_profile

app = Typer(no_args_is_help=True, help="Look at files of ray paths, and convert them.")

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Files or folders of one site.")]
_ANY_CARRIER_HZ = 1e9  # a summary uses no phase


@app.command()
def info(
    files: Files,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    profile: Annotated[
        str, Option(metavar="NAME|FILE", help="For matrices: whose shape they have.")
    ] = shared.DEFAULT_PROFILE,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw it: PNG, PDF or SVG.")] = None,
    json: shared.Json = False,
) -> None:
    """Count a site's channels and paths, and say where its power leaves to."""
    source = source_of(files, transmitter, carrier_hz or _ANY_CARRIER_HZ, bearing, tilt)
    if plot:
        require_new(plot)
    if source.has_matrices:
        if plot:
            raise InputError("Matrices have no paths to plot. Run the site, and see its report.")
        channels = source.load(load_profile(profile).array.geometry)
        found = {"channels": len(channels), "empty": channels.empty, "paths": None}
        print_json(found) if json else print(
            f"{len(channels):,} matrices, and {channels.empty:,} of zeros"
        )
        return
    paths = source.paths()
    summary = summarize(paths, bearing, tilt)
    print_json(asdict(summary)) if json else _print(summary, bearing)
    if warning := facing_warning(paths, summary.share_behind):
        say(warning)
    if plot:
        from bsctl.reports.plots import save, site_figure

        save(site_figure(paths, bearing), plot)


@app.command()
def convert(
    files: Files,
    out: Annotated[Path, Option(metavar="FILE")] = Path("paths.csv"),
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
) -> None:
    """Write a site as path CSV, in the ray tracer's own axes."""
    require_new(out)
    paths = source_of(files, transmitter, carrier_hz, 90, 0).paths()
    path_csv.write(out, paths)
    print(f"{out}: {paths.channels:,} channels, {len(paths):,} paths; {paths.empty:,} empty")


def _print(summary: Summary, bearing: float) -> None:
    def spread(values: list[float], unit: str) -> str:
        low, median, high = values
        return f"{median:.1f}{unit}; 90% lies from {low:.1f} to {high:.1f}{unit}"

    behind = f"{summary.share_behind:.1%} of the power at a bearing of {bearing:g}°"
    rows = [
        ("Channels", f"{summary.channels:,}, and {summary.empty:,} receivers without a path"),
        ("Paths", f"{summary.paths:,}"),
        ("Delay spread", spread(summary.delay_spread_ns, " ns")),
        ("Azimuth", spread(summary.azimuth_deg, "°")),
        ("Elevation", spread(summary.elevation_deg, "°")),
        ("Behind", f"{behind}; the best bearing is {summary.best_bearing_deg:g}°"),
    ]
    print_table(None, rows)
