"""A stand-in for TMYTEK's proprietary package, written from its help texts and examples."""

from enum import Enum
from pathlib import Path
from types import SimpleNamespace

import numpy as np

RetCode = Enum("RetCode", "OK ERROR")


class Tlkcore:
    """The package and its service in one. Calls named in `failing` report an error."""

    RetCode = RetCode
    DevInterface = Enum("DevInterface", "ALL LAN COMPORT")

    def __init__(self, radio, serial_numbers=("RIS-1",), module="1", columns=32, rows=32):
        self.radio, self.serial_numbers = radio, serial_numbers
        self.calls, self.failing, self.module, self.shape = [], set(), module, (rows, columns)
        self.info = {module: {"antenna_size": [columns, rows], "element_spacing": [5400, 5400]}}

    def TLKCoreService(self, working_root="."):  # noqa: N802
        print("Working root:", working_root)
        self.root = Path(working_root)
        for name in ("files", "tlk_core_log"):
            (self.root / name).mkdir(exist_ok=True)
        return self

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            self.calls.append(name)
            print(name)
            if name in self.failing:
                return SimpleNamespace(RetCode=RetCode.ERROR, RetMsg="it broke", RetData=None)
            return SimpleNamespace(
                RetCode=RetCode.OK, RetMsg="", RetData=self._data(name, *arguments, **keywords)
            )

        if name.startswith("_"):
            raise AttributeError(name)
        return call

    def _data(self, name, *arguments, **keywords):
        match name, arguments, keywords:
            case "scanDevices", (), {"interface": self.DevInterface()}:
                return None
            case "getScanInfo", (), _:
                return dict.fromkeys(self.serial_numbers, ("address", 0, False))
            case "initDev", (number,), _ if "scanDevices" in self.calls:
                return self.serial_numbers.index(number)
            case ("initDev", (number, str(), int()), _) | ("DeInitDev", (number,), _):
                return self.serial_numbers.index(number)
            case "getRISModuleInfo", (_,), _ if "initDev" in self.calls:
                return self.info
            case "setRISPattern", (_, pattern), _:
                rows = (pattern if isinstance(pattern, dict) else {1: pattern})[int(self.module)]
                if np.shape(rows) == self.shape:
                    return self.radio.latch(np.ravel(rows))
        raise TypeError(f"{name} is not documented so")
