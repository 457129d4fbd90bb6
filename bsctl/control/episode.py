"""What happened in one episode of the loop."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bsctl.codebook.rounds import Round
from bsctl.hardware.bench import Outcome, RoundReadings
from bsctl.models.values import Decision, Design
from bsctl.tracking.visits import STRANGER, Visit

STAGES = ("load", "probe", "decide", "apply")


class MeasuredRound(NamedTuple):
    """A round as it was sent to the bench, and what it measured."""

    asked: Round
    readings: RoundReadings


class Alignment(NamedTuple):
    """The decision, whose beam is exactly what the array holds, and what that beam achieved."""

    decision: Decision
    outcome: Outcome


@dataclass(slots=True)
class Episode:
    """The alignment of one user. It ends with either an `alignment` or a `failure`.

    Attributes:
        number: Its place in the run, from 0.
        started_ns: When it began, on the loop's clock.
        skipped_slots: The slots before it that passed unused.
        visit: What the method was told of its user.
        stage_ns: The time taken by each of `STAGES` that was finished, summed over the rounds.
        missed: Whether it ended after its slot.
        adopted: The design that took effect with it, if any.
        late_codebooks: Codebooks that fell due but will never be made, as another was under way.
        exchanges: Each round that was measured.
        probes: The matrices measured, except a last one that is the chosen beam. 0 if it failed.
        rounds: The rounds measured. 0 if it failed.
        cut_short: Whether a round was left out or shortened, so that it would fit in its slot.
        round_lost: Whether a later round failed, so that the best beam so far was applied.
        failure: Why no beam was applied. The method has then learned nothing from it.
        faults: Troubles that were overcome.
        wire_bytes: The bytes moved in both directions, or None without a wire.
    """

    number: int
    started_ns: int
    skipped_slots: int = 0
    visit: Visit = STRANGER
    stage_ns: list[int] = field(default_factory=list)
    missed: bool = False
    adopted: Design[Any] | None = None
    late_codebooks: int = 0
    exchanges: list[MeasuredRound] = field(default_factory=list)
    probes: int = 0
    rounds: int = 0
    cut_short: bool = False
    round_lost: bool = False
    alignment: Alignment | None = None
    failure: str | None = None
    faults: list[str] = field(default_factory=list)
    wire_bytes: int | None = None
