import numpy as np
import pytest

from bsctl import Aligner, DeviceError, EpisodeError
from bsctl.codebook.rounds import Round
from bsctl.control.designers import Redesigner
from bsctl.control.loop import Loop
from bsctl.control.tally import Facts, Tally
from bsctl.hardware.profile import Budgets, LoopSection
from tests.control.fakes import MS, FakeBench, FakeClock, Stepwise

BUDGETS = Budgets(load=1, probe=2, decide=1, apply=1)


class SlowWorker:
    """Each design is done once the engine has learned from so many more `episodes`."""

    def __init__(self, engine, episodes):
        self.engine, self.episodes = engine, episodes

    def start(self, state):
        self.state = state

    def finished(self):
        done = self.engine.episodes >= self.state["episodes"] + self.episodes
        return self.engine.design_for(self.state) if done else None


def loop(period_ms=5, method="ucb", design_episodes=None, waves=0, **bench):
    clock, engine = FakeClock(), Aligner((4, 4), probes=6, method=method).engine
    engine.in_rounds = method is Stepwise
    bench = FakeBench(clock, **bench)
    timing = LoopSection(period_ms=period_ms, budgets_ms=BUDGETS)
    designer = Redesigner(design_episodes and SlowWorker(engine, design_episodes))
    return Loop(engine, bench, designer, clock, timing, waves=waves), engine, bench


def summary(episodes):
    tally = Tally(BUDGETS)
    for episode in episodes:
        tally.add(Facts.of(episode))
    return tally.summary()


def taking_ms(times):
    return lambda episode, asked: times.get(episode, 1)


def dead_from(first):
    return {(episode, 0): EpisodeError("gone") for episode in range(first, 4000)}


def test_deadlines_are_absolute_and_do_not_drift():
    starts = [episode.started_ns for episode in loop()[0].run(range(200))]
    assert starts[1:] == [5 * MS * n + 1000 for n in range(1, 200)]


