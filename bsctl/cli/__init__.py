"""The `bsctl` command: one thin module a subcommand."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bsctl.cli.terminal import say
from bsctl.errors import BsctlError, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
        app(arguments, prog_name="bsctl")
    except BsctlError as error:
        say(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
