"""bsctl trace"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsctl.cli.options import within
from bsctl.cli.terminal import progress


def trace(
    scene: Annotated[
        Path | None,
        Argument(help="Trace the street in this YAML file.", show_default="the bundled street"),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="Write the paths to this new file.")] = Path(
        "paths.csv"
    ),
    channels: Annotated[
        int | None,
        Option(
            metavar="N",
            callback=within(1, 10**6),
            help="Trace this many channels.",
            show_default="the scene's",
        ),
    ] = None,
    show: Annotated[
        bool, Option("--show", help="Print the bundled scene, so that you can edit a copy.")
    ] = False,
) -> None:
    """Trace a street with Sionna RT, and write its channels as path CSV.

    bsctl trace scene.yaml --out mine.csv
    """
    from bsctl._support.output import require_new
    from bsctl.channels import trace as tracer
    from bsctl.channels.scene import BUNDLED_SCENE, read_scene

    if show:
        print(BUNDLED_SCENE.read_text("utf-8"), end="")
        return
    street = read_scene(scene or BUNDLED_SCENE)
    street = street.model_copy(update={"channels": channels or street.channels})
    require_new(out)
    with progress("Channels", street.channels) as done:
        tracer.trace(street, out, done)
    print(out)
