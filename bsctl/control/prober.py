"""The rounds of one episode: each is run on the bench if it fits in the slot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

from bsctl.codebook.rounds import FEW_TAPS, Beam, Round
from bsctl.codebook.shifts import Codebook
from bsctl.codebook.stored import is_stored
from bsctl.control.clock import Clock
from bsctl.control.episode import Episode, MeasuredRound
from bsctl.control.pace import Pace
from bsctl.errors import EpisodeError
from bsctl.hardware.bench import Outcome, RoundReadings
from bsctl.models.values import Decision
from bsctl.sounding.taps import Measurements

_FOUND = 0.5  # the confidence from which an episode has found its user
_MOST_IN_VAIN = 3  # overruns in a row; without a limit, an absent user would miss every slot


class AnyBench(Protocol):
    """A real bench, or a record that stands in for one. `Bench` explains each method."""

    def load(self, codebook: Codebook, budget_s: float | None = None) -> bool: ...

    def run_round(self, episode: int, asked: Round, taps: bool) -> RoundReadings: ...

    def apply_beam(self, episode: int, beam: Beam) -> Outcome: ...

    def keep_alive_s(self) -> float | None: ...

    def keep_alive(self) -> None: ...

    def wire_bytes(self) -> int | None: ...

    def take_faults(self) -> list[str]: ...


class Prober:
    """Runs the rounds that a method asks for, and writes what happened into the episode.

    Args:
        build: Turns a beam into the one that the device will make of it, if they can differ.
        may_shorten: Whether the method can do with fewer probes than it asks for in a first round.

    Attributes:
        probe_ns: The time that the current episode has spent on the bench.
    """

    def __init__(
        self,
        bench: AnyBench,
        clock: Clock,
        taps: bool,
        build: Callable[[Beam], Beam] | None,
        may_shorten: bool,
    ) -> None:
        self._bench, self._clock, self._taps, self._build = bench, clock, taps, build
        self._may_shorten, self._pace = may_shorten, Pace()
        self._in_vain = 0
        self.begin(Episode(0, 0), None)

    def begin(self, episode: Episode, deadline_ns: int | None) -> None:
        self._episode, self._deadline_ns = episode, deadline_ns
        self._built: dict[Beam, Beam] = {}
        self._untimed: Round | None = None
        self._has_insisted = False
        self.probe_ns = self._probes = self._round_began_ns = self._round_ended_ns = 0

    def run_round(self, asked: Round) -> Measurements | None:
        """Measure `asked`. Return None if it is optional, and has no time or fails."""
        episode, began_ns = self._episode, self._clock.now_ns()
        if self._deadline_ns is not None:
            self._time_last_round(began_ns)
            fitting = self._fitting(asked, self._deadline_ns - began_ns)
            episode.cut_short |= fitting is not asked
            if fitting is None:
                return None
            asked = fitting
        if asked.beams and self._build:
            asked = replace(asked, beams=tuple(map(self.as_built, asked.beams)))
        try:
            readings = self._bench.run_round(episode.number, asked, self._taps)
        except EpisodeError as error:
            if not asked.optional:
                raise
            episode.round_lost = True
            episode.faults.append(
                f"A later round failed, so the best beam so far was kept. {error}"
            )
            return None
        finally:
            self._round_ended_ns = self._clock.now_ns()
            self.probe_ns += self._round_ended_ns - began_ns
        episode.exchanges.append(MeasuredRound(asked, readings))
        self._untimed, self._round_began_ns = asked, began_ns
        self._probes += len(readings.measurements.values)
        return readings.measurements

    def as_built(self, beam: Beam) -> Beam:
        """Return what the device makes of `beam`. A beam that was tried is not built again."""
        if self._build is None:
            return beam
        if beam not in self._built:
            self._built[beam] = self._build(beam)
        return self._built[beam]

    def finish(self, decision: Decision, decided_ns: int) -> None:
        """Count the probes of an episode that has applied its `decision` and learned from it."""
        episode, beam = self._episode, decision.beam
        tried = episode.exchanges[-1].asked.beams if episode.exchanges else ()
        ended_on_beam = bool(tried) and (
            tried[-1] is beam or tried[-1].codes.tobytes() == beam.codes.tobytes()
        )
        episode.rounds, episode.probes = len(episode.exchanges), self._probes
        episode.probes -= ended_on_beam and not is_stored(beam)  # that was a probe like any other
        if self._deadline_ns is not None:
            self._time_last_round(decided_ns)
            self._pace.note_close(not ended_on_beam, self._clock.now_ns() - decided_ns)
            has_found = (decision.confidence or 0) > _FOUND
            self._in_vain = 0 if has_found else self._in_vain + self._has_insisted

    def _fitting(self, asked: Round, left_ns: int) -> Round | None:
        """Return what is to be measured of `asked` when so much of the slot is left."""
        if asked.worth_a_miss and self._in_vain < _MOST_IN_VAIN:
            self._has_insisted = True
            return asked
        if asked.optional:
            return asked if self._pace.fits(asked, left_ns) else None
        if asked.number or not self._may_shorten:
            return asked
        if asked.beams:
            return self._fitting_on_a_path(asked, left_ns)
        count = self._pace.probes_that_fit(len(asked.part), left_ns)
        return asked if count == len(asked.part) else replace(asked, part=asked.part[:count])

    def _fitting_on_a_path(self, asked: Round, left_ns: int) -> Round:
        """A tracked round gives up the codebook's probes, and then all scouts but the last."""
        fits = partial(self._pace.fits_as_only_round, left_ns=left_ns)
        if asked.part and not fits(asked):
            asked = replace(asked, part=range(0), most_taps=FEW_TAPS)
        if len(asked.beams) > 2 and not fits(asked):
            fewer = replace(asked, beams=asked.beams[-2:])
            return fewer if fits(fewer) else asked
        return asked

    def _time_last_round(self, now_ns: int) -> None:
        if self._untimed is not None:
            bench_ns = self._round_ended_ns - self._round_began_ns
            self._pace.note_round(self._untimed, bench_ns, now_ns - self._round_ended_ns)
            self._untimed = None
