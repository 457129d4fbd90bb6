"""A stand-in for real hardware: a driver that has its own channel and knows no loss.

It is installed as a third party's driver would be, and uses nothing of bsctl's simulator.
"""

import itertools
from pathlib import Path

import numpy as np

from bsctl import EpisodeError
from bsctl.hardware import Array, Driver, Receiver
from tests.support import gaussian, lane

SHAPE, BITS = (8, 8), 4
PROFILE = f"""\
version: 1
name: lab
array: {{driver: lab, shape: {list(SHAPE)}, bits: {BITS}, carrier_hz: 28e9}}
receiver: {{driver: lab}}
"""


class Lab(Array, Receiver):
    def __init__(self):
        self.serial, self.gains, self.dies_at = "lab 1", np.ones(SHAPE), np.inf
        self.is_open, self.opened, self.applied = False, 0, []
        self._rng = np.random.default_rng(0)
        self._users = list(itertools.islice(lane(SHAPE, self._rng), 500))
        self._episode = 0

    def open(self, setup):
        self.is_open, self.opened = True, self.opened + 1
        return self

    def identity(self):
        return self.serial

    def start_episode(self, episode):
        self._episode = episode

    def apply(self, codes):
        self.applied.append(codes.reshape(SHAPE).copy())

    def measure(self):
        if self._episode >= self.dies_at:
            raise EpisodeError("The mixer is unplugged.")
        weights = np.exp(2j * np.pi * self.applied[-1] / 2**BITS) / 8
        channel = self._users[self._episode % len(self._users)] * self.gains
        return complex(np.vdot(weights, channel) + gaussian(self._rng, (), 0.01))

    def close(self):
        self.is_open = False


DEVICES = []
DRIVER = Driver(lambda setup: DEVICES[-1].open(setup), is_receiver=True)


def install(monkeypatch):
    """Install the driver, write its profile as lab.yaml, and return the device."""
    package = Path("plugins/lab-1.dist-info")
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[bsctl.drivers]\nlab = tests.api.lab:DRIVER\n")
    monkeypatch.syspath_prepend(package.parent.absolute())
    Path("lab.yaml").write_text(PROFILE)
    DEVICES[:] = [Lab()]
    return DEVICES[0]
