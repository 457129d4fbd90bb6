from concurrent.futures import Executor, Future

import numpy as np
import pytest

from bsctl import Aligner, DeviceError, EpisodeError
from bsctl.control.designers import Redesigner
from bsctl.control.loop import Loop
from bsctl.control.tally import Facts, Tally
from bsctl.hardware.bench import Outcome, Readings
from bsctl.hardware.profile import Budgets, LoopSection

MS = 1_000_000
BUDGETS = Budgets(load=1, probe=2, decide=1, apply=1)


class FakeClock:
    """It oversleeps, as real ones do."""

    now = 0

    def now_ns(self):
        return self.now

    def sleep_ns(self, duration_ns):
        self.now += duration_ns + 1000


class FakeBench:
    def __init__(self, clock, probe_ms=None, trouble=None, load_calls=1):
        self.clock, self.probe_ms, self.trouble = clock, probe_ms or {}, trouble or {}
        self.load_calls, self.calls, self.used = load_calls, 0, []

    def load(self, codebook, budget_s=None):
        self.calls += 1
        if done := budget_s is None or self.calls == self.load_calls:
            self.codebook, self.calls = codebook, 0
        return done

    def probe(self, episode):
        self.episode = episode
        self.used.append(self.codebook)
        self.clock.now += self.probe_ms.get(episode, 1) * MS
        return Readings(np.ones(len(self.codebook), complex))

    def apply(self, codes):
        if self.episode in self.trouble:
            raise self.trouble[self.episode]
        return Outcome(0, float(self.episode))

    def wire_bytes(self):
        return 7 * len(self.used)

    def take_faults(self):
        return []


class SlowExecutor(Executor):
    def submit(self, function, *arguments):
        future = Future()
        self.finish = lambda: future.set_result(function(*arguments))
        return future


def loop(period_ms=5, executor=None, **bench):
    clock, engine = FakeClock(), Aligner((4, 4), probes=6, method="ucb").engine
    bench = FakeBench(clock, **bench)
    timing = LoopSection(period_ms=period_ms, budgets_ms=BUDGETS)
    return Loop(engine, bench, Redesigner(executor), clock, timing), engine, bench


def summary(episodes):
    tally = Tally(BUDGETS)
    for episode in episodes:
        tally.add(Facts.of(episode))
    return tally.summary()


def test_deadlines_are_absolute_and_do_not_drift():
    starts = [episode.started_ns for episode in loop()[0].run(range(200))]
    assert starts[1:] == [5 * MS * n + 1000 for n in range(1, 200)]


def test_an_overrun_is_named_by_stage_and_its_slots_are_skipped_not_made_up():
    episodes = list(loop(probe_ms={1: 3, 3: 12})[0].run(range(7)))
    assert [episode.started_ns // MS for episode in episodes] == [0, 5, 10, 15, 30, 35, 40]
    figures = summary(episodes)
    assert (figures.deadline_misses, figures.skipped_slots) == (1, 2)
    assert [stage.overruns for stage in figures.stages.values()] == [0, 2, 0, 0]
    probe = figures.stages["probe"]
    assert (probe.median_ms, probe.p99_ms) == pytest.approx((1, 12), rel=0.01)


def test_a_free_running_loop_never_sleeps_or_misses():
    episodes = list(loop(period_ms=0, probe_ms={1: 50})[0].run(range(60)))
    assert episodes[-1].started_ns == 108 * MS
    assert not any(episode.missed for episode in episodes)
    assert [episode.number for episode in episodes if episode.adopted] == [0, 25, 50]


def test_a_redesign_delays_no_episode_and_takes_effect_between_two_once_it_is_loaded():
    executor = SlowExecutor()
    running, engine, bench = loop(executor=executor, load_calls=3)
    for episode in running.run(range(45)):
        assert episode.started_ns // MS == 5 * episode.number
        assert bench.used[-1] is engine.design.codebook
        assert bool(episode.adopted) == (episode.number in (0, 43))
        if episode.number == 40:
            executor.finish()


def test_a_failed_episode_never_reaches_the_learner():
    running, engine, _ = loop(trouble={2: EpisodeError("lost")})
    episodes = list(running.run(range(5)))
    assert [episode.failure for episode in episodes] == [None, None, "lost", None, None]
    assert engine.state()["counts"].sum() == 4
    figures = summary(episodes)
    assert (figures.failed_episodes, figures.wire_bytes_per_episode) == (1, 7)
    assert (figures.early_loss_db, figures.mean_loss_db) == (0.5, 3.5)


def test_a_device_that_stays_away_ends_the_run():
    running, _, bench = loop(trouble=dict.fromkeys(range(3, 9999), EpisodeError("gone")))
    with pytest.raises(DeviceError, match="gone"):
        list(running.run(range(9999)))
    assert 5000 * MS < bench.clock.now < 5050 * MS


def test_a_fatal_fault_is_yielded_and_then_raised():
    episodes = loop(trouble={0: DeviceError("wrong device")})[0].run(range(9))
    assert next(episodes).failure == "wrong device"
    with pytest.raises(DeviceError):
        next(episodes)


def test_stopping_lets_the_current_episode_finish():
    running, engine, bench = loop()
    episodes = list(running.run(range(99), lambda: len(bench.used) == 3))
    assert len(episodes) == engine.episodes == 3
