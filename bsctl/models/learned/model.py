"""The array model that is learned from the episodes alone, for arrays that fit no grid."""

from typing import NamedTuple

import numpy as np

from bsctl._support.types import Complex, Real
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam
from bsctl.codebook.shifts import Codebook
from bsctl.models.base import ArrayModel, Guess, Heard
from bsctl.models.learned.clusters import CLUSTERS, Clusters, improve_clusters
from bsctl.models.learned.memory import MOST_PROBES, Memory
from bsctl.models.learned.subspace import (
    WHITE_SHARES,
    Spectrum,
    improve_covariance,
    score_white_shares,
)
from bsctl.models.table.atoms import Atoms, filled_in, gaussian, power
from bsctl.models.table.belief import Belief, Scatter, Sensing
from bsctl.models.table.estimator import Estimator
from bsctl.models.table.habits import Habits, relative_noise
from bsctl.models.table.model import in_beamspace, strongest_beams
from bsctl.models.table.posterior import Dice
from bsctl.models.table.probes import USERS, candidates, choose_probes
from bsctl.models.values import Decision, Design, Setting, State

MOST_ELEMENTS = 256  # a site's episodes cannot pin down the responses of a larger array
PREFIX = "array.learned."
MOST_DOUBT = 0.5  # a response that is less than half known is not used yet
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


class Tables(NamedTuple):
    estimator: Estimator
    atoms: Atoms
    knowledge: Knowledge


class LearnedModel(ArrayModel[Tables]):
    """Learns the channels' covariance and a steering table of its own, then decides as with one.

    An episode only adds its measurements to a memory. Each design studies that memory a little
    further, and `adopt` keeps the result.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._habits = Habits(PREFIX)
        self._knowledge = self._read({})

    @classmethod
    def serves(cls, setting: Setting) -> bool:
        """Learning needs the phases of an episode's measurements relative to each other."""
        return setting.feedback == "coherent" and 1 < setting.geometry.elements <= MOST_ELEMENTS

    def design(
        self, state: State, probes: int, rng: np.random.Generator, codebook: Codebook | None
    ) -> Design[Tables]:
        response = self.setting.response
        for_study, for_probes, for_decisions = rng.spawn(3)  # a kept codebook must not change them
        knowledge = self._study(self._read(state), for_study)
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
            response=response,
            feedback="coherent",
            scatter_is_known=True,
        )
        picture = in_beamspace(atoms, prior, response.shape)
        tables = Tables(estimator, atoms, knowledge)
        return Design(state, codebook, weights, picture, np.sqrt(picture), tables)

    def adopt(self, design: Design[Tables]) -> None:
        studied = design.tables.knowledge
        self._knowledge.memory.take_assignments(studied.memory)
        self._knowledge = studied._replace(memory=self._knowledge.memory)

    def estimate(self, design: Design[Tables], heard: Heard) -> Guess:
        tables = design.tables
        verdict = tables.estimator.decide(
            tables.atoms, heard.arrivals, heard.noise, heard.tried, heard.may_widen
        )
        decision = Decision(
            Beam(verdict.codes),
            confidence=verdict.confidence,
            predicted_power=verdict.predicted_power,
            lesson=verdict.finding,
        )
        return Guess(decision, verdict.variance, verdict.best_power)

    def learn(self, design: Design[Tables], heard: Heard, guess: Guess) -> None:
        self.note(design, guess)
        self.remember(design.codebook, heard)

    def note(self, design: Design[Tables], guess: Guess) -> None:
        """Count how many paths and how much scatter a guess found."""
        if (finding := guess.decision.lesson) is not None:
            self._habits.learn(finding, design.tables.atoms.log_power)

    def remember(self, codebook: Codebook, heard: Heard) -> None:
        """Keep what the codebook's probes measured of the strongest arrival, for later study."""
        codes = codebook.codes.reshape(len(codebook), -1)
        self._knowledge.memory.remember(codes, heard.arrivals[0, : heard.probes], heard.noise)

    def state(self) -> State:
        return self._arrays(self._knowledge) | self._habits.state()

    def restore(self, state: State) -> None:
        self._knowledge = self._read(state)
        self._habits.restore(state)

    def site(self) -> State:
        """The memory is padded to its greatest width, since another run may have more probes."""
        return self._arrays(self._read(self.state(), MOST_PROBES)) | self._habits.state()

    def start_from(self, site: State) -> None:
        self.restore(site)
        self._habits.forget_level()

    def beam_counts(self) -> Real:
        clusters = self._knowledge.clusters
        return strongest_beams(clusters.responses, clusters.counts, self.setting.response.shape)

    def status(self) -> ArrayStatus:
        return ArrayStatus("learned")

    def _study(self, knowledge: Knowledge, rng: np.random.Generator) -> Knowledge:
        memory, fitted, scores = knowledge.memory, knowledge.fitted, knowledge.white_scores
        if not memory.serial.any():
            return knowledge
        response = self.setting.response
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
        response = self.setting.response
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
            noise=relative_noise(belief, self.setting.noise_variance),
            phased=True,
            rng=rng,
        )
        return Codebook.of_matrices(codes, response.bits)

    def _read(self, state: State, width: int | None = None) -> Knowledge:
        elements = self.setting.geometry.elements
        own = {k.removeprefix(PREFIX): v for k, v in state.items() if k.startswith(PREFIX)}
        width = min(width or self.setting.probes, MOST_PROBES, elements)
        memory = Memory.load(own, width, elements)
        if "responses" not in own:
            blank = np.zeros((CLUSTERS, elements), np.complex64)
            clusters = Clusters(blank, np.zeros(CLUSTERS), np.ones(CLUSTERS))
            return Knowledge(
                memory, 0, Spectrum.white(elements), np.zeros(len(WHITE_SHARES)), clusters
            )
        spectrum = Spectrum(own["eigenvalues"].copy(), own["eigenvectors"].copy())
        clusters = Clusters(own["responses"].copy(), own["counts"].copy(), own["doubt"].copy())
        return Knowledge(
            memory, int(own["studied"]), spectrum, own["white_scores"].copy(), clusters
        )

    @staticmethod
    def _arrays(knowledge: Knowledge) -> State:
        arrays = knowledge.memory.arrays() | knowledge.clusters._asdict()
        arrays["eigenvalues"], arrays["eigenvectors"] = knowledge.fitted
        arrays["studied"], arrays["white_scores"] = (
            np.array(knowledge.studied),
            knowledge.white_scores,
        )
        return {PREFIX + name: array.copy() for name, array in arrays.items()}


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
