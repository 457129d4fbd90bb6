"""What several test modules need. The channels here are made without bsctl."""

import fcntl
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

from bsctl.hardware.registry import load_profile

ROOT = Path(__file__).parents[1]
shapes = st.tuples(st.integers(1, 9), st.integers(1, 9))
resolutions = st.integers(1, 8)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def needs(present, reason):
    """Skip a test whose tool is missing. Under .ci/run, which installs them all, fail instead."""
    if not present:
        (pytest.fail if os.environ.get("BSCTL_SKIP_NOTHING") else pytest.skip)(reason)


def built_once(name, build):
    """Return a path that all workers share. The first to ask for it calls `build(path)`."""
    path = Path(os.environ["BSCTL_TEST_BUILDS"], name)
    with Path(f"{path}.lock").open("a+") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not lock.seek(0, os.SEEK_END):
            build(path)
            lock.write("built")
    return path


def gaussian(rng, shape, variance=1.0):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(variance / 2)


def path(shape, azimuth_deg, elevation_deg, gain=1):
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    down = np.exp(1j * math.pi * math.sin(elevation) * np.arange(shape[0]))
    across = np.exp(1j * math.pi * math.cos(elevation) * math.cos(azimuth) * np.arange(shape[1]))
    return gain * (down[:, None] * across)


def lane(shape, rng, elevation_deg=-20):
    """Users along a line, each with a direct path and an echo 10 dB weaker."""
    while True:
        azimuth, phases = rng.uniform(50, 130), np.exp(2j * np.pi * rng.random(2))
        echo = path(shape, 180 - azimuth, elevation_deg / 2, 0.3 * phases[1])
        yield path(shape, azimuth, elevation_deg, phases[0]) + echo


def loss_db(beam, channel, bits=6):
    step = 2 * np.pi / 2**bits
    best = np.exp(1j * step * np.round(np.angle(channel) / step)) / np.sqrt(channel.size)
    return 20 * np.log10(abs(np.vdot(best, channel)) / abs(np.vdot(beam, channel)))


def play(aligner, channels, episodes, rng, noise=0.1, unit=1.0, bits=6, distort=lambda y: y):
    """Return each episode's loss and confidence."""
    results = []
    for _, channel in zip(range(episodes), channels, strict=False):
        probes = aligner.next_probes()
        y = np.sum(channel * probes.conj(), axis=(1, 2)) + gaussian(rng, len(probes), noise)
        beam = aligner.update(distort(unit * y))
        results.append((loss_db(beam, channel, bits), aligner.estimate.confidence or 0))
    return np.transpose(results)


def profile(name, snr_db=None, impairments=None, options=None, **array):
    """Return a bundled profile with changes to its array, its options and its simulation."""
    found = load_profile(name)
    found = found.changed("array", **array, options=found.array.options | (options or {}))
    simulation = {"snr_db": snr_db, "impairments": impairments}
    return found.changed("simulation", **{k: v for k, v in simulation.items() if v is not None})


def saved(profile, name="profile.yaml"):
    Path(name).write_text(profile.model_dump_json(indent=1))  # JSON is YAML
    return name


def start(*arguments, **keywords):
    """Start the command in a process of its own."""
    command = [sys.executable, "-m", "bsctl", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | keywords
    return subprocess.Popen(command, **pipes)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def spherical_wave(shape, azimuth_deg, elevation_deg, distance, middle=None):
    """The exact wave of a source `distance` wavelengths from the `middle` of the array."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    x, y = distance * np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    middle = (np.array(shape) - 1) / 2 if middle is None else middle
    row, column = (np.indices(shape) - np.reshape(middle, (2, 1, 1))) / 2
    way = np.sqrt((column - x) ** 2 + y**2 + (row - distance * np.sin(elevation)) ** 2)
    return np.exp(-2j * np.pi * way) * distance / way
