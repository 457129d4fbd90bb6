"""Memory and time an episode must not grow with the number of users that an aligner has seen."""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl import Aligner
from bsctl._support.types import Complex
from bsctl.antenna.geometry import Geometry
from tools.benchmarks.common import Verdicts, own_peak_megabytes

SHAPE, PARTS = (16, 18), 10  # a small array is quick, and a track is the same size on any


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=1_000_000)
    users = parser.parse_args().users
    along = np.random.default_rng(0).uniform(-0.1, 0.1, 1000)  # single paths, which are found soon
    channels = Geometry(SHAPE).steering(0 * along, along).reshape(len(along), -1)
    aligner, channel = Aligner(SHAPE, probes=24, noise_variance=1e-3, wideband=True), channels[0]

    def measure(weights: Complex) -> Complex:
        return np.asarray(weights.reshape(len(weights), -1).conj() @ channel)

    seconds, megabytes = [], []
    for part in np.array_split(np.arange(users), PARTS):
        started = time.process_time()
        for user in part.tolist():
            channel = channels[user % len(channels)]
            aligner.align(measure, user=f"car {user}", time_s=user / 100)
        seconds.append((time.process_time() - started) / len(part))
        megabytes.append(own_peak_megabytes())
        print(f"{part[-1] + 1:>9,} users: {seconds[-1] * 1e6:.0f} µs, {megabytes[-1]:.0f} MB")
    verdicts = Verdicts()
    verdicts.check(megabytes[-1] < 1.02 * megabytes[0], "the peak memory grew by under 2%")
    early, late = min(seconds[:3]), min(seconds[-3:])
    verdicts.check(late < 1.2 * early, f"a late episode takes {late / early:.2f} of an early one")
    verdicts.exit()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
