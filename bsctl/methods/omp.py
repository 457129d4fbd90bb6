"""Orthogonal matching pursuit on the DFT grid, the paper's estimator."""

import numpy as np

from bsctl._support.types import Complex, Integers
from bsctl.antenna.geometry import beamspace

MOST_BEAMS = 16  # a few paths, each of which leaks into its neighbours on the grid
PROBES_A_BEAM = 6  # with fewer, OMP fits the noise
UNKNOWN_NOISE = 0.02  # of the received power, where its variance is not given


def dft_dictionary(weights: Complex) -> Complex:
    """Return A (probes, beams) with y = A·beamspace(H). Its columns are left unnormalized.

    Normalizing them would amplify the directions that the mask gave no power.
    """
    return np.asarray(beamspace(weights).reshape(len(weights), -1).conj(), np.complex64)


def omp(
    dictionary: Complex, measurements: Complex, noise_variance: float | None
) -> tuple[Integers, Complex]:
    """Return the chosen columns and their gains. Stop once the residual is down to the noise."""
    probes = len(measurements)
    unit = float(np.abs(measurements).max()) or 1.0
    target = residual = (measurements / unit).astype(np.complex64)
    energy = float(np.vdot(target, target).real)
    enough = UNKNOWN_NOISE * energy
    if noise_variance is not None:
        enough = min(probes * noise_variance / unit / unit, energy)
    support: list[int] = []
    for _ in range(min(max(probes // PROBES_A_BEAM, 1), MOST_BEAMS)):
        support.append(int(np.abs(residual.conj() @ dictionary).argmax()))
        chosen = dictionary[:, support]
        gains = np.linalg.lstsq(chosen, target)[0]
        residual = target - chosen @ gains
        if np.vdot(residual, residual).real <= enough:
            break
    return np.array(support), gains
