"""The array model for elements on a grid: plane or spherical waves, times each element's gain."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bsctl._support.state import About
from bsctl._support.types import PhaseCodes, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.antenna.wavefront import Aperture
from bsctl.codebook.gerchberg_saxton import gerchberg_saxton
from bsctl.codebook.quantize import added
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.models.base import LEVEL_KNOWN, NEW_SITE, ArrayModel, Guess, Heard
from bsctl.models.following import Follower
from bsctl.models.grid.beam import Shifters
from bsctl.models.grid.dictionary import Belief, build
from bsctl.models.grid.effort import effort_for
from bsctl.models.grid.elements import ElementLearner
from bsctl.models.grid.estimator import Estimator
from bsctl.models.grid.findings import FoundBeam
from bsctl.models.grid.follower import GridFollower
from bsctl.models.grid.histograms import FIRST, SHARE, Histograms, by_nearest_beam, credit
from bsctl.models.grid.plan import GridPlan
from bsctl.models.grid.predictor import Predictor
from bsctl.models.grid.result import RawResult, Result
from bsctl.models.grid.trackers import SiteTrackers
from bsctl.models.grid.workspace import Terms
from bsctl.models.values import Apparatus, Decision, Design, State

MASK_EXPONENT = 0.5  # as in the cheapest search: effort by the root of the probability
WIDEBAND_EXPONENT = 0.35  # with taps: arrivals are ranked by their power, which a mask distorts
BEAMS_A_REFINED_BLOCK = 3  # the fine scan covers a twelfth of all directions
THINNING = 0.1  # the shape of a gamma law: each power probe lights about a tenth of the mask
FEW_PROBES = 6  # with no more than these, rare directions are lost anyway
FEW_TAPS_EXPONENT = 1.6  # so with taps, whose noise is low, the mask's exponent is this much higher
SETTLED_EPISODES = 900  # three time constants of the prior's floor
YOUNG_EPISODES = 200  # a site that has had fewer still gains much from each
FORGET_EVERY = 100
KEPT_AFTER_CHANGE = 30  # episodes' worth of the old site outlive a change, in case it is partial
EASY_SNR = 400.0  # 26 dB: a path with this much on each probe gains nothing from the mask
NEAR_SEARCH_EPISODES = 50  # every new site is searched for near sources for so long
LEAST_NEAR_SHARE, MOST_NEAR_SHARE = 0.03, 0.9  # the search goes on while the least is reached
POOR_FIT = 0.15  # of the power unexplained: the near field is searched, and every episode teaches
NEAR_ENOUGH = 0.9  # the probability from which a path's distance is reported


class GridModel(ArrayModel[GridPlan]):
    """Probes with shifts of one matrix, and estimates the posterior of a few paths."""

    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        self._aperture = Aperture.of(apparatus.geometry)
        grid = self._aperture.grid_rows, self._aperture.grid_columns
        self._visible = apparatus.geometry.visible(grid)
        self._cells = int(self._visible.sum())
        self._predictor = Predictor(apparatus.geometry.shape, self._visible)
        self._estimator = Estimator(self._aperture)
        blank = Histograms.blank(grid)
        self.histograms = self.declare("histograms", blank.layers, About.PLACE)
        self.blocked = self.declare("blocked", blank.blocked, About.PLACE, least=0)
        self.offsets = self.declare("offsets", blank.offsets, About.PLACE, least=0)
        self._trackers = SiteTrackers()
        self._elements = ElementLearner(self._aperture, apparatus.response)
        self._follower = GridFollower(apparatus, self._aperture)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[GridPlan]:
        need, exponent = self._mask_shape(state, probes)
        belief, claim = self._predict(state, need)
        prior, mask = belief.first, claim**exponent
        plan = self._elements.plan(state, mask)
        nominal = self.apparatus.response
        has_twins = nominal.bits == 1 and not plan.trim.any()  # real weights radiate a mirror twin
        if has_twins:
            mask = (claim + np.roll(claim[::-1, ::-1], 1, (0, 1))) ** exponent
        codebook = codebook or self._codebook(mask, probes, plan.trim, rng)
        weights = nominal.weights(codebook.codes)

        fits_poorly, near_share = float(state["misfit"]) > POOR_FIT, float(state["near_share"])
        if fits_poorly or state["age"] < NEAR_SEARCH_EPISODES or near_share > LEAST_NEAR_SHARE:
            near_share = min(max(near_share, LEAST_NEAR_SHARE), MOST_NEAR_SHARE)
            belief = replace(belief, near_share=near_share)
        undone = plan.gains.applied.conj()
        dictionary = build(
            weights * undone,
            self._aperture,
            belief,
            self._visible,
            refined=max(mask.size // BEAMS_A_REFINED_BLOCK, 1),
            magnitudes=self.apparatus.feedback == "power",
        )
        shifters = Shifters.of(nominal, nominal.elements * undone)
        tells_directions = plan.is_anchored and not (
            has_twins and self.apparatus.feedback == "power"
        )
        tables = GridPlan(
            dictionary,
            shifters,
            plan,
            fits_poorly,
            tells_directions,
            (nominal.elements * undone).ravel(),
            {len(weights): dictionary},
        )
        return Design(state, codebook, weights, prior, mask, tables)

    def adopt(self, design: Design[GridPlan]) -> None:
        self._elements.adopt(design.tables.elements, design.state)

    def estimate(self, design: Design[GridPlan], heard: Heard) -> Guess:
        return self._guess(design.tables, self._search(design.tables, heard))

    def beam_first(
        self, design: Design[GridPlan], heard: Heard
    ) -> tuple[PhaseCodes, Callable[[], Guess]]:
        raw = self._search(design.tables, heard)
        return raw[0], lambda: self._guess(design.tables, raw)

    def learn(self, design: Design[GridPlan], heard: Heard, guess: Guess) -> None:
        result: Result = guess.decision.lesson
        figures, trackers, tables = result.figures, self._trackers, design.tables
        log_unit = math.log(figures.unit)
        if not trackers.accepts(log_unit):
            return
        probability = 1.0 if guess.confirmed else figures.probability
        self._elements.learn(tables.dictionary.weights, result, probability, tables.fits_poorly)
        if guess.is_repeat:
            return
        level = trackers.level if trackers.levelled else log_unit
        log_noise = math.log(max(heard.noise, 1e-290))
        gain, inverse_prior = credit(
            self._histograms,
            design.prior,
            result.findings,
            figures.best,
            guess.confirmed,
            level - log_unit,
            EASY_SNR * math.exp(min(log_noise - level, 10)),
        )
        trackers.hear(level + gain, probability, is_near=figures.nearness > NEAR_ENOUGH)
        if trackers.age % FORGET_EVERY == 0:
            self._histograms.age(FORGET_EVERY * (1 - trackers.doubt))
        if trackers.has_changed(math.log(inverse_prior / self._cells)):
            known = float(self.histograms[SHARE].sum())
            self._histograms.fade(KEPT_AFTER_CHANGE / max(known, KEPT_AFTER_CHANGE))
            trackers.age = 0

    def follower(self, design: Design[GridPlan]) -> tuple[Follower[Any], Design[Any]]:
        return self._follower, design

    def curiosity(self, *, fits_poorly: bool) -> float:
        """Without phase, probes teach the elements too slowly to be worth spending on that."""
        youth = math.exp(-self._trackers.age / YOUNG_EPISODES)
        if self.apparatus.feedback == "power":
            return NEW_SITE * youth
        return max(
            NEW_SITE * youth, self._elements.curiosity(suspected=fits_poorly and youth > 0.1)
        )

    def beam_counts(self) -> Real:
        return by_nearest_beam(self.histograms[FIRST], self.apparatus.geometry.shape)

    def is_settled(self) -> bool:
        return self._trackers.age > SETTLED_EPISODES and self._elements.is_settled()

    def status(self) -> ArrayStatus:
        return self._elements.status()

    @property
    def _histograms(self) -> Histograms:
        return Histograms(self.histograms, self.blocked, self.offsets)

    def _search(self, tables: GridPlan, heard: Heard) -> RawResult:
        tried = heard.tried * tables.elements.gains.applied.conj() if len(heard.tried) else None
        return self._estimator.decide(
            tables.dictionary_for(heard.probes),
            tables.shifters,
            self._terms(heard),
            heard.arrivals,
            tried,
            heard.drift.starts,
            heard.favour,
        )

    def _guess(self, tables: GridPlan, raw: RawResult) -> Guess:
        result = Result.of(raw)
        figures = result.figures
        azimuth, elevation, ambiguous = self.apparatus.geometry.direction(
            figures.row, figures.column
        )
        is_near = figures.nearness > NEAR_ENOUGH
        decision = Decision(
            FoundBeam(result.codes, result.findings),
            azimuth,
            elevation,
            figures.confidence,
            self._aperture.distance(figures.bend) if is_near else None,
            ambiguous or not tables.tells_directions,
            figures.predicted_power,
            lesson=result,
        )
        variance = figures.variance if figures.variance >= 0 else math.nan
        return Guess(decision, variance, figures.best_power)

    def _predict(self, state: State, need: float) -> tuple[Belief, Real]:
        histograms, trackers = self.as_of(state)._histograms, self._trackers.as_of(state)
        return self._predictor.predict(histograms, trackers, need)

    def _terms(self, heard: Heard) -> Terms:
        site, feedback = self._trackers, self.apparatus.feedback
        effort = effort_for(feedback, heard.probes, heard.may_widen, heard.drift, heard.lone_path)
        trust = float(site.levelled >= LEVEL_KNOWN)
        return Terms(feedback != "power", float(heard.noise), site.level, trust, *effort)

    def _mask_shape(self, state: State, probes: int) -> tuple[float, float]:
        """Return how much the mask favours weak channels, and the power of the prior it takes."""
        if state["has_taps"] and self.apparatus.wideband:
            return 0.5, WIDEBAND_EXPONENT
        if state["has_taps"]:
            is_few = probes <= FEW_PROBES and not state["in_rounds"]
            return 1.0, MASK_EXPONENT * (FEW_TAPS_EXPONENT if is_few else 1)
        if state["in_rounds"]:  # weak users can get more probes, but most users get only a few
            return 0.5, MASK_EXPONENT
        return min(max(probes / FEW_PROBES - 1, 0), 1), MASK_EXPONENT

    def _codebook(
        self, mask: Real, probes: int, trim: PhaseCodes, rng: np.random.Generator
    ) -> Codebook:
        response = self.apparatus.response
        if self.apparatus.feedback != "power":
            base = gerchberg_saxton(mask, response, rng, quick=True)
            shifts = random_shifts(response.shape, probes, rng)
            return Codebook(base[None], shifts, trim, response.bits)
        # Without phase, a direction shows only in which probes it is strong in.
        thinned = mask * (rng.gamma(THINNING, size=(probes, *mask.shape)) + 1e-9)
        codes = added(gerchberg_saxton(thinned, response, rng, quick=True), trim, response.bits)
        return Codebook.of_matrices(codes, response.bits)
