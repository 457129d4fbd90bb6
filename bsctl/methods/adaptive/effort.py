"""How many probes the first round of an episode takes. It follows what the site's users need."""

import math

from bsctl._support.state import About, Learner
from bsctl.methods.adaptive.rounds import FirstRound
from bsctl.models.values import Feedback

# A path has a gain and a direction, and one more probe tests them. Phases that are lost take more.
LEAST = {"coherent": 3, "cfo": 4, "power": 11}
WITHOUT_TAPS = 1.7  # times as many at least, since a sum mixes all paths
AT_FIRST = 2.0  # times as many, until the site says otherwise
RATE = 0.04  # nats an episode
# The share of users for whom the first round should be too few. With taps, one more probe makes a
# failure far rarer. Without them it does not, so it is cheaper to begin small and to add probes.
SHARE_WITH_TAPS, SHARE_WITHOUT = 0.22, 0.5
# Where a slot has no time for a further round, the first has to be enough. That is more urgent if
# the phase is lost between rounds, since the few that fit then mend less.
URGENCY, URGENCY_ADRIFT = 3.0, 20.0
MOST_URGENT = 3.0  # times the least; beyond that, the first round itself would overrun the slot


class Effort(Learner):
    """Learns the size of a first round.

    Attributes:
        log_first_round: The logarithm of its probes over `LEAST`.
        has_taps: 1 if the last episode's measurements came as taps.
    """

    def __init__(self) -> None:
        at_first = math.log(AT_FIRST)
        self.log_first_round = self.declare("log_first_round", at_first, About.PLACE, most=20)
        self.has_taps = self.declare("has_taps", 0.0, About.PLACE, least=0, most=1)

    def first_round(self, feedback: Feedback) -> int:
        return round(LEAST[feedback] * math.exp(self.log_first_round))

    def adjust(
        self, outcome: FirstRound, feedback: Feedback, budget: int, *, rounds_hold: bool
    ) -> None:
        push = float(outcome is not FirstRound.ENOUGH)
        if outcome is FirstRound.TOO_FEW_FOR_GOOD:
            urgency = URGENCY if rounds_hold else URGENCY_ADRIFT
            push = urgency if self.log_first_round < math.log(MOST_URGENT) else 0
        push -= SHARE_WITH_TAPS if self.has_taps else SHARE_WITHOUT
        most = math.log(budget / 2 / LEAST[feedback])
        self.log_first_round = max(
            min(self.log_first_round + RATE * push, most),
            0 if self.has_taps else math.log(WITHOUT_TAPS),
        )
