"""A bench on a table, with the mistakes that people make. Its physics owes nothing to bsctl.

Lengths are in metres, and a wave that has travelled d has turned by exp(−j2πd/λ). The drivers use
only what the first release offered.
"""

import json
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from bsctl.hardware import Array, Driver, Receiver, registry

CARRIER_HZ = 28e9
WAVELENGTH = 299_792_458 / CARRIER_HZ
PITCH = 0.005


def path(shape, point):
    """Return what the way between `point` and each element does to a wave."""
    rows, columns = np.indices(shape)
    x, z = (columns - columns.mean()) * PITCH, (rows - rows.mean()) * PITCH
    length = np.sqrt((point[0] - x) ** 2 + point[1] ** 2 + (point[2] - z) ** 2)
    return np.exp(-2j * np.pi * length / WAVELENGTH) * length.mean() / length


@cache
def perfect_link(shape, feed, azimuth_deg, elevation_deg, distance):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = distance * np.cos(elevation)
    point = level * np.cos(azimuth), level * np.sin(azimuth), distance * np.sin(elevation)
    return path(shape, point) * (1 if feed is None else path(shape, feed)) / np.prod(shape) ** 0.5


@cache
def states(bits, advances):
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits * (1 if advances else -1))


@dataclass(repr=False)
class Table:
    shape: tuple = (16, 16)
    bits: int = 4
    azimuth: float = 65
    elevation: float = 15
    distance: float = 100
    feed: tuple | None = None
    snr_db: float = 15
    error_deg: float = 15
    leak: float = 0
    advances: bool = False
    conjugates: bool = False
    rewire: object = None  # from the codes as sent to the codes where they land
    loses_phase: bool = False
    offset_turns: float = 0
    power_meter: bool = False
    dead: object = None
    transmitting: bool = True
    lags: bool = False
    saturation: float = np.inf
    seed: int = 0
    measured: int = 0
    sent: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.errors = np.exp(1j * np.radians(self.error_deg) * self.rng.uniform(-1, 1, self.shape))
        if self.dead is not None:
            self.errors[self.dead] = 0
        self.codes, self.previous = np.zeros(self.shape, int), 0

    def link(self):
        place = self.azimuth, self.elevation, self.distance
        return perfect_link(self.shape, self.feed, *place) * self.errors

    def field(self):
        return (self.link() * states(self.bits, self.advances)[self.codes]).sum()

    def loss_db(self):
        """How far the latched codes fall short of elements that all add in phase."""
        return 20 * np.log10(np.abs(self.link()).sum() / abs(self.field()))

    def reading(self):
        self.measured += 1
        value = (self.field() + self.leak) * self.transmitting
        if self.lags:
            value, self.previous = self.previous, value
        value *= min(1, self.saturation / (abs(value) + 1e-30))
        value += self.rng.normal(0, 10 ** (-self.snr_db / 20) / 2**0.5, 2) @ [1, 1j]
        turns = self.rng.random() if self.loses_phase else self.offset_turns * self.measured
        value *= 1e-3 * np.exp(2j * np.pi * turns)
        return abs(value) if self.power_meter else np.conj(value) if self.conjugates else value

    def profile(self, array=None, receiver=None):
        """Write what its owner believes: the right feed, and none of the mistakes."""
        believed = {"shape": self.shape, "bits": self.bits, "carrier_hz": CARRIER_HZ}
        believed |= {"driver": "mock-array", "port": "A", "pitch_mm": [PITCH * 1e3] * 2}
        if self.feed:
            believed |= {"feed": {"position_m": self.feed}, "complement": not self.power_meter}
        listening = {"driver": "mock-receiver", "port": "R"}
        listening["feedback"] = "power" if self.power_meter else "coherent"
        sections = {"array": believed | (array or {}), "receiver": listening | (receiver or {})}
        Path("mock.yaml").write_text(json.dumps({"version": 1, "name": "mock"} | sections))
        return "mock.yaml"

    def install(self, monkeypatch, **others):
        drivers = {
            "mock-array": Driver(lambda setup: MockArray(self)),
            "mock-receiver": Driver(lambda setup: MockReceiver(self), False, True),
        }
        install(monkeypatch, drivers | others)
        return self


def install(monkeypatch, drivers):
    """Add drivers to the installed ones, as if by their entry points."""

    @dataclass
    class Entry:
        driver: Driver

        def load(self):
            return self.driver

    class Entries(dict):
        names = property(set)

    real = registry._entries(tuple(sys.path))
    entries = Entries({name: real[name] for name in real.names})
    entries.update({name: Entry(driver) for name, driver in drivers.items()})
    monkeypatch.setattr(registry, "_entries", cache(lambda search_path: entries))


class MockArray(Array):
    def __init__(self, table):
        self.table = table

    def apply(self, codes):
        self.table.sent.append(codes.copy())
        codes = codes.reshape(self.table.shape).astype(int)
        self.table.codes = self.table.rewire(codes) if self.table.rewire else codes

    def identity(self):
        return "mock 7"

    def close(self):
        self.table.codes = np.zeros(self.table.shape, int)


class MockReceiver(Receiver):
    def __init__(self, table):
        self.table = table

    def measure(self):
        return self.table.reading()

    def close(self):
        pass
