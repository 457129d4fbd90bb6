"""Chooses between the grid and the learned model, by which predicts probes that it has not seen.

A model's residual cannot decide this. A few probes fit a wrong model well, and a right model
leaves a large residual where there are many echoes.
"""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.state import About, State
from bsctl._support.types import Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.shifts import Codebook
from bsctl.models.base import ArrayModel, Guess, Heard
from bsctl.models.following import Follower
from bsctl.models.learned.model import LearnedModel
from bsctl.models.values import Apparatus, Design
from bsctl.sounding.drift import STILL, undoing

NAME = "array.choice.contest"
MEMORY = 150  # tests
ENOUGH = 15  # tests before anything is concluded
GOOD_FIT = 0.7  # of what a perfect beam would predict; a grid that fits so well has no rival
MARGIN = 0.05  # of a probe's power: a smaller lead is not worth a change of model
SIGNIFICANCE = 2.5  # standard errors
EAGER = 500  # episodes that are all tested; after them one in `THEN_EVERY` is
THEN_EVERY = 5


@dataclass
class Contest:
    """Fading sums over the tests. An error is a share of its episode's mean measured power.

    Attributes:
        learned_leads: 1 while the learned model is in use, and 0 while the grid is.
        episodes: How many episodes there have been.
        tests: How many tested the grid.
        predicted: The sum of 1 − error of the grid.
        predictable: The sum of what a perfect beam would have scored.
        duels: How many tested both models.
        lead: The sum of the grid's error less the learned model's.
        lead_squares: The sum of the squares of the same.
    """

    learned_leads: float = 0
    episodes: float = 0
    tests: float = 0
    predicted: float = 0
    predictable: float = 0
    duels: float = 0
    lead: float = 0
    lead_squares: float = 0

    @classmethod
    def of(cls, state: State) -> "Contest":
        return cls(*state[NAME].tolist())

    @property
    def grid_misfits(self) -> bool:
        return self.tests >= ENOUGH and self.predicted < GOOD_FIT * self.predictable

    @property
    def learned_wins(self) -> bool:
        """The model in use stays until the other is clearly better."""
        clear = max(MARGIN * self.duels, SIGNIFICANCE * math.sqrt(self.lead_squares))
        if self.duels < ENOUGH or abs(self.lead) < clear:
            return bool(self.learned_leads)
        return self.lead > 0

    def count(self, grid_error: float, learned_error: float | None, predictable: float) -> None:
        keep = 1 - 1 / MEMORY
        self.tests = keep * self.tests + 1
        self.predicted = keep * self.predicted + 1 - grid_error
        self.predictable = keep * self.predictable + predictable
        lead = 0.0 if learned_error is None else grid_error - learned_error
        self.duels = keep * self.duels + (learned_error is not None)
        self.lead = keep * self.lead + lead
        self.lead_squares = keep**2 * self.lead_squares + lead**2


class Designs(NamedTuple):
    """Both models' designs, for the same codebook. `learned` is None while the grid fits."""

    learned_leads: bool
    grid: Design[Any]
    learned: Design[Any] | None


