"""The interface of a method: what it is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Generic, NamedTuple, TypeAlias

import numpy as np

from bsctl._support.types import Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Round
from bsctl.codebook.shifts import Codebook
from bsctl.models.values import Decision, Design, Feedback, Setting, State, Tables
from bsctl.sounding.taps import Measurements

# Measures a round. Where time is short, it may return None for an optional round, which then counts
# as not run, and may measure only the first probes of an episode's first round.
RunRound: TypeAlias = Callable[[Round], Measurements | None]


class Request(NamedTuple):
    """A method's wish for one more round, and its `best` decision if the round is not run."""

    round: Round
    best: Decision | None = None


class Exchange(NamedTuple):
    """A round that was asked for, and what it measured."""

    request: Request
    measurements: Measurements


class Method(ABC, Generic[Tables]):
    """A way to choose probes and beams.

    Only `learn`, `adopt`, `restore` and `start_from` change what a method knows. The class
    attributes declare what it needs and can do, so that no other code has to ask for its name.
    """

    feedbacks: ClassVar[tuple[Feedback, ...]] = ("coherent",)
    needs_prior: ClassVar[bool] = False
    learns: ClassVar[bool] = True  # whether earlier episodes change its later beams
    shifts: ClassVar[bool] = True  # whether its probes are shifts of one matrix
    redesigns: ClassVar[bool] = True
    probes_every_beam: ClassVar[bool] = False  # whether it takes one probe an element, always
    solves_mask: ClassVar[bool] = False  # whether `mask_solver` and `design_snr_db` matter to it
    takes_taps: ClassVar[bool] = False  # whether it does better with taps than with their sum
    takes_rounds: ClassVar[bool] = False  # whether it can stop before it has used all its probes
    always_in_rounds: ClassVar[bool] = False  # whether it has no codebook, and so only `align`
    takes_steering: ClassVar[bool] = False  # whether it can use a measured steering table
    exploration: ClassVar[float | None] = None  # the default c, if the method explores

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        """Design for `state`, on any thread. A `codebook` that was made for it earlier is kept."""

    def adopt(self, design: Design[Tables]) -> None:
        """Take over what was learned while `design` was made. It is in effect from now on."""

    @abstractmethod
    def decide(self, design: Design[Tables], measurements: Measurements) -> Decision:
        """Choose a beam from one round that measured the whole codebook."""

    def step(self, design: Design[Tables], past: Sequence[Exchange]) -> Request | Decision:
        """Return more probes or a decision. By default an episode has one round."""
        if not past:
            return Request(Round(range(len(design.codebook))))
        return self.decide(design, past[0].measurements)

    def align(self, design: Design[Tables], run_round: RunRound) -> Decision:
        """Take steps until one returns a decision, or asks for a round that is not run."""
        past: list[Exchange] = []
        while isinstance(step := self.step(design, past), Request):
            if (measurements := run_round(step.round)) is None:
                if step.best is None:
                    raise RuntimeError("A round that is not optional was not run.")
                return step.best
            past.append(Exchange(step, measurements))
        return step

    @abstractmethod
    def learn(self, design: Design[Tables], decision: Decision) -> None:
        """Learn from a decision whose beam has been applied."""

    @abstractmethod
    def state(self) -> State:
        """Return a copy of all that has been learned."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Go back to `state`. What an earlier format did not store starts blank."""

    @abstractmethod
    def beam_counts(self) -> Real:
        """Return how often each DFT beam has been the strongest."""

    def site(self) -> State:
        """Return what is worth keeping for another run. Its shapes depend only on the array.

        Names that begin with `array.` describe this one device, and not the place.
        """
        return self.state()

    def start_from(self, site: State) -> None:
        """Restore what `site` returned. Names that it lacks start blank."""
        self.restore(site)

    def is_settled(self) -> bool:
        """Whether the method has learned so much that a codebook may serve more episodes."""
        return False

    def array_status(self) -> ArrayStatus | None:
        """Return which array model is in use and how well it fits, if the method checks that."""
        return None
