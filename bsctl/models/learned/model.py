"""The array model that is learned from the episodes alone, for arrays that fit no grid."""

from typing import Any, NamedTuple

import numpy as np

from bsctl._support.state import About, State
from bsctl._support.types import Complex, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam
from bsctl.codebook.shifts import Codebook
from bsctl.models.base import ArrayModel, Guess, Heard
from bsctl.models.following import Follower
from bsctl.models.learned.clusters import Clusters, improve_clusters
from bsctl.models.learned.follower import LearnedFollower
from bsctl.models.learned.memory import CLUSTERS, PREFIX, Memory
from bsctl.models.learned.subspace import (
    WHITE_SHARES,
    Spectrum,
    improve_covariance,
    score_white_shares,
)
from bsctl.models.table.atoms import Atoms, filled_in, gaussian, power
from bsctl.models.table.beam import Shaper
from bsctl.models.table.belief import Belief, Scatter, Sensing
from bsctl.models.table.estimator import Estimator
from bsctl.models.table.habits import Habits, relative_noise
from bsctl.models.table.model import in_beamspace, strongest_beams
from bsctl.models.table.posterior import Dice
from bsctl.models.table.probes import USERS, candidates, choose_probes
from bsctl.models.values import Apparatus, Decision, Design

MOST_ELEMENTS = 256  # a site's episodes cannot pin down the responses of a larger array
MOST_DOUBT = 0.5  # a response that is less than half known is not used yet
SETTLED_SCATTER = 0.05  # of the power: a table that misses less can gain only 0.2 dB more
WHITE_KEPT = 0.75  # of the scores of the white shares, from one design to the next
MASK_EXPONENT = 0.7  # below 1, probes also visit where channels are not expected, and so learn


class Knowledge(NamedTuple):
    """All that has been learned of the array, with the episodes that it was learned from.

    Attributes:
        memory: The episodes.
        studied: The serial number of the last page that has been studied.
        fitted: The covariance that fits those pages.
        white_scores: How well that predicted new pages, with each of `WHITE_SHARES`.
        clusters: The learned steering table.
    """

    memory: Memory
    studied: int
    fitted: Spectrum
    white_scores: Real
    clusters: Clusters

    @property
    def spectrum(self) -> Spectrum:
        """The covariance to expect of a new channel. Of equal scores, the whitest counts."""
        return self.fitted.whitened(WHITE_SHARES[::-1][self.white_scores[::-1].argmax()])


class LearnedPlan(NamedTuple):
    estimator: Estimator
    atoms: Atoms
    knowledge: Knowledge


