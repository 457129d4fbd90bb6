"""Sweeping and checking a radio with stored beams."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bsctl._support.types import Real
from bsctl.codebook.rounds import Round
from bsctl.codebook.stored import index_of, stored_beam
from bsctl.errors import DeviceError
from bsctl.hardware.bench import retried
from bsctl.hardware.devices import Array
from bsctl.procedures.checks import PATTERNS, Patterns
from bsctl.procedures.contract import Verdict
from bsctl.procedures.meter import Meter

FRESH_READINGS = "A reading belongs to its own beam"
BEAM_STAYS = "A beam stays selected"
CLAUSES = (FRESH_READINGS, BEAM_STAYS)
_MOST_TRIED, _REPEATS = 64, 9
_DECIDING_S = 0.002  # is allowed for an episode's deciding, learning and recording
_LEAST_ERROR_DB = 0.05  # a meter that rounds may repeat itself exactly


@dataclass(frozen=True, eq=False)
class BookSweep:
    """The power that the receiver measured for each stored beam.

    Attributes:
        power_db: (beams,), in dBm from a power meter. NaN was not measured.
        simulated: Whether it was measured in a simulation or emulation.
    """

    power_db: Real
    simulated: bool = False

    @property
    def peak(self) -> tuple[int, float]:
        """The index and the power of the strongest beam."""
        return int(np.nanargmax(self.power_db)), float(np.nanmax(self.power_db))


def powers_of(meter: Meter, beams: Iterable[int]) -> Real:
    """Select and measure each of `beams`, and return their linear powers."""
    asked = Round(range(0), tuple(stored_beam(int(beam)) for beam in beams))
    return np.abs(meter.run(None, asked).sums).astype(float) ** 2


def powers_db(meter: Meter, beams: Iterable[int]) -> Real:
    return np.asarray(10 * np.log10(powers_of(meter, beams) + 1e-60))


def measure_book(meter: Meter, sweep: BookSweep, progress: Callable[[int], None]) -> None:
    """Fill in `sweep`. After an interruption it holds what was measured until then."""
    for beam in range(len(sweep.power_db)):
        sweep.power_db[beam] = powers_db(meter, [beam])[0]
        progress(beam + 1)


def check_selection(device: Array, beams: int) -> Patterns:
    """Select beams from the first to the last, and read them back if the radio can."""
    times_s = []
    for beam in np.linspace(0, beams - 1, PATTERNS).round().astype(int).tolist():

        def select_and_read(beam: int = beam) -> int | None:
            started = time.perf_counter()
            device.apply(stored_beam(beam).codes.ravel())
            times_s.append(time.perf_counter() - started)
            return None if (codes := device.read_back()) is None else index_of(codes)

        if (held := retried(select_and_read)) not in (None, beam):
            raise DeviceError(
                f"Beam {beam} was selected, but the radio reports beam {held}. Check the number "
                "of beams in the profile, and whether the radio counts them from 0 or from 1."
            )
    return Patterns(held is not None, float(np.median(times_s)))


@dataclass(frozen=True)
class Contrast:
    """The strongest and a weak beam, how far apart they read, and how far a reading strays."""

    strong: int
    weak: int
    range_db: float
    error_db: float

    @property
    def is_clear(self) -> bool:
        """Whether the beams differ by more than the receiver's errors explain."""
        return self.range_db > 3 * self.error_db


def find_contrast(meter: Meter, beams: int, rng: np.random.Generator) -> Contrast:
    """Try some beams twice each, so that a lagging receiver does no harm, then repeat the best."""
    tried = np.sort(rng.permutation(beams)[:_MOST_TRIED])
    order = tried[powers_db(meter, tried.repeat(2))[1::2].argsort()].tolist()
    strong, weak = order[-1], order[len(order) // 5]  # the very weakest may be a lost packet
    high, low = (powers_db(meter, [beam] * 2 * _REPEATS)[_REPEATS:] for beam in (strong, weak))
    error_db = max(1.5 * float(np.median(np.abs(high - np.median(high)))), _LEAST_ERROR_DB)
    return Contrast(strong, weak, float(np.median(high) - np.median(low)), error_db)


def judge_book(meter: Meter, contrast: Contrast) -> list[Verdict]:
    """Return the verdicts on `CLAUSES`. Medians keep a lost packet from spoiling them."""
    if not contrast.is_clear:
        return [Verdict(clause, "not tested", "the beams read alike") for clause in CLAUSES]
    strong, weak = contrast.strong, contrast.weak
    turns = np.array([powers_db(meter, [weak] * 3 + [strong] * 3) for _ in range(_REPEATS)])
    first_low, _, low, first_high, _, high = np.median(turns[1:], axis=0)
    limit_db = max(3 * contrast.error_db, 0.5)
    # A weak beam's readings stray more, so it only has to get halfway down.
    is_fresh = high - first_high < limit_db and first_low - low < contrast.range_db / 2
    receiver = meter.bench.receiver
    later = [np.linalg.norm(retried(receiver.measure)) for _ in range(_REPEATS)]
    powers_of(meter, [strong])
    stays = np.median(later) > np.linalg.norm(retried(receiver.measure)) * 10 ** (-limit_db / 10)
    return [
        _verdict(FRESH_READINGS, is_fresh, "a beam reads differently just after another one"),
        _verdict(BEAM_STAYS, stays, "a beam's power falls while no other is selected"),
    ]


def period_ms(meter: Meter, probes: int) -> float:
    """Return a period that would hold so many probes, the chosen beam, and the deciding."""
    times_s = []
    for _ in range(_REPEATS):
        started = time.perf_counter()
        powers_of(meter, np.arange(probes + 1) % 2)
        times_s.append(time.perf_counter() - started)
    return float(np.ceil((np.percentile(times_s, 90) + _DECIDING_S) * 1e4) / 10)


def _verdict(clause: str, is_kept: object, breach: str) -> Verdict:
    return Verdict(clause, "kept") if is_kept else Verdict(clause, "broken", breach)
