"""The interface of a method: what it is given, and what it must do."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, TypeAlias

from bsctl._support.types import PhaseCodes, Shape
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam, Round
from bsctl.errors import InputError
from bsctl.models.base import Model
from bsctl.models.values import Decision, Design, Feedback, Prepared
from bsctl.sounding.taps import Measurements
from bsctl.tracking.visits import User, Visit

# Measures a round. Where time is short, it may return None for an optional round, which then counts
# as not run. Of an episode's first round it may measure only the first probes or, if that round has
# beams, only the last of those.
RunRound: TypeAlias = Callable[[Round], Measurements | None]


class Request(NamedTuple):
    """A method's wish for one more round, and its `best` decision if the round is not run."""

    round: Round
    best: Decision | None = None


class Exchange(NamedTuple):
    """A round that was asked for, and what it measured."""

    request: Request
    measurements: Measurements


class Method(Model[Prepared]):
    """A way to choose probes and beams.

    The class attributes say what it needs and can do, so that no other code asks for its name.
    """

    feedbacks: ClassVar[tuple[Feedback, ...]] = ("coherent",)
    needs_prior: ClassVar[bool] = False
    learns: ClassVar[bool] = True  # whether earlier episodes change its later beams
    shifts: ClassVar[bool] = True  # whether its probes are shifts of one matrix
    redesigns: ClassVar[bool] = True
    probes_every_beam: ClassVar[bool] = False  # whether it always takes its `fewest_probes`
    solves_mask: ClassVar[bool] = False  # whether `mask_solver` and `design_snr_db` matter to it
    takes_taps: ClassVar[bool] = False  # whether it does better with taps than with their sum
    takes_rounds: ClassVar[bool] = False  # whether it can stop before it has used all its probes
    always_in_rounds: ClassVar[bool] = False  # whether it has only `align`, and no `decide`
    takes_steering: ClassVar[bool] = False  # whether it can use a measured steering table
    exploration: ClassVar[float | None] = None  # the default c, if the method explores

    @classmethod
    def fewest_probes(cls, shape: Shape) -> int:
        """Return the probes that it needs on such an array. They may outnumber the elements."""
        return 1

    @abstractmethod
    def decide(self, design: Design[Prepared], measurements: Measurements) -> Decision:
        """Choose a beam from one round that measured the whole codebook."""

    def beam_first(
        self, design: Design[Prepared], measurements: Measurements
    ) -> tuple[PhaseCodes, Callable[[], Decision]]:
        """Return the codes of `decide` as soon as they are known, and how to get the rest.

        That must be called before the method is used again, and the codes hold only until then.
        """
        decision = self.decide(design, measurements)
        return decision.beam.codes, lambda: decision

    def step(self, design: Design[Prepared], past: Sequence[Exchange]) -> Request | Decision:
        """Return more probes or a decision. By default an episode has one round."""
        if not past:
            return Request(Round(range(len(design.codebook))))
        return self.decide(design, past[0].measurements)

    def align(self, design: Design[Prepared], run_round: RunRound, visit: Visit) -> Decision:
        """Run one episode. By default, who the user is makes no difference."""
        return take_steps(partial(self.step, design), run_round)

    def predict(self, design: Design[Prepared], visit: Visit) -> Beam:
        """Return the beam for a known user, with no measurement."""
        raise InputError("This method keeps no tracks, so it cannot predict. Use adaptive.")

    def forget(self, user: User) -> None:
        """Drop what is known of one user."""

    @abstractmethod
    def learn(self, design: Design[Prepared], decision: Decision) -> None:
        """Learn from a decision whose beam has been applied."""

    def is_idle(self) -> bool:
        """Whether most episodes neither use the codebook nor teach anything that changes it."""
        return False

    def array_status(self) -> ArrayStatus | None:
        """Return which array model is in use and how well it fits, if the method checks that."""
        return None


def take_steps(
    next_step: Callable[[Sequence[Exchange]], Request | Decision], run_round: RunRound
) -> Decision:
    """Take steps until one returns a decision, or asks for a round that is not run."""
    past: list[Exchange] = []
    while isinstance(step := next_step(past), Request):
        if (measurements := run_round(step.round)) is None:
            if step.best is None:
                raise RuntimeError("A round that is not optional was not run.")
            return step.best
        past.append(Exchange(step, measurements))
    return step
