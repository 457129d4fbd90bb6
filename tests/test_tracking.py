"""Following named users, predicting their beams, and what positions say."""

import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from bsctl import Aligner, InputError, load_site, save_site
from bsctl.tracking.motion import Axis, Motion
from bsctl.tracking.visits import MOST_USERS, Tracks, Visit
from tests.road import SHAPE, Air, drive, grid_wave, strangers
from tests.test_motion import ODD, SLOW, aligner_for, odd_wave

PASS_S = np.arange(0, 3.3, 0.04)
GRID_ONLY = (16, 18)  # too large for the learned model, which is slow and would run beside the grid
grid_only_wave = partial(grid_wave, shape=GRID_ONLY)


def warmed(air, episodes=60, shape=SHAPE, bits=6, **options):
    aligner = aligner_for(air, shape, bits=bits, feedback=air.feedback or "coherent", **options)
    strangers(air, aligner, episodes)
    return aligner


@pytest.mark.parametrize(
    ("receiver", "bits", "most_probes"),
    [
        ({}, 6, 2),
        (SLOW, 6, 3),
        ({"feedback": "cfo"}, 6, 3),
        ({"feedback": "power"}, 6, 3),
        ({}, 1, 2.5),
    ],
    ids=["fast", "slow", "cfo", "power", "1 bit"],
)
def test_a_passing_car_costs_one_round(receiver, bits, most_probes):
    aligner = warmed(air := Air(**receiver), 200, bits=bits)
    loss_db, probes, rounds, _, predicted_db = drive(air, aligner, "car", PASS_S, bits=bits)[:, 5:]
    assert loss_db.mean() < 0.15
    assert predicted_db.mean() < 0.25
    assert np.median(probes) <= most_probes - 1
    assert rounds.mean() < 1.1


def test_a_line_of_elements_follows_along_its_one_axis():
    air = Air(wave=lambda point: grid_wave(point, (1, 16)))
    loss_db, _, rounds, *_ = drive(air, warmed(air, shape=(1, 16)), 1, PASS_S)[:, 5:]
    assert loss_db.mean() < 0.2
    assert rounds.mean() < 1.2


def test_a_receiver_is_followed_into_the_near_field():
    aligner = aligner_for(air := Air(), carrier_hz=28e9)
    results = []
    for distance_m in np.geomspace(1.5, 0.15, 150):
        air.tune(distance_m * np.array([0.3 - distance_m / 4, 1, -0.1]), gains=(1, 0))
        results.append(air.episode(aligner, user=0))
    loss_db, _, rounds, _ = np.transpose(results)
    assert loss_db[-30:].mean() < 0.2  # a plane wave would lose 2 dB and more
    assert rounds[10:].mean() < 1.1
    assert aligner.estimate.distance_m == pytest.approx(0.155, rel=0.2)


def test_a_car_is_followed_through_a_table():
    air = Air(wave=odd_wave)
    aligner = warmed(air, 40, ODD.shape, steering=ODD(np.linspace(15, 165, 150)))
    loss_db, _, rounds, _, predicted_db = drive(air, aligner, "car", PASS_S)[:, 5:]
    assert loss_db.mean() < 0.25
    assert predicted_db.mean() < 0.5
    assert rounds.mean() < 1.4


def test_tracked_episodes_teach_the_elements():
    elements = np.exp(1j * np.random.default_rng(0).uniform(-1.3, 1.3, GRID_ONLY))
    aligner = aligner_for(air := Air(elements=elements, wave=grid_only_wave), GRID_ONLY)
    passes = [drive(air, aligner, car, PASS_S) for car in range(8)]
    assert passes[0][0].mean() > 1.5 > 0.4 > passes[-1][0].mean()
    assert passes[-1][2].mean() < 1.1


def test_a_blocked_user_is_found_again_and_so_is_the_path_that_returns():
    def gains(time_s):
        return (0.02 if 1 < time_s < 2 else 1), 0.35

    loss_db, _, rounds, *_ = drive(air := Air(), warmed(air), "car", PASS_S, gains)
    assert (loss_db > 1).sum() <= 2
    assert 2 <= (rounds[1:] > 1).sum() <= 6


@pytest.mark.parametrize("noise_variance", [0.05, None])
def test_noise_alone_is_never_followed_with_confidence(noise_variance):
    aligner, air = Aligner(SHAPE, noise_variance=noise_variance), Air()
    drive(air, aligner, "car", PASS_S[:20])
    for _ in range(30):
        air.tune((0, 12, -4), gains=(1e-6, 1e-6))
        assert air.episode(aligner, user="car")[3] < 0.9


def test_a_track_recovers_from_many_searches_that_found_only_noise():
    aligner, rng, path = Aligner(), np.random.default_rng(0), None
    aligner.next_probes()
    follower, _ = aligner.engine.method.model.follower(aligner.engine.design)
    for row, column in [*rng.uniform(-0.35, 0.35, (300, 2)).tolist(), *[(0.1, 0.2)] * 8]:
        figures = SimpleNamespace(row=row, column=column, bend=0, nearness=0)
        found = SimpleNamespace(lesson=SimpleNamespace(figures=figures))
        path = follower.advanced(follower.begin(found, path), 0.12)
    assert follower.doubt_db(path) < 3


def test_a_saturating_receiver_follows_too():
    loss_db, _, rounds, *_ = drive(air := Air(ceiling=25), warmed(air), "car", PASS_S)[:, 5:]
    assert loss_db.mean() < 0.3
    assert rounds.mean() < 1.2


