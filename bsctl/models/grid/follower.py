"""Following a path across a grid of elements.

If phases can be compared, one scout is enough: the beam times a spiral of phase about the middle
of the array. Its value over the beam's is proportional to the path's offset, with one axis in its
real part and the other in its imaginary part. Otherwise there is a scout aside on each axis, or
only on the less certain one.

A path is the numbers of a `Motion`, and then its bend. A place is its two cosines and its bend.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bsctl._support.types import PhaseCodes, Real
from bsctl.antenna.wavefront import OVERSAMPLING, Aperture
from bsctl.codebook.rounds import Beam, Waves
from bsctl.models.following import Fix, Follower, Path, Sighting
from bsctl.models.grid.beam import Shifters
from bsctl.models.grid.monopulse import POINTS, REACH, find_offset, steer
from bsctl.models.grid.plan import GridPlan
from bsctl.models.grid.workspace import PATH
from bsctl.models.values import Apparatus, Decision, Design
from bsctl.tracking.motion import Motion

LOSS_DB = 14.3  # of a beam that points a whole beam aside, if its top were a parabola
ASIDE = 0.4  # beams from the path to a scout, or to each of the three waves of a spiral
FOUND_ERROR, LOCATED_ERROR = 0.12, 0.02  # beams, even without noise: other paths disturb both
SAME_PATH = 12.0  # squared standard deviations within which a search has found the path again
FAVOURED = 0.35  # beams around a place
DEFOCUS, NOTABLE_BEND = 1.5, 0.25  # radians of bend: of the scout that tests it, and worth testing
FOCUS_EVERY, SPARING_FOCUS_EVERY = 16, 32  # turns, for a path that seems to come from the far field
CAN_WAIT_DB = 0.15  # of doubt on an axis, under which its scout may wait for the next turn
CREEP = 3e-5  # beams; it grows to 0.03 in 16 episodes, after which there are scouts anyway
_THIRDS = [cmath.exp(2j * math.pi * k / 3) for k in range(3)]
_MOST_BEAMS = 4
_UP, _UP_PP, _ALONG, _ALONG_PP = 0, 3, 9, 12  # where a path holds each place and its variance
_DOWN, _ACROSS, _FOCUS = range(3)
_Wave = tuple[float, float, float, complex]


@dataclass(frozen=True, eq=False)
class _Scout(Beam):
    tests: tuple[int, ...] = ()  # of `_DOWN`, `_ACROSS` and `_FOCUS`


class GridFollower(Follower[GridPlan]):
    kind = 1

    def __init__(self, apparatus: Apparatus, aperture: Aperture) -> None:
        self._geometry, self._aperture = apparatus.geometry, aperture
        self._states = apparatus.response.states
        shape, spacing = apparatus.geometry.shape, apparatus.geometry.spacing
        self._beams = [size * apart for size, apart in zip(shape, spacing, strict=True)]  # a cosine
        self._axes = [size > 1 for size in shape]
        elements = apparatus.geometry.elements
        self._scratch = np.zeros((3, elements), np.float32)
        self._ramp = np.zeros((4, aperture.columns), np.float32)
        self._work = np.zeros((2 * _MOST_BEAMS + 1, elements + POINTS**2), np.complex64)
        self._last_aim: tuple[Shifters, Path, Decision] | None = None

    def begin(self, found: Decision, expected: Path | None) -> Path:
        figures, (down, across) = found.lesson.figures, self._geometry.spacing
        place = figures.row / down, figures.column / across
        bend, variances = figures.bend * (figures.nearness > 0.5), self._variances(FOUND_ERROR**2)
        speed = 0.0
        if expected:
            last = Motion.of(expected)
            offsets = self._offsets(np.array([(*place, 0)]), self.place(expected))[0] / self._beams
            went_on = last.corrected(offsets.tolist(), variances)
            if last.surprise(offsets, variances) < SAME_PATH and went_on.has_heading:
                return (*went_on.numbers(), bend)
            # This may be the same path after all, and faster than was thought possible.
            speed = max(last.speed, 2 * math.sqrt(abs(last.along.ss)))
        return (*Motion.begin(place, variances, speed).numbers(), bend)

    def advanced(self, path: Path, elapsed_s: float) -> Path:
        return _advanced(path, elapsed_s, CREEP / max(self._beams))

    def doubt_db(self, path: Path) -> float:
        return sum(self._doubts_db(path))

    def aim(self, design: Design[GridPlan], path: Path) -> Decision:
        """Keep the last result, since an episode often follows a prediction for the same time."""
        last, shifters = self._last_aim, design.tables.shifters
        if last is None or last[0] is not shifters or last[1] != path:
            last = self._last_aim = shifters, path, self._aim(design, path)
        return last[2]

    def _aim(self, design: Design[GridPlan], path: Path) -> Decision:
        (up, along, bend), (down, across) = self.place(path), self._geometry.spacing
        azimuth, elevation, ambiguous = self._geometry.direction(up * down, along * across)
        return Decision(
            Beam(*self._steered(design, [self._wave(path)])),
            azimuth,
            elevation,
            distance_wavelengths=self._aperture.distance(bend) if bend > NOTABLE_BEND else None,
            ambiguous=ambiguous or not design.tables.tells_directions,
        )

    def scouts(
        self, design: Design[GridPlan], path: Path, turn: int, in_phase: bool, sparing: bool
    ) -> list[Beam]:
        def scout(waves: list[_Wave], *tests: int) -> Beam:
            return _Scout(*self._steered(design, waves), tests=tests)

        scouts, every = [], SPARING_FOCUS_EVERY if sparing and not in_phase else FOCUS_EVERY
        if path[-1] > NOTABLE_BEND or turn % every == every - 1:
            scouts.append(scout([self._wave(path, bend=DEFOCUS)], _FOCUS))
        if in_phase:
            spiral = [self._wave(path, ASIDE * k.real, ASIDE * k.imag, gain=k) for k in _THIRDS]
            return [*scouts, scout(spiral, _DOWN, _ACROSS)]
        doubts_db, side = self._doubts_db(path), ASIDE if turn % 4 < 2 else -ASIDE
        axes = sorted(
            (axis for axis in (_DOWN, _ACROSS) if self._axes[axis]), key=doubts_db.__getitem__
        )
        for axis in axes[-1:] if sparing and not scouts and min(doubts_db) < CAN_WAIT_DB else axes:
            scouts.append(
                scout([self._wave(path, side * (axis == _DOWN), side * (axis == _ACROSS))], axis)
            )
        return scouts

    def locate(self, design: Design[GridPlan], path: Path, sighting: Sighting) -> Fix | None:
        energy = float(np.vdot(sighting.values, sighting.values).real) + 1e-300
        variance = LOCATED_ERROR**2 + sighting.noise / energy / 2
        codes = np.array([beam.codes.ravel() for beam in sighting.beams])
        values = np.asarray(sighting.values / math.sqrt(energy), complex)
        stiffness = 0.1 * variance * LOSS_DB / (self.doubt_db(path) + 0.1)

        def fit(bend: float) -> tuple[float, float, float, float]:
            wave = np.array([self._wave(path, bend=bend)], PATH)
            known = self._aperture, self._states, design.tables.weights
            memory = self._scratch, self._ramp, self._work
            return find_offset(codes, values, sighting.in_phase, stiffness, wave, *known, *memory)

        tested = {own for beam in sighting.beams if isinstance(beam, _Scout) for own in beam.tests}
        bend = 0.0
        if _FOCUS in tested:
            less, same, more = (fit(own)[2] for own in (-DEFOCUS / 3, 0, DEFOCUS / 3))
            change = (less - more) / 2 / max(less + more - 2 * same, abs(less - more) / 4, 1e-9)
            bend = max(change * DEFOCUS / 3, -path[-1])
        down, across, _, gain = fit(bend)
        if max(abs(down), abs(across)) > REACH:
            return None
        offsets = down / self._beams[0], across / self._beams[1]
        before = Motion.of(path)
        variances = [
            own if axis in tested else math.inf
            for axis, own in enumerate(self._variances(variance))
        ]
        after = before.corrected(offsets, variances)
        moves = after.up.place - before.up.place, after.along.place - before.along.place
        lag_db = LOSS_DB * sum(
            (move * beams) ** 2 for move, beams in zip(moves, self._beams, strict=True)
        )
        lag_db += 0.4 * bend**2
        power = gain * energy * design.tables.shifters.reach**2 * codes.shape[1] ** 3
        return Fix((*after.numbers(), path[-1] + bend), power, lag_db)

    def place(self, path: Path) -> tuple[float, ...]:
        return path[_UP], path[_ALONG], path[-1]

    def overlaps(self, places: Real, place: tuple[float, ...]) -> Real:
        return np.asarray(1 / (1 + (self._offsets(places, place) ** 2).sum(axis=1) * 2) ** 2)

    def favour(self, design: Design[GridPlan], places: Real, chances: Real) -> Real:
        bells = []
        for axis, points in enumerate(design.prior.shape):
            cells = places[:, axis, None] * self._geometry.spacing[axis] * points
            apart = (np.arange(points) - cells + points / 2) % points - points / 2
            bell = np.exp(-np.minimum((apart / (FAVOURED * OVERSAMPLING)) ** 2 / 2, 30))
            bells.append((bell / bell.sum(axis=1, keepdims=True)).astype(np.float32))
        odds = (chances / (1 - chances.sum())).astype(np.float32)
        return np.asarray(np.log1p((bells[0].T * odds) @ bells[1] / design.prior))

    def interpolated(self, places: Real, chances: Real, offsets_m: Real) -> Path:
        """Fit a plane to the places that lie near the likeliest one, and take it at the user."""
        offsets = self._offsets(places, tuple(places[0]))
        terms = np.column_stack(
            [np.ones(len(places)), offsets_m / (np.abs(offsets_m).max() + 1e-9)]
        )
        ridge, plane = np.diag([0, 0.01, 0.01, 0.01]), np.zeros((4, 2))
        for spread in (2.0, 0.7):  # in beams; places farther off are other paths
            weights = chances / (1 + ((offsets - terms @ plane) ** 2).sum(axis=1) / spread**2) ** 3
            weighted = terms.T * (weights / weights.sum())
            plane = np.linalg.solve(weighted @ terms + ridge, weighted @ offsets)
        misses = np.minimum(((offsets - terms @ plane) ** 2).sum(axis=1), 1)
        variances = self._variances(float(chances @ misses / chances.sum()) / 2 + FOUND_ERROR**2)
        place = (places[0, :2] + plane[0] / self._beams).tolist()
        motion = Motion.begin(place, variances)
        return (*motion.numbers(), float(places[0, 2]))

    def _doubts_db(self, path: Path) -> tuple[float, float]:
        (down, across), (has_rows, has_columns) = self._beams, self._axes
        return LOSS_DB * path[_UP_PP] * down**2 * has_rows, LOSS_DB * path[
            _ALONG_PP
        ] * across**2 * has_columns

    def _variances(self, in_beams: float) -> list[float]:
        return [in_beams / beams**2 for beams in self._beams]

    def _offsets(self, places: Real, place: Sequence[float]) -> Real:
        """Return how many beams each of `places` lies from `place`, the short way round."""
        sizes = np.array(self._geometry.shape)
        apart = (places[:, :2] - place[:2]) * self._beams
        return np.asarray(((apart + sizes / 2) % sizes - sizes / 2) * self._axes)

    def _wave(
        self, path: Path, down: float = 0, across: float = 0, bend: float = 0, gain: complex = 1
    ) -> _Wave:
        """Return the fields of a `PATH` that lies so many beams and radians of bend from `path`."""
        row = (path[_UP] * self._beams[0] + down) * OVERSAMPLING * self._axes[0]
        column = (path[_ALONG] * self._beams[1] + across) * OVERSAMPLING * self._axes[1]
        grid = self._aperture.grid_rows, self._aperture.grid_columns
        return row % grid[0], column % grid[1], path[-1] + bend, gain

    def _steered(self, design: Design[GridPlan], waves: list[_Wave]) -> tuple[PhaseCodes, Waves]:
        paths, terms = np.array(waves, PATH), np.empty((len(waves), 5))
        codes, shifters = np.empty(self._geometry.shape, np.uint8), design.tables.shifters
        turn = steer(paths, self._aperture, shifters, codes, terms, self._scratch, self._ramp)
        return codes, Waves(paths["gain"] * turn, terms[:, :2], terms[:, 2:])


@lru_cache(maxsize=1)  # as in `GridFollower.aim`
def _advanced(path: Path, elapsed_s: float, creep: float) -> Path:
    return (*Motion.of(path).advanced(elapsed_s, creep).numbers(), path[-1])
