"""From ray paths, or ready-made matrices, to the channels that an array sees."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsctl._support.compilation import kernel
from bsctl._support.types import Complex, Integers, Real
from bsctl.antenna.geometry import Geometry, fill_ramp
from bsctl.channels import marks
from bsctl.channels.origin import Origin
from bsctl.channels.paths import PAUSE_S, Paths, strongest_of_each
from bsctl.channels.powers import channel_powers
from bsctl.errors import InputError
from bsctl.tracking.visits import Visit

USUAL_BAND_HZ = 100e6
_EARLY_ARRIVALS = 4  # as many as the receiver has taps before its first path
_SILENT = 1e-24  # a channel with this share of its paths' power holds only rounding errors


class Rays(NamedTuple):
    """One channel, as H = Σ outer(down[ray], across[ray]).

    Attributes:
        down: Each ray's factor along the rows, (rays, rows).
        across: Each ray's factor along the columns, (rays, columns).
        delay_ns: Each ray's delay after the first arrival.
        directions: Each ray's departure as a unit vector (rays, xyz) in the array's axes, in which
            it faces +y. Ready-made matrices have no directions, so there it is None.
        doppler_hz: Each ray's Doppler shift, or None if the channel stands still.
    """

    down: Complex
    across: Complex
    delay_ns: Real
    directions: Real | None = None
    doppler_hz: Real | None = None

    @classmethod
    def of_matrices(
        cls, matrices: Complex, delay_ns: Real, directions: Real | None = None
    ) -> "Rays":
        """Return arrivals (arrivals, rows, columns) that are no plane waves, as one ray a row."""
        count, rows, columns = matrices.shape
        return cls(
            down=np.tile(np.eye(rows, dtype=complex), (count, 1)),
            across=matrices.reshape(-1, columns),
            delay_ns=delay_ns.repeat(rows),
            directions=None if directions is None else directions.repeat(rows, axis=0),
        )

    @property
    def matrix(self) -> Complex:
        return self.down.T @ self.across


class Channels(ABC):
    """A site's channels, scaled so that the mean of |H|² over all of them is 1.

    Attributes:
        empty: The number of receivers that had no path.
        behind: The number of receivers that had no path in front of the array.
        origins: The format, transmitter, carrier and notes of each file.
        moves: Whether any channel changes during its episode.
    """

    origins: tuple[Origin, ...] = ()
    moves = False

    def __init__(self, count: int, empty: int, behind: int, shuffle: int | None) -> None:
        self.empty, self.behind = empty, behind
        self._order: Integers = np.arange(count)
        if shuffle is not None:
            np.random.default_rng(shuffle).shuffle(self._order)

    def __len__(self) -> int:
        return len(self._order)

    def rays(self, episode: int) -> Rays:
        """Return the channel of an episode. After the last one they begin again."""
        return self._rays(self._order.item(episode % len(self._order)))

    def visit(self, episode: int) -> Visit:
        """Return an episode's user, time and true position."""
        return Visit()

    def matrix(self, episode: int) -> Complex:
        return self.rays(episode).matrix

    def levels_db(self) -> Real:
        """Return how far each episode's mean |H|² lies above the mean of the site."""
        return np.asarray(10 * np.log10(np.maximum(self._powers()[self._order], 1e-30)))

    def main_frequencies(self) -> Real:
        """Return each episode's strongest direction, in turns per row and per column."""
        return self._main_frequencies()[self._order]

    def mark(self) -> str:
        """Return a short text to store with a run, by which `has_mark` knows these channels."""
        return marks.mark_of(self._digests()[self._order], self.levels_db())

    def has_mark(self, mark: str) -> bool:
        """Return whether `mark` was made from these channels, on any machine and by any release.

        The oldest records have an empty mark, which all channels match.
        """
        if marks.is_current(mark):
            return marks.agree(mark, self.mark())
        sample = map(self.matrix, range(0, len(self), len(self) // 50 + 1))
        return not mark or marks.agrees_with_version_1(mark, len(self), sample)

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

    # The next three go through the channels in the file's order. Paths have faster ways.

    def _powers(self) -> Real:
        return np.array([np.mean(np.abs(matrix) ** 2) for matrix in self._each_matrix()])

    def _main_frequencies(self) -> Real:
        shape = self.matrix(0).shape
        beams = [np.abs(np.fft.fft2(matrix)).argmax() for matrix in self._each_matrix()]
        return np.asarray(np.column_stack(np.unravel_index(beams, shape)) / shape)

    def _digests(self) -> Complex:
        """Return for each channel a number near 1 in size that any change to it would move."""
        weights = marks.scattered(self.matrix(0).size)
        return np.array(
            [np.vdot(weights, each) / (np.linalg.norm(each) or 1) for each in self._each_matrix()]
        )

    def _each_matrix(self) -> Iterator[Complex]:
        return (self._rays(index).matrix for index in range(len(self)))


class PathChannels(Channels):
    """The channels that ray paths make on an array with a given bearing and tilt.

    Paths behind the array are dropped, and with them the channels that have no other path. With
    `snr_per_user`, every channel is scaled to a mean |H|² of 1 by itself.
    """

    def __init__(
        self,
        paths: Paths,
        geometry: Geometry,
        bearing_deg: float = 90,
        tilt_deg: float = 0,
        shuffle: int | None = None,
        snr_per_user: bool = False,
    ) -> None:
        self.paths, self.bearing_deg, self.tilt_deg = paths, bearing_deg, tilt_deg
        units = paths.seen_from(bearing_deg, tilt_deg)
        ahead = units[:, 1] > 0
        if not ahead.any():
            raise InputError(
                f"Every path leaves behind an array with a bearing of {bearing_deg:g}°.\n"
                "Add --bearing auto. To see where the power goes, run: bsctl channels info FILE"
            )
        kept = slice(None) if ahead.all() else np.flatnonzero(ahead)
        self._shape, self._directions = geometry.shape, units[kept]
        self._row, self._column = geometry.frequencies(self._directions)
        firsts = np.flatnonzero(np.diff(paths.channel[kept], prepend=-1))
        self._bounds = np.append(firsts, len(self._row))
        self._counts = np.diff(self._bounds)
        delay_ns = paths.delay_ns[kept]
        self._delay_ns = delay_ns - np.minimum.reduceat(delay_ns, firsts).repeat(self._counts)
        self._gain = paths.gain[kept]
        powers = channel_powers(self._gain, self._row, self._column, self._bounds, self._shape)
        heard = powers > _SILENT * np.add.reduceat(np.abs(self._gain) ** 2, firsts)
        if not heard.any():
            raise InputError("The paths of every channel cancel. Check their phases.")
        scales = np.where(heard & snr_per_user, powers, powers.mean())
        self._gain /= np.sqrt(scales).repeat(self._counts)
        self._scaled_powers = np.where(heard, powers / scales, 0)
        self.origins, self._is_shuffled = paths.origins, shuffle is not None
        self._in_file = paths.channel[kept][firsts]
        times_s = np.zeros(1) if paths.times_s is None else paths.times_s
        self._lap_s = float(np.nanmax(times_s) - np.nanmin(times_s)) + PAUSE_S
        self.moves = paths.doppler_hz is not None and bool(paths.doppler_hz.any())
        self._doppler_hz = np.asarray(paths.doppler_hz)[kept] if self.moves else None
        super().__init__(len(firsts), paths.empty, paths.channels - len(firsts), shuffle)

    def visit(self, episode: int) -> Visit:
        """Return an episode's user, time and true position.

        When the channels begin again, time goes on and the users are new ones. Shuffled channels
        have no users and no times.
        """
        lap, index = divmod(episode, len(self))
        paths, channel = self.paths, self._in_file.item(self._order.item(index))
        user = time_s = position_m = None
        if paths.positions_m is not None and not math.isnan(paths.positions_m.item(channel, 0)):
            position_m = tuple(paths.positions_m[channel].tolist())
        if self._is_shuffled:
            return Visit(position_m=position_m)
        if paths.users is not None and (name := paths.users.item(channel)):
            user = str(name) + f" (lap {lap + 1})" * (lap > 0)
        if paths.times_s is not None and not math.isnan(in_lap_s := paths.times_s.item(channel)):
            time_s = in_lap_s + lap * self._lap_s
        return Visit(user, time_s, position_m)

    def _rays(self, index: int) -> Rays:
        first, last = self._bounds.item(index), self._bounds.item(index + 1)
        own, (rows, columns) = slice(first, last), self._shape
        down = np.empty((last - first, rows), complex)
        across = np.empty((last - first, columns), complex)
        _fill_rays(down, across, first, self._gain, self._row, self._column)
        doppler_hz = None if self._doppler_hz is None else self._doppler_hz[own]
        return Rays(down, across, self._delay_ns[own], self._directions[own], doppler_hz)

    def _powers(self) -> Real:
        return self._scaled_powers

    def _main_frequencies(self) -> Real:
        channel = np.arange(len(self)).repeat(self._counts)
        strongest = strongest_of_each(channel, np.abs(self._gain))
        return np.column_stack([self._row[strongest], self._column[strongest]])

    def _digests(self) -> Complex:
        firsts = self._bounds[:-1]
        turned = self._gain * marks.ray_weights(self._row, self._column, self._delay_ns)
        sizes = np.add.reduceat(np.abs(self._gain), firsts)
        return np.asarray(np.add.reduceat(turned, firsts) / np.maximum(sizes, 1e-300))


@kernel
def _fill_rays(
    down: Complex, across: Complex, first: int, gain: Complex, row: Real, column: Real
) -> None:
    """Set the factors of the paths from the `first` on."""
    for ray in range(len(down)):
        fill_ramp(down[ray], gain[first + ray], row[first + ray])
        fill_ramp(across[ray], 1 + 0j, column[first + ray])


class MatrixChannels(Channels):
    """Ready-made channels: (channels, rows, columns), or (channels, subcarriers, rows, columns).

    Without subcarriers, all of the power arrives at once. Subcarriers span `band_hz` and become
    as many arrivals, 1/`band_hz` apart. Those sum to the first subcarrier, and have over the band
    the subcarriers' mean power.
    """

    def __init__(
        self,
        matrices: Complex,
        empty: int = 0,
        shuffle: int | None = None,
        snr_per_user: bool = False,
        origins: tuple[Origin, ...] = (),
        band_hz: float = USUAL_BAND_HZ,
    ) -> None:
        spectra = matrices[:, None] if matrices.ndim == 3 else matrices
        powers = np.mean(np.abs(spectra[:, 0].astype(complex)) ** 2, axis=(1, 2))
        scales = np.where((powers > 0) & snr_per_user, powers, powers.mean())
        super().__init__(len(spectra), empty, 0, shuffle)
        self.origins, self._step_ns = origins, 1e9 / band_hz
        self._spectra, self._sizes = spectra, np.sqrt(scales)

    def _rays(self, index: int) -> Rays:
        spectrum = self._spectra[index] / self._sizes[index]
        if (count := len(spectrum)) == 1:
            return Rays.of_matrices(spectrum, np.zeros(1))
        arrivals = np.fft.ifft(spectrum, axis=0)
        # Delays are known only up to a cycle. It is cut just before the strongest arrival.
        strongest = np.sum(np.abs(arrivals) ** 2, axis=(1, 2)).argmax()
        steps = np.arange(count) - min(_EARLY_ARRIVALS, count // 4)
        return Rays.of_matrices(arrivals[(strongest + steps) % count], steps * self._step_ns)

    def _each_matrix(self) -> Iterator[Complex]:
        return (own[0] / size for own, size in zip(self._spectra, self._sizes, strict=True))