class GridOrLearned(ArrayModel[Designs]):
    """Uses the grid until the learned model proves better, and goes back if that changes.

    The model that is not in use sees the same probes and goes on learning.
    """

    def __init__(self, apparatus: Apparatus, grid: ArrayModel[Any]) -> None:
        super().__init__(apparatus)
        self._grid, self._learned = grid, LearnedModel(apparatus)
        self._contest = Contest()
        self.declare(NAME, self.contest, About.DEVICE)

    @property
    def contest(self) -> Real:
        return np.array(astuple(self._contest), float)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Designs]:
        contest, (for_learned,) = Contest.of(state), rng.spawn(1)
        if contest.learned_wins:
            learned = self._learned.design(state, probes, for_learned, codebook)
            grid = self._grid.design(state, probes, rng, learned.codebook)
            return _holding(learned, Designs(True, grid, learned))
        grid = self._grid.design(state, probes, rng, codebook)
        if not contest.grid_misfits:
            return _holding(grid, Designs(False, grid, None))
        learned = self._learned.design(state, probes, for_learned, grid.codebook)
        return _holding(grid, Designs(False, grid, learned))

    def adopt(self, design: Design[Designs]) -> None:
        self._contest.learned_leads = float(design.tables.learned_leads)
        self._grid.adopt(design.tables.grid)
        if design.tables.learned:
            self._learned.adopt(design.tables.learned)

    def estimate(self, design: Design[Designs], heard: Heard) -> Guess:
        designs = design.tables
        if designs.learned and designs.learned_leads:
            return self._learned.estimate(designs.learned, heard)
        return self._grid.estimate(designs.grid, heard)

    def learn(self, design: Design[Designs], heard: Heard, guess: Guess) -> None:
        designs, contest = design.tables, self._contest
        if designs.learned and designs.learned_leads:
            self._learned.note(designs.learned, guess)
        else:
            self._grid.learn(designs.grid, heard, guess)
        heard = self._in_one_phase(design, heard, guess)
        self._learned.remember(design.codebook, heard)
        contest.episodes += 1
        if heard.probes >= 3 and (contest.episodes <= EAGER or contest.episodes % THEN_EVERY == 0):
            self._test(design, heard)

    def follower(self, design: Design[Designs]) -> tuple[Follower[Any], Design[Any]]:
        designs = design.tables
        if designs.learned and designs.learned_leads:
            return self._learned.follower(designs.learned)
        return self._grid.follower(designs.grid)

    def curiosity(self, *, fits_poorly: bool) -> float:
        return self._in_use.curiosity(fits_poorly=fits_poorly)

    def beam_counts(self) -> Real:
        return self._in_use.beam_counts()

    def is_settled(self) -> bool:
        return bool(self._contest.learned_leads) and self._learned.is_settled()

    def status(self) -> ArrayStatus:
        return self._in_use.status()

    def _review_site(self, site: State) -> None:
        site[NAME] = np.array(astuple(replace(Contest.of(site), episodes=0)))

    def _assign(self, state: State) -> None:
        self._contest = Contest.of(state)

    @property
    def _in_use(self) -> ArrayModel[Any]:
        return self._learned if self._contest.learned_leads else self._grid

    def _in_one_phase(self, design: Design[Designs], heard: Heard, guess: Guess) -> Heard:
        """Return the probes that surely share a phase, less the step that `guess` implies."""
        if heard.drift == STILL:
            return heard
        heard = heard.first((*heard.drift.starts, heard.probes)[0])
        beam = self.apparatus.response.weights(guess.decision.beam.codes)
        expected = np.tensordot(design.weights[: heard.probes].conj(), beam)
        turns = undoing(heard.arrivals * expected.conj(), heard.drift)
        return heard._replace(arrivals=heard.arrivals * turns, drift=STILL)

    def _test(self, design: Design[Designs], heard: Heard) -> None:
        """Hide the last probes from each model, and see how well its beam predicts them."""
        designs, values = design.tables, heard.arrivals[0, : heard.probes].astype(complex)
        unit = np.vdot(values, values).item().real / len(values)
        if not 1e-280 < unit < 1e280:
            return
        shown = len(values) - max(len(values) // 8, 1)
        partly = Heard(values[None, :shown], heard.noise, heard.tried[:0])
        sensing = design.weights[: len(values)].reshape(len(values), -1).conj()

        def error(guess: Guess) -> float:
            expected = sensing @ self.apparatus.response.weights(guess.decision.beam.codes).ravel()
            known = expected[:shown]
            gain = np.vdot(known, values[:shown]) / (np.vdot(known, known).real + 1e-12)
            left = values[shown:] - gain * expected[shown:]
            missed = np.vdot(left, left).item().real / len(left) / unit
            return min(float(missed), 3.0)  # one wild guess must not decide the contest

        by_grid, learned_error = self._grid.estimate(designs.grid, partly), None
        if designs.learned_leads:
            self._grid.learn(designs.grid, partly, by_grid)
        if designs.learned:
            by_learned = self._learned.estimate(designs.learned, partly)
            learned_error = error(by_learned)
            if not designs.learned_leads:
                self._learned.note(designs.learned, by_learned)
        kept = float(np.sinc(1 / len(self.apparatus.response.states))) ** 2
        signal = max(1 - max(heard.noise, 0) / unit, 0)
        self._contest.count(error(by_grid), learned_error, kept * signal)


def _holding(design: Design[Any], designs: Designs) -> Design[Designs]:
    return replace(design, tables=designs)
