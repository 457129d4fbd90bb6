"""What a design of the grid model fixes, besides its codebook."""

from typing import NamedTuple

from bsctl._support.types import Complex
from bsctl.models.grid.beam import Shifters
from bsctl.models.grid.dictionary import Dictionary
from bsctl.models.grid.elements import ElementPlan


class GridPlan(NamedTuple):
    dictionary: Dictionary
    shifters: Shifters
    elements: ElementPlan
    fits_poorly: bool
    tells_directions: bool
    weights: Complex  # (elements,): what each element is believed to add to its code's weight
