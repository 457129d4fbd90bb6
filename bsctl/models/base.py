"""The interface of an array model.

An array model is what the controller believes that a path from each direction does to each
element. It designs the probes, estimates the channel, forms the beam, and learns where users are.
The adaptive method around it handles taps, rounds, the noise level and the choice of model.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple

import numpy as np

from bsctl._support.state import Learner
from bsctl._support.types import Complex, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.shifts import Codebook
from bsctl.models.values import Decision, Design, Setting, State, Tables

LEVEL_KNOWN = 8  # episodes before a model judges a path's power against the site's usual one


class Heard(NamedTuple):
    """All that an episode has measured so far, split into arrivals.

    Attributes:
        arrivals: (arrivals, measurements), strongest first. Each row holds what the paths at one
            delay gave, and the rows add up to the narrowband measurements. Without taps there is
            one row. The columns are the first probes of the codebook, and then the `tried` beams.
            With power feedback there is one row of magnitudes, and with cfo feedback the phase
            advances by an unknown step from column to column among the codebook's probes, while
            only the magnitudes of the tried beams' columns mean anything.
        noise: The noise variance of one entry of `arrivals`. It is negative if it is not known.
        tried: (beams, rows, columns). The tried beams, as `Response.weights` gives them.
        may_widen: Whether an unsure beam may be spread over rival directions. A beam that is
            going to be tried should not be, nor one that may have to be sent in a hurry.
    """

    arrivals: Complex
    noise: float
    tried: Complex
    may_widen: bool = True

    @property
    def probes(self) -> int:
        """How many of the codebook's probes have been measured."""
        return int(self.arrivals.shape[1]) - len(self.tried)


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
    """

    decision: Decision
    variance: float
    best_power: float | None = None
    confirmed: bool = False


class Model(Learner, ABC, Generic[Tables]):
    """The life cycle that methods and array models share: design, adopt, decide, and learn.

    Only `learn`, `adopt`, `restore` and `start_from` change what a model knows. The names of
    different models' pieces of state differ, since one state holds them all.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        """Design for `state`, on any thread. A `codebook` that was made for it earlier is kept.

        `state["in_rounds"]` is 1 if episodes may stop early.
        """

    def adopt(self, design: Design[Tables]) -> None:
        """Take over what was learned while `design` was made. It is in effect from now on."""

    @abstractmethod
    def beam_counts(self) -> Real:
        """Return how often each DFT beam has been the strongest."""

    def is_settled(self) -> bool:
        """Whether so much has been learned that a codebook may serve more episodes."""
        return False


class ArrayModel(Model[Tables]):
    @abstractmethod
    def estimate(self, design: Design[Tables], heard: Heard) -> Guess:
        """Choose a beam. This may be called several times in an episode."""

    @abstractmethod
    def learn(self, design: Design[Tables], heard: Heard, guess: Guess) -> None:
        """Learn from the last guess of an episode."""

    @abstractmethod
    def status(self) -> ArrayStatus:
        """Return the model's name and what it knows of the elements. The method adds the fit."""
