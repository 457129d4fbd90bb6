import json

import numpy as np
import pytest
import serial

from bsctl import EpisodeError
from bsctl.hardware.bench import open_bench
from bsctl.simulation.emulation import with_ports
from bsctl_drivers.emulation.lines import Terminal, hosted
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
        open_bench(with_ports(DEVICE, [port, address]), None) as bench,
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

        assert ask(b"!0X" + b"ab" * 32 + b"\n", 4) == b"#OK\n"
        assert ask(b"?pattern\n", 68) == b"#0X" + b"AB" * 32 + b"\n"
        assert ask(b"?Vext\r\n") == ask(b"?Vext \n") == ask(b"!0x12\n") == b""
        assert ask(b"?Ve") == ask(b"?Vext\n") == ask(b"?Ve") == ask(b"\n") == b""
        assert ask(b"?Vext\n?SerialNo\n", 9) + ask(b"") == b"#09.14 V\n"
        assert ask(b"!Reset\n", 97).endswith(b"Column count: 16\n\n#READY!\n")


@pytest.mark.parametrize("fault", ["reset", "junk", "unplug"])
def test_trouble_fails_one_episode_and_the_next_succeeds(fault):
    radio, codes = rigs.radio_for(DEVICE), np.eye(16, dtype=np.uint8)
    with (
        rigs.emulated(DEVICE, radio, every={fault: 2}) as device,
        open_bench(device, None) as bench,
    ):
        bench.receiver.start_episode(1)
        with pytest.raises(EpisodeError):
            bench.apply(codes)
        bench.apply(codes)
        assert np.array_equal(radio.codes, codes)


def test_one_command_runs_the_emulated_surface_and_analyser(bsctl):
    result = bsctl(
        "run", "--profile", saved(DEVICE), "--emulate", "--probes", 40, "--episodes", 24, "--json"
    )
    assert json.loads(result.out)["mean_loss_db"] < 2
