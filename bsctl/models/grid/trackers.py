"""The few numbers that the adaptive method follows from episode to episode."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

LEVEL_MEMORY = 200  # episodes: the mean of a 10 dB spread is then known to half a dB
LEVEL_KNOWN = 8  # episodes before gains are judged against the level
NOISE_QUANTILE = 0.2  # residuals hold weak paths too, so the noise is among the smallest of them
NOISE_RATE = 0.05  # nats an episode, once settled
STRAY = 14.0  # nats, or 60 dB: a residual so far from the noise is a glitch or a change of units
STRAY_LEVEL = 10.4  # nats, or 45 dB: the same for the power, which few probes can judge too
ALARM = 20.0  # nats: under a true prior, a false alarm takes e²⁰ episodes
RECENT = 100  # episodes over which a share is followed
FIT_KNOWN = 20  # episodes before the fit is told


@dataclass
class Numbers:
    """Numbers that are stored under their own names in a state."""

    def stored(self) -> dict[str, np.ndarray[Any, Any]]:
        return {name: np.array(float(value)) for name, value in asdict(self).items()}

    @classmethod
    def read(cls, state: Mapping[str, Any]) -> Self:
        """Names that `state` lacks keep their defaults."""
        return cls(**{f.name: float(state[f.name]) for f in fields(cls) if f.name in state})


@dataclass
class ReceiverTrackers(Numbers):
    """The receiver's noise, and how much the array model leaves unexplained above it."""

    heard: float = 0.0  # the episodes that `log_noise` rests on
    log_noise: float = 0.0  # in the receiver's units
    judged: float = 0.0  # the episodes that `misfit` rests on
    misfit: float = 0.0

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
    def fit(self) -> float | None:
        return 1 - self.misfit if self.judged >= FIT_KNOWN else None


@dataclass
class SiteTrackers(Numbers):
    """What the grid model follows about the site, besides its histograms."""

    age: float = 0.0  # episodes since the start, or since the site changed
    levelled: float = 0.0  # the episodes that `level` rests on
    level: float = 0.0  # the mean log power of the strongest path, in the receiver's units
    alarm: float = 0.0
    near_share: float = 0.0  # of recent strongest paths that came from the near field
    doubt: float = 0.0  # the mean probability that a recent likeliest hypothesis was wrong

    def accepts(self, log_power: float) -> bool:
        """Reject an episode that is over 45 dB from the level, as `ReceiverTrackers` would."""
        if self.levelled and abs(log_power - self.level) > STRAY_LEVEL:
            self.levelled //= 2
            return not self.levelled
        return True

    def hear(self, log_power: float, probability: float, is_near: bool) -> None:
        """Follow an episode's likeliest hypothesis, which has that `probability`."""
        self.age += 1
        self.levelled += 1
        self.level += (log_power - self.level) / min(self.levelled, LEVEL_MEMORY)
        self.near_share += (probability * is_near - self.near_share) / min(self.age, RECENT)
        self.doubt += (1 - probability - self.doubt) / min(self.age, RECENT)

    def has_changed(self, surprise: float) -> bool:
        """Run a CUSUM test on how much better no prior at all explains each episode, in nats."""
        self.alarm = max(self.alarm + surprise, 0)
        changed = self.alarm > ALARM
        if changed:
            self.alarm = 0
        return changed
