"""The beam-book model: search with a few probes, and sweep all beams when that pays."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bsctl._support.state import About, Learner
from bsctl._support.types import Complex, Real
from bsctl.models.book.habits import Habits
from bsctl.models.book.memory import MOST_SWEEPS, Memory
from bsctl.models.book.receiver import Floor, reading_of
from bsctl.models.book.search import Search
from bsctl.tracking.visits import Visit

SHORTFALL_DB = 0.8  # see `BeamSelector`
# Sweeps are paid for with credit. It comes quickly at first, up to `_FIRST_SWEEPS` in all, and then
# at a rate that adds `_UPKEEP` probes to an episode.
_FIRST_SWEEPS, _UPKEEP = 42, 0.03
_USUAL_PROBES, _MOST_LENIENCY = 6.5, 4.0
_LEAST_SWEEPS = 3  # before the first search, unless the weights are known
_MOST_DEBT, _MOST_CREDIT = 8.0, 9.0
_RISK_DB, _USUAL_BEAMS = 2.0, 64  # an episode that expects to lose more sweeps without credit
_UNLIKE = 1.2  # a sweep this far from all patterns, in squared features, is of something new
_WEAK_DB = 3.0  # users have been weaker than usual by this much for a while: look why

# Measures beams, and returns their powers in dB. If it may (the second argument), it returns None
# for a round that it has no time for.
Measure: TypeAlias = Callable[[list[int], bool], list[float] | None]


class Finding(NamedTuple):
    """An episode's beam, and all that the model needs to learn from it.

    Attributes:
        confidence: The probability that the beam loses under 3 dB.
        power_db: What it should measure, in the receiver's units.
        sweep_db: Every beam's reading, if the episode swept.
    """

    beam: int
    confidence: float
    power_db: float
    visit: Visit
    search: Search | None
    sweep_db: Real | None = None


class BookModel(Learner):
    """Finds the best of a radio's stored beams. Only `learn` changes what it knows."""

    def __init__(self, beams: int, weights: Complex | None, shortfall_db: float, seed: int) -> None:
        self.beams, self._shortfall_db = beams, shortfall_db
        self.memory, self.floor = Memory(beams, weights, seed), Floor()
        self.habits = Habits(self.memory, beams)
        place = About.PLACE
        self.age = self.declare("book.age", 0, place, least=0)
        self.credit = self.declare("book.credit", 0.0 if weights is not None else 3.0, place)
        # How many beams a sweep has proved over 3 dB short, and how many the searches expected.
        self.audit = self.declare("book.audit", np.zeros(2), place, least=0)
        self.weakness_db = self.declare("book.weakness_db", 0.0, About.RUN)
        self.probes = self.declare("book.probes", 0.0, place, least=0)  # of a recent episode
        self.wins = self.declare("book.wins", np.zeros(beams), place, least=0)

    def align(self, measure: Measure, visit: Visit) -> Finding:
        """Run one episode."""
        self.habits.tracks.recall(visit)  # refuses a time that runs backwards, before any probe
        is_ready = self.floor.is_known and len(self.memory.sweeps) >= _LEAST_SWEEPS
        if not (is_ready or self.memory.knows_weights):
            return self._swept(measure, visit, None)
        search = self._search(visit)
        leniency = self._leniency()
        most_risk_db = leniency * _RISK_DB * math.sqrt(self.beams / _USUAL_BEAMS)
        while beams := search.wanted(leniency * self._shortfall_db, most_risk_db):
            if (readings := measure(beams, bool(search.heard))) is None:
                break
            search.hear(beams, readings)
        else:
            if search.risk_db > most_risk_db or self._is_worth_a_sweep(search):
                return self._swept(measure, visit, search)
        power_db = search.floor_db + float(search.expected[search.best])
        return Finding(search.best, self._confidence(search), power_db, visit, search)

    def predict(self, visit: Visit) -> int:
        """Return the beam to expect for a known user."""
        self.habits.tracks.require(visit)
        return self._search(visit).best

    def learn(self, finding: Finding) -> None:
        self.age += 1
        self.wins[finding.beam] += 1
        searched = len(finding.search.heard) if finding.search else 0
        probes = searched if finding.sweep_db is None else min(self.beams, _USUAL_BEAMS)
        self.probes += 0.005 * (probes - self.probes)
        half = 1.2 * self.beams  # episodes, by which half of the first sweeps have been allowed
        first = 0 if self.memory.knows_weights else _FIRST_SWEEPS * half / (self.age + half) ** 2
        self.credit = min(self.credit + first + _UPKEEP / self.beams, _MOST_CREDIT)
        if finding.sweep_db is not None:
            self._learn_sweep(finding, finding.sweep_db)
        elif (search := finding.search) and search.risk_db < math.inf:
            self._learn_search(finding.visit, search)

    def _search(self, visit: Visit) -> Search:
        atlas = self.memory.atlas
        before = self.habits.expect(visit, atlas.likeness)
        unseen = 1 / (len(self.memory.sweeps) + (100 if self.memory.knows_weights else 1))
        return Search(atlas, self.floor, before, unseen)

    def _confidence(self, search: Search) -> float:
        """Correct a search's own doubt by how such doubts have held up, and add that of youth."""
        if search.risk_db == math.inf:
            return 0.0
        wrong, expected = self.audit.tolist()
        odds = (1 - search.confidence) / (search.confidence + 1e-9) * (wrong + 2) / (expected + 2)
        return (1 - search.unseen_at_first) / (1 + max(odds, 0))

    def _leniency(self) -> float:
        """Return the factor on all accepted losses. It rises on a radio where probes buy little."""
        return min(max(self.probes / _USUAL_PROBES, 1) ** 2, _MOST_LENIENCY)

    def _is_worth_a_sweep(self, search: Search) -> bool:
        """Return whether a sweep would teach enough.

        It teaches much if the user matches no measured pattern, and is strong enough to show it.
        The more credit there is, the less it has to teach.
        """
        if self.weakness_db > _WEAK_DB:
            return True
        if self.credit <= 0:
            return False
        unmatched = search.unseen
        if not self.memory.knows_weights:
            unmatched += (1 - unmatched) * float(search.chances()[: self.memory.made].sum())
        below_usual_db = search.before.level_db + 2 - float(search.expected[search.best])
        odds = unmatched / (1.001 - unmatched) / (1 + 10 ** (min(below_usual_db, 100) / 10))
        return math.log(odds + 1e-12) + self.credit > 2

    def _swept(self, measure: Measure, visit: Visit, search: Search | None) -> Finding:
        heard, sweep = search.heard if search else {}, np.empty(self.beams)
        sweep[list(heard)] = list(heard.values())
        if rest := [beam for beam in range(self.beams) if beam not in heard]:
            sweep[rest] = measure(rest, False)
        best = int(sweep.argmax())
        is_silent = sweep[best] == sweep.min()
        return Finding(best, 0.0 if is_silent else 0.99, float(sweep[best]), visit, search, sweep)

    def _learn_search(self, visit: Visit, search: Search) -> None:
        chances, levels = search.chances(), search.levels_db()
        self.floor.db = search.floor_db
        self.floor.follow(*search.surprises())
        both_db = reading_of(np.array([search.before.usual_db, levels[0]]) @ chances)
        rate = 0.02 * min(_USUAL_BEAMS / self.beams, 1)  # a longer sweep needs a longer suspicion
        self.weakness_db += rate * (float(both_db[0] - both_db[1]) - self.weakness_db)
        self.habits.learn(visit, search.before, self.memory.atlas.likeness, chances, levels)

    def _learn_sweep(self, finding: Finding, sweep_db: Real) -> None:
        memory, habits, search = self.memory, self.habits, finding.search
        self.weakness_db = 0.0
        if (above_db := self.floor.take_sweep(sweep_db)) is None:
            return
        if search and search.risk_db < math.inf:
            was_wrong = sweep_db[search.best] < finding.power_db - 3
            self.audit = 0.98 * self.audit + (was_wrong, max(1 - search.confidence, 0))
        spare, heir = None, 0
        if len(memory.sweeps) >= MOST_SWEEPS:
            older = habits.counts[memory.made :][: MOST_SWEEPS // 2]
            spare = memory.made + int(older.argmin())
            heir = int(memory.atlas.likeness.neighbours[spare, 0])
        memory.add(above_db, None if spare is None else spare - memory.made)
        level_db = 10 * math.log10(max(10 ** (float(np.nanmax(above_db)) / 10) - 1, 0.03))
        habits.add_pattern(level_db, spare, heir)
        self.credit = max(self.credit - 1, -_MOST_DEBT)
        features = memory.atlas.likeness.features
        others = features[0 if memory.knows_weights else memory.made : -1]
        is_new = 2 - 2 * (others @ features[-1]).max(initial=0) > _UNLIKE
        if search and is_new and level_db > habits.level_db - 3:  # a weak sweep is mostly noise
            self.credit = max(self.credit, 0) + 2  # there is likely to be more that is new
        only_this = np.arange(len(features)) == len(features) - 1
        habits.note(finding.visit, memory.atlas.likeness, 1.0 * only_this)
