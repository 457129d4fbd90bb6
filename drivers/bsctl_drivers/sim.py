"""A simulated array and receiver on ray-traced channels."""

import math
from typing import Any, cast

import numpy as np

from bsctl.arrays import Complex, PhaseCodes
from bsctl.hardware import (
    Abilities,
    Array,
    BeamBook,
    Codebook,
    Driver,
    KnowsUsers,
    Measurements,
    PowerMeter,
    Receiver,
    Round,
    RoundSequencer,
    Setup,
    Visit,
    keep_taps,
)


class Simulator(Array, Receiver, RoundSequencer):
    """Takes integer codes and gives noisy taps, or samples of the Golay frame, as hardware does."""

    def __init__(self, setup: Setup) -> None:
        self._radio = setup.radio()
        self._seed = setup.profile.simulation.impairments.seed
        self._gives_samples = False
        self.load(Codebook.of_matrices(self._radio.codes[None], setup.profile.array.bits), None)

    def abilities(self) -> Abilities:
        return Abilities(rounds=True, taps=True)

    def want_samples(self) -> None:
        """Make `run_round` return Golay samples, which take longer to simulate than their taps."""
        self._gives_samples = True

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        self._codebook = codebook
        self._weights: dict[range, Complex] = {}
        return True

    def probe(self, episode: int) -> Complex:
        self._radio.start_episode(episode)
        return self._radio.samples(self._part(range(len(self._codebook))))

    def run_round(self, episode: int, asked: Round, taps: bool) -> Complex | Measurements:
        radio = self._radio
        if asked.number == 0 or episode != radio.episode:
            radio.start_episode(episode)
        radio.start_round()
        parts = [self._part(asked.part)] if asked.part else []
        for beam in asked.beams:
            radio.codes[:] = beam.codes
            parts.append(radio.weights())
        weights = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._gives_samples:
            return radio.samples(weights)
        return keep_taps(radio.taps(weights)) if taps else radio.summed(weights)

    def start_episode(self, episode: int) -> None:
        self._radio.start_episode(episode)

    def apply(self, codes: PhaseCodes) -> None:
        self._radio.latch(codes)

    def read_back(self) -> PhaseCodes:
        return self._radio.latched()

    def measure(self) -> Complex:
        self._radio.start_round()
        return self._radio.samples(self._radio.weights()).ravel()

    def noise_variance(self) -> float:
        return self._radio.noise_variance

    def loss_db(self) -> float:
        return self._radio.loss_db()

    def identity(self) -> str:
        return f"simulated array {self._seed}"

    def close(self) -> None:
        self._radio.codes[:] = 0

    def _part(self, part: range) -> Complex:
        """Return the weights of some probes. Most of a long codebook is never asked for."""
        if (weights := self._weights.get(part)) is None:
            weights = self._weights[part] = self._radio.weights(self._codebook.codes[list(part)])
        return weights


class SimulatedBook(BeamBook, PowerMeter):
    """A radio with stored beams that reports their power."""

    def __init__(self, setup: Setup) -> None:
        self._radio, self._selected = setup.radio(), 0
        self._seed = setup.profile.simulation.impairments.seed

    def select(self, index: int) -> None:
        self._radio.select(index)
        self._selected = index

    def selected(self) -> int:
        return self._selected

    def power_dbm(self) -> float:
        power = self._radio.received_power()
        return 10 * math.log10(power) if power else -math.inf

    def start_episode(self, episode: int) -> None:
        self._radio.start_episode(episode)

    def loss_db(self) -> float:
        return self._radio.loss_db()

    def identity(self) -> str:
        return f"simulated radio {self._seed}"


class PlayedBook(SimulatedBook, KnowsUsers):
    """The same on measured sweeps, whose file names the users."""

    def visit(self, episode: int) -> Visit:
        return cast(Visit, cast(Any, self._radio).visit_at(episode))


def _open(setup: Setup) -> Simulator | SimulatedBook:
    if setup.profile.simulation.sweeps:
        return PlayedBook(setup)
    return SimulatedBook(setup) if setup.profile.array.beams else Simulator(setup)


DRIVER = Driver(_open, is_receiver=True, simulated=True)
