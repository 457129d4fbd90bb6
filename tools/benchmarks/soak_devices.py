"""The two devices of the soak. Each sits behind a faulty wire, and says what it really did."""

import json
import os
import subprocess
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from bsctl.arrays import Complex
from bsctl.channels.matrices import Channels
from bsctl.hardware import Emulation, Profile
from bsctl.simulation.emulation import serve
from bsctl_drivers.emulation.faults import BOOT_JUNK, UNPLUGGED_S, Faults
from bsctl_drivers.emulation.lines import Line, hosted_serial
from tools.benchmarks.common import ROOT

_TAPS = 64
_EVENT = np.dtype([("is_capture", "u4"), ("codes", "u1", 1024), ("taps", "i2", 2 * _TAPS)])


class Truth(NamedTuple):
    """What a device did. Codes are given by their CRC.

    Attributes:
        codes: What was latched for each reading.
        taps: (readings, taps). A tap that the device does not vouch for is NaN.
        latched: What the array holds now.
    """

    codes: list[int]
    taps: Complex
    latched: int | None


# The device's port, and a function that is called after each episode, with its number.
Served = tuple[str, Callable[[int], Truth]]


@contextmanager
def python_firmware(
    profile: Profile, channels: Channels, faults: Emulation, folder: Path
) -> Iterator[Served]:
    """Serve the emulator. Its log holds what it latched and sent."""

    def truth(episode: int) -> Truth:
        entries = [json.loads(line) for line in _taken(log).splitlines()]
        entries = [entry for entry in entries if entry["episode"] == episode]
        codes = [crc for entry in entries for crc in entry["codes"]]
        taps, first = np.full((len(codes), _TAPS), np.nan, complex), 0
        for entry in entries:
            last = first + len(entry["codes"])
            if "taps" in entry:
                taps[first:last, entry["taps"]] = np.array(entry["values"]).view(complex)
            first = last
        return Truth(codes, taps, codes[-1] if codes else None)

    with (
        serve(profile, channels, replace(faults, log=folder / "log")) as ports,
        (folder / "log").open("a+b", buffering=0) as log,
    ):
        yield ports[0], truth


@contextmanager
def c_firmware(
    profile: Profile, channels: Channels, faults: Emulation, folder: Path
) -> Iterator[Served]:
    """Serve the reference firmware on its desktop port. Its hooks make the air, and the log."""

    def truth(episode: int) -> Truth:
        wire.faults.start_episode(episode + 1)
        events = np.frombuffer(_taken(log), _EVENT)
        captures = events[events["is_capture"] == 1]
        codes = [zlib.crc32(one.tobytes()) for one in captures["codes"]]
        latched = zlib.crc32(events["codes"][-1].tobytes()) if len(events) else None
        return Truth(codes, captures["taps"].astype(float).view(complex), latched)

    sources = ROOT / "tools/firmware/bsctl.c", ROOT / "tools/benchmarks/soak_port.c"
    subprocess.run(["cc", "-O2", *sources, "-lm", "-o", folder / "firmware"], check=True)
    with (folder / "log").open("a+b", buffering=0) as log:
        wire = _Wire(folder / "firmware", log, Faults(faults))
        with hosted_serial(wire.serve, use_socket=False, replugs=True) as port:
            yield port, truth


class _Wire:
    """Carries bytes to and from a firmware's process, and damages them. A reset restarts it."""

    def __init__(self, binary: Path, log: IO[bytes], faults: Faults) -> None:
        self._binary, self._log, self.faults = binary, log, faults

    def serve(self, line: Line) -> None:
        while True:
            with self._running(line) as firmware:
                line.write(BOOT_JUNK)
                while True:
                    data, is_unplugged = line.read(), self.faults.strikes("unplug")
                    if is_unplugged or self.faults.strikes("reset"):
                        break
                    os.write(firmware, self.faults.damaged(data))
            if is_unplugged:
                line.replug(UNPLUGGED_S)

    @contextmanager
    def _running(self, line: Line) -> Iterator[int]:
        """Start the firmware, pass its replies on, and yield the descriptor of its input."""

        def pass_on(replies: int) -> None:
            with suppress(Exception):  # The line stops a wait by raising.
                while data := os.read(replies, 65536):
                    self.faults.deliver(line, self.faults.damaged(data))

        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._log}
        with ExitStack() as stack:
            process = stack.enter_context(subprocess.Popen([self._binary], **pipes))  # type: ignore[call-overload]
            thread = threading.Thread(target=pass_on, args=(process.stdout.fileno(),))
            thread.start()
            stack.callback(thread.join)
            stack.callback(process.kill)
            yield process.stdin.fileno()


def _taken(log: IO[bytes]) -> bytes:
    log.seek(0)
    data = log.read()
    log.truncate(0)
    return data
