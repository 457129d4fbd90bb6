"""The adaptive method: a learned prior in the mask, in the estimator and in the beam."""

import math
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bsctl._support.types import Real
from bsctl.antenna.geometry import Geometry
from bsctl.codebook.gerchberg_saxton import gerchberg_saxton
from bsctl.codebook.quantize import Response, added
from bsctl.codebook.rounds import Beam
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.estimation.bayes import dictionary
from bsctl.estimation.bayes.estimator import Estimator
from bsctl.estimation.bayes.workspace import CFO, COHERENT, MOST_PATHS, POWER, Model
from bsctl.learning.histograms import (
    FIRST,
    HISTOGRAMS,
    SHARE,
    Predictor,
    by_nearest_beam,
    credit,
    fade,
)
from bsctl.learning.trackers import LEVEL_KNOWN, Trackers
from bsctl.methods.base import Decision, Design, Method, Setting, State
from bsctl.sounding.taps import Measurements

PROBES_A_PATH = 3  # a path has two complex unknowns, and one measurement more tests it
BEAMS_A_REFINED_BLOCK = 3  # the fine scan covers a twelfth of all directions
MEMORY = 3000  # episodes: long enough for a fine map, short enough to follow a slow drift
FORGET_EVERY = 25
KEPT_AFTER_CHANGE = 30  # episodes' worth of the old site outlive a change, in case it is partial
THINNING = 0.1  # the shape of a gamma law: each power probe lights about a tenth of the mask
_KERNEL_FEEDBACK = {"coherent": COHERENT, "cfo": CFO, "power": POWER}


@dataclass(frozen=True)
class Parts:
    """The parts of the method. The ablation benchmark takes them away one at a time."""

    mask_exponent: float = 0.5  # as in the cheapest search: effort by the root of the probability
    need: float = 1.0  # a path half as strong needs twice the mask to be heard as well
    prior: bool = True
    gain_prior: bool = True
    paths: int = MOST_PATHS
    roots: int = 4  # the true path is nearly always among so many peaks
    refinements: int = 2  # Gauss-Newton steps: from half a cell, two reach the noise
    shaping: int = 8  # rounds of the wider beam, which has settled by then
    notices_change: bool = True


class Tables(NamedTuple):
    estimator: Estimator
    prior: Real


