"""TMYTEK's reflecting surface, through the maker's `tlkcore` package."""

import importlib
import logging
import sys
import threading
from contextlib import AbstractContextManager, redirect_stdout, suppress
from tempfile import TemporaryDirectory
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.arrays import PhaseCodes
from bsctl.hardware import Array, Driver, Profile, Section, Setup, leave_safe

log = logging.getLogger(__name__)

_PITCH_TOLERANCE = 0.01


class Options(Section):
    """The `options` of the surface in a profile. docs/reference/drivers.md explains each."""

    address: str | None = None
    device_type: int | None = None
    interface: Literal["ALL", "LAN", "COMPORT"] = "ALL"

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.address) != (self.device_type is not None):
            raise ValueError("a connection without a scan needs both address and device_type")
        return self


def check(setup: Setup) -> None:
    """Raise a `ValueError` unless the profile has 1 bit. The surface itself reports its shape."""
    if (bits := setup.profile.array.bits) != 1:
        raise ValueError(f"the surface's elements have 1 bit, not {bits}")


class TmytekRis(Array):
    """Drives the surface's first module. The port is the surface's serial number."""

    def __init__(self, setup: Setup) -> None:
        try:
            with _printing_to_the_log():
                self._tlkcore = importlib.import_module("tlkcore")
        except ImportError as error:
            raise InputError(
                f"This surface needs TMYTEK's own package, tlkcore ({error}).\n"
                "Install it as github.com/tmytek/tlkcore-examples describes."
            ) from error
        if setup.options.address and not setup.port:
            raise InputError(
                "A connection without a scan needs the surface's serial number. Add --port NUMBER."
            )
        self._shape = setup.profile.array.shape
        self._serial_number, self._module = "", 1
        # tlkcore makes folders for its tables and logs, by default in the current folder.
        self._folder = TemporaryDirectory(prefix="bsctl-", ignore_cleanup_errors=True)
        try:
            self._connect(setup)
            self._inspect(setup.profile)
        except BaseException as error:
            self._release()
            if isinstance(error, DeviceError):
                advice = "Check the surface's power and cable, and the profile."
                raise DeviceError(f"{error}\n{advice}") from error
            raise

    def apply(self, codes: PhaseCodes) -> None:
        rows = codes.reshape(self._shape).tolist()
        pattern = rows if self._module == 1 else {self._module: rows}  # a bare list means module 1
        self._call("setRISPattern", self._serial_number, pattern)

    def identity(self) -> str:
        return f"TMYTEK {self._serial_number}"

    def close(self) -> None:
        if self._serial_number:
            leave_safe(self.identity(), lambda: self.apply(np.zeros(self._shape, np.uint8)))
        self._release()

    def _connect(self, setup: Setup) -> None:
        options: Options = setup.options
        try:
            with _printing_to_the_log():
                self._service = self._tlkcore.TLKCoreService(working_root=self._folder.name)
        except Exception as error:
            raise DeviceError(f"tlkcore did not start: {error}.") from error
        if options.address and setup.port:
            number = setup.port
            self._call("initDev", number, options.address, options.device_type)
        else:
            number = self._scan(options.interface, setup.port)
            self._call("initDev", number)
        self._serial_number = number

    def _scan(self, interface: str, wanted: str | None) -> str:
        """Return the serial number of the only surface found, or of the `wanted` one."""
        self._call("scanDevices", interface=getattr(self._tlkcore.DevInterface, interface))
        found = [str(number) for number in self._call("getScanInfo")]
        if len(chosen := [number for number in found if wanted in (None, number)]) != 1:
            raise DeviceError(
                f"The scan found {', '.join(found) or 'nothing'}; name one with --port."
            )
        return chosen[0]

    def _inspect(self, profile: Profile) -> None:
        """Compare the first module's size and pitch with the profile."""
        modules = self._call("getRISModuleInfo", self._serial_number)
        try:
            name, module = next(iter(modules.items()))
            self._module = int(name)
            columns, rows = module["antenna_size"]
            pitch_mm = [
                float(micrometres) / 1e3 for micrometres in module.get("element_spacing", ())
            ]
        except (AttributeError, KeyError, StopIteration, TypeError, ValueError) as error:
            raise DeviceError(f"{self._serial_number} describes no module: {modules}.") from error
        if (rows, columns) != self._shape:
            raise DeviceError(
                f"{self._serial_number} has {rows} rows and {columns} columns; "
                f"the profile has {self._shape[0]} and {self._shape[1]}."
            )
        given_mm = sorted(profile.array.pitch_mm or (0, 0))  # the order of the two is not stated
        if len(pitch_mm) == 2 and not np.allclose(given_mm, sorted(pitch_mm), _PITCH_TOLERANCE):
            log.warning(
                "%s reports a pitch of %g by %g mm, which the profile does not have. Directions "
                "will be off until you correct array.pitch_mm.",
                self._serial_number,
                *pitch_mm,
            )

    def _release(self) -> None:
        with suppress(DeviceError):
            if self._serial_number:
                self._call("DeInitDev", self._serial_number)
        self._serial_number = ""
        self._folder.cleanup()

    def _call(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        log.debug("tlkcore: %s%.200s", name, arguments)
        try:
            with _printing_to_the_log():
                result = getattr(self._service, name)(*arguments, **keywords)
        except Exception as error:  # the package does not say what it raises
            raise EpisodeError(f"tlkcore's {name} failed: {error}.") from error
        if result.RetCode != self._tlkcore.RetCode.OK:
            raise EpisodeError(f"tlkcore's {name} failed: {result.RetMsg} ({result.RetCode}).")
        return result.RetData


class _LoggedOutput:
    """Stands in for standard output. It logs what this thread prints, and lets others through."""

    def __init__(self) -> None:
        self._stream, self._thread = sys.stdout, threading.current_thread()

    def write(self, text: str) -> int:
        if threading.current_thread() is not self._thread:
            return self._stream.write(text)
        if text.strip():
            log.debug("tlkcore printed: %s", text.strip())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _printing_to_the_log() -> AbstractContextManager[Any]:
    """Keep what tlkcore prints out of standard output, where it would spoil `--json`."""
    output: Any = _LoggedOutput()
    return redirect_stdout(output)


DRIVER = Driver(TmytekRis, options=Options, check=check, needs_port=False)
