"""What a method has found out about its array, for summaries and reports."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from bsctl._support.types import Complex

ModelName: TypeAlias = Literal["grid", "grid with learned gains", "steering table", "learned"]


@dataclass(frozen=True, eq=False)
class ArrayStatus:
    """The array model in use, and how well it fits.

    Attributes:
        model: Its name.
        fit: The share of the recent power above the noise that the model explains, from 0 to 1.
            It is None while there are too few episodes or probes to tell.
        warning: What is wrong and what to do next, as full sentences, if no model fits or the
            receiver saturates.
        elements: (rows, columns). The complex weight that each element is believed to add to its
            code's, as in `Response.elements`, if that has been learned. It includes a calibration.
        dead: The row and column of each element that seems to contribute nothing.
        coherence: How far phase and timing have been found to hold, once that is known.
    """

    model: ModelName
    fit: float | None = None
    warning: str | None = None
    elements: Complex | None = None
    dead: tuple[tuple[int, int], ...] = ()
    coherence: str | None = None
