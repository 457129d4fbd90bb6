import itertools

import numpy as np
import pytest

from bsctl import Aligner, InputError, Schedule
from bsctl.codebook.quantize import Response
from bsctl.methods import METHODS
from bsctl.methods.explorers import regularized, upper_bound
from tests.support import gaussian, lane, path, play

SHAPE = (16, 16)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def known_prior(rng):
    best = [np.abs(np.fft.fft2(h)).argmax() for h in itertools.islice(lane(SHAPE, rng), 300)]
    return np.bincount(best, minlength=256).reshape(SHAPE)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "hierarchical"])
def test_every_method_of_one_round_gives_realizable_weights_and_aligns(method, rng):
    prior = known_prior(rng) if METHODS[method].needs_prior else None
    aligner = Aligner(SHAPE, 3, 40, method, noise_variance=0.1, prior=prior)
    losses, _ = play(aligner, lane(SHAPE, rng), 120, rng, bits=3)
    probes = aligner.next_probes()
    assert probes.shape == ({"exhaustive": 256, "oversampled": 1024}.get(method, 40), *SHAPE)
    assert np.allclose((probes * 16) ** 8, 1)
    assert np.median(losses[-60:]) < (9 if method == "greedy" else 3.5)


@pytest.mark.parametrize("method", ["ucb", "adaptive"])
def test_probes_are_distinct_shifts_of_one_matrix(method):
    probes = Aligner((4, 8), probes=32, method=method).next_probes()
    rolled = {np.roll(probes[0], shift, (0, 1)).tobytes() for shift in np.ndindex(4, 8)}
    assert {probe.tobytes() for probe in probes} == rolled


@pytest.mark.parametrize("method", ["ucb", "regularized", "adaptive"])
def test_learning_beats_a_uniform_mask(method, rng):
    def late_loss(name):
        aligner = Aligner(SHAPE, probes=10, method=name, noise_variance=0.3)
        return play(aligner, lane(SHAPE, rng), 500, rng, noise=0.3)[0][-200:].mean()

    assert late_loss(method) < late_loss("uniform") - 3


def test_the_explorers_follow_the_paper():
    assert np.allclose(upper_bound(np.array([1.0, 0]), 0.5), [0.75, 0.25])
    assert np.allclose(regularized(np.array([16.0, 9]), 0.1), [0.81, 0.49])


def test_the_cvxpy_mask_is_selectable(rng):
    prior = 1 + rng.random((4, 4))
    masks = []
    for solver in ("cvxpy", "water-filling"):
        aligner = Aligner((4, 4), probes=8, method="known-prior", prior=prior, mask_solver=solver)
        aligner.next_probes()
        masks.append(aligner.engine.design.mask)
    assert np.allclose(*masks, atol=0.01)
    assert not np.array_equal(*masks)


def test_the_schedule_steps_down_to_the_probes():
    aligner, counts = Aligner(SHAPE, probes=12, method="ucb", schedule=Schedule(30, 3, 10)), []
    for _ in range(10):
        counts.append(len(aligner.next_probes()))
        aligner.update(np.ones(counts[-1]))
    assert counts == [30] * 3 + [20] * 3 + [12] * 4


@pytest.mark.parametrize(
    ("shape", "bits"), [((16, 16), 1), ((8, 64), 2), ((1, 64), 8), ((64, 1), 4), ((5, 7), 6)]
)
def test_adaptive_works_on_any_array_without_being_told_the_noise(shape, bits, rng):
    aligner = Aligner(shape, bits, 20)
    losses, _ = play(aligner, lane(shape, rng), 200, rng, unit=1e-7, bits=bits)
    assert losses[-100:].mean() < 0.5


def test_it_estimates_the_noise_in_the_receivers_units(rng):
    aligner = Aligner(SHAPE)
    play(aligner, lane(SHAPE, rng), 300, rng, noise=0.05, unit=1e3)
    assert 0.6 < np.exp(aligner.engine.state()["log_noise"]) / 0.05e6 < 1.3


@pytest.mark.parametrize("method", ["adaptive", "exhaustive"])
def test_it_reports_the_direction(method, rng):
    aligner = Aligner(method=method)
    assert aligner.estimate is None
    play(aligner, [path((32, 32), 60, -14.5)], 1, rng, noise=1e-3)
    found = aligner.estimate.azimuth_deg, aligner.estimate.elevation_deg
    assert found == pytest.approx((60, -14.5), abs=0.2 if method == "adaptive" else 2)


def test_beams_called_sure_are_right(rng):
    fading = (h * 10 ** rng.uniform(-1.5, 0) for h in lane((16, 18), rng))
    losses, confidence = play(Aligner((16, 18), probes=12), fading, 1000, rng)
    assert 0.2 < np.mean(confidence >= 0.9) < 0.9
    assert np.mean(losses[confidence >= 0.9] < 3) >= 0.9
    assert np.mean(losses[confidence < 0.5] < 3) < 0.6


def test_the_site_forgets_users_who_no_longer_come(rng):
    aligner = Aligner((16, 18), probes=16)
    play(aligner, lane((16, 18), rng), 420, rng)
    # Each of the four times, a fifteenth of all that was counted is forgotten.
    counted = 20 + sum(100 * (14 / 15) ** times for times in range(1, 5))
    assert aligner.engine.method.beam_counts().sum() == pytest.approx(counted, rel=0.04)


def test_it_notices_a_move_and_only_a_move(rng):
    aligner = Aligner(SHAPE, probes=16)
    play(aligner, lane(SHAPE, rng), 900, rng)
    assert aligner.engine.state()["age"] == 900
    losses, _ = play(aligner, lane(SHAPE, rng, elevation_deg=40), 200, rng)
    assert 100 < aligner.engine.state()["age"] < 200
    assert losses[-100:].mean() < 1.5


