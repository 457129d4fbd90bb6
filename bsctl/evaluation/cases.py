"""A case: one method under one set of conditions and one seed, on a site, from a cold start."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl._support.bundle import Arrays
from bsctl._support.types import Real, Shape
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_files import read_steering
from bsctl.channels.matrices import Channels
from bsctl.control.clock import SystemClock
from bsctl.control.designers import Redesigner
from bsctl.control.episode import Episode
from bsctl.control.loop import Loop
from bsctl.control.settings import RunSettings, steering_arrays
from bsctl.control.tally import LATE
from bsctl.control.visits import visits_of_run
from bsctl.hardware.bench import open_bench
from bsctl.hardware.profile import LoopSection, Profile
from bsctl.methods import METHODS
from bsctl.methods.explorers import empirical_prior, hellinger
from bsctl.methods.loading import method_label, resolve_method
from bsctl.methods.schedule import Schedule
from bsctl.models.values import SHORTFALL_DB, Feedback
from bsctl.selector import BeamSelector
from bsctl.simulation.radio import Radio

HELLINGER_EVERY = 25
SWEEP = "exhaustive"  # the method that every other is compared with
FIGURES = ("loss_db", "power_db", "probes_used", "rounds_used", "tracked")  # of each episode

SiteKey = tuple[Shape | None, float | None]  # the shape and the speed, on which the channels depend


@dataclass(frozen=True)
class Case:
    """The conditions of one experiment.

    Attributes:
        method: A built-in method's name, or the label of the user's own.
        probes: How many an episode has, or at most has if it runs in rounds.
        shape: Of the array. None stands for the profile's.
        taps: Whether the method is given each tap of a measurement, and not only their sum.
        shortfall_db: If it is given, episodes run in rounds with this setting: `--probes auto`.
        wideband: Whether the beam and the loss are for the band. `track` and `positions` are also
            the options of a run.
        speed_m_per_s: Of the one receiver. None stands for the profile's.
        plays_all: Whether a method that does not learn also plays the episodes that are not scored.
        own: The user's class, or the text that names it.
    """

    method: str
    probes: int
    bits: int = 6
    snr_db: float = 10
    feedback: Feedback = "coherent"
    exploration: float | None = None
    schedule: Schedule | None = None
    seed: int = 0
    shape: Shape | None = None
    taps: bool = False
    shortfall_db: float | None = None
    wideband: bool = False
    track: bool = False
    positions: bool = False
    speed_m_per_s: float | None = None
    plays_all: bool = False
    own: str | type | None = field(default=None, compare=False, repr=False)

    @property
    def in_rounds(self) -> bool:
        return self.shortfall_db is not None

    @property
    def is_sweep(self) -> bool:
        return self.method in METHODS and METHODS[self.method].probes_every_beam

    @property
    def site(self) -> SiteKey:
        return self.shape, self.speed_m_per_s


@dataclass(frozen=True)
class Site:
    """Channels, and the simulated bench that measures them.

    Attributes:
        prior: The known prior, which comes from the episodes before the scored ones.
        whole_prior: The same from all episodes.
        steering: The table that the profile gives to the controller.
    """

    channels: Channels
    profile: Profile
    episodes: int
    prior: Real
    whole_prior: Real
    steering: SteeringTable | None

    @classmethod
    def of(cls, channels: Channels, profile: Profile, episodes: int) -> "Site":
        array = profile.array
        return cls(
            channels=channels,
            profile=profile.on_simulator(),
            episodes=episodes,
            prior=channels.known_prior(episodes - scored_of(episodes)),
            whole_prior=channels.known_prior(episodes),
            steering=read_steering(array.steering, array.shape, carrier_hz=array.carrier_hz)
            if array.steering
            else None,
        )

    @property
    def geometry(self) -> Geometry:
        return self.profile.array.geometry

    @property
    def scored(self) -> int:
        """How many episodes are scored. They are the last ones."""
        return scored_of(self.episodes)

    def settings(self, case: Case) -> RunSettings:
        """Return the settings of a free run under the case's conditions."""
        profile = self.profile.changed("array", bits=case.bits)
        profile = profile.changed("receiver", feedback=case.feedback)
        return RunSettings(
            profile=profile.changed("simulation", snr_db=case.snr_db),
            method=method_label(case.own or case.method),
            probes=case.probes,
            in_rounds=case.in_rounds,
            shortfall_db=SHORTFALL_DB if case.shortfall_db is None else case.shortfall_db,
            taps=case.taps,
            noise_variance=10 ** (-case.snr_db / 10) / (2 if profile.array.complement else 1),
            seed=case.seed,
            exploration=case.exploration,
            schedule=case.schedule,
            track=case.track,
            positions=case.positions,
        ).with_wideband(case.wideband)

    def aligner(self, case: Case) -> Aligner | BeamSelector:
        kind = resolve_method(case.own or case.method)
        arrays = steering_arrays(self.steering) if self.steering and kind.takes_steering else {}
        if kind.needs_prior:
            arrays["prior"] = self.prior
        return self.settings(case).aligner(arrays, kind)

    def play(self, case: Case) -> Arrays:
        return play(self, case, self.aligner(case))


