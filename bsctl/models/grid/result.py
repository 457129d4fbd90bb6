"""What a decision on a grid comes to."""

from typing import Any, NamedTuple, TypeAlias

from bsctl._support.types import Complex, PhaseCodes, Structured


class Figures(NamedTuple):
    """The numbers of a decision. Powers are in the receiver's units."""

    findings: int  # how many there are
    best: int  # the likeliest hypothesis, which the next eight numbers are about
    probability: float
    row: float  # the frequencies and the bend of its strongest path
    column: float
    bend: float
    nearness: float  # the probability that this bend is not 0
    variance: float  # of what it leaves unexplained, or −1 if there are too few probes to tell
    error: float  # the same, helped by its prior and over `unit`
    spare_probes: float  # the measurements that fitting it did not use up
    unit: float  # the mean power of the strongest arrival's measurements
    confidence: float
    predicted_power: float  # of the beam
    best_power: float  # of the best beam, if what is unexplained could be gathered too


# A `Result` as the kernel leaves it. The next decision writes over its residual.
RawResult: TypeAlias = tuple[PhaseCodes, tuple[Any, ...], Structured, Complex]


class Result(NamedTuple):
    codes: PhaseCodes
    figures: Figures
    findings: Structured  # of FINDING, by their part in the beam
    residual: Complex  # of the likeliest hypothesis, in roots of `figures.unit`

    @classmethod
    def of(cls, raw: RawResult) -> "Result":
        codes, numbers, findings, residual = raw
        figures = Figures(*numbers)
        return cls(codes, figures, findings[: figures.findings], residual.copy())
