"""bsctl sweep"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, progress, say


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
            help="Sweep between these azimuths. Give one twice for a vertical cut.",
            show_default="30 150",
        ),
    ] = None,
    elevation: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="FROM TO",
            help="Sweep between these elevations. Give one twice for a horizontal cut.",
            show_default="-60 60",
        ),
    ] = None,
    step: Annotated[
        float | None,
        Option(metavar="DEG", help="Take steps of this size.", show_default="about half a beam"),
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
    """Measure the received power over direction, and write a table and a picture.

    A planar array gives a map. A line of elements gives a cut, 80° to each side of broadside.
    In a rehearsal, the receiver stands at azimuth 70° unless you place it elsewhere.

    bsctl sweep --step 4 --out first-sweep
    """
    from bsctl.api.bench import open_bench
    from bsctl.api.connect import profile_on_ports, with_one_receiver
    from bsctl.hardware.sweeps import planned_sweep
    from bsctl.reports.sweep import PICTURE, TABLE, require_room

    device = with_one_receiver(profile_on_ports(profile, emulate, port, receiver_port, receiver_at))
    count = planned_sweep(device.array, azimuth, elevation, step).power_db.size
    require_room(out)
    try:
        with (
            open_bench(device, emulate=emulate, calibration=calibration, seed=seed) as bench,
            progress("Directions", count) as show,
        ):
            found = bench.sweep(azimuth, elevation, step, distance_m, out, show)
    except BaseException:
        if (out / TABLE).exists():
            say(f"The sweep was cut short. What it had measured is in {out}.")
        raise
    peak_azimuth, peak_elevation, peak_db = found.peak
    if json:
        peak = {"azimuth_deg": peak_azimuth, "elevation_deg": peak_elevation, "power_db": peak_db}
        files = {"table": str(out / TABLE), "picture": str(out / PICTURE)}
        print_json({"peak": peak, "directions": count, "simulated": found.simulated} | files)
        return
    rows = [
        ("Directions", f"{count:,} measured{' in a simulation' if found.simulated else ''}"),
        ("Peak", f"{peak_db:.1f} dB at azimuth {peak_azimuth:g}°, elevation {peak_elevation:g}°"),
        ("Table", str(out / TABLE)),
        ("Picture", str(out / PICTURE)),
    ]
    print_table(None, rows)
