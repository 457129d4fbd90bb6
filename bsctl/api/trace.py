"""Tracing a street into a file of ray paths."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from bsctl._support.output import require_new
from bsctl.channels.scene import BUNDLED_SCENE, read_scene
from bsctl.channels.trace import trace


def bundled_scene() -> str:
    """Return the text of the bundled street's scene, for a user to edit."""
    return BUNDLED_SCENE.read_text("utf-8")


def trace_scene(
    scene: Path | None,
    out: Path,
    channels: int | None,
    progress: Callable[[str, int], AbstractContextManager[Callable[[int], None]]],
) -> None:
    """Trace `scene`, or the bundled street, and write its paths to the new file `out`."""
    street = read_scene(scene or BUNDLED_SCENE)
    street = street.model_copy(update={"channels": channels or street.channels})
    require_new(out)
    with progress("Channels", street.channels) as show:
        trace(street, out, show)
