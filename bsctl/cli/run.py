"""bsctl run"""

import shlex
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table, say
from bsctl.control.options import RUN_OPTIONS, RunOptions

if TYPE_CHECKING:
    from bsctl.api.run.episodes import Ending


@shared.taking(RUN_OPTIONS.values())
def run(
    *,
    json: shared.Json = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    **options: Any,
) -> None:
    """Align one user after another in a timed loop, and learn where users tend to be.

    Aligning one user is an episode. It measures a few probes, each a matrix of weights, and then
    applies the best beam. Without a --profile, the array and its users are simulated.

    bsctl run --probes auto --episodes 500 --out first
    bsctl run --profile serial-32x32 --emulate --episodes 20
    """
    from bsctl.api.run.episodes import carry_out

    ending = carry_out(RunOptions.of(options), show_progress=not quiet)
    try:
        _show(ending, json)
    finally:  # the run's own failure matters more than a pipe that has closed
        for warning in ending.summary.warnings:
            say(f"Warning: {warning}")
        if isinstance(ending.error, KeyboardInterrupt):
            say(f"Interrupted. To go on: {_resume_command(ending)}")
            raise Exit(130)
        if ending.error:
            raise ending.error


def _show(ending: "Ending", json: bool) -> None:
    from bsctl.reports.describe import STAGE_HEADER, headlines, stage_rows

    summary = ending.summary
    if json:
        print_json(asdict(summary))
        return
    print_table(None, [*headlines(summary, ending.settings), ("Record", str(summary.record))])
    if summary.episodes:
        print()
        print_table(STAGE_HEADER, stage_rows(summary))


def _resume_command(ending: "Ending") -> str:
    own = ["--method", ending.settings.method] if ending.settings.has_own_method else []
    return shlex.join(["bsctl", "run", "--resume", str(ending.summary.record), *own])
