"""What the commands print: results on standard output, everything else on standard error."""

import codecs
import io
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType

from bsctl._support.text import printable

_LOGGERS = tuple(map(logging.getLogger, ("bsctl", "bsctl_drivers")))
_COMPILE_LINE_S = 1.5
_IN_ASCII = {"×": "x", "°": " deg", "−": "-", "–": "-", "±": "+/-", "²": "^2", "µ": "u", "…": "..."}


def open_missing_streams() -> None:
    """Discard the output that has nowhere to go, as under pythonw or after `>&-`."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115


def discard_unwritable_output() -> None:
    """Drop what standard output cannot take. Python would otherwise try it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def never_fail_to_encode() -> None:
    """Spell out what the output's encoding lacks. On Windows a pipe has the local code page."""
    codecs.register_error("bsctl-spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="bsctl-spelled")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(character, "?") for character in lacking), error.end


def say(message: str) -> None:
    """Print a note on standard error. If nobody reads that any more, the work still goes on."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """Shows a warning as a plain note, and anything less with its time and origin."""

    def emit(self, record: logging.LogRecord) -> None:
        origin = f"{record.relativeCreated / 1e3:9.4f} {record.name}: "
        say(("" if record.levelno >= logging.WARNING else origin) + self.format(record))


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    """Show the library's warnings on standard error, and more after `set_verbosity`."""
    handler, levels = _Notes(), [logger.level for logger in _LOGGERS]
    for logger in _LOGGERS:
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in zip(_LOGGERS, levels, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)


def set_verbosity(count: int) -> None:
    """Show information after -v, and debugging messages too after -vv."""
    if count:
        for logger in _LOGGERS:
            logger.setLevel(logging.INFO if count == 1 else logging.DEBUG)


def print_json(result: object) -> None:
    print(json.dumps(result, allow_nan=False))


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Print cells as they are: no text is taken for markup, and none is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=box.SIMPLE_HEAD if header else None, show_header=bool(header), show_edge=False
    )
    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    for name in header or [""] * len(cells[0]):
        table.add_column(Text(name), overflow="fold")
    for row in cells:
        table.add_row(*row)
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the count done. Without a terminal it prints every tenth."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    shown = 0

    def show(done: int) -> None:
        nonlocal shown
        if (tenths := 10 * done // max(total, 1)) > shown:
            shown = tenths
            say(f"{label}: {done} of {total}")

    yield show


@contextmanager
def compile_progress() -> Iterator[None]:
    """Say which kernels are being compiled, if the cache lacks any."""
    from bsctl._support.compilation import on_compiling

    started = shown = 0.0
    count = 0

    def report(name: str) -> None:
        nonlocal started, shown, count
        count, now = count + 1, time.monotonic()
        if count == 1:
            started = shown = now
            say("Compiling the numerical kernels for this machine. Later runs start at once.")
        elif now - shown > _COMPILE_LINE_S:
            shown = now
            say(f"  {now - started:3.0f} s: compiling {name} (function {count})")

    with on_compiling(report):
        yield


@contextmanager
def on_stop_signals(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Call `handler` on Ctrl-C, on `kill`, and when the terminal closes unless under `nohup`."""
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread receives signals
        return
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, old in zip(numbers, before, strict=True):
            signal.signal(number, old)
