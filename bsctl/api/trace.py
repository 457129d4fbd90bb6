"""Tracing a street into a file of ray paths."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from bsctl._support.output import require_new
from bsctl.channels.scene import BUNDLED_SCENE, MOVING_SCENE, read_scene
from bsctl.channels.trace import trace
from bsctl.errors import InputError


def bundled_scene(moving: bool = False) -> str:
    """Return the text of a bundled street's scene, for a user to edit."""
    return (MOVING_SCENE if moving else BUNDLED_SCENE).read_text("utf-8")


def trace_scene(
    scene: Path | None,
    out: Path,
    channels: int | None,
    progress: Callable[[str, int], AbstractContextManager[Callable[[int], None]]],
    moving: bool = False,
) -> None:
    """Trace `scene`, or a bundled street, and write its paths to the new file `out`."""
    street = read_scene(scene or (MOVING_SCENE if moving else BUNDLED_SCENE))
    if moving and not street.motion:
        raise InputError(
            f"{scene} has no section motion. See one with: bsctl trace --moving --show"
        )
    street = street.model_copy(update={"channels": channels or street.channels})
    require_new(out)
    with progress("Channels", street.channels) as show:
        trace(street, out, show)
