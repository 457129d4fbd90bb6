"""Choosing among arrivals that do not add up in phase, as they do not across a band.

The best beam is then a plain one on the strongest path. Which arrival holds that path is not
certain from a few probes, so each one that rivals the first is estimated by itself.
"""

from collections.abc import Callable, Sequence

from bsctl.models.base import Guess, Heard
from bsctl.models.values import Arrival

RIVAL = 0.2  # of the strongest one's share: chance and the mask seldom hide more than 7 dB
# The earliest arrival has come the shortest way. If it seems weak, the mask may be dark there.
EARLIEST_FAVOUR = 6.0
MOST_ESTIMATED = 3


def strongest_arrival(
    estimate: Callable[[Heard], Guess], heard: Heard, arrivals: Sequence[Arrival]
) -> tuple[Heard, Guess]:
    """Return the arrival whose beam promises most, and its guess, which allows for the rivals."""
    claims = _claims(arrivals[: len(heard.arrivals)])
    alone = {k: heard._replace(arrivals=heard.arrivals[k : k + 1], lone_path=True) for k in claims}
    guesses = {k: estimate(own) for k, own in alone.items()}
    if len(guesses) == 1:
        return alone[0], guesses[0]
    sure = {k: guess.decision.confidence or 0 for k, guess in guesses.items()}
    powers = {k: guess.decision.predicted_power or 0 for k, guess in guesses.items()}
    best = max(claims, key=lambda k: sure[k] * powers[k])
    # As far as a rival's direction is unknown, only its claim tells its power.
    unit = powers[best] / (arrivals[best].share + 1e-30)
    possible = max(
        sure[k] * powers[k] + (1 - sure[k]) * claims[k] * unit for k in claims if k != best
    )
    guess = guesses[best]
    return alone[best], guess._replace(best_power=max(possible, guess.best_power or 0))


def _claims(arrivals: Sequence[Arrival]) -> dict[int, float]:
    """Return the share that each arrival may really have, for those that are worth estimating."""
    if len(arrivals) < 2:
        return {0: 1.0}
    claims = [own.share for own in arrivals]
    earliest = arrivals.index(min(arrivals))
    claims[earliest] *= EARLIEST_FAVOUR if earliest else 1
    ranked = sorted(range(1, len(claims)), key=lambda k: -claims[k])[: MOST_ESTIMATED - 1]
    return {k: claims[k] for k in (0, *ranked) if claims[k] >= RIVAL * claims[0]}
