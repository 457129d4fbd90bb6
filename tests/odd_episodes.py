"""Drives aligners of odd kinds. For `test_bounds.py`, Numba's bounds checks are on."""

import os
import subprocess
import sys

import numpy as np

from bsctl import Aligner, quantize
from tests.support import ROOT, built_once, gaussian, path


def drive_one(rng):
    shape = tuple(rng.permutation([rng.integers(1, 8), rng.integers(2, 19)]).tolist())
    bits, taps = int(rng.choice([1, 2, 3, 8])), int(rng.choice([0, 1, 2, 5, 13, 40]))
    feedback = rng.choice(["coherent", "coherent", "cfo", "power"]).item()
    probes = int(rng.integers(1, min(shape[0] * shape[1], 30) + 1))
    spacing = tuple(rng.choice([0.2, 0.5, 0.9], 2).tolist())
    aligner = Aligner(
        shape, bits, probes, feedback=feedback, spacing=spacing, wideband=rng.random() < 0.5
    )
    step, unit, is_named = rng.choice([0, 0, 1.0]), 10.0 ** rng.integers(-9, 9), rng.random() < 0.6
    pulse = np.sinc(np.arange(taps) - rng.uniform(0, taps)) if taps else 1
    azimuth_deg = rng.uniform(0, 180)

    def measure(weights):
        assert 0 < len(weights) <= probes
        channel = path(shape, azimuth_deg, 10) * (rng.random() > 0.05)
        sums = np.sum(channel * weights.conj(), axis=(1, 2))
        sums = sums * np.exp(1j * step * (rng.uniform(0, 7) + np.arange(len(sums))))
        values = np.multiply.outer(sums, pulse)
        values = unit * (values + gaussian(rng, values.shape, 0.01)) * (rng.random() > 0.03)
        return np.abs(values) ** 2 if feedback == "power" else values

    for episode in range(40):
        azimuth_deg += rng.normal(0, 2)
        visit = {"user": episode % 2, "time_s": episode // 4} if is_named else {}
        if episode % 7 == 6:
            beam = aligner.update(measure(aligner.next_probes()))
        else:
            beam = aligner.align(measure, position_m=(azimuth_deg, 0), **visit)
        assert np.allclose(beam, quantize(beam, bits))
        assert 0 <= aligner.estimate.confidence <= 1.001
    aligner.engine.restore(aligner.engine.state())


def output_with_bounds_checks():
    """Drive 30 aligners in a new process, once a session. Return what it printed, and its code."""

    def drive(file):
        command = [sys.executable, "-W", "error", "-m", "tests.odd_episodes", "30"]
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        file.write_text(f"{done.stderr}{done.stdout[-3:]}exit {done.returncode}", "utf-8")

    return built_once("odd-episodes", drive).read_text("utf-8")


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        print(seed, flush=True)
        drive_one(np.random.default_rng(seed))
