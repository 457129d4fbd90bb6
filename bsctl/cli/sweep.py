"""bsctl sweep"""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, progress


def sweep(
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    calibration: shared.CalibrationFile = None,
    azimuth: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="FROM TO",
            help="Sweep between these azimuths. Give the same one twice for a vertical cut.",
            show_default="30 150",
        ),
    ] = None,
    elevation: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="FROM TO",
            help="Sweep between these elevations. Give the same one twice for a horizontal cut.",
            show_default="-60 60",
        ),
    ] = None,
    step: Annotated[
        float | None,
        Option(
            metavar="DEG",
            help="Move the beam in steps of this many degrees.",
            show_default="about half the width of a beam",
        ),
    ] = None,
    distance_m: Annotated[
        float | None,
        Option(
            metavar="M",
            help="Focus each beam this many metres from the middle of the array.",
            show_default="the far field",
        ),
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="Write sweep.csv and sweep.png into this folder.")
    ] = Path("sweep"),
    seed: shared.Seed = 0,
    json: shared.Json = False,
    receiver_at: shared.ReceiverAt = None,
) -> None:
    """Measure the received power of a beam in each direction, and write a table and a picture.

    A planar array gives a map. A line of elements gives a cut, 80° to each side of broadside.
    A radio with stored beams is swept over those.
    A simulated receiver stands at azimuth 70°, unless you give --receiver-at.

    bsctl sweep --step 4 --out first-sweep
    """
    from bsctl.api import sweep as api
    from bsctl.api.connect import profile_on_ports

    found = api.sweep(
        profile_on_ports(profile, emulate, port, receiver_port, receiver_at),
        out,
        azimuth_deg=azimuth,
        elevation_deg=elevation,
        step_deg=step,
        distance_m=distance_m,
        emulate=emulate,
        calibration=calibration,
        seed=seed,
        progress=progress,
    )
    count = sum(not math.isnan(power) for power in found.power_db.flat)
    table, picture = str(out / api.TABLE), str(out / api.PICTURE)
    *place, peak_db = found.peak
    if len(place) == 1:
        things, keys, where = "beams", ["beam"], f"beam {place[0]}"
    else:
        things, keys = "directions", ["azimuth_deg", "elevation_deg"]
        where = f"azimuth {place[0]:g}°, elevation {place[1]:g}°"
    if json:
        peak = dict(zip(keys, place, strict=True)) | {"power_db": peak_db}
        files = {"table": table, "picture": picture}
        print_json({"peak": peak, things: count, "simulated": found.simulated} | files)
        return
    rows = [
        (things.title(), f"{count:,} measured{' in a simulation' if found.simulated else ''}"),
        ("Peak", f"{peak_db:.1f} dB at {where}"),
        ("Table", table),
        ("Picture", picture),
    ]
    print_table(None, rows)
