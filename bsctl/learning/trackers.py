"""The few numbers that the adaptive method follows from episode to episode."""

import math
from dataclasses import dataclass

LEVEL_MEMORY = 200  # episodes: the mean of a 10 dB spread is then known to half a dB
LEVEL_KNOWN = 8  # episodes before gains are judged against the level
NOISE_QUANTILE = 0.2  # residuals hold weak paths too, so the noise is among the smallest of them
NOISE_RATE = 0.05  # nats an episode, once settled
STRAY = 14.0  # nats, or 60 dB: a residual so far from the noise is a glitch or a change of units
ALARM = 20.0  # nats: under a true prior, a false alarm takes e²⁰ episodes


@dataclass
class Trackers:
    """`level` and `log_noise` are log powers in the receiver's units, from `heard` episodes."""

    heard: float = 0.0
    level: float = 0.0
    log_noise: float = 0.0
    alarm: float = 0.0

    def accepts(self, variance: float) -> bool:
        """Refuse a stray episode. Each halves the trust in the rest, so a run of them prevails."""
        if self.heard and abs(math.log(variance) - self.log_noise) > STRAY:
            self.heard //= 2
            return not self.heard
        return True

    def hear(self, log_power: float, variance: float) -> None:
        """Follow the mean log power of the strongest path, and a low quantile of the residual."""
        self.heard += 1
        self.level += (log_power - self.level) / min(self.heard, LEVEL_MEMORY)
        if self.heard == 1:
            self.log_noise = math.log(variance)
        else:
            rate = max(NOISE_RATE, 8 / (self.heard + 2))
            self.log_noise += rate * (NOISE_QUANTILE - (math.log(variance) < self.log_noise))

    def has_changed(self, surprise: float) -> bool:
        """Run a CUSUM test on how much better no prior at all explains each episode, in nats."""
        self.alarm = max(self.alarm + surprise, 0)
        changed = self.alarm > ALARM
        if changed:
            self.alarm = 0
        return changed
