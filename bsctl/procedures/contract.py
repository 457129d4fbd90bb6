"""What every driver must do. `bsctl check --contract` and bsctl's own tests run these clauses.

They need a receiver that holds still in view of the array, but no calibration. Each measures the
same matrices in two ways, and compares the difference with the noise.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bsctl._support.types import Complex
from bsctl.codebook.rounds import Beam, Round, Waves
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.codebook.stored import stored_beam
from bsctl.codebook.waves import build_codes, round_waves
from bsctl.errors import EpisodeError
from bsctl.hardware.bench import Bench, retried
from bsctl.hardware.devices import Array, Receiver
from bsctl.hardware.profile import ArraySection
from bsctl.procedures.checks import random_codes
from bsctl.procedures.meter import Meter

_PROBES = 12
_MOST_LOAD_STEPS = 10_000


@dataclass(frozen=True)
class Verdict:
    """How a device fared in one clause, with the reason unless it was kept."""

    clause: str
    result: Literal["kept", "broken", "not tested"]
    reason: str = ""


class _BreachError(Exception):
    """The device broke the clause."""


class _UntestableError(Exception):
    """The clause does not apply to this device, or the signal is too weak to judge it."""


class _Trial:
    """A random codebook and its readings, against which other ways to measure it are judged."""

    def __init__(self, meter: Meter, rng: np.random.Generator) -> None:
        self.meter, self.rng, self.array = meter, rng, meter.profile.array
        self._keeps_phase = meter.profile.receiver.feedback == "coherent"
        base, trim = random_codes(self.array, 2, rng)
        shifts = random_shifts(self.array.shape, _PROBES, rng)
        self.codebook = Codebook(base[None], shifts, trim, self.array.bits)
        meter.beam(self.codebook.codes[-1])  # so that a lag cannot pass for noise
        twice = meter.matrices(np.tile(self.codebook.codes, (2, 1, 1)))
        again, self.readings = np.split(twice, 2)
        noise = self._distance(again, self.readings)
        unrelated = 2 * float(np.var(self._comparable(twice)))  # what other matrices would give
        if not unrelated > 4 * noise:
            raise _UntestableError("the signal is too weak")
        self._limit = min(4 * noise + 0.05 * unrelated, 0.6 * unrelated)

    def expect(self, readings: Complex, breach: str) -> None:
        if not self._distance(readings, self.readings) <= self._limit:
            raise _BreachError(breach)

    def expect_latched(self, beam: Beam, breach: str) -> None:
        latched = self.meter.bench.array.read_back()
        wired = beam.codes.ravel()[self.array.wire_order]
        if latched is not None and not np.array_equal(latched, wired):
            raise _BreachError(breach)

    def _comparable(self, readings: Complex) -> Complex:
        return readings if self._keeps_phase else np.abs(readings).astype(complex)

    def _distance(self, first: Complex, second: Complex) -> float:
        return float(np.mean(np.abs(self._comparable(first) - self._comparable(second)) ** 2))


def _readings_are_fresh(trial: _Trial) -> None:
    backward = trial.meter.matrices(trial.codebook.codes[::-1])
    trial.expect(backward[::-1], "the same matrices measure differently in reverse order")


def _shifts_match_matrices(trial: _Trial) -> None:
    one_by_one = np.array([trial.meter.beam(codes) for codes in trial.codebook.codes])
    trial.expect(one_by_one, "a codebook measures differently from its matrices, sent one by one")
    trial.expect(trial.meter.codebook(trial.codebook), "shifts or their trim are applied wrongly")


def _old_codebook_runs(trial: _Trial) -> None:
    meter, new = trial.meter, trial.codebook
    old = replace(new, bases=random_codes(trial.array, 1, trial.rng))
    by_new, trial.readings = trial.readings, meter.codebook(old)
    whole = Round(range(len(new)))
    try:
        for step in range(_MOST_LOAD_STEPS):
            if meter.bench.load(new, 1e-6):
                trial.readings = by_new
                trial.expect(meter.run(None, whole).sums, "a codebook that came in parts is wrong")
                return
            if step % 20 == 0:
                trial.expect(meter.run(None, whole).sums, "a half-loaded codebook takes effect")
    finally:
        meter.forget_codebook()
    raise _BreachError("load() makes no progress on a short budget")


def _rounds_match_the_whole(trial: _Trial) -> None:
    meter, codebook = trial.meter, trial.codebook
    third = max(len(codebook) // 3, 1)
    beams = tuple(map(Beam, codebook.codes[2 * third :]))
    later = meter.run(codebook, Round(range(third, 2 * third), beams)).sums
    if beams:
        trial.expect_latched(beams[-1], "the last beam of a round does not stay latched")
    first = meter.run(codebook, Round(range(third))).sums
    trial.expect(np.append(first, later), "parts and beams measure differently from the whole")
    chosen = Beam(codebook.codes[-1])
    meter.bench.apply_beam(meter.episode, chosen)
    trial.expect_latched(chosen, "an episode does not end on its beam")


def _taps_sum_up(trial: _Trial) -> None:
    if not trial.meter.bench.abilities().taps:
        raise _UntestableError("the receiver gives no taps")
    found = trial.meter.run(trial.codebook, Round(range(len(trial.codebook))), taps=True)
    if found.window < 2 or not np.all(np.diff(found.taps, prepend=-1, append=found.window) > 0):
        raise _BreachError("taps were promised, but none came, or they are out of order")
    trial.expect(found.sums, "the taps do not add up to the summed measurement")


def _waves_are_built_exactly(trial: _Trial) -> None:
    meter, rng = trial.meter, trial.rng
    if not (count := meter.bench.abilities().waves):
        raise _UntestableError("the device builds no beams from waves")
    meter.codebook(trial.codebook)  # so that its trim is in effect
    waves = Waves(
        gain=np.exp(2j * np.pi * rng.random(count)) / np.arange(1, count + 1),
        slope=rng.uniform(-0.5, 0.5, (count, 2)),
        curvature=rng.uniform(-0.002, 0.002, (count, 3)),
    )
    beam = Beam(build_codes(round_waves(waves), trial.codebook.trim, trial.array.bits), waves)
    meter.run(None, Round(range(0), (beam,)))
    trial.expect_latched(beam, "the device builds other codes from waves than the host expects")


FRESH_READINGS = "A reading belongs to its own pattern"
CLAUSES: dict[str, Callable[[_Trial], None]] = {
    FRESH_READINGS: _readings_are_fresh,
    "Shifts measure what their matrices do": _shifts_match_matrices,
    "The old codebook runs until the new one is whole": _old_codebook_runs,
    "Rounds measure what the whole codebook does": _rounds_match_the_whole,
    "Taps add up to the measurement": _taps_sum_up,
    "Beams are built from waves exactly": _waves_are_built_exactly,
}


def judge(clause: str, meter: Meter, rng: np.random.Generator) -> Verdict:
    """Run one of `CLAUSES`. Noise can spoil a try, so only a third breach in a row counts."""
    reasons: list[str] = []
    for _ in range(5):
        try:
            retried(lambda: CLAUSES[clause](_Trial(meter, rng)))
        except _UntestableError as error:
            untested = str(error)
        except (_BreachError, EpisodeError) as error:
            reasons.append(str(error).rstrip("."))
            if len(reasons) == 3:
                break
        else:
            return Verdict(clause, "kept")
    if len(reasons) == 3:
        return Verdict(clause, "broken", reasons[-1])
    return Verdict(clause, "not tested", untested)


def judge_protocols(array: object, receiver: object | None) -> Verdict:
    """See that the devices have every method of `Array` and of `Receiver`."""
    clause = "The devices have their protocols"
    for device, protocol in ((array, Array), (receiver, Receiver)):
        if device is not None and not isinstance(device, protocol):
            reason = f"{type(device).__name__} should subclass bsctl.hardware.{protocol.__name__}"
            return Verdict(clause, "broken", reason)
    return Verdict(clause, "kept")


def judge_closing(
    connect: Callable[[], AbstractContextManager[Bench | Array]],
    array: ArraySection,
    rng: np.random.Generator,
) -> Verdict:
    """Close the array twice while it holds a pattern, and open it again."""
    clause = "Closing is safe, even twice, and frees the device"
    codes = random_codes(array, 1, rng).ravel()
    codes[0] = 1  # never the safe state by chance
    codes = stored_beam(1).codes.ravel() if array.beams else codes
    with connect() as opened:
        device = opened.array if isinstance(opened, Bench) else opened
        retried(lambda: device.apply(codes))
        identity = device.identity()
        try:
            device.close()
            device.close()
        except Exception as error:  # the clause is that it raises nothing at all
            return Verdict(clause, "broken", f"close() raised {error!r}")
    with connect() as opened:
        device = opened.array if isinstance(opened, Bench) else opened
        latched = None if array.beams else device.read_back()  # a safe radio may keep its index
        if latched is not None and np.array_equal(latched, codes):
            return Verdict(clause, "broken", "the array still holds its pattern after close()")
        if device.identity() != identity:
            return Verdict(clause, "broken", f"'{identity}' came back as '{device.identity()}'")
    return Verdict(clause, "kept")
