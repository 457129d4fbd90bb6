"""`BeamSelector`'s decision beside textbook OMP, and its growth with the number of beams."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl import BeamSelector, quantize
from bsctl._support.types import Complex, Integers, Real
from bsctl.methods.omp import dft_dictionary
from tools.benchmarks.common import Verdicts, median_s

EPISODES = 1500


def textbook_omp(dictionary: Complex, y: Complex) -> None:
    """Find four paths of a 32×32 array in NumPy, and quantize their beam."""
    found: list[int] = []
    left = y
    for _ in range(4):
        found.append(int(np.argmax(np.abs(left.conj() @ dictionary))))
        atoms = dictionary[:, found]
        gains = np.linalg.lstsq(atoms, y)[0]
        left = y - atoms @ gains
    spectrum = np.zeros(dictionary.shape[1], complex)
    spectrum[found] = gains
    quantize(np.fft.ifft2(spectrum.reshape(32, 32)), 6)


def episode_s(beams: int) -> tuple[float, float]:
    """Return the median time of all of a late episode's decisions, and of its learning."""
    rng, elements = np.random.default_rng(0), np.arange(16)
    book = np.exp(1j * np.pi * np.outer(np.linspace(-0.85, 0.85, beams), elements))
    selector, times = BeamSelector(beams), []
    for _ in range(EPISODES):
        channel = np.exp(1j * np.pi * rng.uniform(-0.8, 0.8) * elements)
        powers = (np.abs(book.conj() @ channel) ** 2 + 20) * 10 ** (0.03 * rng.normal(size=beams))

        def measure(indices: Integers, powers: Real = powers) -> Real:
            return powers[indices]

        started = time.perf_counter()
        selector.align(measure)
        decided = time.perf_counter()
        _ = selector.engine  # which learns
        times.append((decided - started, time.perf_counter() - decided))
    deciding_s, learning_s = np.median(times[EPISODES // 2 :], axis=0)
    return float(deciding_s), float(learning_s)


def main() -> None:
    verdicts, rng = Verdicts(), np.random.default_rng(0)
    dictionary = dft_dictionary(np.exp(2j * np.pi * rng.random((25, 32, 32))) / 32).astype(complex)
    y = rng.normal(size=50).view(complex)
    omp_s = median_s(lambda: textbook_omp(dictionary, y), 1000)
    base_s, learning_s = episode_s(64)
    figures = f"64 beams: {base_s * 1e6:.0f} µs for all rounds, {learning_s * 1e6:.0f} µs to learn"
    verdicts.check(base_s < omp_s, f"{figures}; textbook OMP {omp_s * 1e6:.0f} µs")
    for beams in (256, 1024, 4096):
        ratio = episode_s(beams)[0] / base_s
        verdicts.check(ratio <= beams / 64, f"{beams:,} beams: {ratio:.1f} times as long")
    verdicts.exit()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
