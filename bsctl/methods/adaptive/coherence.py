"""Finding out how far phase and timing hold, within a round and between rounds.

A beam that has proved right is a good estimate of the channel. What the probes measured, over what
that beam predicts for them, shows the step of the phase. The tried beam's own measurement, a round
later, shows whether phase and timing have held. Everything is taken to hold until the evidence
against it is strong, so a still bench pays nothing. A user who is followed may well move, so for
that one nothing is taken to hold before the first few checks.
"""

import math
from collections.abc import Sequence

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Complex, Real
from bsctl.models.base import Heard
from bsctl.sounding.drift import OFFSET, STILL, Drift

SPREADS = np.array([0, *0.02 * 2.0 ** np.arange(7)])  # of the step, in radians, that are weighed
MEMORY = 40  # checks
PROOF = 10.0  # nats of evidence before anything is taken not to hold
MISLED = 0.03  # the share of checks that a wrong beam or a glitch spoils
UNFITTED = 0.02  # of the power, which the beam does not describe even without noise
LEAST_PHASE_ERROR = 0.15  # radians between two rounds, which cost next to nothing
LEAST_SLIP = 0.3  # taps by which timing must differ between two rounds to count
_POINTS = 512  # steps that are tried
_STEPS = 2 * np.pi * np.fft.fftfreq(_POINTS)
_BELLS = np.exp(-0.5 * np.minimum((_STEPS / (SPREADS[:, None] + 1e-9)) ** 2, 200))
# If no step makes an episode fit, then a step is not what spoils the episodes.
_NO_FIT = np.where(SPREADS, 0.3, 1)
_PRIORS = (1 - MISLED) * _BELLS / _BELLS.sum(axis=1, keepdims=True) + MISLED / _POINTS


class Coherence(Learner):
    """Weighs the evidence, in nats.

    Attributes:
        checks: How many episodes have given evidence.
        step_scores: How well each of `SPREADS` has explained the recent episodes.
        phase_lost: The evidence that the phase is lost between rounds.
        timing_lost: The same for the timing.
        rounds_checked: How many episodes have given evidence on those two.
    """

    def __init__(self) -> None:
        self.checks = self.declare("coherence.checks", 0, About.RUN, least=0)
        self.step_scores = self.declare("coherence.step_scores", 0 * SPREADS, About.RUN)
        self.phase_lost = self.declare("coherence.phase_lost", 0.0, About.RUN)
        self.timing_lost = self.declare("coherence.timing_lost", 0.0, About.RUN)
        self.rounds_checked = self.declare("coherence.rounds_checked", 0, About.RUN, least=0)
        self.level = self.declare("coherence.level", 0, About.RUN, least=0, most=len(SPREADS) - 1)

    @property
    def step_spread(self) -> float:
        return float(SPREADS[self.level])

    @property
    def rounds_hold(self) -> bool:
        return not self.level and self.phase_lost < PROOF

    @property
    def timing_holds(self) -> bool:
        return self.timing_lost < PROOF

    @property
    def is_known(self) -> bool:
        return self.checks >= MEMORY // 4 or not self.rounds_hold

    def drift(self, starts: tuple[int, ...], *, may_move: bool = False) -> Drift:
        """Return the drift of an episode whose later rounds have these `starts`.

        For a user who `may_move`, nothing is taken to hold until that has been checked.
        """
        if may_move and not self.is_known:
            return OFFSET._replace(starts=starts)
        if self.rounds_hold:
            return STILL
        return Drift(starts, self.step_spread, tried_in_phase=False)

    def weigh_steps(self, heard: Heard, predictions: Sequence[Complex], chance: float) -> bool:
        """Weigh each spread by the best of some `predictions` of the probes, each up to a gain.

        A fit counts only as far as it beats no path at all by more than `chance`, in nats.
        Return whether this episode speaks for another spread than the one in use.
        """
        fits = np.max([_fit_by_step(heard, expected) for expected in predictions], axis=0)
        top = max(float(fits.max()), chance)
        scores = np.log(_PRIORS @ np.exp(fits - top) + _NO_FIT * math.exp(chance - top) + 1e-300)
        scores = np.maximum(scores - scores.max(), -PROOF / 3)  # no one episode proves anything
        self.step_scores = (1 - 1 / MEMORY) * self.step_scores + scores
        best = int(self.step_scores.argmax())
        lead = self.step_scores[best] - self.step_scores[0]
        self.level = best if lead > (PROOF / 3 if self.level else PROOF) else 0
        self.checks += 1
        return bool(scores.max() > scores[self.level] + 1)

    def weigh_rounds(self, heard: Heard, expected: Complex, tried: complex, slip: float) -> None:
        """Compare a `tried` beam with the first round, for whose probes it predicts `expected`.

        `slip` is by how many taps it arrived later than they did.
        """
        values = heard.arrivals[:, : len(expected)].sum(axis=0)
        match = complex(np.vdot(expected, values))
        explained = abs(match) ** 2 / (float(np.vdot(expected, expected).real) + 1e-30) + 1e-300
        rest = float(np.vdot(values, values).real) - explained
        error = max(rest / max(len(values) - 2, 1), heard.noise, 0)
        variance = error / explained + LEAST_PHASE_ERROR**2
        turn = math.remainder(np.angle(tried) - np.angle(match), math.tau)
        held = math.sqrt(math.tau / variance) * math.exp(-0.5 * turn**2 / variance)
        self.phase_lost = _weighed(self.phase_lost, max(held, 1) if variance > 1 else held)
        self.timing_lost = _weighed(self.timing_lost, 0 if abs(slip) > LEAST_SLIP else 5)
        self.rounds_checked += 1

    def describe(self) -> str | None:
        """Return what has been found as a sentence, or None while too little has been checked."""
        if not self.is_known:
            return None
        within = "holds within a round"
        if self.level:
            within = f"turns by about {math.degrees(self.step_spread):.0f}° from probe to probe"
        if self.rounds_checked < MEMORY // 4 and self.phase_lost < PROOF:
            return f"The phase {within}."
        between = "holds" if self.rounds_hold else "is lost"
        timing = "holds" if self.timing_holds else "slips between rounds"
        return f"The phase {within}, and {between} between rounds. The timing {timing}."


def _fit_by_step(heard: Heard, expected: Complex) -> Real:
    """Return the log likelihood of each of `_STEPS`, over that of no path at all."""
    probes, rounds = heard.probes, heard.drift.rounds(heard.probes)
    values = heard.arrivals[:, :probes].sum(axis=0).astype(complex)
    unit = float(np.vdot(values, values).real) / probes + 1e-300
    products = (
        values * expected.conj() / math.sqrt(unit * np.vdot(expected, expected).real + 1e-300)
    )
    explained = sum(np.abs(np.fft.fft(products[own], _POINTS)) for own in rounds) ** 2
    imagined = 2 * (max(heard.noise, 0) / unit + UNFITTED)  # the error of two imagined probes
    freedom = probes + 1 - len(rounds) / 2
    return np.asarray(
        freedom * np.log((probes + imagined) / (np.maximum(probes - explained, 0) + imagined))
    )


def _weighed(evidence: float, held: float) -> float:
    """Add a check that is `held` times as likely if all holds as if nothing does.

    A loss counts once it strikes half of the users, since the others may be parked.
    """
    usual = (1 - MISLED) * held + MISLED
    return min(max(evidence + math.log((1 + usual) / 2 / usual), 0), 3 * PROOF)
