"""A simulated array and receiver on ray-traced channels."""

from bsctl.arrays import Complex, PhaseCodes
from bsctl.hardware import Array, Codebook, Driver, Receiver, Sequencer, Setup


class Simulator(Array, Receiver, Sequencer):
    """Takes integer codes and gives noisy samples of the Golay frame, as hardware does."""

    def __init__(self, setup: Setup) -> None:
        self._radio = setup.radio()
        self._seed = setup.profile.simulation.impairments.seed
        self._probes = self._radio.weights()

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        self._probes = self._radio.weights(codebook.codes)
        return True

    def probe(self, episode: int) -> Complex:
        self._radio.start_episode(episode)
        return self._radio.samples(self._probes)

    def start_episode(self, episode: int) -> None:
        self._radio.start_episode(episode)

    def apply(self, codes: PhaseCodes) -> None:
        self._radio.latch(codes)

    def read_back(self) -> PhaseCodes:
        return self._radio.latched()

    def measure(self) -> Complex:
        return self._radio.samples(self._radio.weights()).ravel()

    def noise_variance(self) -> float:
        return self._radio.noise_variance

    def loss_db(self) -> float:
        return self._radio.loss_db()

    def identity(self) -> str:
        return f"simulated array {self._seed}"

    def close(self) -> None:
        self._radio.codes[:] = 0


DRIVER = Driver(Simulator, is_receiver=True, simulated=True)