class LearnedModel(ArrayModel[LearnedPlan]):
    """Learns the channels' covariance and a steering table of its own, then decides as with one.

    An episode only adds its measurements to a memory. Each design studies that memory a little
    further, and `adopt` keeps the result.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        super().__init__(apparatus)
        elements, device = apparatus.geometry.elements, About.DEVICE
        self._habits = Habits(PREFIX, device)
        self.memory = Memory(apparatus.probes, elements, len(apparatus.response.states))
        white, scores = Spectrum.white(elements), np.zeros(len(WHITE_SHARES))
        responses = np.zeros((CLUSTERS, elements), np.complex64)
        self.studied = self.declare(PREFIX + "studied", 0, device, least=0)
        self.eigenvalues = self.declare(PREFIX + "eigenvalues", white.values, device, least=1e-4)
        self.eigenvectors = self.declare(PREFIX + "eigenvectors", white.vectors, device, most=2)
        self.white_scores: Real = self.declare(PREFIX + "white_scores", scores, device)
        self.responses = self.declare(PREFIX + "responses", responses, device)
        self.counts: Real = self.declare(PREFIX + "counts", np.zeros(CLUSTERS), device, least=0)
        self.doubt: Real = self.declare(PREFIX + "doubt", np.ones(CLUSTERS), device)

    @classmethod
    def serves(cls, apparatus: Apparatus) -> bool:
        """Learning needs the phases of an episode's measurements relative to each other."""
        return apparatus.feedback == "coherent" and 1 < apparatus.geometry.elements <= MOST_ELEMENTS

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[LearnedPlan]:
        response = self.apparatus.response
        for_study, for_probes, for_decisions = rng.spawn(3)  # a kept codebook must not change them
        knowledge = self._study(self._knowledge_in(state), for_study)
        atoms, prior = _table(knowledge)
        belief = self._habits.belief(state, prior, atoms.log_power)
        scatter = Scatter(knowledge.spectrum.factor, 0.0)
        if codebook is None:
            codebook = self._codebook(knowledge.spectrum, atoms, belief, probes, for_probes)
        weights = response.weights(codebook.codes)
        estimator = Estimator(
            sensing=Sensing.of(weights, atoms.responses, scatter),
            belief=belief,
            scatter=scatter,
            dice=Dice.cast(len(atoms), scatter, for_decisions),
            shaper=Shaper(response),
            feedback="coherent",
            scatter_is_known=True,
        )
        picture = in_beamspace(atoms, prior, response.shape)
        tables = LearnedPlan(estimator, atoms, knowledge)
        return Design(state, codebook, weights, picture, np.sqrt(picture), tables)

    def adopt(self, design: Design[LearnedPlan]) -> None:
        known = design.tables.knowledge
        self.memory.take_assignments(known.memory)
        self.studied, self.white_scores = known.studied, known.white_scores
        self.eigenvalues, self.eigenvectors = known.fitted
        self.responses, self.counts, self.doubt = known.clusters

    def estimate(self, design: Design[LearnedPlan], heard: Heard) -> Guess:
        tables = design.tables
        choice = tables.estimator.decide(tables.atoms, heard)
        decision = Decision(
            Beam(choice.codes),
            confidence=choice.confidence,
            predicted_power=choice.predicted_power,
            lesson=choice.finding,
        )
        return Guess(decision, choice.variance, choice.best_power)

    def learn(self, design: Design[LearnedPlan], heard: Heard, guess: Guess) -> None:
        self.note(design, guess)
        self.remember(design.codebook, heard)

    def note(self, design: Design[LearnedPlan], guess: Guess) -> None:
        """Count how many paths and how much scatter a guess found."""
        if (finding := guess.decision.lesson) is not None:
            self._habits.learn(finding, design.tables.atoms.log_power)

    def remember(self, codebook: Codebook, heard: Heard) -> None:
        """Keep what the codebook's probes measured of the strongest arrival, for later study."""
        codes = codebook.codes.reshape(len(codebook), -1)
        self.memory.remember(codes, heard.arrivals[0, : heard.probes], heard.noise)

    def follower(self, design: Design[LearnedPlan]) -> tuple[Follower[Any], Design[Any]]:
        tables = design.tables
        return LearnedFollower(self.apparatus, tables.atoms, tables.knowledge.clusters), design

    def curiosity(self, *, fits_poorly: bool) -> float:
        return float(np.mean(self.memory.serial == 0))

    def is_settled(self) -> bool:
        """Whether the memory is full, and the table explains nearly all of the recent users."""
        belief = self._habits.belief(self._habits.state(), np.ones(1), np.zeros(1))
        return bool(self.memory.serial.all()) and belief.scatter_share < SETTLED_SCATTER

    def beam_counts(self) -> Real:
        return strongest_beams(self.responses, self.counts, self.apparatus.response.shape)

    def status(self) -> ArrayStatus:
        return ArrayStatus("learned")

    def _study(self, knowledge: Knowledge, rng: np.random.Generator) -> Knowledge:
        memory, fitted, scores = knowledge.memory, knowledge.fitted, knowledge.white_scores
        if not memory.serial.any():
            return knowledge
        response = self.apparatus.response
        codes = memory.codes.reshape(-1, *response.shape)
        weights = response.weights(codes).reshape(memory.codes.shape).astype(np.complex64)
        if knowledge.studied and len(unseen := np.flatnonzero(memory.serial > knowledge.studied)):
            scores = WHITE_KEPT * scores + score_white_shares(fitted, memory, weights, unseen)
        for _ in range(2):
            fitted = improve_covariance(fitted, memory, weights)
        known = Knowledge(memory, int(memory.serial.max()), fitted, scores, knowledge.clusters)
        responses = known.clusters.responses
        return known._replace(
            clusters=improve_clusters(responses, known.spectrum, memory, weights, rng)
        )

    def _codebook(
        self,
        spectrum: Spectrum,
        atoms: Atoms,
        belief: Belief,
        probes: int,
        rng: np.random.Generator,
    ) -> Codebook:
        """Design for users as they are believed to be: atoms with their usual scatter."""
        response = self.apparatus.response
        prior = np.exp(belief.log_prior)
        users = atoms.responses[rng.choice(len(atoms), USERS, p=prior / prior.sum())]
        share = np.float32(belief.scatter_share)
        users = (
            np.sqrt(1 - share) * users
            + np.sqrt(share) * gaussian(rng, *users.shape) @ spectrum.factor
        )
        users /= np.sqrt(power(users).mean(axis=1, keepdims=True))
        codes = choose_probes(
            candidates(spectrum.vectors, spectrum.values**MASK_EXPONENT, response, probes, rng),
            users,
            np.full(USERS, 1 / USERS),
            response=response,
            probes=probes,
            noise=relative_noise(belief, self.apparatus.noise_variance),
            phased=True,
            rng=rng,
        )
        return Codebook.of_matrices(codes, response.bits)

    def _knowledge_in(self, state: State) -> Knowledge:
        """Return copies, because studying changes them."""
        own = {name: state[name].copy() for name in self.pieces()}
        then = self.as_of(own)
        fitted = Spectrum(then.eigenvalues, then.eigenvectors)
        clusters = Clusters(then.responses, then.counts, then.doubt)
        return Knowledge(self.memory.as_of(own), then.studied, fitted, then.white_scores, clusters)


def _table(knowledge: Knowledge) -> tuple[Atoms, Real]:
    """Return the responses that are known well enough, with midpoints, and their prior."""
    clusters = knowledge.clusters
    known = (clusters.doubt < MOST_DOUBT) & (clusters.counts > 1)
    responses: Complex = clusters.responses[known]
    counts = clusters.counts[known]
    if not known.any():
        responses, counts = knowledge.spectrum.vectors[-1:], np.ones(1)
    atoms = filled_in(Atoms.of(responses, np.zeros(len(counts))), passes=1)
    prior = np.append(counts, np.full(len(atoms) - len(counts), counts.mean() / 2))
    return atoms, prior / prior.sum()