class Adaptive(Method[Tables]):
    feedbacks = ("coherent", "cfo", "power")
    takes_taps = takes_rounds = takes_steering = True

    def __init__(self, setting: Setting, parts: Parts | None = None) -> None:
        super().__init__(setting)
        self._parts = parts or Parts()
        grid = dictionary.fine_grid(setting.geometry.shape)
        self._visible = setting.geometry.visible(grid)
        self._cells = int(self._visible.sum())
        self._predictor = Predictor(setting.geometry.shape, self._visible)
        self._histograms = np.zeros((len(HISTOGRAMS), *grid), np.float32)
        self._trackers = Trackers()
        self._age = 0  # episodes since the start, or since the site changed
        if setting is not _TINY:
            _compile()

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        response = self.setting.response
        belief, claim = self._predictor.predict(state["histograms"], float(state["age"]))
        if response.bits == 1 and not response.trim.any():  # real weights radiate a mirror twin
            claim = claim + np.roll(claim[::-1, ::-1], 1, (0, 1))
        mask, prior = claim**self._parts.mask_exponent, belief.first
        codebook = codebook or self._codebook(mask, probes, rng)
        weights = response.weights(codebook.codes)

        if not self._parts.prior:
            uniform = self._predictor.uniform + 1e-12
            belief = replace(belief, first=uniform, later=uniform)
        if not self._parts.gain_prior:
            belief = replace(belief, gain_spread=np.ones_like(prior))
        refined = max(mask.size // BEAMS_A_REFINED_BLOCK, 1)
        atoms = dictionary.build(weights, belief, self._visible, refined, self._no_phase)
        return Design(
            state, codebook, weights, prior, mask, Tables(Estimator(atoms, response), prior)
        )

    def decide(self, design: Design[Tables], heard: Measurements) -> Decision:
        tables, measurements = design.tables, heard.sums
        parts, trackers, noise = self._parts, self._trackers, self.setting.noise_variance
        if noise is None:
            noise = math.exp(trackers.log_noise) if trackers.heard else -1.0
        trust = float(parts.gain_prior and trackers.heard >= LEVEL_KNOWN)
        paths = len(measurements) // PROBES_A_PATH // (4 if self._no_phase else 1)
        model = Model(
            *(_KERNEL_FEEDBACK[self.setting.feedback], noise, trackers.level, trust),
            *(min(max(paths, 1), parts.paths), parts.roots, parts.shaping, parts.refinements),
        )
        codes, verdict = tables.estimator.decide(measurements, model)
        azimuth, elevation, ambiguous = self.setting.geometry.direction(verdict.row, verdict.column)
        return Decision(
            Beam(codes), azimuth, elevation, verdict.confidence, ambiguous=ambiguous, lesson=verdict
        )

    def learn(self, design: Design[Tables], decision: Decision) -> None:
        tables, verdict, trackers = design.tables, decision.lesson, self._trackers
        found = tables.estimator.found
        if verdict.unit < 1e-280 or not trackers.accepts(verdict.variance):
            return  # a silent or stray receiver says nothing about the site, nor about its noise
        log_unit = math.log(verdict.unit)
        level = trackers.level if trackers.heard else log_unit
        gain, inverse_prior = credit(
            *(self._histograms, tables.prior, found.places, found.gains),
            *(found.facts[: verdict.hypotheses], log_unit - level, self._parts.need),
        )
        trackers.hear(level + gain, verdict.variance)
        self._age += 1
        if self._age % FORGET_EVERY == 0:
            fade(self._histograms.reshape(-1), 1 - FORGET_EVERY / MEMORY)
        if (
            trackers.has_changed(math.log(inverse_prior / self._cells))
            and self._parts.notices_change
        ):
            self._histograms *= KEPT_AFTER_CHANGE / max(
                self._histograms[SHARE].sum(), KEPT_AFTER_CHANGE
            )
            self._age = 0

    def state(self) -> State:
        numbers = {"age": self._age, **asdict(self._trackers)}
        return {"histograms": self._histograms.copy()} | {
            k: np.array(v) for k, v in numbers.items()
        }

    def restore(self, state: State) -> None:
        self._histograms[:] = state["histograms"]
        self._age = int(state["age"])
        self._trackers = Trackers(*(float(state[field.name]) for field in fields(Trackers)))

    def start_from(self, site: State) -> None:
        self.restore(site)
        self._trackers = Trackers()  # the receiver's gain may have been changed since

    def beam_counts(self) -> Real:
        return by_nearest_beam(self._histograms[FIRST], self.setting.geometry.shape)

    @property
    def _no_phase(self) -> bool:
        return self.setting.feedback == "power"

    def _codebook(self, mask: Real, probes: int, rng: np.random.Generator) -> Codebook:
        response = self.setting.response
        if not self._no_phase:
            base = gerchberg_saxton(mask, response, rng)
            shifts = random_shifts(response.shape, probes, rng)
            return Codebook(base[None], shifts, response.trim, response.bits)
        # Without phase, a direction shows only in which probes it is strong in.
        thinned = mask * (rng.gamma(THINNING, size=(probes, *mask.shape)) + 1e-9)
        codes = added(gerchberg_saxton(thinned, response, rng), response.trim, response.bits)
        return Codebook.of_matrices(codes, response.bits)


_TINY = Setting(Geometry((2, 2)), Response.ideal((2, 2), 2))


@cache
def _compile() -> None:
    """Run one tiny episode, so that no real one waits for the compiler."""
    method = Adaptive(_TINY)
    design = method.design(method.state(), 2, np.random.default_rng(0), None)
    method.learn(design, method.decide(design, Measurements.of_sums(np.ones(2, complex))))
    fade(np.zeros(1, np.float32), 1.0)
