"""bsctl trace"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bsctl._support.output import require_new
from bsctl.channels import trace as tracer
from bsctl.channels.scene import BUNDLED_SCENE, read_scene
from bsctl.cli.terminal import progress


def trace(
    scene: Annotated[Path, Argument(show_default="the bundled street's")] = BUNDLED_SCENE,
    out: Annotated[Path, Option(metavar="FILE")] = Path("paths.csv"),
    channels: Annotated[int | None, Option(min=1, max=10**6, show_default="the scene's")] = None,
    show: Annotated[
        bool, Option("--show", help="Print the bundled scene, to edit a copy.")
    ] = False,
) -> None:
    """Trace a street with Sionna RT, and write its channels as path CSV."""
    if show:
        print(BUNDLED_SCENE.read_text("utf-8"), end="")
        return
    street = read_scene(scene)
    street = street.model_copy(update={"channels": channels or street.channels})
    require_new(out)
    with progress("Channels", street.channels) as done:
        tracer.trace(street, out, done)
    print(out)