class Playable(Protocol):
    """A `Site`, or one of a radio with stored beams."""

    def play(self, case: Case) -> Arrays: ...


def run_case(site: Playable, case: Case) -> Arrays:
    with threadpool_limits(1):  # more threads would sum in another order
        return site.play(case)


def play(site: Site, case: Case, aligner: Aligner | BeamSelector) -> Arrays:
    """Return the `figures_of` the episodes, how the prior converged, and the last mask."""
    settings, engine = site.settings(case), aligner.engine
    radio, distances = Radio(settings.profile, site.channels, case.seed), []
    first = 0 if engine.method.learns else site.episodes - site.scored

    def episodes(loop: Loop) -> Iterator[Episode]:
        for episode in loop.run(range(first, site.episodes)):
            yield episode
            if (episode.number + 1) % HELLINGER_EVERY == 0:
                learned = empirical_prior(engine.method.beam_counts())
                distances.append(hellinger(learned, site.whole_prior))
        if case.plays_all:  # afterwards, so that its score is the same either way
            yield from loop.run(range(first))

    with open_bench(settings.profile, lambda: radio) as bench:
        visits, free = visits_of_run(settings, bench, site.channels), LoopSection(period_ms=0)
        loop = Loop(engine, bench, Redesigner(), SystemClock(), free, taps=case.taps, visits=visits)
        figures = figures_of(episodes(loop), radio, site.episodes)
    return figures | {"hellinger": np.array(distances), "mask": engine.design.mask}


def figures_of(episodes: Iterable[Episode], radio: Radio, count: int) -> Arrays:
    """Return the `FIGURES` of those of `count` episodes that are scored, and the `history` of all.

    That is the mean number (from 1), loss and probes of blocks of episodes, as (3, blocks). Each
    block is about as long as all before it, because most is learned early.
    """
    ends = [count >> times for times in reversed(range(max(count.bit_length() - 2, 1)))]
    figures, sums, first_scored = [], np.zeros((len(ends), 4)), count - scored_of(count)
    for episode in episodes:
        if done := episode.alignment:
            number, loss_db = episode.number, done.outcome.loss_db
            sums[bisect(ends, number)] += 1, number + 1, loss_db, episode.probes
            if number >= first_scored:
                effort = episode.probes, episode.rounds, done.decision.tracked
                figures.append((loss_db, radio.power_db(), *effort))
    played = sums[sums[:, 0] > 0].T
    columns = dict(zip(FIGURES, np.array(figures, float).T, strict=True))
    return columns | {"history": played[1:] / played[0]}


def scored_of(episodes: int) -> int:
    return min(LATE, episodes // 2)
