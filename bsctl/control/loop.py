"""The loop: load, probe, decide, apply, and only then learn."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from bsctl.codebook.rounds import Beam
from bsctl.codebook.waves import as_built, compile_building
from bsctl.control.clock import Clock, Slots, never, sleep_until
from bsctl.control.designers import Designer
from bsctl.control.episode import STAGES, Alignment, Episode
from bsctl.control.loader import Loader
from bsctl.control.prober import AnyBench, Prober
from bsctl.control.visits import VisitOf, strangers
from bsctl.errors import DeviceError, EpisodeError
from bsctl.hardware.profile import LoopSection
from bsctl.methods import METHODS
from bsctl.methods.engine import Engine
from bsctl.sounding.arrivals import compile_kernels

__all__ = ["STAGES", "Episode", "Loop"]

PATIENCE_NS = 5_000_000_000  # for a device to come back; with its own last wait, under 10 s
FEWEST_TRIES = 5  # before giving up, since one episode of a slow bench may outlast the patience
LOST_AT_END = 10  # a run that ends with so many failures in a row has lost its device
# A free run pauses after failures in a row, or a dead device would use up all its episodes at once.
_FIRST_PAUSE_NS, _LONGEST_PAUSE_NS = 1_000_000, 250_000_000


class Loop:
    """Runs a method on a bench, one episode a slot.

    Args:
        taps: Whether the bench is asked for the taps of each measurement.
        waves: How many waves the device builds a beam from. With 0 it is sent matrices.
        visits: Says what the method is told of each episode's user.
    """

    def __init__(
        self,
        engine: Engine,
        bench: AnyBench,
        designer: Designer,
        clock: Clock,
        timing: LoopSection,
        taps: bool = False,
        waves: int = 0,
        visits: VisitOf = strangers,
    ) -> None:
        self._engine, self._bench, self._designer, self._clock = engine, bench, designer, clock
        self._slots = Slots(clock, round(timing.period_ms * 1e6))
        self._runs_free = not timing.period_ms
        load_budget_s = None if self._runs_free else timing.budgets_ms.load / 1e3
        self._loader = Loader(engine, bench, designer, clock, load_budget_s)
        self._waves, self._visits = waves, visits
        if taps:
            compile_kernels()
        if waves:
            compile_building(engine.method.apparatus.response)
        # Only bsctl's own methods are known to count the measurements that they are given.
        may_shorten = engine.in_rounds and type(engine.method) in METHODS.values()
        may_shorten &= engine.method.takes_rounds
        self._prober = Prober(bench, clock, taps, self._as_built if waves else None, may_shorten)
        self._wire_bytes = self._heard_ns = 0
        self._early_faults: list[str] = []

    def run(self, numbers: range, should_stop: Callable[[], bool] = never) -> Iterator[Episode]:
        """Yield each episode as it ends, until `should_stop` says so between two.

        Raises:
            DeviceError: If the device stays away, or can serve no more episodes.
        """
        should_stop = _once_and_for_all(should_stop)
        self._designer.prepare(self._engine)
        with suppress(EpisodeError):
            self._loader.load(numbers.start)  # the first codebook, before the first slot
        self._wake_devices()
        while_waiting = self._feeding_watchdogs(should_stop)
        failures, failing_since_ns, error = 0, 0, None
        for number in numbers:
            skipped = self._slots.wait(while_waiting)
            if should_stop():
                return
            episode = Episode(number, self._clock.now_ns(), skipped)
            error = self.play(episode)
            yield episode
            failures = failures + 1 if error else 0
            if error and not isinstance(error, EpisodeError):
                raise error
            if failures == 1:
                failing_since_ns = episode.started_ns
            elif failures >= FEWEST_TRIES and self._clock.now_ns() - failing_since_ns > PATIENCE_NS:
                raise DeviceError(f"Gave up after {failures} failed episodes in a row. {error}")
            elif failures and self._runs_free:
                pause_ns = min(_FIRST_PAUSE_NS << (failures - 2), _LONGEST_PAUSE_NS)
                sleep_until(self._clock, self._clock.now_ns() + pause_ns, should_stop)
            self._designer.prepare(self._engine)
            if self._slots.deadline_ns is not None and not error and number + 1 in numbers:
                is_tracking = episode.visit.user is not None  # which needs few of the probes
                self._loader.load_ahead(number + 1, self._slots.deadline_ns, can_wait=is_tracking)
        if failures >= LOST_AT_END:
            raise DeviceError(f"The run ended with {failures} failed episodes in a row. {error}")

    def play(self, episode: Episode) -> DeviceError | None:
        """Run one episode now, and fill it in. Return the device's error if it failed."""
        error = None
        try:
            self._align(episode)
        except DeviceError as caught:
            error, episode.failure = caught, str(caught)
        episode.missed = self._slots.is_over()
        self._loader.report(episode)
        episode.faults += self._early_faults + self._bench.take_faults()
        self._early_faults = []
        if (moved := self._bench.wire_bytes()) is not None:
            episode.wire_bytes, self._wire_bytes = moved - self._wire_bytes, moved
        self._heard_ns = self._clock.now_ns()
        return error

    def _align(self, episode: Episode) -> None:
        now_ns, prober = self._clock.now_ns, self._prober
        ahead_ns = self._loader.begin(episode.number)
        episode.visit = self._visits(episode.number)
        loaded_ns = now_ns()
        episode.stage_ns.append(ahead_ns + loaded_ns - episode.started_ns)

        # An episode of one round has nothing that it could leave out for lack of time.
        prober.begin(episode, self._slots.deadline_ns if self._engine.in_rounds else None)
        decision = self._engine.align(prober.run_round, episode.visit)
        if (beam := prober.as_built(decision.beam)) is not decision.beam:
            decision = decision._replace(beam=beam)
        decided_ns = now_ns()
        episode.stage_ns += prober.probe_ns, decided_ns - loaded_ns - prober.probe_ns

        outcome = self._bench.apply_beam(episode.number, beam)
        episode.stage_ns.append(now_ns() - decided_ns)
        episode.alignment = Alignment(decision, outcome)
        self._engine.learn(decision)
        prober.finish(decision, decided_ns)

    def _as_built(self, beam: Beam) -> Beam:
        trim, response = self._engine.design.codebook.trim, self._engine.method.apparatus.response
        return as_built(beam, trim, response, self._waves)

    def _wake_devices(self) -> None:
        """Getting ready may outlast a watchdog. No user had a beam yet, so that is no fault."""
        if self._is_due(self._bench.keep_alive_s()):
            self._early_faults = self._bench.take_faults()
            with suppress(EpisodeError):
                self._bench.keep_alive()
            self._bench.take_faults()

    def _feeding_watchdogs(self, should_stop: Callable[[], bool]) -> Callable[[], bool]:
        """Return `should_stop`, made to keep a device from dropping its beam in a long wait."""
        if (every_s := self._bench.keep_alive_s()) is None:
            return should_stop

        def feed_and_ask() -> bool:
            if self._is_due(every_s):
                with suppress(DeviceError):  # the next episode meets the fault, and records it
                    self._bench.keep_alive()
                self._heard_ns = self._clock.now_ns()
            return should_stop()

        return feed_and_ask

    def _is_due(self, every_s: float | None) -> bool:
        return every_s is not None and self._clock.now_ns() - self._heard_ns > every_s * 1e9


def _once_and_for_all(should_stop: Callable[[], bool]) -> Callable[[], bool]:
    """Return `should_stop`, made to go on saying yes once it has said so."""
    said_yes = False

    def ask() -> bool:
        nonlocal said_yes
        said_yes = said_yes or bool(should_stop())
        return said_yes

    return ask
