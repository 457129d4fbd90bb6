"""bsctl trace"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsctl.cli.options import within
from bsctl.cli.terminal import progress


def trace(
    scene: Annotated[
        Path | None,
        Argument(
            metavar="[SCENE]",
            help="Trace the street in this YAML file.",
            show_default="the bundled street",
        ),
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
    moving: Annotated[
        bool, Option("--moving", help="Take the bundled street whose traffic moves.")
    ] = False,
) -> None:
    """Ray-trace a street with Sionna RT, and write its paths as a CSV table for --channels.

    bsctl trace --show > scene.yaml
    bsctl trace scene.yaml --out mine.csv
    """
    from bsctl.api.trace import bundled_scene, trace_scene

    if show:
        print(bundled_scene(moving), end="")
        return
    trace_scene(scene, out, channels, progress, moving)
    print(out)
