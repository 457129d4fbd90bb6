"""Measuring outside a timed loop: any matrices, as cheaply as the devices allow."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes
from bsctl.codebook.quantize import added, even_states
from bsctl.codebook.rounds import Beam, Round
from bsctl.codebook.shifts import Codebook, shifted
from bsctl.hardware.bench import Bench, retried
from bsctl.hardware.profile import Profile
from bsctl.sounding.taps import Measurements

BATCH = 16  # unrelated matrices in one codebook; with their complements they fit a small memory
_MOST_SHIFTS = 64  # that are gathered in one codebook over several calls


class Meter:
    """Measures one user for as long as it takes, and tries again after a passing fault.

    All measurements belong to one episode, so a simulation keeps its channel until `next_user`.
    """

    def __init__(self, bench: Bench, episode: int = 0) -> None:
        self.bench, self.profile, self.episode = bench, bench.profile, episode
        self._begun = False
        self._loaded: Codebook | None = None

    def next_user(self) -> None:
        self.episode, self._begun = self.episode + 1, False

    def forget_codebook(self) -> None:
        """Be told that another codebook has been loaded behind this meter's back."""
        self._loaded = None

    def changed(self, profile: Profile) -> "Meter":
        """Return a meter of the same user, under a profile that uses the devices differently."""
        self.forget_codebook()  # the other meter will load codebooks of its own
        other = Meter(self.bench.changed(profile), self.episode)
        other._begun = self._begun
        return other

    def run(self, codebook: Codebook | None, asked: Round, taps: bool = False) -> Measurements:
        """Measure a round, loading `codebook` first unless it is in effect."""

        def attempt() -> Measurements:
            number, self._begun = int(self._begun), False  # drivers recover when an episode begins
            if codebook is not None and codebook is not self._loaded:
                self._loaded = None
                self.bench.load(codebook)
                self._loaded = codebook
            numbered = replace(asked, number=number)
            found, _ = self.bench.measure_round(self.episode, numbered, taps)
            self._begun = True
            return found

        return retried(attempt)

    def codebook(self, codebook: Codebook) -> Complex:
        """Return one amplitude for each probe of `codebook`."""
        return self.run(codebook, Round(range(len(codebook)))).sums.astype(complex)

    def beam(self, codes: PhaseCodes) -> complex:
        """Latch `codes`, leave them latched, and return their amplitude."""
        return complex(self.run(None, Round(range(0), (Beam(codes),))).sums[0])

    def matrices(self, codes: PhaseCodes) -> Complex:
        """Return one amplitude for each of `codes` (probes, rows, columns), which are unrelated."""
        return np.concatenate(
            [found.sums for found in self._unrelated(codes, False)], dtype=complex
        )

    def probes(
        self, codes: PhaseCodes, trim: PhaseCodes, taps: bool, likely: Iterable[Codebook] = ()
    ) -> Complex:
        """Return (probes, taps) or (probes, 1) for `codes`, of which the first may be shifts.

        Shifts of one matrix, with `trim` added, cost a device that shifts by itself one upload.
        So does a part of a `likely` codebook, whatever its trim. Taps that were dropped are zero.
        """
        codebook, part = self._within(likely, codes) or self._as_shifts(codes, trim)
        rest = codes[len(part) :]
        found = [self.run(codebook, Round(part), taps)] if part else []
        found += self._unrelated(rest, taps)
        return np.concatenate([_on_all_taps(one) for one in found])

    def _unrelated(self, codes: PhaseCodes, taps: bool) -> list[Measurements]:
        # A frequency offset can be undone only if all probes follow each other at one pace.
        size = max(len(codes), 1) if self.profile.receiver.feedback == "cfo" else BATCH
        found = []
        for first in range(0, len(codes), size):
            batch = codes[first : first + size]
            if len(batch) <= 2:  # not worth displacing the codebook in effect
                found.append(self.run(None, Round(range(0), tuple(map(Beam, batch))), taps))
            else:
                codebook = Codebook.of_matrices(batch, self.profile.array.bits)
                found.append(self.run(codebook, Round(range(len(batch))), taps))
        return found

    def _within(
        self, codebooks: Iterable[Codebook], codes: PhaseCodes
    ) -> tuple[Codebook, range] | None:
        """Return a codebook of shifts, and the part of it with which `codes` begin."""
        for codebook in codebooks:
            if len(codebook.bases) > 1 or not self._fits(codebook):
                continue
            for first in np.flatnonzero((codebook.codes == codes[0]).all(axis=(1, 2))).tolist():
                own = codebook.codes[first : first + len(codes)]
                count = int((own == codes[: len(own)]).all(axis=(1, 2)).cumprod().sum())
                if self.bench.runs_parts or count == len(codebook):
                    return codebook, range(first, first + count)
        return None

    def _fits(self, codebook: Codebook) -> bool:
        array = self.profile.array
        return (codebook.trim.shape, codebook.bits) == (array.shape, array.bits)

    def _as_shifts(self, codes: PhaseCodes, trim: PhaseCodes) -> tuple[Codebook | None, range]:
        """Return a codebook, and the part of it that equals as many of `codes` as can be found."""
        bits, loaded = self.profile.array.bits, self._loaded
        plain = added(codes, -trim, bits)
        if loaded is not None and len(loaded.bases) == 1 and np.array_equal(loaded.trim, trim):
            shifts = leading_shifts(loaded.bases[0], plain, bits)
            if len(shifts):
                return self._extended(loaded, shifts)
        shifts = leading_shifts(plain[0], plain, bits) if len(codes) > 2 else np.zeros((0, 2), int)
        if len(shifts) < 2:
            return None, range(0)
        return Codebook(plain[:1], shifts, trim, bits), range(len(shifts))

    def _extended(self, loaded: Codebook, shifts: Integers) -> tuple[Codebook, range]:
        """Find `shifts` in the codebook, or add them to it: the next user's rounds are the same."""
        count, known = len(shifts), loaded.shifts
        if self.bench.runs_parts or count == len(known):
            for first in np.flatnonzero((known == shifts[0]).all(axis=1)).tolist():
                if np.array_equal(known[first : first + count], shifts):
                    return loaded, range(first, first + count)
        if not self.bench.runs_parts or len(known) + count > _MOST_SHIFTS:
            known = known[:0]
        longer = Codebook(loaded.bases, np.concatenate([known, shifts]), loaded.trim, loaded.bits)
        return longer, range(len(known), len(known) + count)


def leading_shifts(base: PhaseCodes, codes: PhaseCodes, bits: int) -> Integers:
    """Return the shifts of `base` that give `codes`, up to the first matrix that is no shift."""
    states, shifts = even_states(bits), []
    matched = np.fft.fft2(states[base]).conj()
    for matrix in codes:
        likeness = np.fft.ifft2(np.fft.fft2(states[matrix]) * matched).real
        shift = np.array(np.unravel_index(likeness.argmax(), base.shape))
        if not np.array_equal(shifted(base, shift), matrix):
            break
        shifts.append(shift)
    return np.array(shifts, int).reshape(-1, 2)


def _on_all_taps(found: Measurements) -> Complex:
    values = np.zeros((len(found), found.window), complex)
    values[:, found.taps] = found.values
    return values
