"""A cell: one method under one set of conditions and one seed, on a site, from a cold start."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl._support.bundle import Arrays
from bsctl._support.types import Real, Shape
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.steering import SteeringTable
from bsctl.antenna.steering_files import read_steering
from bsctl.channels.matrices import Channels
from bsctl.codebook.rounds import Round
from bsctl.control.tally import LATE
from bsctl.hardware.bench import Bench, open_bench
from bsctl.hardware.profile import Profile
from bsctl.methods.base import Method
from bsctl.methods.engine import Engine
from bsctl.methods.explorers import empirical_prior, hellinger
from bsctl.methods.loading import resolve_method
from bsctl.methods.own import Own
from bsctl.methods.schedule import Schedule
from bsctl.models.values import SHORTFALL_DB, Feedback
from bsctl.simulation.radio import Radio
from bsctl.sounding.taps import Measurements

HELLINGER_EVERY = 25
SWEEP = "exhaustive"  # the method that every other is compared with
FIGURES = ("loss_db", "power_db", "probes_used", "rounds_used")  # what a cell keeps of an episode


@dataclass(frozen=True)
class Cell:
    """The conditions of one experiment.

    Attributes:
        method: A built-in method's name, or the label of the user's own.
        probes: How many an episode has, or at most has if it runs in rounds.
        shape: Of the array. None stands for the profile's.
        taps: Whether the method is given each tap of a measurement, and not only their sum.
        shortfall_db: If it is given, episodes run in rounds with this setting: `--probes auto`.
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
    own: str | type | None = field(default=None, compare=False, repr=False)

    @property
    def in_rounds(self) -> bool:
        return self.shortfall_db is not None

    @property
    def is_sweep(self) -> bool:
        return self.method == SWEEP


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
            prior=channels.known_prior(episodes - _scored(episodes)),
            whole_prior=channels.known_prior(episodes),
            steering=read_steering(array.steering, array.shape) if array.steering else None,
        )

    @property
    def geometry(self) -> Geometry:
        return self.profile.array.geometry

    @property
    def scored(self) -> int:
        """How many episodes are scored. They are the last ones."""
        return _scored(self.episodes)

    def profile_for(self, cell: Cell) -> Profile:
        profile = self.profile.changed("array", bits=cell.bits)
        profile = profile.changed("receiver", feedback=cell.feedback)
        return profile.changed("simulation", snr_db=cell.snr_db)

    def aligner(self, cell: Cell) -> Aligner:
        """Build the aligner that `bsctl run` would build for the cell's conditions."""
        array = self.profile_for(cell).array
        kind: type[Method[Any]] = resolve_method(cell.own or cell.method)
        aligner = Aligner(
            shape=array.shape,
            bits=cell.bits,
            probes=cell.probes,
            method=kind if cell.own else cell.method,
            feedback=cell.feedback,
            noise_variance=10 ** (-cell.snr_db / 10) / (2 if array.complement else 1),
            seed=cell.seed,
            prior=self.prior if kind.needs_prior else None,
            exploration=cell.exploration,
            schedule=cell.schedule,
            design_snr_db=cell.snr_db,
            spacing=array.geometry.spacing,
            response=array.response(),
            steering=self.steering if kind.takes_steering else None,
            shortfall_db=SHORTFALL_DB if cell.shortfall_db is None else cell.shortfall_db,
            carrier_hz=array.carrier_hz,
        )
        aligner.engine.in_rounds = cell.in_rounds or issubclass(kind, Own)
        return aligner


def run_cell(site: Site, cell: Cell) -> Arrays:
    with threadpool_limits(1):  # more threads would sum in another order
        return play(site, cell, site.aligner(cell))


def play(site: Site, cell: Cell, aligner: Aligner) -> Arrays:
    """Return the `FIGURES` of the scored episodes, how the prior converged, and the last mask."""
    profile, engine = site.profile_for(cell), aligner.engine
    radio, first_scored = Radio(profile, site.channels, cell.seed), site.episodes - site.scored
    figures, distances = [], []
    with open_bench(profile, lambda: radio) as bench:
        for episode in range(0 if engine.method.learns else first_scored, site.episodes):
            loss_db, probes, rounds = _episode(engine, bench, episode, cell.taps)
            if episode >= first_scored:
                figures.append((loss_db, _power_db(radio), probes, rounds))
            if (episode + 1) % HELLINGER_EVERY == 0:
                learned = empirical_prior(engine.method.beam_counts())
                distances.append(hellinger(learned, site.whole_prior))
    columns = dict(zip(FIGURES, np.array(figures, float).T, strict=True))
    return columns | {"hellinger": np.array(distances), "mask": engine.design.mask}


def _episode(
    engine: Engine, bench: Bench, episode: int, taps: bool
) -> tuple[float | None, int, int]:
    """Align one user as the loop does. Return the loss, and the probes and rounds that it took."""
    if engine.due:
        engine.adopt(engine.design_for(engine.state()))
        bench.load(engine.design.codebook)
    rounds: list[Round] = []

    def run_round(asked: Round) -> Measurements:
        rounds.append(asked)
        return bench.run_round(episode, asked, taps).measurements

    decision = engine.align(run_round)
    outcome = bench.apply_beam(episode, decision.beam)
    engine.learn(decision)
    # Every episode measures its final beam, so that one is not counted as a probe.
    tried = rounds[-1].beams
    ended_on_beam = bool(tried) and np.array_equal(tried[-1].codes, decision.beam.codes)
    return outcome.loss_db, sum(map(len, rounds)) - ended_on_beam, len(rounds)


def _power_db(radio: Radio) -> float:
    """Return what the latched beam receives, without the noise."""
    return 20 * math.log10(abs(np.vdot(radio.weights(), radio.channel)) + 1e-30)


def _scored(episodes: int) -> int:
    return min(LATE, episodes // 2)
