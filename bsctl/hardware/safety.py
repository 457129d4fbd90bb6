"""The safe state, as one rule for every device and every way in which a job can end.

Each device is closed, whatever becomes of the others. No signal interrupts that, no wait is without
a limit, and a device that did not confirm its safe state is named in a warning.
"""

import logging
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import NoReturn

from bsctl.hardware.devices import Device

_CLOSING_S = 30.0  # enough for a driver to time out and connect again
_TURN_S = 1.0  # A device that takes longer to close does not hold up the next.
_STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_log = logging.getLogger(__name__)


def leave_safe(name: str, switch_off: Callable[[], object]) -> None:
    """Put a device in its safe state, or warn that this failed. Call it from a driver's `close`.

    Args:
        name: What the user knows the device by, such as its kind and its port.
        switch_off: Sends the command, on a new connection if the old one is lost, and raises an
            exception unless the device confirms it. It is given a second try.
    """
    for is_last_try in (False, True):
        try:
            switch_off()
            return
        except Exception as error:  # a maker's package may raise anything
            if is_last_try:
                _warn_unsafe(name, str(error) or repr(error))


@contextmanager
def closing_devices() -> Iterator[dict[str, Device]]:
    """Yield a dictionary for devices by name. However the context ends, they are closed."""
    devices: dict[str, Device] = {}
    with _exiting_in_order():
        try:
            yield devices
        finally:
            close_devices(devices)


def close_devices(devices: dict[str, Device]) -> None:
    """Close the devices, last first, and take them out of the dictionary.

    Each is closed on a thread of its own, so that a call which never returns can be left behind.
    """
    with _stop_signals_held():
        deadline, threads = time.perf_counter() + _CLOSING_S, []
        while devices:
            name, device = devices.popitem()
            thread = threading.Thread(target=_close, args=(name, device), name=name, daemon=True)
            try:
                thread.start()
            except RuntimeError:  # Python is exiting, and starts no more threads.
                _close(name, device)
            else:
                threads.append(thread)
                thread.join(_TURN_S)
        for thread in threads:
            thread.join(max(deadline - time.perf_counter(), 0))
            if thread.is_alive():
                _warn_unsafe(thread.name, f"Its driver did not return within {_CLOSING_S:g} s.")


def exit_on_signal(number: int, frame: FrameType | None) -> NoReturn:
    """End the program with the status that a shell reports for the signal, but clean up first."""
    raise SystemExit(128 + number)


def _close(name: str, device: Device) -> None:
    try:
        device.close()
    except Exception as error:
        _warn_unsafe(name, f"Its driver raised {error!r}.")


def _warn_unsafe(name: str, cause: str) -> None:
    text = f"{name} could not be made safe, and may still radiate. Switch it off by hand. {cause}"
    _log.warning("%s", text)
    handlers = [*logging.getLogger("bsctl").handlers, *logging.getLogger().handlers]
    if all(isinstance(handler, logging.NullHandler) for handler in handlers):
        warnings.warn(text, RuntimeWarning, stacklevel=1)  # A script that keeps no log must see it.


@contextmanager
def _exiting_in_order() -> Iterator[None]:
    """Handle the signals that would end Python on the spot. A program's own handlers stay."""
    unhandled = [number for number in _signals_here() if signal.getsignal(number) is signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, exit_on_signal)
    try:
        yield
    finally:
        for number in set(unhandled) & set(_signals_here()):
            if signal.getsignal(number) is exit_on_signal:
                signal.signal(number, signal.SIG_DFL)


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Deliver Ctrl-C and its like only after the context has ended."""
    held: list[int] = []
    try:
        with ExitStack() as stack:
            for number in _signals_here():
                if callable(handler := signal.getsignal(number)):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, lambda caught, frame: held.append(caught))
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


def _signals_here() -> list[signal.Signals]:
    """Only the main thread can handle signals."""
    return _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
