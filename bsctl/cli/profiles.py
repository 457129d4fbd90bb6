"""bsctl profiles"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsctl._support.text import open_text, printable
from bsctl.cli.terminal import print_table
from bsctl.errors import InputError
from bsctl.hardware.registry import bundled_profiles, driver_names, find_driver, load_profile


def profiles(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME|FILE]...", help="Validate these alone.")
    ] = None,
    show: Annotated[bool, Option("--show", help="Print them, to start your own from.")] = False,
) -> None:
    """List and validate profiles, and list the installed drivers."""
    bundled = bundled_profiles()
    found = {name: load_profile(name) for name in names or bundled}
    if show:
        for name in found:
            with open_text(bundled.get(name, Path(name))) as text:
                print(printable(text.read()), end="")
        return
    rows = [
        (
            profile.name,
            "{}×{}, {}-bit, {:g} GHz".format(
                *profile.array.shape, profile.array.bits, profile.array.carrier_hz / 1e9
            ),
            profile.description,
        )
        for profile in found.values()
    ]
    print_table(("valid profile", "array", "description"), rows)
    if not names:
        print()
        print_table(("driver", "can be"), [(name, _roles(name)) for name in driver_names()])


def _roles(name: str) -> str:
    try:
        driver = find_driver(name)
    except InputError as error:
        return f"nothing: {error}"
    return " and ".join(["array"] * driver.is_array + ["receiver"] * driver.is_receiver)
