"""The array model for elements on a grid: plane or spherical waves, times each element's gain."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsctl._support.types import PhaseCodes, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.antenna.wavefront import Aperture
from bsctl.codebook.gerchberg_saxton import gerchberg_saxton
from bsctl.codebook.quantize import added
from bsctl.codebook.rounds import Beam, Waves
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.estimation.bayes.beam import Shifters
from bsctl.estimation.bayes.dictionary import Belief, Dictionary, build
from bsctl.estimation.bayes.estimator import Estimator, Result
from bsctl.estimation.bayes.workspace import CFO, COHERENT, POWER, Terms
from bsctl.learning.elements import ElementLearner, ElementPlan
from bsctl.learning.histograms import (
    FIRST,
    HISTOGRAMS,
    SHARE,
    Predictor,
    by_nearest_beam,
    credit,
    fade,
    offsets_shape,
)
from bsctl.learning.trackers import LEVEL_KNOWN, SiteTrackers
from bsctl.methods.adaptive.model import ArrayModel, Guess, Heard
from bsctl.methods.adaptive.parts import Parts
from bsctl.methods.base import Decision, Design, Setting, State

BEAMS_A_REFINED_BLOCK = 3  # the fine scan covers a twelfth of all directions
MEMORY = 3000  # episodes: long enough for a fine map, short enough to follow a slow drift
FORGET_EVERY = 100
KEPT_AFTER_CHANGE = 30  # episodes' worth of the old site outlive a change, in case it is partial
THINNING = 0.1  # the shape of a gamma law: each power probe lights about a tenth of the mask
NEAR_SEARCH_EPISODES = 50  # every new site is searched for near sources for so long
NEAR_SHARES = 0.1, 0.9  # the search goes on while the first share is near, and assumes no more
POOR_FIT = 0.15  # of the power unexplained: the near field is searched, and every episode teaches
NEAR_ENOUGH = 0.9  # the probability from which a path's distance is reported
_KERNEL_FEEDBACK = {"coherent": COHERENT, "cfo": CFO, "power": POWER}


class Tables(NamedTuple):
    dictionary: Dictionary
    shifters: Shifters
    elements: ElementPlan
    fits_poorly: bool


class GridModel(ArrayModel[Tables]):
    """Probes with shifts of one matrix, and estimates the posterior of a few paths."""

    def __init__(self, setting: Setting, parts: Parts) -> None:
        super().__init__(setting)
        self._parts, self._aperture = parts, Aperture.of(setting.geometry)
        grid = self._aperture.grid_rows, self._aperture.grid_columns
        self._visible = setting.geometry.visible(grid)
        self._cells = int(self._visible.sum())
        self._predictor = Predictor(setting.geometry.shape, self._visible)
        self._estimator = Estimator(self._aperture)
        self._histograms = np.zeros((len(HISTOGRAMS), *grid), np.float32)
        self._offsets = np.zeros(offsets_shape(grid), np.float32)
        self._trackers = SiteTrackers()
        self._elements = ElementLearner(self._aperture, setting.response)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        belief, claim = self._believed(state, probes)
        prior, mask = belief.first, claim**self._parts.mask_exponent
        plan = self._elements.plan(state, mask)
        nominal = self.setting.response
        if nominal.bits == 1 and not plan.trim.any():  # real weights radiate a mirror twin
            mask = (claim + np.roll(claim[::-1, ::-1], 1, (0, 1))) ** self._parts.mask_exponent
        codebook = codebook or self._codebook(mask, probes, plan.trim, rng)
        weights = nominal.weights(codebook.codes)

        fits_poorly = float(state.get("misfit", 0)) > POOR_FIT
        trackers = SiteTrackers.read(state)
        if (
            fits_poorly
            or trackers.age < NEAR_SEARCH_EPISODES
            or trackers.near_share > NEAR_SHARES[0]
        ):
            belief = replace(belief, near_share=float(np.clip(trackers.near_share, *NEAR_SHARES)))
        undone = plan.gains.applied.conj()
        dictionary = build(
            weights * undone,
            self._aperture,
            self._ablated(belief),
            self._visible,
            refined=max(mask.size // BEAMS_A_REFINED_BLOCK, 1),
            magnitudes=self.setting.feedback == "power",
        )
        shifters = Shifters.of(nominal, nominal.elements * undone)
        tables = Tables(dictionary, shifters, plan, fits_poorly)
        return Design(state, codebook, weights, prior, mask, tables)

    def adopt(self, design: Design[Tables]) -> None:
        self._elements.adopt(design.tables.elements, design.state)

    def estimate(self, design: Design[Tables], heard: Heard) -> Guess:
        parts, tables, feedback = self._parts, design.tables, self.setting.feedback
        paths = int(heard.probes / parts.per_path) // (4 if feedback == "power" else 1)
        terms = Terms(
            feedback=_KERNEL_FEEDBACK[feedback],
            noise=float(heard.noise),
            level=self._trackers.level,
            gain_trust=float(parts.gain_prior and self._trackers.levelled >= LEVEL_KNOWN),
            paths=min(max(paths, 1), parts.paths),
            roots=parts.roots,
            shaping=parts.shaping if heard.may_widen else 0,
            refinements=parts.refinements,
            knobs=parts.knobs,
        )
        tried = heard.tried * tables.elements.gains.applied.conj() if len(heard.tried) else None
        result = self._estimator.decide(
            tables.dictionary, tables.shifters, terms, heard.arrivals, tried
        )
        verdict, findings = result.verdict, result.findings
        azimuth, elevation, ambiguous = self.setting.geometry.direction(verdict.row, verdict.column)
        is_near = verdict.nearness > NEAR_ENOUGH
        decision = Decision(
            Beam(result.codes, Waves(findings["part"], findings["slope"], findings["curvature"])),
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            confidence=verdict.confidence,
            distance_wavelengths=self._aperture.distance(verdict.bend) if is_near else None,
            ambiguous=ambiguous or not tables.elements.is_anchored,
            predicted_power=verdict.predicted_power,
            lesson=result,
        )
        variance = verdict.variance if verdict.variance >= 0 else math.nan
        return Guess(decision, variance, verdict.best_power)

    def learn(self, design: Design[Tables], heard: Heard, guess: Guess) -> None:
        result: Result = guess.decision.lesson
        verdict, trackers, tables = result.verdict, self._trackers, design.tables
        log_unit = math.log(verdict.unit)
        level = trackers.level if trackers.levelled else log_unit
        gain, inverse_prior = credit(
            self._histograms,
            self._offsets,
            design.prior,
            result.findings,
            verdict.best,
            guess.confirmed,
            level - log_unit,
        )
        probability = 1.0 if guess.confirmed else verdict.probability
        trackers.hear(level + gain, probability * (verdict.nearness > NEAR_ENOUGH))
        self._elements.learn(tables.dictionary.weights, result, probability, tables.fits_poorly)
        if trackers.age % FORGET_EVERY == 0:
            self._forget(1 - FORGET_EVERY / MEMORY)
        surprise = math.log(inverse_prior / self._cells)
        if trackers.has_changed(surprise) and self._parts.notices_change:
            self._forget(KEPT_AFTER_CHANGE / max(self._histograms[SHARE].sum(), KEPT_AFTER_CHANGE))
            trackers.age = 0

    def state(self) -> State:
        maps = {"histograms": self._histograms.copy(), "offsets": self._offsets.copy()}
        return maps | self._trackers.stored() | self._elements.state()

    def restore(self, state: State) -> None:
        self._histograms[:] = state.get("histograms", 0)
        self._offsets[:] = state.get("offsets", 0)
        self._trackers = SiteTrackers.read({"levelled": state.get("heard", 0)} | state)
        self._elements.restore(state)

    def site(self) -> State:
        pending = self._elements.state().keys() - self._elements.site().keys()
        state = {name: value for name, value in self.state().items() if name not in pending}
        return state | self._elements.site()

    def start_from(self, site: State) -> None:
        self.restore(site)
        self._elements.start_from(site)
        # The receiver's gain may have been changed since, so the level is found anew.
        self._trackers = replace(self._trackers, levelled=0.0, level=0.0, alarm=0.0)

    def beam_counts(self) -> Real:
        return by_nearest_beam(self._histograms[FIRST], self.setting.geometry.shape)

    def status(self) -> ArrayStatus:
        return self._elements.status()

    def _believed(self, state: State, probes: int) -> tuple[Belief, Real]:
        need = self._parts.need
        return self._predictor.predict(
            state["histograms"], state.get("offsets", 0 * self._offsets), float(state["age"]), need
        )

    def _ablated(self, belief: Belief) -> Belief:
        if not self._parts.prior:
            uniform = self._predictor.uniform + 1e-12
            belief = replace(belief, first=uniform, later=uniform)
        if not self._parts.gain_prior:
            belief = replace(belief, gain_spread=np.ones_like(belief.first))
        if not self._parts.nearby_prior:
            belief = replace(belief, nearby=np.full_like(belief.nearby, 1e-12))
        return belief

    def _codebook(
        self, mask: Real, probes: int, trim: PhaseCodes, rng: np.random.Generator
    ) -> Codebook:
        response = self.setting.response
        if self.setting.feedback != "power":
            base = gerchberg_saxton(mask, response, rng)
            shifts = random_shifts(response.shape, probes, rng)
            return Codebook(base[None], shifts, trim, response.bits)
        # Without phase, a direction shows only in which probes it is strong in.
        thinned = mask * (rng.gamma(THINNING, size=(probes, *mask.shape)) + 1e-9)
        codes = added(gerchberg_saxton(thinned, response, rng), trim, response.bits)
        return Codebook.of_matrices(codes, response.bits)

    def _forget(self, kept: float) -> None:
        fade(self._histograms, kept)
        fade(self._offsets, kept)
