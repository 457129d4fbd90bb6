"""The interface of an array model.

An array model is what the controller believes that a path from each direction does to each
element. It designs the probes, estimates the channel, forms the beam, and learns where users are.
The adaptive method around it handles taps, rounds, the noise level and the choice of model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np

from bsctl._support.state import Learner
from bsctl._support.types import Complex, PhaseCodes, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.shifts import Codebook
from bsctl.models.following import Follower
from bsctl.models.values import Apparatus, Decision, Design, Prepared, State
from bsctl.sounding.drift import STILL, Drift

LEVEL_KNOWN = 8  # episodes before a model judges a path's power against the site's usual one
NEW_SITE = 0.15  # the curiosity of a model that knows its array, but nothing of the site


class Heard(NamedTuple):
    """All that an episode has measured so far, split into arrivals.

    Attributes:
        arrivals: (arrivals, measurements), strongest first. Each row holds what the paths at one
            delay gave, and the rows add up to the narrowband measurements. Without taps there is
            one row. The columns are the first probes of the codebook, and then the `tried` beams.
            With power feedback there is one row of magnitudes.
        noise: The noise variance of one entry of `arrivals`. It is negative if it is not known.
        tried: (beams, rows, columns). The tried beams, as `Response.weights` gives them.
        may_widen: Whether an unsure beam may be spread over rival directions. A beam that is
            going to be tried should not be, nor one that may have to be sent in a hurry.
        drift: What is not known about the phases of the columns.
        lone_path: Whether the beam is for the strongest path alone, because the paths do not add
            up in phase across the band or over time.
        rounds: The first probe of each later round, whether or not the phase holds.
        favour: From `Follower.favour`, if more is known of this user than of the site's others.
    """

    arrivals: Complex
    noise: float
    tried: Complex
    may_widen: bool = True
    drift: Drift = STILL
    lone_path: bool = False
    rounds: tuple[int, ...] = ()
    favour: Real | None = None

    @property
    def probes(self) -> int:
        """How many of the codebook's probes have been measured."""
        return int(self.arrivals.shape[1]) - len(self.tried)

    def first(self, probes: int) -> "Heard":
        """Return what the first `probes` alone heard of the strongest arrival."""
        arrivals, drift = self.arrivals[:1, :probes], self.drift.first(probes)
        rounds = tuple(start for start in self.rounds if start < probes)
        return Heard(arrivals, self.noise, self.tried[:0], drift=drift, rounds=rounds)


class Guess(NamedTuple):
    """A model's answer.

    Attributes:
        decision: Its `predicted_power` is that of the beam on the likeliest channel. Its `lesson`
            is the model's own.
        variance: What the model leaves unexplained in one entry of the strongest arrival, noise
            included, and corrected for the values that were fitted. It is NaN if too few probes
            were measured to tell.
        best_power: What the best beam should measure, if that is more than `predicted_power`.
        confirmed: Whether the beam has been tried since, and measured what it should.
        is_repeat: Whether the site has already been told of this user at this place.
    """

    decision: Decision
    variance: float
    best_power: float | None = None
    confirmed: bool = False
    is_repeat: bool = False


class Model(Learner, ABC, Generic[Prepared]):
    """The life cycle that methods and array models share: design, adopt, decide, and learn.

    Only `learn`, `adopt`, `restore` and `start_from` change what a model knows. The names of
    different models' pieces of state differ, since one state holds them all.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        self.apparatus = apparatus

    @abstractmethod
    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Prepared]:
        """Design for `state`, on any thread. A `codebook` that was made for it earlier is kept.

        `state["in_rounds"]` is 1 if episodes may stop early.
        """

    def adopt(self, design: Design[Prepared]) -> None:
        """Take over what was learned while `design` was made. It is in effect from now on."""

    @abstractmethod
    def beam_counts(self) -> Real:
        """Return how often each DFT beam has been the strongest."""

    def is_settled(self) -> bool:
        """Whether so much has been learned that a codebook may serve more episodes."""
        return False


class ArrayModel(Model[Prepared]):
    @abstractmethod
    def estimate(self, design: Design[Prepared], heard: Heard) -> Guess:
        """Choose a beam. This may be called several times in an episode."""

    def beam_first(
        self, design: Design[Prepared], heard: Heard
    ) -> tuple[PhaseCodes, Callable[[], Guess]]:
        """Return the codes of `estimate` as soon as they are known, and how to get the rest.

        That must be called before the model is used again, and the codes hold only until then.
        """
        guess = self.estimate(design, heard)
        return guess.decision.beam.codes, lambda: guess

    @abstractmethod
    def learn(self, design: Design[Prepared], heard: Heard, guess: Guess) -> None:
        """Learn from the last guess of an episode."""

    @abstractmethod
    def follower(self, design: Design[Prepared]) -> tuple[Follower[Any], Design[Any]]:
        """Return what follows a known path under `design`, and the design to give it."""

    @abstractmethod
    def curiosity(self, *, fits_poorly: bool) -> float:
        """Return how much it still has to learn from the codebook's probes, from 0 to 1."""

    @abstractmethod
    def status(self) -> ArrayStatus:
        """Return the model's name and what it knows of the elements. The method adds the fit."""
