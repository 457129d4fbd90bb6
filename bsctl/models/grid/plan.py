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
    dictionaries: dict[int, Dictionary]  # by the number of probes, made as decisions need them

    def dictionary_for(self, probes: int) -> Dictionary:
        if probes not in self.dictionaries:
            self.dictionaries[probes] = self.dictionary.for_first(probes)
        return self.dictionaries[probes]
