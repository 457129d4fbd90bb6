"""The `bsctl` command. Each subcommand is a module that parses, calls `bsctl.api` and prints."""

import importlib
import signal
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Any

import typer

from bsctl.cli.help import format_help, usage_pieces
from bsctl.cli.terminal import (
    compile_progress,
    discard_unwritable_output,
    logging_to_terminal,
    never_fail_to_encode,
    on_stop_signals,
    open_missing_streams,
    say,
    set_verbosity,
)
from bsctl.errors import BsctlError, InputError

# Each names a module here, which has a function of the same name or a Typer called `app`.
# The texts are for the list of commands, which is shown without importing any of them.
COMMANDS = {
    "Align users": {
        "run": "Align one user after another, and learn where users tend to be.",
        "evaluate": "Compare methods, and write a table and figures.",
    },
    "Work on a bench": {
        "profiles": "List, validate or print profiles, and list the drivers.",
        "check": "Test a bench for mistakes, and find how fast it can run.",
        "calibrate": "Measure each element's phase and gain.",
        "point": "Hold a beam in one direction, and show the received power.",
        "sweep": "Measure the received power of a beam in each direction.",
        "emulate": "Serve emulators of a profile's devices.",
        "template": "Write the reference firmware or an example driver into a folder.",
    },
    "Read a record": {
        "report": "Write the record of a run as one HTML page.",
        "replay": "Check that a run's measurements lead to the same decisions again.",
        "export": "Write the record of a run as CSV, NPZ and MATLAB files.",
    },
    "Prepare channels": {
        "trace": "Ray-trace a street with Sionna RT.",
        "channels": "Describe or convert files of channels.",
    },
}
_USING_KERNELS = ("run", "evaluate", "check", "calibrate", "point", "sweep", "emulate", "replay")
_CALLING_DRIVERS = ("bsctl.hardware.", "bsctl.procedures.")
_KNOWN_PACKAGES = ("bsctl", "bsctl_drivers", "numba", "numpy", "pydantic", "scipy")
_HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on a fault or failed check, 2 on bad input, 130 if interrupted."""
    arguments = sys.argv[1:] if arguments is None else arguments
    open_missing_streams()
    never_fail_to_encode()
    try:
        # Every way to stop unwinds as Ctrl-C does, so that devices are left in their safe state.
        with on_stop_signals(signal.default_int_handler), logging_to_terminal():
            try:
                command_for(arguments)(arguments, prog_name="bsctl")
            except SystemExit:
                sys.stdout.flush()  # a full disk may show only now
                raise
    except BsctlError as error:
        say(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        if report := own_driver_report(error):
            say(f"Your driver raised an exception:\n\n{report}")
        elif isinstance(error, OSError):
            discard_unwritable_output()
            if not isinstance(error, BrokenPipeError):  # its reader has seen all that it wanted
                say(f"{error.filename or 'Reading or writing'} failed: {error.strerror or error}.")
        else:
            raise
        sys.exit(1)


def own_driver_report(error: Exception) -> str | None:
    """Return the traceback from where bsctl called a user's driver, if `error` came from one."""
    import traceback

    caller, entry = "", error.__traceback__
    while entry:
        module = entry.tb_frame.f_globals.get("__name__", "")
        is_foreign = module.partition(".")[0] not in (*_KNOWN_PACKAGES, *sys.stdlib_module_names)
        if is_foreign and caller.startswith(_CALLING_DRIVERS):
            return "".join(traceback.format_exception(type(error), error, entry)).rstrip()
        caller, entry = module, entry.tb_next
    return None


def command_for(arguments: Sequence[str]) -> Any:
    """Build the parser. If `arguments` begin with a subcommand, no other is imported."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        context_settings=_HELP,
        rich_markup_mode=None,
    )
    app.callback()(_bsctl)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [name for name in arguments[:1] if name in panels] or panels:
        listed: dict[str, Any] = {
            "name": name,
            "rich_help_panel": panels[name],
            "short_help": COMMANDS[panels[name]][name],
        }
        if list(arguments[:1]) in (["--help"], ["-h"]):
            app.command(**listed)(lambda: None)
        elif hasattr(module := importlib.import_module(f"bsctl.cli.{name}"), "app"):
            app.add_typer(module.app, **listed)
        else:
            app.command(**listed)(getattr(module, name))

    root = typer.main.get_command(app)
    verbose = next(option for option in root.params if option.name == "verbose")
    for command in commands_under(root):
        if command is not root:
            command.params.append(verbose)
        command.format_help = partial(format_help, command)
        command.collect_usage_pieces = partial(usage_pieces, command)
        if command.name in _USING_KERNELS:
            command.callback = compile_progress()(command.callback)
    return root


def commands_under(command: Any) -> Iterator[Any]:
    """Yield `command` and all of its subcommands, at any depth."""
    yield command
    for inner in getattr(command, "commands", {}).values():
        yield from commands_under(inner)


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
    """Point a phased array at each user with a few measurements, instead of trying every beam.

    Each measurement is called a probe, and aligning one user is an episode. As it runs, bsctl
    learns where users tend to be, and so needs fewer probes. No hardware is needed to begin: the
    first example runs on a simulated street. For a command's options, add --help to it.

    bsctl run --episodes 500 --out first
    bsctl report first
    """
