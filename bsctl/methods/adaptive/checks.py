"""Which episodes are used to check the receiver, and what each check is given."""

import math
from collections.abc import Callable

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Complex
from bsctl.methods.adaptive.coherence import MEMORY, Coherence
from bsctl.methods.adaptive.hearing import slip_of
from bsctl.methods.adaptive.rounds import Lesson, Trial
from bsctl.methods.adaptive.saturation import Saturation
from bsctl.models.base import Guess, Heard
from bsctl.models.values import Apparatus, Arrival

CHECK_EVERY = 8  # episodes, once the first `MEMORY` have been checked
QUIET_CHECK_EVERY = 32  # the same for episodes of one round, while no check suggests a step
SURE = 0.9  # the confidence from which a beam stands for its channel without having been tried
# A large step spoils many episodes, so failed ones are estimated again only if their share exceeds
# the first of these. That takes time, so it uses few of their probes unless it exceeds the second.
MANY_FAIL, MOST_FAIL = 0.25, 0.7
FEW_PROBES, MOST_PROBES = 16, 48
LONGEST_WAIT = 64  # episodes between two such retries, while they show no step
CHANCES_AN_ELEMENT = 100
WELL_FITTED = 0.2  # of the power above the noise may be unexplained, for a prediction to count


class Checks(Learner):
    """Feeds `coherence` and `saturation`, at a cost that a settled run hardly feels.

    Attributes:
        seen: The episodes so far.
        failing: The share of recent episodes whose beam was not sure.
        retry_at: The episode from which a failed one is estimated again with a free step.
        wait: The episodes from one such retry to the next.
        suspects: 1 if the last check spoke for another step than the one in use.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        self._apparatus = apparatus
        self.coherence, self.saturation = Coherence(), Saturation()
        self.seen = self.declare("checks.seen", 0, About.RUN, least=0)
        self.failing = self.declare("checks.failing", 0.0, About.RUN, most=1)
        self.retry_at = self.declare("checks.retry_at", 0, About.RUN, least=0)
        self.wait = self.declare("checks.wait", 1, About.RUN, least=1, most=LONGEST_WAIT)
        self.suspects = self.declare("checks.suspects", 0, About.RUN, least=0, most=1)

    def learn(
        self,
        lesson: Lesson,
        received: float,
        arrivals: tuple[Arrival, ...],
        probes: Complex,
        estimate: Callable[[Heard], Guess],
    ) -> None:
        """Check an episode. Its `probes` have `received` this mean power of the main arrival."""
        heard, guess, tried = lesson.heard, lesson.guess, lesson.tried
        self.seen += 1
        is_sure = guess.confirmed or _is_well_fitted(guess, received, heard.noise)
        if tried is not None and is_sure:
            predicted = guess.decision.predicted_power or 0
            self.saturation.note(tried.as_received, tried.received_power, predicted)
        if self._apparatus.feedback != "coherent" or heard.probes < 3:
            return
        self.failing += ((not is_sure) - self.failing) / min(self.seen, MEMORY)
        is_quiet = tried is None and not (heard.lone_path or self.suspects)
        is_due = self.seen % (QUIET_CHECK_EVERY if is_quiet else CHECK_EVERY) == 0
        if is_sure and (is_due or self.coherence.checks < MEMORY):
            self._check(heard, self._predicted(probes[: heard.probes], guess), tried, arrivals)
        elif not is_sure and self.failing > MANY_FAIL and self.seen >= self.retry_at:
            most = MOST_PROBES if self.failing > MOST_FAIL else FEW_PROBES
            self._retry(heard.first(min(heard.probes, most)), probes, estimate)

    def _check(
        self,
        heard: Heard,
        expected: Complex,
        tried: Trial | None,
        arrivals: tuple[Arrival, ...],
    ) -> None:
        self.suspects = int(self.coherence.weigh_steps(_by_round(heard), [expected], chance=0))
        if tried is not None:
            first_round = expected[: (*heard.rounds, heard.probes)[0]]
            slip = slip_of(tried.as_received, arrivals)
            amplitude = complex(tried.as_received.sums[0])
            self.coherence.weigh_rounds(heard, first_round, amplitude, slip)

    def _retry(self, heard: Heard, probes: Complex, estimate: Callable[[Heard], Guess]) -> None:
        """Estimate a failed episode with no step and with any step, and weigh the two."""
        heard = _by_round(heard)._replace(may_widen=False, lone_path=True)
        drifts = (heard.drift._replace(step_spread=spread) for spread in (0.0, math.inf))
        guesses = [estimate(heard._replace(drift=drift)) for drift in drifts]
        predictions = [self._predicted(probes[: heard.probes], guess) for guess in guesses]
        # Among all directions, and with a phase for each round, something always fits a little.
        chance = math.log(CHANCES_AN_ELEMENT * probes[0].size) + len(heard.rounds)
        shows_step = self.coherence.weigh_steps(heard, predictions, chance)
        self.wait = 1 if shows_step else min(2 * self.wait, LONGEST_WAIT)
        self.retry_at = self.seen + self.wait

    def _predicted(self, probes: Complex, guess: Guess) -> Complex:
        """Return what the `probes` would measure of a channel that is like the guess's beam."""
        beam = self._apparatus.response.weights(guess.decision.beam.codes)
        return np.asarray(np.vecdot(probes.reshape(len(probes), -1), beam.ravel()))


def _by_round(heard: Heard) -> Heard:
    """Give each round a phase of its own, so that a jump between two is not taken for a step."""
    return heard._replace(drift=heard.drift._replace(starts=heard.rounds, tried_in_phase=False))


def _is_well_fitted(guess: Guess, received: float, noise: float) -> bool:
    is_sure, noise = (guess.decision.confidence or 0) > SURE, max(noise, 0)
    return is_sure and guess.variance - noise < WELL_FITTED * (received - noise)
