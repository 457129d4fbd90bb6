"""Beams, and the rounds of probes that make up an episode."""

from dataclasses import dataclass
from typing import NamedTuple

from bsctl._support.types import Complex, Integers, PhaseCodes, Real

FEW_TAPS = 3  # that a device has to send for beams on a known path


@dataclass(frozen=True, eq=False)
class Waves:
    """A beam as a short list of waves, strongest first, which is cheaper to send than a matrix.

    With r = row − rows // 2 and c = column − columns // 2, the phase at an element is that of

        Σ gain · exp(j2π · (slope · (r, c) + curvature · (r², r·c, c²)))

    and the trim of the codebook in effect is added to its code, as it is to a probe's.

    Attributes:
        gain: (waves,), in any units.
        slope: (waves, 2), in turns from one row, and from one column, to the next.
        curvature: (waves, 3), in turns. It is zero for a path in the far field.
    """

    gain: Complex
    slope: Real
    curvature: Real


class Recipe(NamedTuple):
    """The arguments from which `build_codes` is known to give exactly a beam's codes."""

    rounded: Integers
    trim: PhaseCodes


@dataclass(frozen=True, eq=False)
class Beam:
    """The codes that the array applies, (rows, columns), and the waves behind them if known.

    A beam that the loop has built as the device will has a `recipe`, so no driver need check it.
    """

    codes: PhaseCodes
    waves: Waves | None = None
    recipe: Recipe | None = None


@dataclass(frozen=True)
class Round:
    """Probes that are sent together, before the controller looks at any of them.

    Attributes:
        part: Which probes of the codebook in effect are measured. It may be empty.
        beams: Further matrices, which are measured after those. The last one stays latched.
        number: The round's place in its episode. Round 0 begins a new episode.
        optional: Whether the method already has a beam to fall back on if the round is not run.
        most_taps: How many of the strongest taps are enough, if the method needs only a few. That
            shortens a reply on a slow wire. A device may return more.
        worth_a_miss: Whether the loop is to run it in full even if that overruns the slot.
    """

    part: range
    beams: tuple[Beam, ...] = ()
    number: int = 0
    optional: bool = False
    most_taps: int | None = None
    worth_a_miss: bool = False

    def __len__(self) -> int:
        return len(self.part) + len(self.beams)
