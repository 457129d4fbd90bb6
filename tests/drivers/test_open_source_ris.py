import json
import os
from types import SimpleNamespace

import numpy as np
import pytest
import serial

from bsctl import EpisodeError, InputError
from bsctl.hardware import Beam
from bsctl.hardware.bench import open_bench
from bsctl.hardware.registry import load_profile
from bsctl_drivers.emulation import lines
from bsctl_drivers.emulation.lines import Socket, Terminal, hosted
from tests.drivers import rigs
from tests.support import profile, saved

DEVICE = profile("open-source-ris", options=rigs.FAST)


def test_the_bytes_that_the_driver_sends():
    heard, radio = bytearray(), rigs.radio_for(DEVICE)

    def board(line):
        while True:
            heard.extend(line.read())
            if heard.endswith(b"?SerialNo\n"):
                line.write(b"junk#SerNo:  12\n")
            elif len(heard) > 60 and heard.endswith(b"\n"):
                line.write(b"#OK\n")

    top_left, left_half = np.zeros((2, 16, 16), np.uint8)
    top_left[-1, -1] = left_half[:, 8:] = 1  # from the front, +x is to the left
    with (
        hosted(board, Terminal()) as port,
        rigs.emulator(DEVICE, radio, 1) as address,
        open_bench(DEVICE.with_ports([port, address]), None) as bench,
    ):
        bench.apply(top_left)
        bench.apply(left_half)
        assert bench.array.identity() == "OpenSourceRIS 12"
    patterns = b"!0x8" + b"0" * 63 + b"\n!0x" + b"FF00" * 16 + b"\n!0x" + b"0" * 64 + b"\n"
    assert heard == b"\n?SerialNo\n" + patterns


def test_the_emulator_has_the_firmwares_quirks():
    with rigs.emulator(DEVICE, rigs.radio_for(DEVICE), 0) as port, serial.Serial(port) as board:

        def ask(command, size=0):
            board.timeout = 5 if size else 0.1
            board.write(command)
            return board.read(size or 1)

        assert ask(b"?Vext\n") == b""  # The last program left half a command behind.
        assert ask(b"!0X" + b"ab" * 32 + b"\n", 4) == b"#OK\n"
        assert ask(b"?pattern\n", 68) == b"#0X" + b"AB" * 32 + b"\n"
        assert ask(b"?Vext\r\n") == ask(b"?Vext \n") == ask(b"!0x12\n") == b""
        assert ask(b"?Ve") == ask(b"?Vext\n") == ask(b"?Ve") == ask(b"\n") == b""
        assert ask(b"?Vext\n?SerialNo\n", 9) + ask(b"") == b"#09.14 V\n"
        assert ask(b"!Reset\n", 95).endswith(b"Column count: 16\n\n#READY!\n")


@pytest.mark.parametrize("fault", ["reset", "junk", "unplug"])
def test_trouble_fails_one_episode_and_the_next_succeeds(fault):
    radio, codes = rigs.radio_for(DEVICE), np.eye(16, dtype=np.uint8)
    with (
        rigs.emulated(DEVICE, radio, every={fault: 2}) as device,
        open_bench(device, None) as bench,
    ):
        with pytest.raises(EpisodeError):
            bench.apply_beam(1, Beam(codes))
        bench.apply_beam(1, Beam(codes))
        assert np.array_equal(radio.codes, codes)


def test_one_command_runs_the_emulated_surface_and_analyser(bsctl):
    result = bsctl(
        "run", "--profile", saved(DEVICE), "--emulate", "--probes", 40, "--episodes", 24, "--json"
    )
    assert json.loads(result.out)["mean_loss_db"] < 2


def test_a_shape_that_the_board_cannot_have_is_refused():
    with pytest.raises(InputError, match="16×16 elements of 1 bit, not 8×16 of 1"):
        load_profile(saved(DEVICE.changed("array", shape=(8, 16))))


@pytest.mark.parametrize("system", ["win32", "darwin", "one without pseudo-terminals"])
def test_other_systems_get_the_emulator_on_a_socket(system, monkeypatch):
    radio, codes = rigs.radio_for(DEVICE), np.eye(16, dtype=np.uint8).ravel()
    if system.startswith("one"):
        monkeypatch.delattr(os, "openpty")
    else:
        monkeypatch.setattr(lines, "sys", SimpleNamespace(platform=system))
    with rigs.emulated(DEVICE, radio) as device, open_bench(device, None) as bench:
        assert device.array.port.startswith("socket://127.0.0.1:")
        bench.array.apply(codes)
        assert np.array_equal(radio.latched(), codes)


def test_a_coarse_monotonic_clock_does_not_stretch_the_emulators_waits(monkeypatch):
    now = [0.0]
    clock = SimpleNamespace(
        perf_counter=lambda: now[0],
        monotonic=lambda: now[0] // 0.0156 * 0.0156,  # as on Windows before Python 3.13
        sleep=lambda seconds: now.append(now.pop() + seconds),
    )
    monkeypatch.setattr(lines, "time", clock)
    Socket().wait(0.001)
    assert now[0] == pytest.approx(0.001)
