"""The `bsctl` command: one thin module a subcommand."""

import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bsctl._support.compilation import when_compiling
from bsctl.cli import (
    calibrate,
    channels,
    check,
    emulate,
    evaluate,
    export,
    profiles,
    replay,
    report,
    run,
    trace,
)
from bsctl.cli.terminal import on_stop_signals, say
from bsctl.errors import BsctlError, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(run.run, profiles.profiles, emulate.emulate, check.check, calibrate.calibrate),
    *(report.report, replay.replay, export.export, evaluate.evaluate, trace.trace),
):
    app.command()(command)
app.add_typer(channels.app, name="channels")


def _show_version(asked: bool) -> None:
    if asked:
        print("bsctl", version("bsctl"))
        raise typer.Exit


@app.callback()
def _bsctl(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Point a phased array with a few probes, and learn its site. Start with: bsctl run"""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on a fault or failed check, 2 on bad input, 130 if interrupted."""
    try:
        # Every way to stop unwinds as Ctrl-C does, so that devices are left in their safe state.
        with (
            on_stop_signals(signal.default_int_handler),
            when_compiling(lambda: say("Compiling the kernels. This takes half a minute, once.")),
        ):
            app(arguments, prog_name="bsctl")
    except BsctlError as error:
        say(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