def test_a_phase_step_is_survived_if_it_is_declared_or_once_it_is_noticed(rng):
    def turning(y):
        return y * np.exp(1j * (rng.uniform(0, 7) + rng.uniform(0, 7) * np.arange(len(y))))

    cfo, coherent = (
        play(Aligner(SHAPE, feedback=kind), lane(SHAPE, rng), 100, rng, distort=turning)[0][50:]
        for kind in ("cfo", "coherent")
    )
    assert max(cfo.mean(), coherent.mean()) < 1


def test_power_feedback(rng):
    aligner = Aligner(SHAPE, probes=30, feedback="power")
    losses, _ = play(aligner, lane(SHAPE, rng), 200, rng, distort=lambda y: np.abs(y) ** 2)
    assert losses[-100:].mean() < 1.5
    with pytest.raises(InputError, match="not dB"):
        aligner.update(np.full(30, -60.0))


@pytest.mark.parametrize("method", ["adaptive", "regularized"])
def test_bad_measurements_are_refused_and_change_nothing(method, rng):
    spoiled, clean = Aligner(SHAPE, method=method), Aligner(SHAPE, method=method)
    for _ in range(27):
        assert np.array_equal(spoiled.next_probes(), clean.next_probes())
        for bad in np.ones(24), np.ones((25, 2, 2)), [np.nan] * 25, [np.inf] * 25, "y", None:
            with pytest.raises(InputError):
                spoiled.update(bad)
        y = gaussian(rng, 25)
        assert np.array_equal(spoiled.update(y), clean.update(y))


@pytest.mark.parametrize("method", ["adaptive", "ucb"])
@pytest.mark.parametrize("scale", [0, 1e-200, 1e-30, 1e100])
@pytest.mark.parametrize("noise", [None, 0])
def test_extreme_measurements_do_not_spoil_what_follows(method, scale, noise, rng):
    aligner = Aligner(SHAPE, probes=40, method=method, noise_variance=noise)
    aligner.next_probes()
    assert np.allclose(np.abs(aligner.update(scale * gaussian(rng, 40))), 1 / 16)
    assert np.median(play(aligner, lane(SHAPE, rng), 60, rng, noise=0.01)[0][30:]) < 3


@pytest.mark.parametrize("probes", [1, 2, 4])
def test_the_smallest_array(probes, rng):
    losses, _ = play(Aligner((2, 2), probes=probes), lane((2, 2), rng), 60, rng, noise=1e-3)
    assert np.isfinite(losses).all()
    assert probes < 4 or np.median(losses) < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": (4, 4)}, "25 probes exceed the 16 shifts"),
        ({"shape": (0, 4)}, "rows"),
        ({"shape": 32}, "pairs"),
        ({"shape": (512, 512)}, "elements"),
        ({"shape": (128, 128), "method": "exhaustive"}, "memory"),
        ({"bits": 9}, "bits"),
        ({"bits": True}, "bits"),
        ({"probes": 2.5}, "probes"),
        ({"method": "magic"}, "Choose from: exhaustive"),
        ({"method": "ucb", "feedback": "power"}, "direction in the phase"),
        ({"method": "ucb", "feedback": "cfo"}, "phase reference"),
        ({"method": "known-prior"}, "needs a prior"),
        ({"method": "top-beams", "prior": -np.ones((32, 32))}, "none negative"),
        ({"method": "top-beams", "prior": np.ones(3)}, r"\(32, 32\)"),
        ({"prior": np.ones((32, 32))}, "takes no prior"),
        ({"exploration": 1}, "has no c"),
        ({"noise_variance": float("nan")}, "noise_variance"),
        ({"seed": -1}, "seed"),
        ({"response": "ideal"}, "must be a Response"),
        ({"response": Response.ideal((32, 32), 2)}, "not for"),
        ({"bits": 1, "response": Response(np.array([1, np.nan]), np.ones((32, 32)))}, "finite"),
        ({"method": "ucb", "steering": np.ones((3, 32, 32))}, "cannot use a steering table"),
        ({"shortfall_db": -1}, "shortfall_db"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Aligner(**arguments)


@pytest.mark.parametrize("gain_db", [-55, -40, 40])
def test_it_follows_a_change_of_the_receivers_gain(gain_db, rng):
    aligner, users = Aligner((16, 18)), lane((16, 18), rng)
    play(aligner, users, 300, rng)
    assert play(aligner, users, 60, rng, unit=10 ** (gain_db / 20))[0][20:].mean() < 0.5


@pytest.mark.parametrize("scale", [1e-130, 1e-7, 1e130])
def test_a_wild_first_episode_leaves_no_trace_in_the_level(scale, rng):
    aligner, users = Aligner((16, 18), probes=3), lane((16, 18), rng)
    play(aligner, users, 1, rng, unit=scale)
    play(aligner, users, 30, rng)
    state = aligner.engine.state()
    assert abs(state["level"]) < 2
    assert np.isfinite(state["histograms"]).all()


def test_it_keeps_its_own_copy_of_the_response(rng):
    elements = np.ones((16, 18))
    aligner = Aligner((16, 18), 1, response=Response(np.array([1.0, -1.0]), elements))
    aligner.next_probes()
    elements *= rng.choice([1, -1], elements.shape)
    assert play(aligner, lane((16, 18), rng), 60, rng, bits=1)[0][30:].mean() < 1


def test_update_needs_probes_first():
    with pytest.raises(InputError, match="next_probes"):
        Aligner().update(np.ones(25))
