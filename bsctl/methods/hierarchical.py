"""The hierarchical search: sweep wide sectors, and then the halves of the strongest, and so on.

The search is the usual binary one, as in Xiao, He, Xia and Xia (arXiv 1511.02128), along both axes
at once. Their wide beams switch elements off, which a phase shifter cannot. So a beam is widened
by a quadratic phase instead, which keeps every element on and loses no power.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes, Real, Shape
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.errors import InputError
from bsctl.methods.base import Exchange, Request
from bsctl.methods.counting import Counting
from bsctl.methods.sweeps import Oversampled
from bsctl.models.values import Decision, Design, State
from bsctl.sounding.taps import Measurements


class Level(NamedTuple):
    """One round. It cuts the rows' and the columns' frequencies into `sectors` of equal width.

    It probes the `parts` of the last round's strongest sector, or in the first round all sectors.
    """

    sectors: Shape
    parts: Shape


Plan = tuple[Level, ...]
_EVERYWHERE = np.zeros(2, int)  # the one sector before the first level


class Hierarchical(Counting[Plan]):
    """Ends on beams that lie as close together as those of the oversampled sweep, or closer.

    It begins with the narrowest sectors that its probes allow. So more probes buy gain in the first
    round, where a mistake costs most.
    """

    feedbacks = ("coherent", "cfo", "power")
    learns = shifts = redesigns = False
    takes_taps = always_in_rounds = True

    @classmethod
    def fewest_probes(cls, shape: Shape) -> int:
        return min(map(_probes, _plans(shape)))

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Plan]:
        response = self.apparatus.response
        plan = max(
            (plan for plan in _plans(response.shape) if _probes(plan) <= probes),
            key=lambda plan: (math.prod(plan[0].parts), -len(plan)),
        )
        # Only the first round is known in advance. It is repeated to the size of a codebook.
        codes = np.resize(self._codes(plan, plan[0], _EVERYWHERE), (probes, *response.shape))
        codebook, mask = Codebook.of_matrices(codes, response.bits), np.ones(response.shape)
        return Design(state, codebook, response.weights(codes), self._prior(state), mask, plan)

    def decide(self, design: Design[Plan], measurements: Measurements) -> Decision:
        raise InputError("hierarchical probes in several rounds. Use align(), not update().")

    def step(self, design: Design[Plan], past: Sequence[Exchange]) -> Request | Decision:
        plan, done = design.tables, len(past)
        if not past:
            return Request(Round(range(math.prod(plan[0].parts))))
        sector = _EVERYWHERE
        for level, (_, heard) in zip(plan, past, strict=False):
            strongest = np.abs(heard.values).max(axis=1).argmax()  # each by its strongest tap
            sector = _parts(level, sector)[strongest]
        if done < len(plan):  # never optional, because a wide beam is no beam to end on
            beams = tuple(map(Beam, self._codes(plan, plan[done], sector)))
            return Request(Round(range(0), beams, number=done))
        beams = past[-1].request.round.beams
        codes = beams[strongest].codes if beams else design.codebook.codes[strongest]
        return self._decision(codes, _centres(plan, level, sector).tolist(), heard)

    def _codes(self, plan: Plan, level: Level, parent: Integers) -> PhaseCodes:
        """Return the probes of a level within a sector of the level before."""
        response, centres = self.apparatus.response, _centres(plan, level, _parts(level, parent))
        down, across = map(_wide_beams, response.shape, centres.T, level.sectors)
        return response.beam(down[:, :, None] * across[:, None, :])


def _parts(level: Level, parent: Integers) -> Integers:
    """Return the level's sectors (parts, 2) that lie in a sector of the level before."""
    return np.asarray(parent * level.parts + np.argwhere(np.ones(level.parts)))


def _centres(plan: Plan, level: Level, sectors: Integers) -> Real:
    """Return the frequencies of a level's sectors (..., 2).

    The search errs most at the edges of sectors, and users are often near broadside. So broadside
    is the last beam a third of the way into a first sector, which no halving comes close to.
    """
    last = np.array(plan[-1].sectors)
    broadside = (last // plan[0].sectors // 3 + 0.5) / last
    return np.asarray((sectors + 0.5) / level.sectors - broadside)


def _wide_beams(size: int, centres: Real, sectors: int) -> Complex:
    """Return weights (centres, size) for a line of elements, each covering one of so many sectors.

    The phase's slope runs through the sector from the first element to the last. A sector that is
    no wider than a plain beam gets a plain beam.
    """
    n = np.arange(size) - (size - 1) / 2
    width = 1 / sectors if sectors < size else 0
    return np.asarray(np.exp(2j * np.pi * (np.outer(centres, n) + width * n**2 / (2 * size))))


def _plans(shape: Shape) -> Iterator[Plan]:
    """Yield a plan for each number of halvings along each axis."""
    for halvings in product(*(range(size.bit_length()) for size in shape)):
        finest = zip(Oversampled.grid(shape), halvings, strict=True)
        rows, columns = (math.ceil(beams / 2**times) for beams, times in finest)
        plan = [Level((rows, columns), (rows, columns))]
        for done in range(max(halvings)):
            down, across = (2 if done < times else 1 for times in halvings)
            rows, columns = rows * down, columns * across
            plan.append(Level((rows, columns), (down, across)))
        yield tuple(plan)


def _probes(plan: Plan) -> int:
    return sum(math.prod(level.parts) for level in plan)
