"""A device with the released firmware, which speaks only version 1, keeps working."""

import random
import re
import subprocess

import numpy as np
import pytest

from bsctl.hardware import Beam, Codebook, Round
from bsctl.hardware.bench import open_bench
from bsctl_drivers.emulation.lines import Socket, hosted
from tests.drivers import firmwares
from tests.drivers.firmwares import RELEASED
from tests.support import profile

TINY = profile("serial-32x32", shape=(2, 8), bits=2, wiring={"order": "columns"})
TINY_DEFINES = ("ROWS=2", "COLUMNS=8", "BITS=2")


def transcript(file):
    """Return the frames that the host sent, and those that the device did."""
    lines = (re.findall(rf"^{mark} ((?:\w\w ?)+)$", file.read_text(), re.M) for mark in "><")
    return tuple([bytes.fromhex(line) for line in side] for side in lines)


def session(device):
    """Do what session.txt recorded, and return the measurements and the codes read back."""
    codes = np.uint8(np.arange(16).reshape(2, 8) ** 2 % 7 % 4)
    book = Codebook(codes[None], np.int64([[0, 0], [1, 3], [0, 5]]), codes[::-1].copy(), 2)
    with open_bench(device, None) as bench:
        abilities = bench.abilities()
        assert (abilities.taps, abilities.waves, bench.keep_alive_s()) == (False, 0, None)
        bench.array.load(book, None)
        first = bench.array.run_round(7, Round(range(2)), False)
        second = bench.array.run_round(7, Round(range(2, 3), (Beam(codes),), 1), False)
        return [*first, *second], bench.array.read_back().tolist()


def test_the_driver_says_and_understands_the_recorded_bytes(monkeypatch):
    requests, replies = transcript(RELEASED / "session.txt")
    received = bytearray()

    def play(line):
        while True:
            received.extend(line.read())
            if received.count(0) % 2 == 0 and received.endswith(b"\0"):
                line.write(replies[received.count(0) // 2 - 1])

    monkeypatch.setattr(random, "randrange", lambda _: 0)
    with hosted(play, Socket()) as port:
        device = TINY.changed("array", options=TINY.array.options | {"baud": 300})  # no retries
        measurements, latched = session(device.with_ports([port]))
    assert received == b"".join(requests)
    assert measurements == [(-7789 - 1234j), (-6328 + 10544j), (2525 + 3144j), (1102 + 7181j)]
    assert latched == [0, 1, 1, 0, 0, 2, 2, 2, 2, 0, 0, 1, 1, 0, 0, 1]


@pytest.mark.parametrize("name", ["example.txt", "session.txt"])
def test_the_recorded_bytes_are_the_released_firmwares(name):
    requests, replies = transcript(RELEASED / name)
    binary = firmwares.released_binary(*TINY_DEFINES)
    done = subprocess.run(binary, input=b"".join(requests), capture_output=True, check=True)
    assert done.stdout == b"".join(replies)


@pytest.mark.parametrize("probes", [25, "auto"])
@pytest.mark.parametrize("name", ["serial-32x32", "serial-32x32-mcu", RELEASED / "profile.yaml"])
def test_it_runs_the_loop(name, probes):
    with firmwares.released(profile(name)) as device:
        firmwares.check_the_loop(name, device.array.port, probes)
