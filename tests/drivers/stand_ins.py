"""Stand-ins for the makers' packages, written from their documented calls."""

from enum import Enum
from types import SimpleNamespace

import numpy as np

RetCode = Enum("RetCode", "OK ERROR")


class Tlkcore:
    """It is its own service. Calls named in `failing` report an error."""

    RetCode = RetCode
    DevInterface = Enum("DevInterface", "ALL LAN COMPORT")

    def __init__(self, radio, serial_numbers=("RIS-1",)):
        self.radio, self.serial_numbers = radio, serial_numbers
        self.calls, self.failing, self.size = [], set(), [32, 32]
        self.TLKCoreService = lambda: self

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            self.calls.append(name)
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
            case "initDev" | "DeInitDev", (number,), _ if number in self.serial_numbers:
                return None
            case "getRISModuleInfo", (_,), _ if "initDev" in self.calls:
                return {"1": {"antenna_size": self.size}}
            case "setRISPattern", (_, list(rows)), _ if np.shape(rows) == tuple(self.size):
                return self.radio.latch(np.ravel(rows))
        raise TypeError(f"{name} is not documented so")


class Pluto:
    """It queues captures, which start anywhere in the frame if it `slips`."""

    def __init__(self, radio, slips=False):
        self.radio, self.slips = radio, slips
        self.rng, self.offset, self.level = np.random.default_rng(0), 277, 20
        self.depth, self.queue, self.size, self.sent = 4, [], 1024, None
        self.ctx = SimpleNamespace(set_timeout=lambda ms: None)
        self._rxadc = SimpleNamespace(
            set_kernel_buffers_count=lambda count: setattr(self, "depth", count)
        )

    def Pluto(self, uri):  # noqa: N802
        return self

    def tx(self, samples):
        assert self.tx_cyclic_buffer
        self.sent = samples

    def rx(self):
        assert self.gain_control_mode_chan0 == "manual"
        self.size = self.size or self.rx_buffer_size
        while len(self.queue) <= self.depth:
            self.queue.append(self._capture())
        return self.queue.pop(0)

    def rx_destroy_buffer(self):
        self.queue, self.size = [], None

    def tx_destroy_buffer(self):
        self.sent = None

    def _capture(self):
        frames = [
            self.radio.samples(self.radio.weights())[0] for _ in range(self.size // len(self.sent))
        ]
        self.offset = self.rng.integers(len(self.sent)) if self.slips else self.offset
        return np.round(np.roll(np.concatenate(frames), self.offset) * self.level)
