"""The few numbers that the grid model follows from episode to episode."""

from bsctl._support.state import About, Learner

LEVEL_MEMORY = 200  # episodes: the mean of a 10 dB spread is then known to half a dB
STRAY_LEVEL = 10.4  # nats, or 45 dB: a power so far from the level is a glitch or a change of units
ALARM = 20.0  # nats: under a true prior, a false alarm takes e²⁰ episodes
RECENT = 100  # episodes over which a share is followed


class SiteTrackers(Learner):
    """What the grid model follows about the site, besides its histograms.

    Attributes:
        age: The episodes since the start, or since the site changed.
        levelled: The episodes that `level` rests on.
        level: The mean log power of the strongest path, in the receiver's units.
        alarm: The evidence that the site has changed, in nats.
        near_share: The share of recent strongest paths that came from the near field.
        doubt: The mean probability that a recent likeliest hypothesis was wrong.
    """

    def __init__(self) -> None:
        self.age = self.declare("age", 0.0, About.PLACE, least=0)
        self.levelled = self.declare("levelled", 0.0, About.RUN, least=0, formerly="heard")
        self.level = self.declare("level", 0.0, About.RUN, most=700)
        self.alarm = self.declare("alarm", 0.0, About.RUN, least=0)
        self.near_share = self.declare("near_share", 0.0, About.PLACE, most=2)
        self.doubt = self.declare("doubt", 0.0, About.PLACE, most=2)

    def accepts(self, log_power: float) -> bool:
        """Reject an episode that is over 45 dB from the level, until that keeps happening."""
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
