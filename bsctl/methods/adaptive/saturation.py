"""Noticing a receiver that saturates on a tried beam, and undoing that.

A good beam is far stronger than any probe, so it saturates the receiver first. It then seems to
fall short, and more probes would be spent in vain. The receiver is taken to follow Rapp's curve,

    measured = true / (1 + (true / ceiling)^sharpness)^(1 / sharpness),

in the energy of all its taps.
"""

import math
from dataclasses import replace
from statistics import median

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Real
from bsctl.sounding.taps import Measurements

PAIRS = 24  # of a predicted and a measured energy that are kept
LEAST_PAIRS = 8
NOTABLE = 0.25  # nats, or 1 dB: a usual shortfall under this needs no explanation
PROOF = 12.0  # nats by which a ceiling must explain the pairs better than a constant shortfall
PREDICTION_ERROR, CEILING_ERROR = 0.15, 0.01  # nats
_HEADROOM = np.geomspace(0.003, 2, 16)[:, None, None]  # nats from a strong beam up to the ceiling
_SHARPNESS = np.array([1.0, 2.0, 6.0])[:, None]


class Saturation(Learner):
    """Fits the curve to the recent beams that are known to be right.

    Attributes:
        pairs: The logarithms of their predicted and measured energies, as a ring.
        noted: How many there have been.
        log_ceiling: Of the curve, in the receiver's units.
        sharpness: Of the curve. It is 0 while the receiver seems linear.
    """

    def __init__(self) -> None:
        self.pairs = self.declare("saturation.pairs", np.zeros((2, PAIRS)), About.RUN, most=700)
        self.noted = self.declare("saturation.noted", 0, About.RUN, least=0)
        self.log_ceiling = self.declare("saturation.log_ceiling", 0.0, About.RUN, most=700)
        self.sharpness = self.declare("saturation.sharpness", 0.0, About.RUN, least=0, most=10)

    def note(self, tried: Measurements, power: float, predicted: float) -> None:
        """Add a beam that measured `power`, and should have measured `predicted`."""
        if min(power, predicted) < 1e-280:
            return
        measured = math.log(_energy(tried))
        self.pairs[:, self.noted % PAIRS] = measured + math.log(predicted / power), measured
        self.noted += 1
        if self.noted >= LEAST_PAIRS and self.noted % (LEAST_PAIRS // 2) == 0:
            self._fit(*self.pairs[:, : self.noted])

    def undone(self, tried: Measurements, power: float, predicted: float) -> Measurements:
        """Return what a linear receiver would have made of a beam that measured `power`.

        Close to the ceiling, that is known only roughly. Of all that the fitted curve and the
        softest one allow, the power that is nearest to the `predicted` one is then taken.
        """
        if not self.sharpness or power < 1e-280:
            return tried
        below = math.log(_energy(tried)) - self.log_ceiling
        if below > NOTABLE:  # the receiver's gain has been changed since
            return tried
        gain = min(max(predicted / power, self._least_gain(below)), _gain(below + CEILING_ERROR, 1))
        return replace(tried, values=tried.values * math.sqrt(gain))

    def least_gain(self, energy: float) -> float:
        """Return by how much the true energy exceeds a measured one, at least."""
        below = math.log(energy + 1e-300) - self.log_ceiling
        return 1.0 if below > NOTABLE else self._least_gain(below)

    def warning(self) -> str | None:
        if not self.sharpness:
            return None
        predicted, measured = self.pairs[:, : self.noted]
        short_db = 10 / math.log(10) * float(np.median(predicted - measured))
        return (
            f"The receiver saturates: a good beam measures about {short_db:.0f} dB less than it "
            "should. bsctl allows for that, but tells a good beam from a fair one less well. Lower "
            f"the receiver's gain or the transmitter's power by {short_db + 10:.0f} dB."
        )

    def _least_gain(self, below: float) -> float:
        return _gain(min(below, 0) - CEILING_ERROR, self.sharpness)

    def _fit(self, predicted: Real, measured: Real) -> None:
        short = predicted - measured
        usual = median(short.tolist())  # NumPy's takes ten times as long for so few
        if usual < NOTABLE:
            self.sharpness = 0.0
            return
        ceilings = np.sort(measured)[-2] + _HEADROOM  # the very strongest may be a glitch
        pressed = np.logaddexp(0, _SHARPNESS * (predicted - ceilings))
        errors = PREDICTION_ERROR * np.exp(-pressed) + CEILING_ERROR
        scores = _log_likelihood(short - pressed / _SHARPNESS, errors)
        linear = _log_likelihood(short - usual, np.array(PREDICTION_ERROR))
        headroom, sharpness = np.unravel_index(scores.argmax(), scores.shape)
        is_proven = scores.max() - linear > (0 if self.sharpness else PROOF)
        self.log_ceiling = float(ceilings[headroom, 0, 0])
        self.sharpness = float(_SHARPNESS[sharpness, 0]) * bool(is_proven)


def _gain(below: float, sharpness: float) -> float:
    """Return true over measured, for a log energy that lies `below` the ceiling's."""
    return math.pow(max(1 - math.exp(sharpness * min(below, 0)), 1e-12), -1 / sharpness)


def _energy(tried: Measurements) -> float:
    return float(np.vdot(tried.values, tried.values).real) + 1e-300


def _log_likelihood(misses: Real, errors: Real) -> Real:
    """Return that of Cauchy's law, summed over the last axis. It forgives a few wrong beams."""
    return np.asarray(-np.log(errors + misses**2 / errors).sum(axis=-1))
