"""bsctl calibrate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, progress
from bsctl.errors import InputError

if TYPE_CHECKING:
    from bsctl.procedures.calibration import Calibration

_LISTED_DEAD = 40
_IN_JSON = {
    "power_before_db", "power_after_db", "power_predicted_db", "snr_db", "dead", "method",
    "simulated", "notes", "directions_checked",
}  # fmt: skip


def calibrate(
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    azimuth: Annotated[
        float, Option(metavar="DEG", help="The receiver stands at this azimuth. Broadside is 90.")
    ] = 90,
    elevation: Annotated[
        float, Option(metavar="DEG", help="The receiver stands this far above broadside.")
    ] = 0,
    distance_m: Annotated[
        float | None,
        Option(
            metavar="M",
            help="The receiver stands this many metres from the middle of the array.",
            show_default="the far field",
        ),
    ] = None,
    first: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Compare with this calibration from another place of the receiver. The two "
            "settle the order of the elements and their phase sign, whatever their errors.",
        ),
    ] = None,
    from_csv: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Measure nothing, and import this table with a row for each element, such as: "
            "element, gain_db, phase_deg.",
        ),
    ] = None,
    repeats: Annotated[
        int,
        Option(
            "--repeats",
            "--rounds",
            metavar="N",
            callback=shared.within(2, 1000),
            help="Measure all the patterns this many times. Each doubling halves the noise power.",
        ),
    ] = 4,
    out: Annotated[
        Path, Option(metavar="FILE", help="Write the calibration to this new file.")
    ] = Path("calibration.json"),
    seed: shared.Seed = 0,
    json: shared.Json = False,
    receiver_at: shared.ReceiverAt = None,
) -> None:
    """Measure each element's phase and gain against a fixed receiver in line of sight.

    Put the receiver at least 20° from broadside, and say where it stands. If bsctl finds a
    mistake in the profile, or the result would weaken the beam, it writes nothing and exits with 1.

    bsctl calibrate --profile serial-32x32 --emulate --azimuth 70 --distance-m 2
    """
    from bsctl.api import calibrate as api
    from bsctl.api.connect import profile_on_ports
    from bsctl.procedures.wavefronts import Place

    device = profile_on_ports(profile, emulate, port, receiver_port, receiver_at)
    place = Place(azimuth, elevation, distance_m)
    if from_csv and (first or place != Place()):
        raise InputError(
            "--from-csv measures nothing, so leave out --first and the receiver's place."
        )
    if from_csv:
        found = api.import_calibration(device, from_csv, out)
        rows = [("Table", found.notes[0])]
    else:
        with progress("Patterns", api.pattern_count(device, repeats)) as show:
            found = api.calibrate(device, place, out, repeats, emulate, seed, show, first)
        rows = _measured_rows(found, api.far_field_m(device))
    if json:
        print_json(found.model_dump(include=_IN_JSON) | {"file": str(out)})
    else:
        print_table(None, [*rows, *_result_rows(found, out)])


def _measured_rows(found: "Calibration", far_field_m: float) -> list[tuple[str, str]]:
    before, after = round(found.power_before_db or 0, 1), round(found.power_after_db or 0, 1)
    beam = f"{before:.1f} dB before and {after:.1f} dB after: {after - before:+.1f} dB"
    distance = f"taken to be in the far field, which begins at {far_field_m:.2g} m"
    if found.distance_m:
        distance = f"{found.distance_m:g} m away"
    place = f"azimuth {found.azimuth_deg:g}°, elevation {found.elevation_deg:g}°, {distance}"
    how = "from power alone " if found.method == "power" else ""
    mark = " (simulated)" if found.simulated else ""
    return [
        ("Device", f"{found.device.profile}: {found.device.identity}{mark}"),
        ("Receiver", place),
        ("Beam", f"{beam}; {found.power_predicted_db:.1f} dB were predicted"),
        ("Elements", f"each measured {how}with an SNR of {found.snr_db:.0f} dB"),
    ]


def _result_rows(found: "Calibration", out: Path) -> list[tuple[str, str]]:
    dead = " ".join(f"({row},{column})" for row, column in found.dead[:_LISTED_DEAD]) or "none"
    more = " and more, which the file lists" if len(found.dead) > _LISTED_DEAD else ""
    unchecked = f"unchecked; calibrate at another place with --first {out}"
    return [
        ("Directions", "not mirrored" if found.directions_checked else unchecked),
        (f"Dead ({len(found.dead)})", dead + more),
        ("File", f"{out}; give it to bsctl run as --calibration"),
    ]
