"""bsctl template"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument

from bsctl.cli.terminal import say


class Template(StrEnum):
    FIRMWARE = "firmware"
    DRIVER = "driver"


_NEXT_STEPS = {
    Template.FIRMWARE: "Describe your array in bsctl_config.h, and start your port from "
    "cortex_m.c. The Makefile builds the examples.",
    Template.DRIVER: "Edit bsctl_example.py to speak to your device, and install the folder with "
    "pip install -e. Then 'bsctl profiles' lists the driver.",
}


def template(
    what: Annotated[
        Template,
        Argument(
            metavar="firmware|driver",
            help="The firmware is C for a device that you program yourself. The driver is a Python "
            "package for a device whose firmware you cannot change.",
        ),
    ],
    folder: Annotated[
        Path, Argument(metavar="DIR", help="Write into this folder. No file is overwritten.")
    ],
) -> None:
    """Write the reference firmware or an example driver into a folder, to start your own from.

    bsctl template firmware my-firmware
    """
    from bsctl.api.template import write_template

    for file in write_template(what, folder):
        print(file)
    say(_NEXT_STEPS[what])
