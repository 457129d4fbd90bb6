"""A watch on the receiver's noise, and on how much the array model leaves unexplained above it."""

import math

from bsctl._support.state import About, Learner
from bsctl.antenna.status import ArrayStatus

NOISE_QUANTILE = 0.2  # residuals hold weak paths too, so the noise is among the smallest of them
NOISE_RATE = 0.05  # nats an episode, once settled
STRAY = 14.0  # nats, or 60 dB: a residual so far from the noise is a glitch or a change of units
RECENT = 100  # episodes over which the fit is followed
FIT_KNOWN = 20  # episodes before the fit is told


class NoiseWatch(Learner):
    """Follows the noise and the fit.

    Attributes:
        heard: The episodes that `log_noise` rests on.
        log_noise: The logarithm of the noise's variance, in the receiver's units.
        judged: The episodes that `misfit` rests on.
        misfit: The share of the power above the noise that stays unexplained.
    """

    def __init__(self) -> None:
        self.heard = self.declare("heard", 0.0, About.RUN, least=0)
        self.log_noise = self.declare("log_noise", 0.0, About.RUN, most=700)
        self.judged = self.declare("judged", 0.0, About.RUN, least=0)
        self.misfit = self.declare("misfit", 0.0, About.RUN, most=2)

    def accepts(self, variance: float) -> bool:
        """Reject an episode whose residual is over 60 dB from the tracked noise.

        Each rejection halves `heard`. At zero, the new level is accepted.
        """
        if self.heard and abs(math.log(variance) - self.log_noise) > STRAY:
            self.heard //= 2
            return not self.heard
        return True

    def note_power(self, received: float) -> None:
        """Trust the tracked noise less if an episode has far less power than noise alone would.

        The receiver's gain has then been turned down, and the tracker must hurry to follow.
        """
        if self.heard and received < math.exp(self.log_noise) / 4:
            self.heard //= 2

    def hear(self, variance: float) -> None:
        """Follow a low quantile of the residual's variance."""
        self.heard += 1
        if self.heard == 1:
            self.log_noise = math.log(variance)
        else:
            rate = max(NOISE_RATE, 8 / (self.heard + 2))
            self.log_noise += rate * (NOISE_QUANTILE - (math.log(variance) < self.log_noise))

    def judge(self, unexplained: float) -> None:
        """Follow the share of the power above the noise that stays unexplained."""
        self.judged += 1
        self.misfit += (min(max(unexplained, 0), 1) - self.misfit) / min(self.judged, RECENT)

    @property
    def variance(self) -> float | None:
        return math.exp(self.log_noise) if self.heard else None

    @property
    def fit(self) -> float | None:
        return 1 - self.misfit if self.judged >= FIT_KNOWN else None


def misfit_warning(status: ArrayStatus, fit: float) -> str:
    found = f"The array model ({status.model}) explains only {fit:.0%} of the power above the noise"
    if status.model == "steering table":
        advice = (
            "Check that the table is for this array and carrier, that it lists the elements in the "
            "same order, and whether it has to be conjugated."
        )
    else:
        advice = (
            "If this lasts beyond a thousand episodes, run bsctl check and bsctl calibrate, or "
            "give the array's measured steering table."
        )
    return f"{found}, so beams may be poor. {advice}"
