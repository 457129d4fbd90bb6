"""Speed beside CVXPY, PyLops' OMP and the released commit, and growth with the array's size.

Name parts to run only those, as in: python -m tools.benchmarks.speed memory episode
"""

import math
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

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
from tools.benchmarks.common import ROOT, Verdicts, cost_of, median_s, released_tree

NOISE = 0.1
MOST_MEGABYTES = 300
MOST_TABLE_RATIOS = 0.6, 1.7  # a decision and a whole episode, over one run of OMP
MOST_EPISODE_SHARE, TIMED_EPISODES = 0.7, 2000
TURNS = 11  # other guests of a virtual machine's host change one run's time by up to a half

# A new site is searched for near sources, so its first designs are the largest.
_LARGE_ARRAY = """import bsctl
aligner = bsctl.Aligner((128, 128))
for _ in range(26):
    aligner.update([1] * len(aligner.next_probes()))"""
# The loop asks `should_stop` before each episode, on its own thread.
_TIMED_RUN = f"""import bsctl, time
times = []
ask = lambda: times.append(time.thread_time())
bsctl.run("sim-32x32", episodes={TIMED_EPISODES}, probes=25, out="run", should_stop=ask)
print((times[-1] - times[0]) / {TIMED_EPISODES - 1})"""


def mask(verdicts: Verdicts) -> None:
    prior = Source().load(Geometry((32, 32))).known_prior(4000) + 1e-4
    prior /= prior.sum()
    ours = median_s(lambda: water_filling(prior, 5120), 200)
    theirs = median_s(lambda: convex_program(prior, 5120), 5)
    figures = (
        f"mask: {ours * 1e3:.2f} ms, CVXPY {theirs * 1e3:.0f} ms: {theirs / ours:.0f} times faster"
    )
    verdicts.check(theirs > 100 * ours, figures)


def on_the_street(side: int) -> tuple[Aligner, Callable[[int], np.ndarray]]:
    channels = Source().load(Geometry((side, side)))
    return Aligner((side, side), noise_variance=NOISE), channels.matrix


def play(
    aligner: Aligner, channel: Callable[[int], np.ndarray], episodes: int, with_pylops: bool = False
) -> np.ndarray:
    """Return each episode's seconds in `next_probes`, in `update`, and in PyLops."""
    rng, times = np.random.default_rng(0), np.zeros((episodes, 3))
    for episode in range(episodes):
        started = time.perf_counter()
        probes = aligner.next_probes()
        times[episode, 0] = time.perf_counter() - started
        y = np.tensordot(probes, channel(episode).conj()).conj()
        y += rng.normal(0, math.sqrt(NOISE / 2), 2 * len(y)).view(complex)
        started = time.perf_counter()
        aligner.update(y)
        times[episode, 1] = time.perf_counter() - started
        if with_pylops:
            operator = MatrixMult(dft_dictionary(probes).astype(complex), dtype="complex128")
            enough = min(math.sqrt(len(y) * NOISE), 0.99 * float(np.linalg.norm(y)))  # one at least
            started = time.perf_counter()
            spectrum = omp(operator, y, niter_outer=4, sigma=enough)[0]
            quantize(np.fft.ifft2(spectrum.reshape(probes.shape[1:])), 6)
            times[episode, 2] = time.perf_counter() - started
    return times


def decision(verdicts: Verdicts) -> None:
    _, ours, theirs = np.median(play(*on_the_street(32), 2000, with_pylops=True)[1000:], axis=0)
    figures = f"decision: {ours * 1e6:.0f} µs, PyLops {theirs * 1e6:.0f} µs"
    verdicts.check(theirs > 5 * ours, f"{figures}: {theirs / ours:.1f} times faster")


def traced_bytes(side: int) -> int:
    """Return the most that an aligner has allocated at once, up to its second design."""
    tracemalloc.start()
    aligner = Aligner((side, side))
    for _ in range(26):
        aligner.update(np.ones(len(aligner.next_probes())))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tables(verdicts: Verdicts) -> None:
    """Time 8 probes on 32 elements at random places, with their steering table and without it."""
    rng = np.random.default_rng(0)
    places, phases = rng.uniform(0, 4, (4, 8)), rng.random((4, 8))
    azimuths = np.radians(np.append(np.linspace(30, 150, 120), rng.uniform(30, 150, 3000)))
    responses = np.exp(2j * np.pi * (np.cos(azimuths)[:, None, None] * places + phases))
    table, users = np.split(responses, [120])
    for name, steering in (("table", table), ("learned", None)):
        aligner = Aligner((4, 8), probes=8, noise_variance=NOISE, steering=steering)
        times = play(aligner, users.__getitem__, len(users), with_pylops=True)[-1000:]
        _, ours, theirs = np.median(times, axis=0)
        ratios = ours / theirs, times[:, :2].sum(axis=1).mean() / theirs
        figures = "{} model: a decision takes {:.2f} of PyLops' OMP, and an episode {:.2f}"
        holds = all(np.less_equal(ratios, MOST_TABLE_RATIOS))
        verdicts.check(holds, figures.format(name, *ratios))


def growth(verdicts: Verdicts) -> None:
    first = None
    for side in (16, 32, 64, 128):
        times = play(*on_the_street(side), 300)[100:]
        peak = traced_bytes(side)
        costs = np.array([np.median(times[:, 1]) * 1e3, times.sum(axis=1).mean() * 1e3, peak / 1e6])
        scaled = costs / (side**2 * math.log(side))
        first = scaled if first is None else first
        figures = "{0}×{0}: decision {1:.2f} ms, episode {2:.2f} ms, memory {3:.0f} MB".format(
            side, *costs
        )
        verdicts.check(
            bool((scaled <= first).all()), f"{figures}; over N² log N: {(scaled / first).round(2)}"
        )


def memory(verdicts: Verdicts) -> None:
    """The limit is on what bsctl allocates. A process holds Python and its libraries as well."""
    Aligner((2, 2), probes=2)  # so that neither figure includes compiling
    own, (_, whole) = traced_bytes(128) / 1e6, cost_of([sys.executable, "-c", _LARGE_ARRAY])
    figures = f"128×128: the aligner allocates at most {own:.0f} MB, in a process of {whole:.0f} MB"
    verdicts.check(own < MOST_MEGABYTES, figures)


def episode_s(tree: Path) -> float:
    """Return the processor time an episode of the loop's thread, for the package in `tree`."""
    with TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(tree)}
        program = [sys.executable, "-c", _TIMED_RUN]
        return float(subprocess.check_output(program, cwd=folder, env=environment))


def episode(verdicts: Verdicts) -> None:
    """Time an episode as it really runs: after its sleep, when the caches are cold."""
    with TemporaryDirectory() as scratch:
        trees = released_tree(Path(scratch)), ROOT
        pairs = [[episode_s(tree) for tree in trees] for _ in range(TURNS)]
    shares, now = [now / before for before, now in pairs], median(now for _, now in pairs)
    verdicts.check(
        median(shares) <= MOST_EPISODE_SHARE,
        f"a timed episode: {now * 1e3:.2f} ms of its thread, {median(shares):.2f} of the released "
        f"(from {min(shares):.2f} to {max(shares):.2f} in {TURNS} turns)",
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mask, decision, tables, growth, memory, episode)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"There is no part {min(unknown)}. Choose from: {', '.join(parts)}.")
    results = Verdicts()
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name](results)
    results.exit()
