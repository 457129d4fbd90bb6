"""The air of a radio with stored beams: simulated on channels, or played from measured sweeps."""

import numpy as np

from bsctl.channels.matrices import Channels
from bsctl.channels.readers.sweep_files import read_sweeps
from bsctl.channels.sweeps import Sweeps
from bsctl.errors import InputError
from bsctl.hardware.book import book_weights
from bsctl.hardware.profile import Profile
from bsctl.simulation.radio import Radio
from bsctl.tracking.visits import Visit

_MOST_LOSS_DB = 100.0  # for choosing a beam whose packet was lost


class BookRadio(Radio):
    """A simulated array that can only take the codes of its profile's beams."""

    def __init__(self, profile: Profile, channels: Channels, seed: int = 0) -> None:
        ideal = profile.array.response()
        self._book = np.array([ideal.beam(weights) for weights in book_weights(profile.array)])
        self.selected = 0
        super().__init__(profile, channels, seed)

    def select(self, index: int) -> None:
        self.selected = index
        self.latch(self._book[index].ravel()[self._wire_order])

    def loss_db(self, wideband: bool | None = None) -> float:
        """Return how far the selected beam falls short of the best stored one."""
        beams = self.weights(self._book).reshape(len(self._book), -1)
        if self._is_wideband if wideband is None else wideband:
            powers = self._band().powers(beams)
        else:
            powers = np.abs(beams.conj() @ self.channel.ravel()) ** 2
        return float(10 * np.log10((powers.max() + 1e-30) / (powers[self.selected] + 1e-30)))


class PlayedSweeps:
    """Gives each episode one measured sweep. It has what a simulated beam book asks of a radio."""

    def __init__(self, sweeps: Sweeps, shuffle_seed: int | None) -> None:
        self.sweeps, self.selected, self.episode = sweeps, 0, 0
        self._order = np.arange(len(sweeps))
        if shuffle_seed is not None:
            np.random.default_rng(shuffle_seed).shuffle(self._order)
        self._is_shuffled = shuffle_seed is not None

    def visit_at(self, episode: int) -> Visit:
        playing, row = divmod(episode, len(self._order))
        visit = self.sweeps.visit(int(self._order[row]), playing)
        return Visit(position_m=visit.position_m) if self._is_shuffled else visit

    def start_episode(self, episode: int) -> None:
        self.episode = episode

    def select(self, index: int) -> None:
        self.selected = index

    def received_power(self) -> float:
        return float(10 ** (self._sweep_db()[self.selected] / 10))

    def power_db(self) -> float:
        return float(self._sweep_db().max()) - self.loss_db()

    def loss_db(self) -> float:
        sweep_db = self._sweep_db()
        return min(float(sweep_db.max() - sweep_db[self.selected]), _MOST_LOSS_DB)

    def _sweep_db(self) -> np.ndarray:
        return np.asarray(self.sweeps.power_db[self._order[self.episode % len(self._order)]])


def radio_for(profile: Profile, channels: Channels, seed: int = 0) -> Radio:
    return (BookRadio if profile.array.beams else Radio)(profile, channels, seed)


def sweeps_of(profile: Profile) -> Sweeps:
    """Return the sweeps that a profile plays."""
    played = profile.simulation.sweeps
    assert played
    sweeps = read_sweeps(played.file, played.unit)
    if sweeps.beams != profile.array.beams:
        raise InputError(
            f"{played.file} has {sweeps.beams:,} beams, but {profile.name} has "
            f"{profile.array.beams}. Check the file."
        )
    return sweeps