def test_uneven_episodes_are_followed_and_a_long_silence_ends_in_a_search():
    aligner = warmed(air := Air())
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.1, 55))
    loss_db, _, rounds, *_ = drive(air, aligner, "car", times_s)[:, 3:]
    assert loss_db.mean() < 0.15
    assert rounds.mean() < 1.1
    air.tune((10, 12, -4))
    assert air.episode(aligner, user="car", time_s=60)[0] < 0.3
    assert aligner._decision.search == "long silence"


def test_a_parked_car_costs_next_to_nothing_and_does_not_become_the_site():
    aligner = warmed(air := Air(), 100)
    before, probes = aligner.engine.method.beam_counts(), []
    for _ in range(400):
        air.tune((3, 12, -4))
        probes.append(air.episode(aligner, user="parked")[1])
    assert np.mean(probes) < 0.5
    assert aligner.engine.method.beam_counts().sum() < before.sum() + 3
    drive(air, aligner, "car", PASS_S)
    assert aligner.engine.method.beam_counts().sum() > before.sum() + 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own, air: own.predict("bus"), "'bus' is not known"),
        (lambda own, air: own.predict("car", 0.01), "runs backwards"),
        (lambda own, air: own.align(air.measure, user="car", time_s=0.01), "runs backwards"),
        (lambda own, air: own.align(air.measure, user=1.5), "text or a whole number"),
        (lambda own, air: own.align(air.measure, time_s=np.inf), "finite number of seconds"),
        (lambda own, air: own.align(air.measure, position_m=(1, np.nan)), "finite numbers"),
        (lambda own, air: own.align(air.measure, position_m="here"), "two or three"),
        (lambda own, air: own.align(lambda weights: [1], user="new"), "Expected"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    aligner = aligner_for(air := Air())
    drive(air, aligner, "car", PASS_S[:5])
    before = aligner.engine.state()
    with pytest.raises(InputError, match=message):
        call(aligner, air)
    np.testing.assert_equal(aligner.engine.state(), before)


def test_predicting_changes_nothing_and_a_forgotten_user_is_new():
    aligner = aligner_for(air := Air())
    drive(air, aligner, 7, PASS_S[:5])
    before = aligner.engine.state()
    assert np.array_equal(
        aligner.predict(7, 0.3), pickle.loads(pickle.dumps(aligner)).predict("7", 0.3)
    )
    np.testing.assert_equal(aligner.engine.state(), before)
    aligner.forget(7)
    with pytest.raises(InputError, match="not known"):
        aligner.predict(7)
    with pytest.raises(InputError, match="not known"):
        Aligner(SHAPE).predict(7)


def test_only_the_latest_users_are_kept():
    tracks = Tracks(2)
    for user in [*range(MOST_USERS), 0, "one more"]:
        tracks.note(Visit(user), np.ones(2))
    assert len(tracks.state()["tracks"]) == MOST_USERS
    assert [tracks.recall(Visit(user)) is None for user in (0, 1, 2)] == [False, True, False]


def test_positions_in_any_axes_save_probes_and_go_with_the_site_but_tracks_do_not():
    rng = np.random.default_rng(2)

    def turned(point):
        return np.array([[0.6, -0.8], [0.8, 0.6]]) @ point[:2] + 900 + rng.normal(0, 0.3, 2)

    def wrong(point):
        return rng.normal(0, 20, 3)

    found = {}
    for tell in (None, wrong, turned):
        aligner = aligner_for(air := Air(wave=grid_only_wave), GRID_ONLY)
        found[tell] = strangers(air, aligner, 240, tell_position=tell)
    assert found[turned][1] < 0.7 * found[None][1]
    assert found[turned][0] < found[None][0] + 0.05
    assert found[wrong][:2] == pytest.approx(found[None][:2], abs=0.05)

    drive(air, aligner, "car", PASS_S[:2])
    save_site(aligner, "site.npz")
    load_site(second := aligner_for(air, GRID_ONLY), "site.npz")
    assert strangers(air, second, 30, tell_position=turned)[1] < 0.8 * found[None][1]
    with pytest.raises(InputError, match="not known"):
        second.predict("car")


def test_the_filter_agrees_with_kalmans_matrices():
    rng, t, noise = np.random.default_rng(0), 0.3, 2.0
    mean, root = rng.normal(size=3), rng.normal(size=(3, 3))
    covariance, upper = root @ root.T, np.triu_indices(3)
    axis = Axis(*mean, *covariance[upper]).advanced(t, 0.5, noise).corrected(0.4, 0.1)

    step = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
    lags = (np.arange(2000) + 0.5) / 2000 * t
    kicks = np.array([lags**2 / 2, lags, 1 + 0 * lags])
    mean = step @ mean + 0.5 * t * kicks.mean(axis=1)
    covariance = step @ covariance @ step.T + noise * t * kicks @ kicks.T / len(lags)
    gain = covariance[0] / (covariance[0, 0] + 0.1)
    expected = [*(mean + 0.4 * gain), *(covariance - np.outer(gain, covariance[0]))[upper]]
    assert list(axis) == pytest.approx(expected, rel=1e-5)


def test_the_jerk_of_a_straight_drive_is_foreseen():
    def cosines(time_s):
        point = np.array([-4 + 15 * time_s, 8, -5])
        return point[[2, 0]] / np.linalg.norm(point)

    before, now, after = (cosines(time_s) for time_s in (-1e-3, 0, 1e-3))
    rates = now, (after - before) / 2e-3, (after - 2 * now + before) / 1e-6
    axes = [Axis(*own, *[0] * 6) for own in zip(*rates, strict=True)]
    ahead = Motion(*axes, 1).advanced(0.12, 0)
    parabola = rates[0] + 0.12 * rates[1] + 0.12**2 / 2 * rates[2]
    miss = np.linalg.norm([ahead.up.place, ahead.along.place] - cosines(0.12))
    assert miss < np.linalg.norm(parabola - cosines(0.12)) / 3
