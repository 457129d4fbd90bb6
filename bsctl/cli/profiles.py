"""bsctl profiles"""

from typing import Annotated

from typer import Argument, Option

from bsctl._support.text import printable
from bsctl.cli.terminal import print_table


def profiles(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[NAME|FILE]...", help="Take only these profiles."),
    ] = None,
    show: Annotated[
        bool, Option("--show", help="Print the profiles' text, to start your own from.")
    ] = False,
) -> None:
    """List, validate or print profiles, and list the installed drivers.

    A profile is a YAML file that describes a bench, which is an array and its receiver.

    bsctl profiles open-source-ris --show > bench.yaml
    bsctl profiles bench.yaml
    """
    from bsctl.api.profiles import driver_roles, profile_text, valid_profiles

    found = valid_profiles(names)
    if show:
        for name in found:
            print(printable(profile_text(name)), end="")
        return
    rows = []
    for profile in found.values():
        array = profile.array
        size = (
            f"{array.shape[0]}×{array.shape[1]}, {array.bits}-bit, {array.carrier_hz / 1e9:g} GHz"
        )
        rows.append((profile.name, size, profile.description))
    print_table(("valid profile", "array", "description"), rows)
    if not names:
        print()
        print_table(("driver", "can be"), driver_roles().items())
