"""Whole runs through the real pyadi-iio and libiio, with connections that drop at any request."""

import json
import random
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bsctl.hardware import Emulation
from bsctl.hardware.registry import setups
from bsctl_drivers.emulation.iiod import Server
from bsctl_drivers.phaser.emulator import EmulatedPhaser
from bsctl_drivers.pluto.emulator import EmulatedPluto
from tests.drivers import rigs
from tests.drivers.scene import SIM
from tests.support import path, saved

DROPS = 100
LEARNER = """
import numpy as np

class Learner:
    def __init__(self, shape, bits, probes, **others):
        self.rng, self.shape = np.random.default_rng(0), (probes, *shape)

    def next_probes(self):
        self.probes = 1j ** self.rng.integers(0, 4, self.shape)
        return self.probes

    def update(self, y):
        with open("learned", "ab") as file:
            np.column_stack([y, self.probes.reshape(len(y), -1)]).astype(complex).tofile(file)
        return self.probes[0]
"""


def drop_now_and_then(kit, chance, monkeypatch):
    """Drop all connections, the asking one, or the transmitter's alone, also during a set-up.

    At most two drops fall between two episodes that are learned, or the loop would give up.
    """
    rng, drops, answer = random.Random(0), [], Server._answer_unless_faulty
    learned = Path("learned")

    def unreliable(server, connection, words, data):
        if rng.random() < chance and len(drops) < DROPS and learned.exists():
            progress = learned.stat().st_size
            if drops.count(progress) < 2:
                drops.append(progress)
                kinds = [server.drop_all, partial(server._drop, connection)]
                if kit.transmitter.waveforms:
                    kinds.append(partial(kit.server.drop_buffer, kit.transmitter))
                rng.choice(kinds)()
        return answer(server, connection, words, data)

    monkeypatch.setattr(Server, "_answer_unless_faulty", unreliable)
    return drops


@pytest.mark.parametrize("name", ["pluto", "phaser-source", "phaser-pluto"])
def test_with_100_dropped_connections_no_wrong_measurement_reaches_the_learner(
    name, bsctl, monkeypatch
):
    if name == "pluto":
        device = rigs.with_pluto(SIM.changed("array", driver="serial", options=rigs.FAST))
        kind, index, chance = EmulatedPluto, 1, 0.1
    else:
        device = rigs.phaser(name.removeprefix("phaser-"), 60).changed("array", pitch_mm=None)
        kind, index, chance = EmulatedPhaser, 0, 0.04
    radio = rigs.radio_for(device)
    kit = kind(setups(device, lambda: radio)[index][1], Emulation())
    drops = drop_now_and_then(kit, chance, monkeypatch)
    Path("learner.py").write_text(LEARNER)
    options = ["--method", "learner.py:Learner", "--probes", 2, "--episodes", 190, "--period-ms", 0]
    with ExitStack() as stack:
        stack.enter_context(rigs.through_libiio())
        if name == "pluto":
            serial = stack.enter_context(rigs.emulator(device, radio, 0))
            ports = [serial, stack.enter_context(kit.server.hosted())]
        else:
            ports = [stack.enter_context(kit.hosted())]
        result = bsctl("run", "--profile", saved(device.with_ports(ports)), *options, "--json")
    assert result.code == 0, result.err
    assert len(drops) == DROPS

    channel = path(device.array.shape, *rigs.DIRECTION).ravel()
    learned = np.fromfile("learned", complex).reshape(-1, 1 + channel.size)
    y, truth = learned[:, 0], learned[:, 1:].conj() @ channel / channel.size**0.5 * kit.steps
    if name == "phaser-source":
        y, truth = np.sqrt(y), np.abs(truth)
    else:
        y = y / (kit.control.phase if name == "pluto" else kit.control.phase.conjugate())
    assert len(y) > 150
    assert np.abs(y - truth).max() < 0.05 * kit.steps
    assert json.loads(result.out)["failed_episodes"] > DROPS / 2
