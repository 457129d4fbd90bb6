"""A cell: one method with one setting and one seed, on a site, from a cold start."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version

import numpy as np
from threadpoolctl import threadpool_limits

from bsctl._support.bundle import Arrays
from bsctl._support.types import Complex, Real
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.channels.matrices import Channels
from bsctl.codebook.quantize import quantize
from bsctl.control.tally import LATE
from bsctl.learning.explorers import empirical_prior, hellinger
from bsctl.learning.schedule import Schedule
from bsctl.methods import METHODS
from bsctl.methods.base import Feedback

HELLINGER_EVERY = 25
_LEARN_NOTHING = ("exhaustive", "top-beams", "uniform", "known-prior")


@dataclass(frozen=True)
class Cell:
    method: str
    probes: int
    bits: int = 6
    snr_db: float = 10
    feedback: Feedback = "coherent"
    exploration: float | None = None
    schedule: Schedule | None = None
    seed: int = 0


@dataclass(frozen=True)
class Site:
    """The last episodes are scored. The known `prior` comes from those before them."""

    channels: Channels
    geometry: Geometry
    episodes: int
    prior: Real
    whole_prior: Real

    @classmethod
    def of(cls, channels: Channels, geometry: Geometry, episodes: int) -> "Site":
        priors = map(channels.known_prior, (episodes - _scored(episodes), episodes))
        return cls(channels, geometry, episodes, *priors)

    @property
    def scored(self) -> int:
        return _scored(self.episodes)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(f"{version('bsctl')}{self.geometry}{self.episodes}".encode())
        for episode in range(min(self.episodes, len(self.channels))):
            digest.update(self.channels.matrix(episode).astype("c8").tobytes())
        return digest.hexdigest()

    def aligner(self, cell: Cell) -> Aligner:
        known = cell.method in METHODS and METHODS[cell.method].needs_prior
        return Aligner(
            *(self.geometry.shape, cell.bits, cell.probes, cell.method, cell.feedback),
            noise_variance=10 ** (-cell.snr_db / 10),
            seed=cell.seed,
            prior=self.prior if known else None,
            exploration=cell.exploration,
            schedule=cell.schedule,
            design_snr_db=cell.snr_db,
            spacing=self.geometry.spacing,
        )


def run_cell(site: Site, cell: Cell) -> Arrays:
    with threadpool_limits(1):  # more threads would sum in another order
        return play(site, cell, site.aligner(cell))


def play(site: Site, cell: Cell, aligner: Aligner) -> Arrays:
    """Return the scored episodes' loss and power, how the prior converged, and the last mask."""
    rng = np.random.default_rng([cell.seed, 2])
    first = site.episodes - site.scored if cell.method in _LEARN_NOTHING else 0
    probes, scores, distances = None, [], []
    for episode in range(first, site.episodes):
        channel = site.channels.matrix(episode)
        if (asked := aligner.next_probes()) is not probes:
            probes, sensing = asked, asked.reshape(len(asked), -1).conj().astype(np.complex64)
        beam = aligner.update(_received(sensing @ channel.astype(np.complex64).ravel(), cell, rng))
        if episode >= site.episodes - site.scored:
            power = power_db(beam, channel)
            scores.append((power_db(quantize(channel, cell.bits), channel) - power, power))
        if (episode + 1) % HELLINGER_EVERY == 0:
            learned = empirical_prior(aligner.engine.method.beam_counts())
            distances.append(hellinger(learned, site.whole_prior))
    losses, powers = np.transpose(scores)
    mask = aligner.engine.design.mask
    return {"loss_db": losses, "power_db": powers, "hellinger": np.array(distances), "mask": mask}


def _received(clean: Complex, cell: Cell, rng: np.random.Generator) -> Complex | Real:
    noise = rng.normal(0, np.sqrt(10 ** (-cell.snr_db / 10) / 2), 2 * len(clean)).view(complex)
    if cell.feedback == "cfo":
        start, step = rng.uniform(-np.pi, np.pi, 2)
        return np.asarray((clean + noise) * np.exp(1j * (start + step * np.arange(len(clean)))))
    return np.asarray(np.abs(clean + noise) ** 2 if cell.feedback == "power" else clean + noise)


def _scored(episodes: int) -> int:
    return min(LATE, episodes // 2)


def power_db(weights: Complex, channel: Complex) -> float:
    return float(10 * np.log10(abs(np.vdot(weights, channel)) ** 2 + 1e-12))
