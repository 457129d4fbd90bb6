"""Faults on request, and the log of what an emulator really sent."""

import json
import random

import numpy as np

from bsctl.arrays import Complex
from bsctl.hardware import Emulation, Setup
from bsctl_drivers.emulation.lines import Line

DAMAGE = ("flip", "lose", "repeat")
DELIVERY = ("junk", "late", "split", "trickle")
BOOT_JUNK = b"\xfe\x00\xffboot 1.0\r\nAT+GCAP\r\n"
LATE_S, SPLIT_S, TRICKLE_S, UNPLUGGED_S = 0.12, 0.005, 0.002, 0.3


def leave_a_pattern_on(setup: Setup) -> None:
    """Start an emulated array as a program that was killed would have left it."""
    if setup.is_array:
        setup.radio().codes[:] = np.indices(setup.profile.array.shape).sum(axis=0) % 2


class Faults:
    """Decides when each fault strikes, and applies those that change a frame."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation = emulation
        self._random = random.Random(emulation.seed)
        self._due: set[str] = set()
        self._episode: int | None = None

    @property
    def logs(self) -> bool:
        """Whether `log` writes anything."""
        return self._emulation.log is not None

    def may(self, fault: str) -> bool:
        """Return whether `fault` was asked for at all."""
        return fault in self._emulation.chance or fault in self._emulation.every

    def start_episode(self, episode: int) -> None:
        if episode != self._episode:
            self._episode = episode
            self._due |= {
                f for f, every in self._emulation.every.items() if (episode + 1) % every == 0
            }

    def strikes(self, fault: str) -> bool:
        if fault in self._due:
            self._due.remove(fault)
            return True
        return self._random.random() < self._emulation.chance.get(fault, 0)

    def damaged(self, frame: bytes) -> bytes:
        """Return `frame`, perhaps with a bit flipped, or with a byte lost or repeated."""
        kinds = [kind for kind in DAMAGE if self.strikes(kind)]
        for kind in [self._random.choice(DAMAGE)] if self.strikes("damage") else kinds[:1]:
            at = self._random.randrange(len(frame))
            flipped = [frame[at] ^ 1 << self._random.randrange(8)]
            middle = {"flip": flipped, "lose": [], "repeat": [frame[at]] * 2}[kind]
            frame = frame[:at] + bytes(middle) + frame[at + 1 :]
        return frame

    def deliver(self, line: Line, frame: bytes) -> None:
        """Send `frame`, perhaps after junk, late, in two parts or byte by byte."""
        if self.strikes("junk"):
            line.write(BOOT_JUNK)
        if self.strikes("late"):
            line.wait(LATE_S)
        parts, pause_s = [frame], 0.0
        if self.strikes("split"):
            at = self._random.randrange(len(frame))
            parts, pause_s = [frame[:at], frame[at:]], SPLIT_S
        elif self.strikes("trickle"):
            parts, pause_s = [frame[at : at + 1] for at in range(len(frame))], TRICKLE_S
        for part in parts:
            line.write(part)
            if pause_s:
                line.wait(pause_s)

    def log(self, measurements: Complex, **details: object) -> None:
        """Append a line of JSON to the log, if there is one. `details` become further keys."""
        if self._emulation.log:
            pairs = [[value.real, value.imag] for value in measurements.tolist()]
            entry = {"episode": self._episode, "measurements": pairs} | details
            with self._emulation.log.open("a", encoding="utf-8") as log:
                print(json.dumps(entry), file=log)
