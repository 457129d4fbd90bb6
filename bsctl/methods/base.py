"""What every method is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from bsctl.arrays import Complex, PhaseCodes, Real
from bsctl.codebook.quantize import Response
from bsctl.codebook.shifts import Codebook
from bsctl.geometry import Geometry

Feedback: TypeAlias = Literal["coherent", "cfo", "power"]
State: TypeAlias = dict[str, np.ndarray[Any, Any]]
Tables = TypeVar("Tables")


@dataclass(frozen=True)
class Setting:
    geometry: Geometry
    response: Response
    feedback: Feedback = "coherent"
    noise_variance: float | None = None
    prior: Real | None = None
    exploration: float | None = None
    mask_solver: str = "water-filling"
    design_snr_db: float = 10


class Decision(NamedTuple):
    """A beam, its strongest path's frequencies, and the chance that it loses under 3 dB."""

    codes: PhaseCodes
    row: float
    column: float
    confidence: float | None = None


@dataclass(frozen=True)
class Design(Generic[Tables]):
    """A codebook, the state, prior and mask behind it, and the `tables` that decide with it."""

    state: State
    codebook: Codebook
    weights: Complex
    prior: Real
    mask: Real
    tables: Tables


class Method(ABC, Generic[Tables]):
    """A way to choose probes and beams. Only `learn` and `restore` change what it knows."""

    feedbacks: ClassVar[tuple[Feedback, ...]] = ("coherent",)
    needs_prior: ClassVar[bool] = False
    shifts: ClassVar[bool] = True  # whether its probes are shifts of one matrix
    redesigns: ClassVar[bool] = True
    exploration: ClassVar[float | None] = None  # the default c, if the method explores

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        """Design for `state`, on any thread. A `codebook` that was made for it earlier is kept."""

    @abstractmethod
    def decide(self, tables: Tables, measurements: Complex) -> Decision: ...

    @abstractmethod
    def learn(self, tables: Tables) -> None:
        """Learn from the last decision."""

    @abstractmethod
    def state(self) -> State:
        """Return a copy of all that has been learned."""

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @abstractmethod
    def beam_counts(self) -> Real:
        """Return how often each DFT beam has been the strongest."""

    def start_from(self, site: State) -> None:
        """Restore what holds for another run on the same site."""
        self.restore(site)
