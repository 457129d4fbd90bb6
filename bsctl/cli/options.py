"""Options that several commands share."""

import math
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from bsctl.errors import InputError
from bsctl.learning.schedule import Schedule


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise BadParameter("expected a finite number")
    return value


_SITE = "Simulated site"

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")]
ProfileName = Annotated[
    str, Option("--profile", metavar="NAME|FILE", help="The device. See: bsctl profiles")
]
Port = Annotated[str | None, Option(metavar="URL", help="Where the array is connected.")]
ReceiverPort = Annotated[
    str | None, Option(metavar="URL", help="Where the receiver is, if it is a device of its own.")
]
Emulate = Annotated[
    bool, Option("--emulate", help="Start the profile's emulators and use them as the devices.")
]
ChannelFiles = Annotated[
    list[Path] | None,
    Option(
        "--channels",
        metavar="FILE",
        help="Ray paths or channel matrices; repeat it to join files.",
        show_default="the bundled street",
        rich_help_panel=_SITE,
    ),
]
Transmitter = Annotated[
    int | None,
    Option(min=0, help="Which one to read.", show_default="the first", rich_help_panel=_SITE),
]
CarrierHz = Annotated[
    float | None,
    Option(min=1e6, callback=finite, help="For files that lack it.", rich_help_panel=_SITE),
]
Bearing = Annotated[
    float,
    Option(
        min=-360,
        max=360,
        callback=finite,
        help="The azimuth that the array faces, in degrees from +x.",
        rich_help_panel=_SITE,
    ),
]
Tilt = Annotated[
    float,
    Option(min=-90, max=90, callback=finite, help="Degrees downward.", rich_help_panel=_SITE),
]
Shuffle = Annotated[
    bool, Option("--shuffle", help="Take the channels in random order.", rich_help_panel=_SITE)
]
Faults = Annotated[
    list[str] | None,
    Option(
        "--fault",
        metavar="KIND=CHANCE|KIND@N",
        help="By chance on each frame, or every N episodes: damage=0.01, reset@1000.",
        rich_help_panel=_SITE,
    ),
]
SnrDb = Annotated[
    float | None,
    Option(min=-50, max=100, callback=finite, show_default="the profile's", rich_help_panel=_SITE),
]
RecordFolder = Annotated[Path, Argument(metavar="DIR", help="The folder of a run's record.")]
DEFAULT_PROFILE = "sim-32x32"


def schedule_of(text: str | None) -> Schedule | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d{1,9}(,\d{1,9}){0,2}", text):
        raise InputError(f"--schedule {text}: write START,EVERY,STEP, such as 300,100,20.")
    return Schedule(*map(int, text.split(",")))


def direction_of(azimuth: float, elevation: float) -> tuple[float, float]:
    if not (0 < azimuth < 180 and -90 < elevation < 90):
        raise InputError(
            f"Azimuth {azimuth:g}°, elevation {elevation:g}° is not in front of the array. "
            "Broadside is azimuth 90°, elevation 0°."
        )
    return azimuth, elevation
