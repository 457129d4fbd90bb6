"""The mask beside CVXPY, the decision beside PyLops' OMP, and growth with the array's size."""

import math
import time
import tracemalloc

import numpy as np
from pylops import MatrixMult
from pylops.optimization.sparsity import omp
from threadpoolctl import threadpool_limits

from bsctl import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.channels import Source
from bsctl.codebook.mask import convex_program, water_filling
from bsctl.codebook.quantize import quantize
from bsctl.methods.omp import dft_dictionary
from tools.benchmarks.common import Verdicts, median_s

NOISE = 0.1


def mask(verdicts: Verdicts) -> None:
    prior = Source().load(Geometry((32, 32))).known_prior(4000) + 1e-4
    prior /= prior.sum()
    ours = median_s(lambda: water_filling(prior, 5120), 200)
    theirs = median_s(lambda: convex_program(prior, 5120), 5)
    figures = (
        f"mask: {ours * 1e3:.2f} ms, CVXPY {theirs * 1e3:.0f} ms: {theirs / ours:.0f} times faster"
    )
    verdicts.check(theirs > 100 * ours, figures)


def play(side: int, episodes: int, with_pylops: bool = False) -> np.ndarray:
    """Return each episode's seconds in `next_probes`, in `update`, and in PyLops."""
    channels, rng = Source().load(Geometry((side, side))), np.random.default_rng(0)
    aligner, times = Aligner((side, side), noise_variance=NOISE), np.zeros((episodes, 3))
    for episode in range(episodes):
        started = time.perf_counter()
        probes = aligner.next_probes()
        times[episode, 0] = time.perf_counter() - started
        y = np.tensordot(probes, channels.matrix(episode).conj()).conj()
        y += rng.normal(0, math.sqrt(NOISE / 2), 2 * len(y)).view(complex)
        started = time.perf_counter()
        aligner.update(y)
        times[episode, 1] = time.perf_counter() - started
        if with_pylops:
            operator = MatrixMult(dft_dictionary(probes).astype(complex), dtype="complex128")
            enough = min(math.sqrt(len(y) * NOISE), 0.99 * float(np.linalg.norm(y)))  # one at least
            started = time.perf_counter()
            spectrum = omp(operator, y, niter_outer=4, sigma=enough)[0]
            quantize(np.fft.ifft2(spectrum.reshape(side, side)), 6)
            times[episode, 2] = time.perf_counter() - started
    return times


def decision(verdicts: Verdicts) -> None:
    _, ours, theirs = np.median(play(32, 2000, with_pylops=True)[1000:], axis=0)
    figures = f"decision: {ours * 1e6:.0f} µs, PyLops {theirs * 1e6:.0f} µs"
    verdicts.check(theirs > 5 * ours, f"{figures}: {theirs / ours:.1f} times faster")


def growth(verdicts: Verdicts) -> None:
    first = None
    for side in (16, 32, 64, 128):
        times = play(side, 300)[100:]
        tracemalloc.start()
        aligner = Aligner((side, side))
        for _ in range(26):
            aligner.update(np.ones(len(aligner.next_probes())))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs = np.array([np.median(times[:, 1]) * 1e3, times.sum(axis=1).mean() * 1e3, peak / 1e6])
        scaled = costs / (side**2 * math.log(side))
        first = scaled if first is None else first
        figures = "{0}×{0}: decision {1:.2f} ms, episode {2:.2f} ms, memory {3:.0f} MB".format(
            side, *costs
        )
        verdicts.check(
            bool((scaled <= first).all()), f"{figures}; over N² log N: {(scaled / first).round(2)}"
        )


if __name__ == "__main__":
    results = Verdicts()
    with threadpool_limits(1):
        for part in (mask, decision, growth):
            part(results)
    results.exit()
