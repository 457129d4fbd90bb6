"""Following a path through a table of responses, which need have no angles.

The scouts are beams on atoms around the path's, and only their powers are compared. A path goes on
as it came if each element's phase goes on changing as it did.

A path is its place, the place that it was at before, the seconds that it took from there, what a
beam loses in a second as it moves, the seconds since it was located, and where that was.
"""

import math
from typing import Any

import numpy as np

from bsctl._support.types import Integers, Real
from bsctl.codebook.rounds import Beam
from bsctl.models.following import Fix, Follower, Path, Sighting
from bsctl.models.table.atoms import APART, Atoms, power
from bsctl.models.table.beam import quantized
from bsctl.models.values import Apparatus, Decision, Design

SCOUT_OVERLAP = 0.6  # of a scout's atom with the path's
MOVED = 0.9  # the overlap under which two places show a heading, and not only the table's steps
MOST_NEAR = 256  # atoms around a path that are weighed
UNFITTED = 0.005  # of the energy of a sighting, by the errors of the table and other paths
_UNKNOWN_PACE = 4.0  # root dB a second: a path whose pace is unknown is scouted for at once


class TableFollower(Follower[Any]):
    kind = 2

    def __init__(self, apparatus: Apparatus, atoms: Atoms) -> None:
        self._response, self._atoms = apparatus.response, atoms
        self._last: tuple[int, Real] | None = None

    def begin(self, found: Decision, expected: Path | None) -> Path | None:
        if found.lesson is None:
            return None
        atom = int(found.lesson.atoms[0])
        if expected and self._overlaps(atom)[self._atom(expected[0])] > APART:
            return self._moved_to(expected, atom)
        return self._place(atom), self._place(atom), 1.0, _UNKNOWN_PACE, 0.0, self._place(atom)

    def advanced(self, path: Path, elapsed_s: float) -> Path:
        _, before, took_s, pace, since_s, seen = path[:6]
        now, earlier, since_s = self._atom(seen), self._atom(before), since_s + elapsed_s
        if APART < self._overlaps(now)[earlier] < MOVED:
            responses = self._atoms.responses
            change = responses[now] * responses[earlier].conj()
            turns = np.angle(change * change.sum().conj()) * min(since_s / (took_s + 1e-9), 3)
            ahead = (responses[now] * np.exp(1j * turns)).astype(np.complex64)
            now = int(power(responses @ ahead.conj()).argmax())
        return self._place(now), before, took_s, pace, since_s, seen

    def doubt_db(self, path: Path) -> float:
        return min((path[3] * path[4]) ** 2, 3.0)

    def aim(self, design: Design[Any], path: Path) -> Decision:
        atom = self._atom(path[0])
        return Decision(self._beam(atom), *self._atoms.angles_deg[atom].tolist())

    def scouts(
        self, design: Design[Any], path: Path, turn: int, in_phase: bool, sparing: bool
    ) -> list[Beam]:
        """Take up to three atoms on the flank of the beam, as far from each other as can be."""
        overlaps = self._overlaps(self._atom(path[0]))
        near = self._near(overlaps)
        misses = np.abs(overlaps[near] - SCOUT_OVERLAP)
        flank = near[misses < misses.min() + 0.1]
        responses = self._atoms.responses[flank]
        chosen, crowding = [turn % len(flank)], np.zeros(len(flank))
        while len(chosen) < 3:
            alike = power(responses @ responses[chosen[-1]].conj()) / responses.shape[1] ** 2
            crowding = np.maximum(crowding, alike)
            if crowding.min() > SCOUT_OVERLAP:
                break
            chosen.append(int(crowding.argmin()))
        return [self._beam(atom) for atom in flank[chosen].tolist()]

    def locate(self, design: Design[Any], path: Path, sighting: Sighting) -> Fix | None:
        overlaps = self._overlaps(self._atom(path[0]))
        near = self._near(overlaps)
        weights = self._response.weights(np.array([beam.codes for beam in sighting.beams]))
        expected = np.abs(self._atoms.responses[near] @ weights.reshape(len(weights), -1).conj().T)
        heard = np.abs(sighting.values)
        energy = float(heard @ heard) + 1e-300
        gains = expected @ heard / ((expected**2).sum(axis=1) + 1e-30)
        rest = 1 - gains * (expected @ heard) / energy
        error = UNFITTED + sighting.noise / energy
        best = int((np.log(overlaps[near] + 1e-9) - rest / error).argmax())
        if rest[best] > 10 * error:
            return None
        beam = self._response.weights(self._beam(near[best]).codes)
        gathered = abs(np.vdot(beam, self._atoms.responses[near[best]])) + 1e-15
        lag_db = 20 * math.log10(gathered / (expected[best, -1] + 1e-15))
        return Fix(self._moved_to(path, int(near[best])), (gains[best] * gathered) ** 2, lag_db)

    def place(self, path: Path) -> tuple[float, ...]:
        return path[0], 0.0, 0.0

    def overlaps(self, places: Real, place: tuple[float, ...]) -> Real:
        atoms = [self._atom(own) for own in places[:, 0].tolist()]
        return np.asarray(self._overlaps(self._atom(place[0]))[atoms] ** 2)

    def favour(self, design: Design[Any], places: Real, chances: Real) -> Real:
        responses = self._atoms.responses
        centres = responses[[self._atom(own) for own in places[:, 0].tolist()]]
        bells = (power(centres.conj() @ responses.T) / responses.shape[1] ** 2) ** 4 + 1e-12
        expected = chances / (1 - chances.sum()) / bells.sum(axis=1) @ bells
        return np.asarray(np.log1p(expected / np.exp(design.tables.estimator.belief.log_prior)))

    def _atom(self, place: float) -> int:
        return int(place) % len(self._atoms)

    def _place(self, atom: int) -> float:
        return float(atom)

    def _moved_to(self, path: Path, atom: int) -> Path:
        _, _, _, pace, since_s, seen = path[:6]
        lost_db = -10 * math.log10(min(self._overlaps(atom)[self._atom(seen)], 1) + 1e-9)
        pace = max(math.sqrt(max(lost_db, 0)) / (since_s + 1e-3), pace / 2)
        return self._place(atom), seen, since_s, pace, 0.0, self._place(atom)

    def _overlaps(self, atom: int) -> Real:
        if self._last is None or self._last[0] != atom:
            responses = self._atoms.responses
            self._last = atom, power(responses @ responses[atom].conj()) / responses.shape[1] ** 2
        return self._last[1]

    def _near(self, overlaps: Real) -> Integers:
        near = np.flatnonzero(overlaps >= min(APART, overlaps.max()))
        ranked = near[np.argsort(-overlaps[near], kind="stable")]
        return np.asarray(ranked[:: len(ranked) // MOST_NEAR + 1])

    def _beam(self, atom: int) -> Beam:
        wanted = self._atoms.responses[atom] * self._response.elements.ravel().conj()
        return Beam(quantized(wanted, wanted[None] / len(wanted), self._response))
