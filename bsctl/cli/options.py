"""From the declaration of an option to the command line, and the options that commands share."""

import inspect
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from bsctl._support.options import Option, flag
from bsctl.control.options import RUN_OPTIONS, SIMULATION
from bsctl.errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])

DEFAULT_PROFILE = RUN_OPTIONS["profile"].default
SIMULATION_PANEL = SIMULATION


def taking(options: Iterable[Option]) -> Callable[[Command], Command]:
    """Give a command these options, which reach its `**keywords` as typed, or as None."""

    def parameter(option: Option) -> inspect.Parameter:
        text = list[str] if option.takes_several else str
        kind: Any = text if option.metavar else bool
        annotation = Annotated[kind | None, _for_typer(option, option.shown_default or False)]
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(option.name, keyword, default=None, annotation=annotation)

    def decorate(command: Any) -> Any:
        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*map(parameter, options), *own]
        command.__signature__ = inspect.Signature(parameters)  # which is all that Typer reads
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return decorate


def as_in_run(name: str, **rest: Any) -> Any:
    """Return an option of `run` for the signature of another command. Its value is checked."""
    option = RUN_OPTIONS[name]

    def check(value: Any) -> Any:
        return None if value is None else option.checked(value)

    return _for_typer(option, option.default_text or True, callback=check, **rest)


def _for_typer(option: Option, shown_default: str | bool, **rest: Any) -> Any:
    return typer.Option(
        *option.spellings or [flag(option.name)],
        help=option.help,
        metavar=option.metavar or None,
        show_default=shown_default,
        rich_help_panel=option.panel,
        **rest,
    )


def within(least: float, most: float = math.inf) -> Callable[[Any], Any]:
    """Return an option's callback that refuses absurd numbers, without a range in the help."""

    def check(value: Any) -> Any:
        if value is not None and not (least <= value <= most and abs(value) < math.inf):
            wanted = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
            raise typer.BadParameter(f"expected a number {wanted}")
        return value

    return check


Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
RecordFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="Read the record that a run left in this folder.")
]
Seed = Annotated[int, as_in_run("seed")]
ProfileName = Annotated[str, as_in_run("profile")]
Port = Annotated[str | None, as_in_run("port")]
ReceiverPort = Annotated[str | None, as_in_run("receiver_port")]
Emulate = Annotated[bool, as_in_run("emulate")]
CalibrationFile = Annotated[Path | None, as_in_run("calibration")]
ChannelFiles = Annotated[list[Path] | None, as_in_run("channels")]
Transmitter = Annotated[int | None, as_in_run("transmitter")]
CarrierHz = Annotated[float | None, as_in_run("carrier_hz")]
Bearing = Annotated[Any, as_in_run("bearing", parser=str)]  # Typer takes no union
Tilt = Annotated[float, as_in_run("tilt")]
Shuffle = Annotated[bool, as_in_run("shuffle")]
Faults = Annotated[list[str] | None, as_in_run("fault")]
SnrDb = Annotated[float | None, as_in_run("snr_db")]
SnrPerUser = Annotated[bool, as_in_run("snr_per_user")]
ReceiverAt = Annotated[str | None, as_in_run("receiver_at")]
MoveTo = Annotated[str | None, as_in_run("move_to")]


def direction_of(azimuth: float, elevation: float) -> tuple[float, float]:
    if not (0 < azimuth < 180 and -90 < elevation < 90):
        raise InputError(
            f"Azimuth {azimuth:g}°, elevation {elevation:g}° is not in front of the array. "
            "Broadside is azimuth 90°, elevation 0°."
        )
    return azimuth, elevation
