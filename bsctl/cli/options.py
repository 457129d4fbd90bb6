"""Options that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from bsctl.errors import InputError

DEFAULT_PROFILE = "sim-32x32"
SIMULATION_PANEL = "Simulation"


def within(least: float, most: float = math.inf) -> Callable[[Any], Any]:
    """Return an option's callback that refuses absurd numbers, without a range in the help."""

    def check(value: Any) -> Any:
        if value is not None and not (least <= value <= most and abs(value) < math.inf):
            wanted = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
            raise BadParameter(f"expected a number {wanted}")
        return value

    return check


def _bearing(text: str) -> float | str:
    if text == "auto":
        return text
    try:
        return float(within(-360, 360)(float(text)))
    except ValueError:
        raise BadParameter("expected a number of degrees, or auto") from None


Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[
    int,
    Option(
        metavar="N",
        callback=within(0, 2**32 - 1),
        help="Seed the random numbers. A simulation that does not wait for a period then gives "
        "the same result every time.",
    ),
]
ProfileName = Annotated[
    str,
    Option(
        "--profile",
        metavar="NAME|FILE",
        help="Use the array and receiver that this profile describes. 'bsctl profiles' lists the "
        "bundled profiles.",
    ),
]
Port = Annotated[
    str | None, Option(metavar="PORT", help="Connect to the array at this serial port or address.")
]
ReceiverPort = Annotated[
    str | None,
    Option(metavar="PORT", help="Connect to the receiver here, if it is a device of its own."),
]
Emulate = Annotated[
    bool, Option("--emulate", help="Rehearse without hardware, on emulators of the devices.")
]
CalibrationFile = Annotated[
    Path | None,
    Option(
        "--calibration",
        metavar="FILE",
        help="Correct each element with this file from 'bsctl calibrate'.",
    ),
]
ChannelFiles = Annotated[
    list[Path] | None,
    Option(
        "--channels",
        metavar="FILE",
        help="Simulate the users in this file or folder of ray paths or channel matrices. Repeat "
        "the option to join several.",
        show_default="the bundled street",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
Transmitter = Annotated[
    int | None,
    Option(
        metavar="N",
        callback=within(0),
        help="Read this transmitter, if the files have several.",
        show_default="the first",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
CarrierHz = Annotated[
    float | None,
    Option(
        metavar="HZ",
        callback=within(10**6),
        help="Assume this carrier frequency for files that do not state theirs.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
Bearing = Annotated[
    Any,  # a float or "auto"; Typer takes no union
    Option(
        metavar="DEG|auto",
        parser=_bearing,
        help="Turn the array to this azimuth, in degrees from +x. With auto, it faces the users.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
Tilt = Annotated[
    float,
    Option(
        metavar="DEG",
        callback=within(-90, 90),
        help="Tilt the array downward by this many degrees.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
Shuffle = Annotated[
    bool,
    Option(
        "--shuffle",
        help="Take the channels in random order, and not in the file's.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
Faults = Annotated[
    list[str] | None,
    Option(
        "--fault",
        metavar="FAULT",
        help="Make an emulator fail. Write KIND=CHANCE for faults at random, as in damage=0.01, or "
        "KIND@N for one every N episodes, as in reset@1000.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
SnrDb = Annotated[
    float | None,
    Option(
        metavar="DB",
        callback=within(-50, 100),
        help="Simulate this signal-to-noise ratio, as a mean over all users.",
        show_default="the profile's",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
SnrPerUser = Annotated[
    bool,
    Option(
        "--snr-per-user",
        help="Give every user the same signal-to-noise ratio, as power control would.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
ReceiverAt = Annotated[
    str | None,
    Option(
        metavar="AZ,EL,M",
        help="Simulate a single receiver at this place. Give its azimuth and elevation in degrees, "
        "and its distance in metres if it is near, as in 70,0,1.5. Broadside is 90,0.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
MoveTo = Annotated[
    str | None,
    Option(
        metavar="AZ,EL,M",
        help="Move the receiver of --receiver-at to this place and back, again and again.",
        rich_help_panel=SIMULATION_PANEL,
    ),
]
RecordFolder = Annotated[
    Path, Argument(metavar="DIR", help="Read the record that a run left in this folder.")
]


def direction_of(azimuth: float, elevation: float) -> tuple[float, float]:
    if not (0 < azimuth < 180 and -90 < elevation < 90):
        raise InputError(
            f"Azimuth {azimuth:g}°, elevation {elevation:g}° is not in front of the array. "
            "Broadside is azimuth 90°, elevation 0°."
        )
    return azimuth, elevation
