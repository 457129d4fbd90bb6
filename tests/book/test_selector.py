"""`BeamSelector` on radios that it knows nothing about."""

import pickle

import numpy as np
import pytest

from bsctl import BeamSelector, InputError
from bsctl.models.book import model
from tests.book.radios import line_weights, play, strangers, sweeps

BEAMS = 48


@pytest.fixture(scope="module")
def stored():
    selector = BeamSelector(BEAMS)
    play(selector, sweeps(strangers(500)))
    return pickle.dumps(selector)


@pytest.fixture
def taught(stored):
    return pickle.loads(stored)


def drive(count):
    """A car that goes up and down the road."""
    return 0.8 * np.sin(np.arange(count) / 25)


def test_strangers_take_a_few_probes_and_the_confidence_is_honest(taught):
    loss, probes, confidence = play(taught, sweeps(strangers(200, seed=2), seed=2))
    assert loss.mean() < 0.5
    assert probes.mean() < 9
    assert confidence.mean() > 0.8
    assert np.mean((confidence > 0.9) & (loss > 3)) <= 0.02


def test_neither_the_order_of_the_beams_nor_the_unit_matters():
    order = np.random.default_rng(0).permutation(BEAMS)
    loss, probes, _ = play(BeamSelector(BEAMS), 1e-11 * sweeps(strangers(500))[:, order])
    assert loss[300:].mean() < 0.5
    assert probes[300:].mean() < 10


def test_a_named_user_takes_fewer_probes_and_is_predicted(taught):
    powers = sweeps(drive(200))
    loss, probes, _ = play(taught, powers, lambda e: {"user": "car", "time_s": e / 10})
    assert loss[50:].mean() < 0.4
    assert np.median(probes[50:]) <= 3
    before = taught.engine.state()
    assert abs(taught.predict("car", 20.0) - powers[-1].argmax()) <= 2
    assert all(np.array_equal(own, before[name]) for name, own in taught.engine.state().items())
    with pytest.raises(InputError, match="runs backwards"):
        taught.align(lambda indices: pytest.fail("measured"), user="car", time_s=3)
    taught.forget("car")
    with pytest.raises(InputError, match="not known"):
        taught.predict("car")


def test_good_positions_save_probes_and_wrong_ones_cost_none(stored):
    sines = strangers(300, seed=3)
    powers, places = sweeps(sines, seed=3), 30 * sines

    def late(known):
        loss, probes, _ = play(pickle.loads(stored), powers, known)[:, 100:]
        return loss.mean(), probes[probes < BEAMS].mean()

    none = late(lambda e: {})
    good = late(lambda e: {"position_m": (5, places[e])})
    wrong = late(lambda e: {"position_m": (5, places[-1 - e], 0)})
    assert good[1] < none[1] - 1
    assert wrong[1] < none[1] + 0.3
    assert max(good[0], wrong[0]) < none[0] + 0.15


@pytest.mark.parametrize("gain", [1e-3, 0.4, 1e3])
def test_a_change_of_gain_is_soon_over(taught, gain):
    loss, probes, _ = play(taught, gain * sweeps(strangers(200, seed=2), seed=2))
    assert loss[80:].mean() < 0.6
    assert probes[80:].mean() < 11


def test_a_changed_site_is_noticed_and_learned():
    selector = BeamSelector(BEAMS)
    play(selector, sweeps(strangers(500, -0.8, -0.1)))
    loss, probes, _ = play(selector, sweeps(strangers(300, 0.1, 0.8), seed=2))
    assert (probes[:100] == BEAMS).sum() >= 4
    assert loss[150:].mean() < 0.7
    assert probes[150:].mean() < 10


def test_narrow_beams_with_wild_side_lobes_and_lost_packets():
    powers = sweeps(strangers(600), floor=1e-4, lobes_db=3, lost=0.03)
    loss, probes, _ = play(BeamSelector(BEAMS), powers)
    assert loss[350:].mean() < 1
    assert probes[350:].mean() < 11


def test_known_weights_need_no_sweep():
    selector = BeamSelector(BEAMS, weights=line_weights())
    loss, probes, _ = play(selector, 1e6 * sweeps(strangers(60), floor=1e-3))
    assert (probes == BEAMS).sum() <= 1
    assert probes[0] < BEAMS / 2
    assert loss.mean() < 1


def test_the_largest_book_works():
    powers = sweeps(strangers(20, -0.1, 0.1), line_weights(8, 4096))
    loss, probes, _ = play(BeamSelector(4096), powers, lambda e: {"user": e % 3})
    assert np.median(probes) < 20
    assert np.median(loss) < 1.5


def test_a_full_memory_forgets_a_sweep_for_each_new_one(monkeypatch):
    monkeypatch.setattr(model, "MOST_SWEEPS", 6)
    selector = BeamSelector(BEAMS)
    _, probes, _ = play(selector, sweeps(strangers(60)), lambda e: {"position_m": (e, 0)})
    assert (probes == BEAMS).sum() > 10
    assert selector.engine.state()["book.sweeps"].shape == (6, BEAMS)


def test_a_silent_receiver_gives_no_confidence_and_teaches_nothing(taught):
    for selector in (taught, BeamSelector(BEAMS), BeamSelector(BEAMS, weights=line_weights())):
        before = len(selector.engine.state()["book.sweeps"])
        for _ in range(5):
            selector.align(lambda indices: np.zeros(len(indices)), user=1)
            assert selector.estimate.confidence == 0
        assert len(selector.engine.state()["book.sweeps"]) == before


def test_a_restored_state_goes_on_exactly_as_the_original(taught):
    def known(episode):
        return {"user": episode % 2, "position_m": (episode, 1)}

    powers = sweeps(drive(60))
    play(taught, powers[:30], known)
    twin = BeamSelector(BEAMS)
    twin.engine.restore(taught.engine.state())
    assert np.array_equal(play(twin, powers[30:], known), play(taught, powers[30:], known))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda i: np.full(len(i), -60.0), "dBm"),
        (lambda i: np.full(len(i), np.nan), "NaN"),
        (lambda i: np.ones(len(i) + 1), "one for each index"),
        (lambda i: np.ones(len(i), complex), "real powers"),
        (lambda i: None, "real powers"),
    ],
)
def test_bad_measurements_are_refused_and_teach_nothing(taught, answer, message):
    before = taught.engine.episodes
    with pytest.raises(InputError, match=message):
        taught.align(answer)
    assert taught.engine.episodes == before


@pytest.mark.parametrize(
    "arguments",
    [{"beams": 1}, {"beams": 4097}, {"shortfall_db": -1}, {"weights": np.ones((7, 4))}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        BeamSelector(**{"beams": 8} | arguments)
