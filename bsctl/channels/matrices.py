"""From ray paths, or ready-made matrices, to the channels that an array sees."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import Geometry, phase_ramp
from bsctl.channels.paths import Paths
from bsctl.channels.summary import facing_warning, share_behind
from bsctl.errors import InputError

_BATCH_VALUES = 2**20


@dataclass(frozen=True)
class Rays:
    """One channel: H = Σ outer(down[ray], across[ray]), and each ray's delay after the first."""

    down: Complex
    across: Complex
    delay_ns: Real

    @property
    def matrix(self) -> Complex:
        return self.down.T @ self.across


class Channels(ABC):
    """A site's channels, scaled so that the mean of |H|² over all of them is 1.

    `empty` receivers had no path, and those `behind` the array had none in front of it.
    """

    warning: str | None = None

    def __init__(self, count: int, empty: int, behind: int, shuffle: int | None) -> None:
        self.empty, self.behind = empty, behind
        self._order: Integers = np.arange(count)
        if shuffle is not None:
            np.random.default_rng(shuffle).shuffle(self._order)

    def __len__(self) -> int:
        return len(self._order)

    def rays(self, episode: int) -> Rays:
        """Return the channel of an episode. After the last one they begin again."""
        return self._rays(int(self._order[episode % len(self)]))

    def matrix(self, episode: int) -> Complex:
        return self.rays(episode).matrix

    def mark(self) -> str:
        """Return a short text that tells these channels from others, on any machine."""
        sample = map(self.matrix, range(0, len(self), len(self) // 50 + 1))
        return f"{len(self)} {sum(abs(matrix[0, 0] + matrix[-1, -1]) for matrix in sample):.7g}"

    def best_beams(self, episodes: int) -> Integers:
        """Return the strongest bin of `fft2(H)`, as a flat index, in the first episodes."""
        return np.array([np.abs(np.fft.fft2(self.matrix(n))).argmax() for n in range(episodes)])

    def known_prior(self, episodes: int) -> Real:
        """Return how often each DFT beam is the strongest in the first episodes."""
        shape = self.matrix(0).shape
        counts = np.bincount(self.best_beams(episodes), minlength=shape[0] * shape[1])
        return counts.reshape(shape) / episodes

    @abstractmethod
    def _rays(self, index: int) -> Rays: ...


class PathChannels(Channels):
    """Paths behind the array are dropped, and with them the channels that have no other."""

    def __init__(
        self,
        paths: Paths,
        geometry: Geometry,
        bearing_deg: float = 90,
        tilt_deg: float = 0,
        shuffle: int | None = None,
    ) -> None:
        units = paths.seen_from(bearing_deg, tilt_deg)
        ahead = units[:, 1] > 0
        if not ahead.any():
            raise InputError(
                f"Every path leaves behind an array with a bearing of {bearing_deg:g}°.\n"
                "Choose --bearing; to see where the power goes, run: bsctl channels info FILE"
            )
        self.warning = facing_warning(paths, share_behind(paths, units))
        self._shape = geometry.shape
        self._row, self._column = geometry.frequencies(units[ahead])
        self._delay_ns = paths.delay_ns[ahead]
        firsts = np.flatnonzero(np.diff(paths.channel[ahead], prepend=-1))
        self._bounds = np.append(firsts, ahead.sum())
        super().__init__(len(firsts), paths.empty, paths.channels - len(firsts), shuffle)
        self._gain = paths.gain[ahead]
        self._gain /= np.sqrt(self._mean_power())

    def _rays(self, index: int) -> Rays:
        own = slice(*self._bounds[index : index + 2])
        down, across = self._factors(own)
        return Rays(down, across, self._delay_ns[own] - self._delay_ns[own].min())

    def _factors(self, paths: slice | Integers) -> tuple[Complex, Complex]:
        down = phase_ramp(self._row[paths], self._shape[0]) * self._gain[paths][..., None]
        return down, phase_ramp(self._column[paths], self._shape[1])

    def _mean_power(self) -> float:
        """Sum |H|² in batches of channels that have equally many paths."""
        counts, total = np.diff(self._bounds), 0.0
        rows, columns = self._shape
        for count in np.unique(counts):
            firsts = self._bounds[:-1][counts == count]
            size = max(_BATCH_VALUES // (rows * columns + count * (rows + columns)), 1)
            for start in range(0, len(firsts), size):
                down, across = self._factors(firsts[start : start + size, None] + np.arange(count))
                parts = (down.transpose(0, 2, 1) @ across).view(float)
                total += float(np.square(parts).sum())  # BLAS would sum by its number of threads
        if not total:
            raise InputError("The paths of every channel cancel. Check their phases.")
        return total / (len(counts) * rows * columns)


class MatrixChannels(Channels):
    """Narrowband channels (channels, rows, columns): all of the power arrives at once."""

    def __init__(self, matrices: Complex, empty: int = 0, shuffle: int | None = None) -> None:
        super().__init__(len(matrices), empty, 0, shuffle)
        self._matrices = matrices / np.sqrt(np.mean(np.abs(matrices) ** 2))
        self._identity = np.eye(matrices.shape[1], dtype=complex)

    def _rays(self, index: int) -> Rays:
        return Rays(self._identity, self._matrices[index], np.zeros(len(self._identity)))
