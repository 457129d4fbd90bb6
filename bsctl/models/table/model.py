"""The array model of a measured steering table."""

import logging
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.state import About, State, resized
from bsctl._support.types import Complex, Real, Shape
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam
from bsctl.codebook.shifts import Codebook
from bsctl.models.base import NEW_SITE, ArrayModel, Guess, Heard
from bsctl.models.following import Follower
from bsctl.models.table.atoms import APART, Atoms, atoms_of, power
from bsctl.models.table.beam import Shaper
from bsctl.models.table.belief import Belief, Sensing
from bsctl.models.table.estimator import Estimator, Finding
from bsctl.models.table.follower import TableFollower
from bsctl.models.table.habits import Habits, relative_noise
from bsctl.models.table.posterior import Dice
from bsctl.models.table.probes import USERS, candidates, choose_probes, draw_atoms
from bsctl.models.table.span import WHITE_SHARES, SpanTest, scatter_of, span_of, white_share
from bsctl.models.values import Apparatus, Decision, Design

# Episodes. The long counts give a fine map, and the short ones follow a site that has changed.
MEMORIES = np.array([3000, 75])
BLEND_MEMORY = 25  # episodes, so that the blend can change much from one design to the next
SPAN_MEMORY = 300  # episodes, or a dozen codebooks
BLURS = ((1, 4, 16), (1,))  # for each of those, how often each map is spread to the neighbours
BLEND_PRIOR = np.array([1, 0.3, 0.3, 0.3, 1])  # episodes; the uniform map thus keeps about 3%
ALIKE = 0.9  # the overlap above which a beam serves two directions equally

_log = logging.getLogger(__name__)


class TablePlan(NamedTuple):
    """`shares` (maps, atoms) is the part of each atom's prior that each map gave."""

    estimator: Estimator
    shares: Real
    span_test: SpanTest


class TableModel(ArrayModel[TablePlan]):
    """Explains measurements by the table's rows, and learns which of them users come from.

    The prior blends a uniform map with maps of the counts that are blurred more and less. The
    blend follows how well each map has predicted the recent users.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        if apparatus.steering is None:
            raise ValueError("The table model needs a setting with a steering table.")
        self._atoms = atoms_of(apparatus.steering)
        self._habits, place = Habits("table.", About.PLACE), About.PLACE
        counts = np.zeros((len(MEMORIES), len(self._atoms)))
        self.counts = self.declare("table.counts", counts, place, least=0, loose_axis=1)
        self.blend = self.declare("table.blend", np.zeros(len(BLEND_PRIOR)), place, least=0)
        self.span_scores = self.declare("table.span_scores", np.zeros(len(WHITE_SHARES)), place)
        self.mark = self.declare("table.mark", zlib.crc32(apparatus.steering.responses.data), place)
        self._follower = TableFollower(apparatus, self._atoms)

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[TablePlan]:
        atoms, apparatus, response = self._atoms, self.apparatus, self.apparatus.response
        for_probes, for_decisions = rng.spawn(2)  # a kept codebook must not change the rest
        then = self.as_of(state)
        maps = _maps(atoms, then.counts) * (then.blend + BLEND_PRIOR)[:, None]
        prior = maps.sum(axis=0) / maps.sum()
        belief = self._habits.belief(state, prior, atoms.log_power)
        if codebook is None:
            codebook = self._codebook(prior, belief, probes, for_probes)
        weights = response.weights(codebook.codes)
        span = span_of(atoms, (prior + np.exp(belief.log_later)) / 2, for_decisions)
        scatter = scatter_of(span, white_share(then.span_scores))
        estimator = Estimator(
            sensing=Sensing.of(weights, atoms.responses, scatter),
            belief=belief,
            scatter=scatter,
            dice=Dice.cast(len(atoms), scatter, for_decisions),
            shaper=Shaper(response),
            feedback=apparatus.feedback,
        )
        test = SpanTest.of(estimator.sensing.weights, span, apparatus.feedback == "coherent")
        tables = TablePlan(estimator, maps / maps.sum(axis=0), test)
        picture = in_beamspace(atoms, prior, response.shape)
        return Design(state, codebook, weights, picture, np.sqrt(picture), tables)

    def estimate(self, design: Design[TablePlan], heard: Heard) -> Guess:
        choice = design.tables.estimator.decide(self._atoms, heard)
        azimuth, elevation, ambiguous = _direction(self._atoms, choice.finding)
        decision = Decision(
            Beam(choice.codes),
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            confidence=choice.confidence,
            ambiguous=ambiguous,
            predicted_power=choice.predicted_power,
            lesson=choice.finding,
        )
        return Guess(decision, choice.variance, choice.best_power)

    def learn(self, design: Design[TablePlan], heard: Heard, guess: Guess) -> None:
        if (finding := guess.decision.lesson) is None:
            return
        self.span_scores *= 1 - 1 / SPAN_MEMORY
        self.span_scores += design.tables.span_test.scores(heard.arrivals[0, : heard.probes])
        if guess.is_repeat:
            return
        self._habits.learn(finding, self._atoms.log_power)
        self.counts *= 1 - 1 / MEMORIES[:, None]
        self.counts += np.bincount(finding.atoms, finding.probability, len(self._atoms))
        self.blend *= 1 - 1 / BLEND_MEMORY
        self.blend += design.tables.shares[:, finding.atoms] @ finding.probability

    def follower(self, design: Design[TablePlan]) -> tuple[Follower[Any], Design[Any]]:
        return self._follower, design

    def curiosity(self, *, fits_poorly: bool) -> float:
        return NEW_SITE * math.exp(-self.counts[0].sum() / MEMORIES[1])

    def beam_counts(self) -> Real:
        return strongest_beams(self._atoms.responses, self.counts[0], self.apparatus.response.shape)

    def status(self) -> ArrayStatus:
        return ArrayStatus("steering table")

    def _codebook(
        self, prior: Real, belief: Belief, probes: int, rng: np.random.Generator
    ) -> Codebook:
        responses, response = self._atoms.responses, self.apparatus.response
        mask = np.sqrt(prior)  # as in the cheapest search: effort by the root of the probability
        lit, powers = draw_atoms(mask / mask.sum(), 4 * USERS, rng)
        users, weights = draw_atoms(prior, USERS, rng)
        codes = choose_probes(
            candidates(responses[lit], powers, response, probes, rng),
            responses[users],
            weights,
            response=response,
            probes=probes,
            noise=relative_noise(belief, self.apparatus.noise_variance),
            phased=self.apparatus.feedback != "power",
            rng=rng,
        )
        return Codebook.of_matrices(codes, response.bits)

    def _review_site(self, site: State) -> None:
        if site["table.mark"] != self.mark:
            _log.warning("The site was learned with another steering table, so it starts anew.")
            for name in self.pieces():
                site.pop(name, None)

    def _assign(self, state: State) -> None:
        super()._assign(state)
        self.counts = resized(self.counts, 1, len(self._atoms))  # released sites have padding


def in_beamspace(atoms: Atoms, prior: Real, shape: Shape) -> Real:
    """Return the share of the site's power in each DFT beam, which is what a report draws."""
    drawn, weights = draw_atoms(prior, 256, np.random.default_rng(0))
    beams = power(np.fft.fft2(atoms.responses[drawn].reshape(-1, *shape)))
    return np.asarray(np.tensordot(weights, beams, 1) / beams[0].size ** 2 + 1e-12)