def test_an_overrun_is_named_by_stage_and_its_slots_are_skipped_not_made_up():
    episodes = list(loop(round_ms=taking_ms({1: 3, 3: 12}))[0].run(range(7)))
    assert [episode.started_ns // MS for episode in episodes] == [0, 5, 10, 15, 30, 35, 40]
    figures = summary(episodes)
    assert (figures.deadline_misses, figures.skipped_slots) == (1, 2)
    assert [stage.overruns for stage in figures.stages.values()] == [0, 2, 0, 0]
    probe = figures.stages["probe"]
    assert (probe.median_ms, probe.p99_ms) == pytest.approx((1, 12), rel=0.01)


def test_a_free_running_loop_never_sleeps_or_misses():
    episodes = list(loop(period_ms=0, round_ms=taking_ms({1: 50}))[0].run(range(60)))
    assert episodes[-1].started_ns == 108 * MS
    assert not any(episode.missed for episode in episodes)
    assert [episode.number for episode in episodes if episode.adopted] == [0, 25, 50]


def test_a_redesign_delays_no_episode_and_takes_effect_between_two_once_it_is_loaded():
    running, engine, bench = loop(design_episodes=16, load_calls=3)
    for episode in running.run(range(45)):
        assert episode.started_ns // MS == 5 * episode.number
        assert bench.used[-1] is engine.design.codebook
        assert bool(episode.adopted) == (episode.number in (0, 43))


def test_a_codebook_is_loaded_in_time_to_spare_and_before_the_probes_only_if_there_is_none():
    def loading(round_ms):
        running = loop(design_episodes=5, load_calls=3, round_ms=lambda *_: round_ms)[0]
        return [e for e in running.run(range(45)) if e.stage_ns[0]]

    with_time_to_spare, with_little, without = loading(3.5), loading(4.5), loading(4.8)
    assert [(e.stage_ns[0], e.missed) for e in with_little] == [(MS // 4, False)] * 3
    assert [(e.number, e.missed) for e in with_time_to_spare] == [(n, False) for n in (30, 31, 32)]
    assert [(e.number, e.missed) for e in without] == [(n, True) for n in (32, 33, 34)]
    assert with_time_to_spare[-1].adopted is not None
    assert without[-1].adopted is not None


def test_a_fault_while_loading_ahead_costs_no_episode():
    running = loop(design_episodes=5, trouble={(30, "load"): EpisodeError("garbled")}, load_calls=2)
    *_, troubled, following = running[0].run(range(32))
    assert (troubled.failure, troubled.adopted) == (None, None)
    assert "garbled" in troubled.faults[0]
    assert following.adopted is not None


@pytest.mark.parametrize("last", [30, 99])
def test_a_run_never_ends_on_a_codebook_that_no_episode_has_used(last):
    running, engine, bench = loop(design_episodes=5)
    episodes = list(running.run(range(last), lambda: len(bench.used) == 30))
    assert engine.design is [episode.adopted for episode in episodes if episode.adopted][-1]


@pytest.mark.parametrize(("design_episodes", "late"), [(24, 0), (29, 6), (49, 20), (9999, 39)])
def test_each_codebook_that_falls_due_takes_effect_or_is_counted_late(design_episodes, late):
    episodes = list(loop(design_episodes=design_episodes)[0].run(range(1025)))
    took_effect = sum(episode.adopted is not None for episode in episodes)
    assert sum(episode.late_codebooks for episode in episodes) == late
    assert 1025 // 25 - took_effect - late in (0, 1)  # one may be under way


def test_a_late_codebook_is_counted_by_how_long_one_lasts_once_the_method_has_settled():
    running, engine, _ = loop(design_episodes=9999)
    engine.method.is_settled = lambda: True
    episodes = list(running.run(range(1025)))
    assert sum(episode.late_codebooks for episode in episodes) == 1025 // 75 - 2


def test_a_failed_episode_never_reaches_the_learner():
    running, engine, _ = loop(trouble={(2, "apply"): EpisodeError("lost")})
    episodes = list(running.run(range(5)))
    assert [episode.failure for episode in episodes] == [None, None, "lost", None, None]
    assert engine.state()["counts"].sum() == 4
    figures = summary(episodes)
    assert (figures.failed_episodes, figures.wire_bytes_per_episode) == (1, 7)
    assert (figures.early_loss_db, figures.mean_loss_db) == (0.5, 3.5)


@pytest.mark.parametrize("period_ms", [5, 0])
def test_a_device_that_stays_away_ends_the_run_with_its_reason(period_ms):
    running, _, bench = loop(period_ms, trouble=dead_from(10), round_ms=lambda *_: 0.01)
    with pytest.raises(DeviceError, match=r"Gave up .* gone"):
        list(running.run(range(4000)))
    assert 5000 * MS < bench.clock.now < 5300 * MS
    assert period_ms or len(bench.used) < 50


def test_a_slow_bench_outlasts_a_few_failures_in_a_row():
    trouble = {(number, "apply"): EpisodeError("lost") for number in (1, 2, 3, 4)}
    running, *_ = loop(0, trouble=trouble, round_ms=lambda *_: 6000)
    assert sum(bool(episode.failure) for episode in running.run(range(6))) == 4


def test_a_run_whose_device_dies_just_before_its_end_is_no_success():
    with pytest.raises(DeviceError, match=r"ended with 20 failed .* gone"):
        list(loop(trouble=dead_from(10))[0].run(range(30)))
    assert len(list(loop(trouble=dead_from(28))[0].run(range(30)))) == 30


def test_a_fatal_fault_is_yielded_and_then_raised():
    episodes = loop(trouble={(0, "apply"): DeviceError("wrong device")})[0].run(range(9))
    assert next(episodes).failure == "wrong device"
    with pytest.raises(DeviceError):
        next(episodes)


def test_stopping_lets_the_current_episode_finish():
    running, engine, bench = loop()
    episodes = list(running.run(range(99), lambda: len(bench.used) == 3))
    assert len(episodes) == engine.episodes == 3


@pytest.mark.parametrize("period_ms", [0, 5])
@pytest.mark.parametrize("last", [0, 25, 30])  # a new codebook is loaded for each of these
def test_no_episode_begins_after_a_stop(period_ms, last):
    running, _, bench = loop(period_ms, design_episodes=5 if period_ms else None)
    assert len(list(running.run(range(99), lambda: len(bench.used) >= last))) == last


def test_a_stop_that_is_said_only_once_and_during_a_wait_is_heard():
    answers = iter([False, True])
    assert len(list(loop()[0].run(range(9), lambda: next(answers, False)))) == 1


def test_a_watchdog_is_fed_during_a_long_wait_and_not_otherwise():
    running, _, bench = loop(period_ms=3000, watchdog_s=0.25)
    list(running.run(range(3)))
    assert 200 * MS < np.diff(bench.heard_at).max() < 310 * MS
    running, _, bench = loop(period_ms=5, watchdog_s=0.25)
    list(running.run(range(200)))
    assert len(bench.heard_at) == 200


def test_rounds_are_counted_without_the_last_beam_tried_and_the_array_ends_on_it():
    running, _, bench = loop(10, Stepwise)
    (episode,) = running.run(range(1))
    assert (episode.rounds, episode.probes, episode.cut_short) == (4, 3 + 1 + 2, False)
    assert episode.stage_ns == [0, 4 * MS, 0, 0]
    assert bench.applied[0] is bench.asked[-1][1].beams[0] is episode.alignment.decision.beam


def test_a_round_that_would_not_fit_is_not_started_and_the_best_beam_is_applied():
    running, engine, bench = loop(method=Stepwise, round_ms=lambda _, asked: 0.7 * len(asked))
    episodes = list(running.run(range(300)))  # four rounds would take 4.9 ms, and two 2.8 ms
    assert not any(episode.missed for episode in episodes)
    assert {(episode.rounds, episode.cut_short) for episode in episodes} == {(2, True)}
    assert len(bench.asked) == 2 * len(episodes) == 2 * engine.episodes
    assert bench.applied[299] is bench.asked[-1][1].beams[0]


def test_how_long_a_round_takes_is_learned_and_a_slow_spell_is_forgotten():
    def round_ms(episode, asked):
        return 9 if asked.number == 2 and 10 <= episode < 20 else 0.5

    episodes = list(loop(method=Stepwise, round_ms=round_ms)[0].run(range(150)))
    assert [episode.number for episode in episodes if episode.missed] == [10, 11, 12]
    assert all(episode.cut_short for episode in episodes[13:110])
    assert not any(episode.cut_short for episode in episodes[:10] + episodes[115:])


@pytest.mark.parametrize(("probe_ms", "probes"), [(0.4, 8), (0.7, 6), (2, 8)])
def test_a_first_round_is_shortened_if_that_makes_it_fit(probe_ms, probes):
    clock, engine = FakeClock(), Aligner((8, 8), probes=48).engine
    engine.in_rounds = True
    engine.method.align = lambda design, run_round, visit: engine.method.decide(
        design, run_round(Round(range(8)))
    )

    def round_ms(episode, asked):
        return 20 if 5 <= episode < 12 else probe_ms * len(asked)  # a slow spell is soon forgotten

    bench = FakeBench(clock, round_ms)
    running = Loop(engine, bench, Redesigner(), clock, LoopSection(period_ms=5))
    settled = list(running.run(range(25)))[16:]
    found = {(episode.probes, episode.cut_short, episode.missed) for episode in settled}
    assert found == {(probes, probes < 8, probe_ms == 2)}


def test_one_interruption_of_a_new_kind_of_round_does_not_rule_it_out():
    def round_ms(episode, asked):
        return 40 if episode == 0 and asked.number == 2 else 0.5

    episodes = list(loop(method=Stepwise, round_ms=round_ms)[0].run(range(9)))
    assert [episode.rounds for episode in episodes[1:]] == [4] * 8


def test_a_free_run_leaves_no_round_out():
    episodes = loop(0, Stepwise, round_ms=lambda *_: 1000)[0].run(range(9))
    assert {episode.rounds for episode in episodes} == {4}


@pytest.mark.parametrize("failing", [1, 2, 3])
def test_a_fault_in_a_later_round_keeps_the_best_beam_and_what_it_teaches(failing):
    running, engine, bench = loop(0, Stepwise, trouble={(0, failing): EpisodeError("garbled")})
    (episode,) = running.run(range(1))
    assert (episode.failure, episode.round_lost, episode.cut_short) == (None, True, False)
    assert episode.rounds == failing
    assert "garbled" in episode.faults[0]
    assert engine.state()["heard"] == (6 if failing == 3 else 3)  # one for each probe behind it
    last_tried = [asked for _, asked in bench.asked if asked.beams][-1]
    assert bench.applied[0] is last_tried.beams[0]


def test_a_fault_in_the_first_round_fails_the_episode():
    running, engine, bench = loop(0, Stepwise, trouble={(0, 0): EpisodeError("garbled")})
    (episode,) = running.run(range(1))
    assert (episode.failure, episode.probes, engine.episodes, bench.applied) == (
        "garbled",
        0,
        0,
        {},
    )


def test_each_beam_is_built_once_as_the_device_would_and_that_is_what_is_applied(monkeypatch):
    def as_built(beam, trim, response, waves):
        built.append(type(beam)(beam.codes ^ 1, beam.waves))
        assert waves == 3
        return built[-1]

    built = []
    monkeypatch.setattr("bsctl.control.loop.as_built", as_built)
    running, _, bench = loop(0, Stepwise, waves=3)
    (episode,) = running.run(range(1))
    assert [beam for _, asked in bench.asked for beam in asked.beams] == built
    assert [beam for asked, _ in episode.exchanges for beam in asked.beams] == built
    assert bench.applied[0] is built[1] is episode.alignment.decision.beam
