"""What a method or an array model is told, what it designs, and what it decides."""

import math
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

from bsctl._support.state import State as State
from bsctl._support.types import Complex, Real
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.antenna.steering import SteeringTable
from bsctl.codebook.rounds import Beam
from bsctl.codebook.shifts import Codebook

SHORTFALL_DB = 2.0  # how far a tried beam may fall short of its prediction

Feedback: TypeAlias = Literal["coherent", "cfo", "power"]
Prepared = TypeVar("Prepared")


@dataclass(frozen=True)
class Apparatus:
    """All that a method is told about the array and the receiver. `Aligner` explains each."""

    geometry: Geometry
    response: Response
    feedback: Feedback = "coherent"
    noise_variance: float | None = None
    prior: Real | None = None
    exploration: float | None = None
    mask_solver: str = "water-filling"
    design_snr_db: float = 10
    probes: int = 25
    seed: int = 0
    shortfall_db: float = SHORTFALL_DB
    steering: SteeringTable | None = None
    wideband: bool = False


class Arrival(NamedTuple):
    """Power that reaches the receiver at one delay, and its share of all that arrived."""

    delay_taps: float
    share: float


class Decision(NamedTuple):
    """A beam, what is believed about it, and all that the method needs to learn from it.

    Attributes:
        beam: What to apply.
        azimuth_deg: Of the strongest path, or NaN if the method knows no direction.
        elevation_deg: The same. It is NaN too where a line of elements cannot tell it.
        confidence: The probability that the beam loses under 3 dB, if the method knows it.
        distance_wavelengths: Of the strongest path's source, if that is in the near field.
        ambiguous: Whether another direction would look the same to this array.
        predicted_power: The |y|² that the beam should measure, if the method knows it.
        arrivals: What the taps showed, strongest first. It is empty without taps.
        tracked: Whether a named user was followed from its last episode, with no search.
        search: Why a named user had to be searched for, in a few words.
        lesson: Whatever the method's own `learn` needs. No other code reads it.
    """

    beam: Beam
    azimuth_deg: float = math.nan
    elevation_deg: float = math.nan
    confidence: float | None = None
    distance_wavelengths: float | None = None
    ambiguous: bool = False
    predicted_power: float | None = None
    arrivals: tuple[Arrival, ...] = ()
    tracked: bool = False
    search: str | None = None
    lesson: Any = None


@dataclass(frozen=True)
class Design(Generic[Prepared]):
    """A codebook, the state, prior and mask behind it, and the `tables` that decide with it.

    A design can be pickled, so another process may make it.
    """

    state: State
    codebook: Codebook
    weights: Complex
    prior: Real
    mask: Real
    tables: Prepared
