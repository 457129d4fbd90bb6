"""The terms of a decision, and the memory that it works in, so that its kernels allocate none."""

from typing import NamedTuple

import numpy as np

from bsctl._support.arithmetic import aligned_zeros
from bsctl._support.types import Complex, Integers, Real, Structured
from bsctl.antenna.wavefront import Aperture
from bsctl.models.grid.dictionary import TILE, layer_count

MOST_PATHS = 5  # a sixth path seldom holds a hundredth of the power
MOST_HYPOTHESES = 16  # a beam spread over more than these has lost 12 dB already
LATER_HYPOTHESES = 4  # of a weaker arrival; less likely ones would add next to nothing to the beam

# A path's place is in cells of the fine grid. `antenna.wavefront` explains its bend.
PATH = np.dtype([("row", "f4"), ("column", "f4"), ("bend", "f4"), ("gain", "c8")], align=True)
HYPOTHESIS = np.dtype(
    [
        ("weight", "f4"),  # its log evidence at first, and then its probability
        ("path_count", "i4"),
        ("rest", "f4"),  # the energy that it leaves unexplained
        ("nearness", "f4"),  # the probability that its first path comes from the near field
        ("best_amplitude", "f4"),  # Σ|H|, which its own best beam would gather
        ("part", "c8"),  # its part in the beam
    ],
    align=True,
)


class Terms(NamedTuple):
    """What is assumed in one decision, and how much effort it gets."""

    has_phase: bool  # if not, the measurements are magnitudes
    noise: float  # the variance of a measurement's noise; negative if it is not known yet
    level: float  # the log power of the site's usual strongest path
    gain_trust: float  # 0 until that level is known, then 1
    paths: int  # the most in a hypothesis
    roots: int  # the most hypotheses that may grow further paths
    widen_below: float  # the probability of serving the user below which a beam is widened
    refinements: int  # Gauss-Newton steps after each new path
    step_spread: float = 0.0  # as in `Drift`
    spent: float = 0.0  # the complex values that fitting the drift takes from the measurements
    lone_path: bool = False  # whether the beam serves only the strongest path
    is_favoured: bool = False  # whether `Scores.favour` counts


class Found(NamedTuple):
    """The channels that could explain one arrival. The last row of `paths` is scratch."""

    hypotheses: Structured  # of HYPOTHESIS
    paths: Structured  # of PATH: (hypothesis, path)
    residuals: Complex  # (hypothesis, probes)
    matrices: Real  # each one's channel: (hypothesis, real or imaginary, elements)


class Scores(NamedTuple):
    """One number for each scanned cell."""

    posterior: Real  # as the only path
    step: Real  # the phase step between probes that suits it best
    match: Real  # the energy that it explains, of the measurements and later of a residual
    later_prior: Real  # for a further path, given the strongest one
    scratch: Real
    of_round: Real  # scratch for the match of one round
    favour: Real  # the log of a factor on the prior: (grid rows, grid columns)
    sums: Integers  # (real or imaginary, TILE)


class Fit(NamedTuple):
    """One hypothesis while it is being fitted."""

    received: Complex  # (probes,)
    ticks: Integers  # each probe's place in its round; a round has a phase of its own
    aligned: Complex  # the same, with the phase that the receiver lost put back
    residual: Complex
    atoms: Complex  # (path, probes)
    slopes: Complex  # (path, by row or column or bend, probes)
    system: Complex  # the normal equations of the gains
    wave: Real  # scratch for `measure_wave`
    ramp: Real  # scratch for `add_wave`


class Workspace(NamedTuple):
    main: Found  # of the strongest arrival
    later: Found  # of one weaker arrival after another
    scores: Scores
    fit: Fit
    echoes: Real  # the expected channel of the weaker arrivals: (real or imaginary, elements)
    beam: Real  # (real or imaginary, elements)


def allocate(aperture: Aperture, probes: int, other: Workspace | None = None) -> Workspace:
    """Return a workspace. It shares with an `other` one what does not depend on the probes."""
    elements, cells = aperture.rows * aperture.columns, aperture.grid_rows * aperture.grid_columns
    scanned = cells + TILE + layer_count(aperture) * (cells // 2 + TILE)

    def found(hypotheses: int, shared: Found | None) -> Found:
        return Found(
            hypotheses=np.zeros(hypotheses, HYPOTHESIS),
            paths=np.zeros((hypotheses + 1, MOST_PATHS), PATH),
            residuals=np.zeros((hypotheses, probes), np.complex64),
            matrices=shared.matrices
            if shared
            else aligned_zeros((hypotheses, 2, elements), np.float32),
        )

    scores = (
        other.scores
        if other
        else Scores(
            posterior=aligned_zeros((scanned,), np.float32),
            step=aligned_zeros((scanned,), np.float32),
            match=aligned_zeros((scanned,), np.float32),
            later_prior=aligned_zeros((scanned,), np.float32),
            scratch=aligned_zeros((scanned,), np.float32),
            of_round=aligned_zeros((scanned,), np.float32),
            favour=np.zeros((aperture.grid_rows, aperture.grid_columns), np.float32),
            sums=aligned_zeros((2, TILE), np.int16),
        )
    )
    fit = Fit(
        received=np.zeros(probes, np.complex64),
        ticks=np.arange(probes),
        aligned=np.zeros(probes, np.complex64),
        residual=np.zeros(probes, np.complex64),
        atoms=np.zeros((MOST_PATHS, probes), np.complex64),
        slopes=np.zeros((MOST_PATHS, 3, probes), np.complex64),
        system=np.zeros((MOST_PATHS, MOST_PATHS + 1), np.complex64),
        wave=aligned_zeros((5, elements), np.float32),
        ramp=aligned_zeros((4, aperture.columns), np.float32),
    )
    return Workspace(
        main=found(MOST_HYPOTHESES, other and other.main),
        later=found(LATER_HYPOTHESES, other and other.later),
        scores=scores,
        fit=fit,
        echoes=aligned_zeros((2, elements), np.float32),
        beam=aligned_zeros((2, elements), np.float32),
    )
