"""Probes and channels whose readings are worked out here, without the simulator."""

import numpy as np

from bsctl.channels.matrices import Channels, Rays
from bsctl.hardware import Codebook, Round
from bsctl.hardware.registry import setups
from bsctl.simulation.radio import Radio
from tests.drivers import rigs
from tests.support import path, profile

SIM = profile("sim-32x32", 60, shape=(8, 8))
CODES = np.random.default_rng(0).integers(0, 64, (12, 8, 8), np.uint8)
BOOK = Codebook.of_matrices(CODES, 6)


def readings_of(channel):
    return np.sum(channel * np.exp(-2j * np.pi * CODES / 64) / 8, (1, 2))


TRUTH = readings_of(path((8, 8), *rigs.DIRECTION))


class TwoRays(Channels):
    """One user with a direct path, and an echo from another direction `delay_ns` later."""

    def __init__(self, delay_ns, gains):
        super().__init__(1, 0, 0, None)
        self.delay_ns = delay_ns
        self.paths = np.array([path((8, 8), 60, -10, gains[0]), path((8, 8), 115, 5, gains[1])])

    def _rays(self, index):
        down, across = self.paths[:, :, 0], self.paths[:, 0] / self.paths[:, :1, 0]
        return Rays(down, across, np.array([0, self.delay_ns]))

    def radio(self, device):
        return Radio(device, self)

    def readings(self):
        """Return each path's part of each probe: (probes, 2)."""
        return np.transpose([readings_of(one) for one in self.paths])


def opened(device, index, radio=None):
    driver, setup = setups(device, lambda: radio)[index]
    return driver.open(setup)


def taps_of(bench, book=BOOK, episode=0):
    bench.load(book)
    return bench.measure_round(episode, Round(range(len(book))), taps=True)[0].values
