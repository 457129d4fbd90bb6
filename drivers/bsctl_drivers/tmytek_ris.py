"""TMYTEK's reflecting surface, through the maker's `tlkcore` package."""

import importlib
from contextlib import suppress
from typing import Any, Literal

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.arrays import PhaseCodes
from bsctl.hardware import Array, Driver, Section, Setup


class Options(Section):
    interface: Literal["ALL", "LAN", "COMPORT"] = "ALL"  # LAN and ALL search the local network


class TmytekRis(Array):
    """Its port is the surface's serial number, which is needed only if the scan finds several."""

    def __init__(self, setup: Setup) -> None:
        try:
            self._tlkcore = importlib.import_module("tlkcore")
        except ImportError as error:
            raise InputError(
                f"This surface needs TMYTEK's own package, tlkcore ({error}).\n"
                "Install it as github.com/tmytek/tlkcore-examples describes."
            ) from error
        self._shape = setup.profile.array.shape
        self._serial_number = ""
        try:
            self._connect(setup)
        except DeviceError as error:
            self._release()
            raise DeviceError(
                f"{error}\nCheck the surface's power and cable, and the profile."
            ) from error

    def apply(self, codes: PhaseCodes) -> None:
        self._call("setRISPattern", self._serial_number, codes.reshape(self._shape).tolist())

    def identity(self) -> str:
        return f"TMYTEK {self._serial_number}"

    def close(self) -> None:
        with suppress(DeviceError):
            self._call(
                "setRISPattern", self._serial_number, [[0] * self._shape[1]] * self._shape[0]
            )
        self._release()

    def _connect(self, setup: Setup) -> None:
        try:
            self._service = self._tlkcore.TLKCoreService()
        except Exception as error:
            raise DeviceError(f"tlkcore did not start: {error}.") from error
        self._call(
            "scanDevices", interface=getattr(self._tlkcore.DevInterface, setup.options.interface)
        )
        found = list(self._call("getScanInfo"))
        if len(chosen := [number for number in found if setup.port in (None, number)]) != 1:
            raise DeviceError(
                f"The scan found {', '.join(found) or 'nothing'}; name one with --port."
            )
        self._call("initDev", chosen[0])
        self._serial_number = chosen[0]
        size = tuple(self._call("getRISModuleInfo", chosen[0]).get("1", {}).get("antenna_size", ()))
        if (size, 1) != (self._shape, setup.profile.array.bits):
            raise DeviceError(
                f"{chosen[0]} has {size} elements of 1 bit; "
                f"the profile has {self._shape} of {setup.profile.array.bits}."
            )

    def _release(self) -> None:
        with suppress(DeviceError):
            if self._serial_number:
                self._call("DeInitDev", self._serial_number)

    def _call(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            result = getattr(self._service, name)(*arguments, **keywords)
        except Exception as error:  # the package does not say what it raises
            raise EpisodeError(f"tlkcore's {name} failed: {error}.") from error
        if result.RetCode != self._tlkcore.RetCode.OK:
            raise EpisodeError(f"tlkcore's {name} failed: {result.RetMsg} ({result.RetCode}).")
        return result.RetData


DRIVER = Driver(TmytekRis, options=Options)
