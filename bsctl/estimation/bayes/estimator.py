"""The adaptive method's decision: measurements in, phase codes out, in one compiled call."""

from typing import NamedTuple

import numpy as np

from bsctl._support.compilation import kernel, power, specialized
from bsctl._support.types import Complex, PhaseCodes
from bsctl.codebook.quantize import Response
from bsctl.estimation.bayes.beam import form_beam, round_beam
from bsctl.estimation.bayes.dictionary import Dictionary
from bsctl.estimation.bayes.pursuit import pursue, strongest
from bsctl.estimation.bayes.scan import highest
from bsctl.estimation.bayes.workspace import (
    PATHS,
    POWER,
    RECEIVED,
    VARIANCE,
    WEIGHT,
    Hypotheses,
    Model,
    Shifters,
    Workspace,
    allocate,
)

# Noise, over the received power. Below the least, interpolation and 8-bit atoms are the noise.
LEAST_NOISE, GUESSED_NOISE, MOST_NOISE = 1e-4, 0.1, 1e4


class Verdict(NamedTuple):
    """`row` and `column` are the strongest path's frequencies. Gains are in roots of `unit`."""

    hypotheses: int
    row: float
    column: float
    confidence: float
    unit: float  # the measurements' mean power
    variance: float  # of what the best hypothesis leaves unexplained


class Estimator:
    """Decides for one codebook. `found` holds the hypotheses of the last decision."""

    def __init__(self, dictionary: Dictionary, response: Response) -> None:
        self._made_from = dictionary, response
        self.found, work = allocate(response.shape, dictionary.atoms.shape[2])
        self._shape = response.shape
        lags = (np.angle(response.elements).ravel() / (2 * np.pi)).astype(np.float32)
        shifters = Shifters(lags, response.states.astype(np.complex64), response.code_of_phase)
        self._memory = dictionary, self.found, work, shifters
        examples = np.empty(1, complex), Model(0, 0.0, 0.0, 0.0, 0, 0, 0, 0), self._new_codes()
        self._decide = specialized(_decide, *examples, *self._memory)

    def __reduce__(self) -> tuple[type, tuple[Dictionary, Response]]:
        return Estimator, self._made_from

    def decide(self, measurements: Complex, model: Model) -> tuple[PhaseCodes, Verdict]:
        measurements, codes = np.ascontiguousarray(measurements, complex), self._new_codes()
        return codes, Verdict._make(self._decide(measurements, model, codes, *self._memory))

    def _new_codes(self) -> PhaseCodes:
        return np.empty(self._shape, np.uint8)


@kernel
def _decide(
    measurements: Complex,
    given: Model,
    codes: PhaseCodes,
    dictionary: Dictionary,
    found: Hypotheses,
    work: Workspace,
    shifters: Shifters,
) -> tuple[int, float, float, float, float, float]:
    model, unit = _normalize(measurements, given, work.vectors[RECEIVED])
    count = pursue(dictionary, model, found, work)
    best = highest(found.facts[:count, WEIGHT])
    confidence = form_beam(found, count, best, model.shaping, work)
    round_beam(work.matrices[-1], shifters, codes.reshape(-1))

    row, column = found.places[best, strongest(found.gains[best, : int(found.facts[best, PATHS])])]
    rows, columns, _ = dictionary.atoms.shape
    variance = max(found.facts[0, VARIANCE], LEAST_NOISE) * unit
    return count, row / rows, column / columns, min(confidence, 1.0), unit, variance


@kernel
def _normalize(measurements: Complex, given: Model, received: Complex) -> tuple[Model, float]:
    """Bring the measurements to unit mean power, so that single precision holds in any units."""
    unit = 1e-290
    for value in measurements:
        unit += power(value) / len(measurements)
    noise = GUESSED_NOISE
    if given.noise >= 0:
        noise = max(min(given.noise, MOST_NOISE * unit) / unit, LEAST_NOISE)
    for m in range(len(measurements)):
        received[m] = measurements[m] / np.sqrt(unit)
        if given.feedback == POWER:  # noise across the signal's phase adds to its magnitude
            received[m] = np.sqrt(max(power(received[m]) - noise / 2, 0))
    return Model(given.feedback, noise, given.level - np.log(unit), *given[3:]), unit
