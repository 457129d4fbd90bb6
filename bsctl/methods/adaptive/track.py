"""What is believed about one user between episodes, and what its next round should measure."""

import math
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Real
from bsctl.models.following import PATH_NUMBERS, PLACE_NUMBERS, Path

LONG_SILENCE_S, LONG_SILENCE = 1.0, 25  # a silence is long if it exceeds both: seconds, intervals
WORTH_SCOUTING_DB = 0.05  # of expected loss by pointing
SCOUT_EVERY, LOOK_EVERY = 16, 10  # episodes at least, whatever seems known
SLIPPED = 0.1  # nats, or 0.4 dB: a beam that loses so much in an episode may be off its path
SUDDEN = 0.4  # nats, or 1.7 dB, from one episode to the next: more is a shadow, not distance
SHADOWED = 0.7  # nats, or 3 dB
WEAK = 1.4  # nats, or 6 dB, under the site's usual path
SHADOW_KEPT = 0.99  # an episode; a shadow that stays becomes the usual state
RIVAL_ALARM = 1.6  # times the path's power that the looks must show elsewhere
FALSE_ALARM, ALARM_KEPT = 1.5, 0.98  # what a false alarm multiplies that by, and what then lasts


class Track(NamedTuple):
    """One user's path, and what is known of its rivals.

    A *look* is one probe of the codebook. It lights the whole site, so its taps show whether
    another path has become stronger than this one.

    Attributes:
        path: In the numbers of a `Follower`.
        taught: The place at which this user last taught the site.
        kind: That follower's.
        log_power: Of a beam on the path, in the receiver's units.
        shadow: By how many nats that power has fallen suddenly.
        rival: The power that the recent looks have shown elsewhere, over the path's.
        log_patience: Raises the alarm's threshold after false alarms.
        turn: How often it has been scouted for.
        unscouted: The episodes since then. `unlooked` and `untaught` count likewise.
        interval_s: Between the user's last two episodes.
        is_lost: Whether a search was due and had no time.
    """

    path: Path
    taught: tuple[float, ...]
    kind: float
    log_power: float
    shadow: float = 0
    rival: float = 0
    log_patience: float = 0
    turn: float = 0
    unscouted: float = 0
    unlooked: float = 0
    untaught: float = 0
    interval_s: float = 0
    is_lost: float = False

    @classmethod
    def of(cls, row: Real) -> "Track":
        numbers, end = row.tolist(), PATH_NUMBERS + PLACE_NUMBERS
        return cls(tuple(numbers[:PATH_NUMBERS]), tuple(numbers[PATH_NUMBERS:end]), *numbers[end:])

    def row(self) -> Real:
        padding = [0.0] * (PATH_NUMBERS - len(self.path))
        return np.array([*self.path, *padding, *self.taught, *self[2:]])

    def is_stale(self, elapsed_s: float) -> bool:
        return elapsed_s > max(LONG_SILENCE_S, LONG_SILENCE * self.interval_s)

    def needs_scouts(self, doubt_db: float) -> bool:
        return doubt_db > WORTH_SCOUTING_DB or self.unscouted >= SCOUT_EVERY - 1

    def has_slipped(self) -> bool:
        return self.unscouted >= SCOUT_EVERY

    def is_weak(self, usual_log_power: float) -> bool:
        return self.shadow > SHADOWED or self.log_power < usual_log_power - WEAK

    def needs_look(self, usual_log_power: float, has_scouts: bool) -> bool:
        """A routine look comes early in a round without scouts, to keep all rounds short."""
        is_due = self.unlooked >= LOOK_EVERY - (1 if has_scouts else 3)
        return is_due or self.is_weak(usual_log_power) or self.rival > 1

    def suspects_rival(self) -> bool:
        return self.rival > RIVAL_ALARM * math.exp(min(self.log_patience, 3))

    def with_power(self, power: float) -> "Track":
        """Return the track one episode later, when its path has that `power`."""
        log_power = math.log(power + 1e-300)
        drop = self.log_power - log_power
        shadow = max(self.shadow + (drop if abs(drop) > SUDDEN else 0), 0) * SHADOW_KEPT
        rival = self.rival * math.exp(min(drop, 10))
        return self._replace(
            log_power=log_power,
            shadow=shadow,
            rival=min(rival, 1e6),
            unscouted=self.unscouted + (SCOUT_EVERY if drop > SLIPPED else 1),
            unlooked=self.unlooked + 1,
            untaught=self.untaught + 1,
        )

    def with_look(self, rival: float) -> "Track":
        mean, patience = (self.rival + min(rival, 1e6)) / 2, self.log_patience * ALARM_KEPT
        return self._replace(rival=mean, log_patience=patience, unlooked=0)

    def after_false_alarm(self) -> "Track":
        return self._replace(log_patience=self.log_patience + math.log(FALSE_ALARM))


TRACK_NUMBERS = PATH_NUMBERS + PLACE_NUMBERS + len(Track._fields) - 2
