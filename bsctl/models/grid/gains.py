"""Learning each element's complex gain from ordinary episodes.

With the estimated channel held fixed, the measurements are linear in the gains. Each episode adds
its residual's *pull* on them, and how much *information* it holds. Each redesign turns the sums
into a step of a Kalman filter. That filter works on the gains' spatial frequencies, because shifts
of one matrix measure those independently, and some far better than others.

The filter's `estimate` always runs, but it is only `applied` as far as it predicts later episodes
better than perfect elements do. So it stays out of the way on a good array.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft2, ifft2

from bsctl._support.arithmetic import fill, nearest, power
from bsctl._support.compilation import f32, kernel, unchecked
from bsctl._support.types import Complex, Real, Structured
from bsctl.antenna.wavefront import OVERSAMPLING, Aperture, add_wave

FIRST_VARIANCE = 0.5  # of a gain before any episode: phases within about ±70°
DRIFT = 2e-5  # the variance that a gain gains in an episode: 8° in a thousand episodes
LEAST_COLOUR = 0.25  # no spatial frequency is taken to be measured worse, over their mean
TEST_MEMORY = 300  # episodes over which the estimate is tested against later ones
SIGNIFICANT = 5.0  # standard deviations by which it must beat perfect elements
WORTH_APPLYING, WORTH_KEEPING = 0.02, 0.008  # the variance that it removes: 0.09 and 0.03 dB
LEAST_GAIN = 0.05  # a dead element keeps this much, so that it is noticed if it comes back
DEAD_GAIN, DEAD_VARIANCE = 0.35, 0.065  # −9 dB, and the variance from which that is no chance
ANCHORED = 0.015  # of the power must add up without the gains, for directions to be known


@dataclass(frozen=True)
class Gains:
    """What is known about the gains by which the elements multiply the channel.

    Attributes:
        estimate: (rows, columns), on the scale of `applied`.
        variance: Of each of its spatial frequencies.
        applied: The gains that the codebook, the estimator and the beam use, at a mean power
            of 1. They are all 1 while the array seems good.
        agreement: The sum of the products of the estimate's deviation with later episodes' one.
        spread: The sum of the squares of that deviation, with the same weights.
    """

    estimate: Complex
    variance: Real
    applied: Complex
    agreement: float
    spread: float

    @property
    def in_use(self) -> bool:
        return bool((self.applied != 1).any())

    @property
    def is_anchored(self) -> bool:
        """Whether directions are known. Random phases look the same on a turned site."""
        return bool(abs(self.applied.mean()) ** 2 > ANCHORED)

    def dead(self) -> tuple[tuple[int, int], ...]:
        """Return the row and column of each element that adds next to nothing."""
        if self.variance.mean() > DEAD_VARIANCE:
            return ()
        magnitudes = np.abs(self.estimate)
        found = np.argwhere(magnitudes < DEAD_GAIN * np.median(magnitudes))
        return tuple((row, column) for row, column in found.tolist())


@unchecked
@kernel
def add_pull(
    pull: Complex,
    information: Real,
    weights: Real,
    applied: Complex,
    aperture: Aperture,
    findings: Structured,
    best: int,
    residual: Complex,
    weight: float,
    useful_probes: float,
    scratch: Real,
    ramp: Real,
) -> None:
    """Add one episode to the sums. `weights` are the probes with the `applied` gains in them.

    `information` is by the DFT beam of each path, since that says which spatial frequencies of the
    gains the mask let it measure. `scratch` is (4, elements).
    """
    for row in range(len(scratch)):
        fill(scratch[row], f32(0))
    wave_real, wave_imag, back_real, back_imag = scratch[0], scratch[1], scratch[2], scratch[3]
    for k in range(len(findings)):
        path = findings[k]
        if path["hypothesis"] == best:
            add_wave(scratch, path, path["gain"] * (1 + 0j), aperture, ramp)
            row = nearest(path["row"] / f32(OVERSAMPLING)) % aperture.rows
            column = nearest(path["column"] / f32(OVERSAMPLING)) % aperture.columns
            information[row, column] += weight * useful_probes * power(path["gain"]) / len(pull)
    for m in range(len(residual)):
        a, b, u, v = residual[m].real, residual[m].imag, weights[m, 0], weights[m, 1]
        for n in range(len(pull)):
            back_real[n] += a * u[n] - b * v[n]
            back_imag[n] += a * v[n] + b * u[n]
    for n in range(len(pull)):
        back = complex(back_real[n], back_imag[n]) * complex(wave_real[n], -wave_imag[n])
        pull[n] += back * applied[n] * (weight / power(applied[n]))


def updated(
    gains: Gains, pull: Complex, information: Real, episodes: int, mask: Real, phases: Complex
) -> Gains:
    """Return `gains` after the sums of so many episodes.

    `mask` is the power that the probes gave each DFT beam, and `phases` what each element applied
    on top of the shifted matrix.
    """
    total = float(information.sum())
    if not total:
        return gains
    colour = ifft2(fft2(information).conj() * fft2(mask / mask.mean())).real
    colour = np.maximum(colour, LEAST_COLOUR * total)

    def spectrum(values: Complex) -> Complex:
        return np.asarray(fft2(values * phases.conj(), norm="ortho"))

    # The batch alone would estimate `applied` + pull/colour, with a variance of 1/colour. It says
    # nothing of the gains' mean, which the fitted paths take up.
    mean = gains.estimate.mean()
    deviation = spectrum(gains.estimate - mean)
    evidence = spectrum(pull) + colour * spectrum(gains.applied - mean)
    kept = np.exp(-episodes / TEST_MEMORY)
    agreement = kept * gains.agreement + np.vdot(deviation, evidence).real
    spread = kept * gains.spread + np.vdot(deviation, colour * deviation).real
    variance = 1 / (1 / (gains.variance + DRIFT * episodes) + colour)
    deviation += variance * (evidence - colour * deviation)
    estimate = _without_ramp(mean + ifft2(deviation, norm="ortho") * phases)

    # Shrink towards perfect elements as far as later episodes have asked for.
    trust, mean = min(max(float(agreement) / (float(spread) + 1e-30), 0), 1), estimate.mean()
    applied = mean + trust * (estimate - mean)
    is_proven = gains.in_use or agreement > SIGNIFICANT * np.sqrt(spread / 2)
    worth = WORTH_KEEPING if gains.in_use else WORTH_APPLYING
    if not (is_proven and np.var(applied) > worth * abs(mean) ** 2):
        scale = abs(mean) + 1e-6
        return Gains(estimate / scale, variance, np.ones_like(applied), agreement, spread)
    scale = np.sqrt(np.mean(np.abs(applied) ** 2))
    applied = np.where(np.abs(applied) < LEAST_GAIN * scale, LEAST_GAIN, applied / scale)
    return Gains(estimate / scale, variance, applied, agreement, spread)


def _without_ramp(estimate: Complex) -> Complex:
    """Remove what no measurement can tell: a common phase, and a ramp of phase over the array.

    Such a ramp looks like a turned site, so reported directions would drift with it.
    """
    mean = estimate.mean()
    if abs(mean) ** 2 <= ANCHORED * np.mean(np.abs(estimate) ** 2):
        return estimate
    estimate = estimate * (abs(mean) / mean)
    for index in np.indices(estimate.shape):
        centred = index - index.mean()
        slope = np.sum(centred * estimate.imag) / (np.sum(centred**2) * abs(mean) + 1e-30)
        estimate *= np.exp(-1j * slope * centred)
    return estimate
