"""The `bsctl` command. Each subcommand is a module that parses, calls `bsctl.api` and prints."""

import importlib
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer

from bsctl.cli.terminal import (
    compile_progress,
    logging_to_terminal,
    never_fail_to_encode,
    on_stop_signals,
    say,
    set_verbosity,
)
from bsctl.errors import BsctlError, InputError

# Each names a module here, which has a function of the same name or a Typer called `app`.
COMMANDS = {
    "Align": ("run", "evaluate"),
    "Work on a bench": (
        "profiles",
        "check",
        "calibrate",
        "point",
        "sweep",
        "emulate",
        "template",
    ),
    "Read a record": ("report", "replay", "export"),
    "Prepare channels": ("trace", "channels"),
}
_USING_KERNELS = ("run", "evaluate", "check", "calibrate", "point", "sweep", "emulate", "replay")
_HELP = ["-h", "--help"]


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on a fault or failed check, 2 on bad input, 130 if interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    never_fail_to_encode()
    try:
        # Every way to stop unwinds as Ctrl-C does, so that devices are left in their safe state.
        with on_stop_signals(signal.default_int_handler), logging_to_terminal():
            command_for(arguments)(arguments, prog_name="bsctl")
    except BsctlError as error:
        say(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)


def command_for(arguments: Sequence[str]) -> Any:
    """Build the parser. If `arguments` begin with a subcommand, only that one is imported."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        context_settings={"help_option_names": _HELP},
    )
    app.callback()(_bsctl)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [name for name in arguments[:1] if name in panels] or panels:
        module = importlib.import_module(f"bsctl.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(getattr(module, name))

    root = typer.main.get_command(app)
    verbose = next(option for option in root.params if option.name == "verbose")
    for command in commands_under(root):
        if command is not root:
            command.params.append(verbose)
        command.help = command.help and _unwrapped(command.help)
        if command.name in _USING_KERNELS:
            command.callback = compile_progress()(command.callback)
        for option in command.get_params(typer.Context(command, help_option_names=_HELP)):
            if getattr(option, "is_flag", False) or option is verbose:
                option.metavar = ""  # otherwise the help shows <bool>, as if it took a value
    return root


def commands_under(command: Any) -> Iterator[Any]:
    """Yield `command` and all of its subcommands, at any depth."""
    yield command
    for inner in getattr(command, "commands", {}).values():
        yield from commands_under(inner)


def _unwrapped(text: str) -> str:
    """Join the lines of each paragraph of prose, so that they wrap at the terminal's width."""
    return "\n\n".join(
        paragraph
        if re.search(r"(?m)^(\s|bsctl |\x08)", paragraph)
        else paragraph.replace("\n", " ")
        for paragraph in text.split("\n\n")
    )


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("bsctl", version("bsctl"))
        raise typer.Exit


def _bsctl(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
    verbose: Annotated[
        int,
        typer.Option(
            "--verbose",
            "-v",
            count=True,
            help="Say what is being done. With -vv, also show the traffic with a device.",
            callback=set_verbosity,
            expose_value=False,
            show_default=False,
        ),
    ] = 0,
) -> None:
    """Point a phased array with a few probes, and learn its site so that it needs ever fewer.

    No hardware is needed to begin. This example aligns users on a simulated street:

    bsctl run --episodes 500
    """