def strongest_beams(responses: Complex, counts: Real, shape: Shape) -> Real:
    """Return the `counts` of the `responses`, gathered by each one's strongest DFT beam."""
    seen = np.flatnonzero(counts > 1e-3)
    beams = np.abs(np.fft.fft2(responses[seen].reshape(-1, *shape)))
    strongest = beams.reshape(len(seen), shape[0] * shape[1]).argmax(axis=1)
    return np.bincount(strongest, counts[seen], shape[0] * shape[1]).reshape(shape).astype(float)


def _maps(atoms: Atoms, counts: Real) -> Real:
    """Return the uniform map, then the counts under each of `BLURS`. Each adds up to 1."""
    links = np.where(atoms.overlaps > APART, atoms.overlaps, 0)
    total = 1 + links.sum(axis=1)
    maps = [np.ones(len(atoms))]
    for blurred, wanted in zip(counts + 1e-9, BLURS, strict=True):
        for blurs in range(1, wanted[-1] + 1):
            blurred = (blurred + (blurred[atoms.neighbours] * links).sum(axis=1)) / total
            if blurs in wanted:
                maps.append(blurred)
    return np.array([each / each.sum() for each in maps])


def _direction(atoms: Atoms, finding: Finding | None) -> tuple[float, float, bool]:
    """Return the strongest path's angles, and whether a direction far from it looks the same."""
    if finding is None or all(map(math.isnan, atoms.angles_deg[0].tolist())):
        return math.nan, math.nan, False
    rivals = finding.atoms[:32]
    responses = atoms.responses.take(rivals, axis=0)
    alike = np.abs(responses.dot(responses[0].conj())) > ALIKE**0.5 * responses.shape[1]
    angles = atoms.angles_deg.take(rivals[alike], axis=0)
    offsets, elevation = (angles - (angles[0] - 180)) % 360 - 180, angles.item(1)
    level = 1.0 if math.isnan(elevation) else math.cos(math.radians(elevation))
    apart = np.fmax(offsets * offsets, 0).dot([level**2, 1])  # an unknown angle counts as 0
    weights = finding.probability[:32][alike] * (apart < 20**2)
    azimuth, elevation = (angles[0] + weights.dot(offsets) / weights.sum()).tolist()
    return azimuth, elevation, apart.item(apart.argmax()) > 30**2
