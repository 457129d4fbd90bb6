"""What `adaptive` learns about an array on a grid. The arrays' faults are made without bsctl."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bsctl import Aligner, load_site, save_site
from bsctl.antenna.geometry import Geometry
from bsctl.antenna.response import Response
from bsctl.antenna.wavefront import Aperture
from bsctl.models.grid.elements import ElementLearner
from tests.support import gaussian, lane, path, play, spherical_wave

SHAPE = (16, 18)  # too many elements for the model that is learned without a grid


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def faulty(rng, phase_deg, gain_db=1.0):
    phases = np.radians(phase_deg) * rng.uniform(-1, 1, SHAPE)
    return 10 ** (gain_db * rng.normal(size=SHAPE) / 20) * np.exp(1j * phases)


def through(gains, rng):
    return (gains * channel for channel in lane(SHAPE, rng))


def likeness(one, other):
    return abs(np.vdot(one, other)) ** 2 / np.vdot(one, one).real / np.vdot(other, other).real


def test_it_learns_the_gains_names_the_dead_and_keeps_directions(rng):
    gains, dead = faulty(rng, 90), ((2, 3), (9, 17), (15, 0))
    gains[tuple(np.transpose(dead))] = 0
    aligner = Aligner(SHAPE, noise_variance=0.1)
    losses, confidence = play(aligner, through(gains, rng), 500, rng)
    assert losses[:20].mean() > 3
    assert losses[-100:].mean() < 0.2
    assert np.mean((confidence > 0.9) & (losses > 3)) < 0.02
    status = aligner.array_status
    assert (status.model, status.dead, status.warning) == ("grid with learned gains", dead, None)
    assert likeness(status.elements.conj(), gains) > 0.98
    assert np.allclose((aligner.next_probes() * np.sqrt(288)) ** 64, 1)
    play(aligner, [gains * path(SHAPE, 70, -20)], 1, rng)
    found = aligner.estimate.azimuth_deg, aligner.estimate.elevation_deg
    assert found == pytest.approx((70, -20), abs=0.7)


@pytest.mark.parametrize(("probes", "noise"), [(25, 0.1), (4, 0.3), (8, 3.0)])
def test_it_leaves_a_good_array_alone(probes, noise, rng):
    aligner, channels = Aligner(SHAPE, probes=probes), lane(SHAPE, rng)
    for _ in range(8):
        play(aligner, channels, 50, rng, noise=noise)
        assert (aligner.array_status.model, aligner.array_status.dead) == ("grid", ())


def test_it_follows_a_drift(rng):
    start, speed = faulty(rng, 30), rng.normal(0, np.radians(50) / 1200, SHAPE)
    drifting = (start * np.exp(1j * speed * n) * h for n, h in enumerate(lane(SHAPE, rng)))
    assert play(Aligner(SHAPE), drifting, 1200, rng)[0][-200:].mean() < 0.5
    assert likeness(start, start * np.exp(1200j * speed)) < 10 ** (-2.5 / 10)


def test_it_starts_from_a_calibration_and_learns_what_that_lacks(rng):
    calibrated, since = faulty(rng, 180), faulty(rng, 50, 0)
    response = Response(Response.ideal(SHAPE, 6).states, calibrated.conj())
    aligner = Aligner(SHAPE, response=response)
    losses, _ = play(aligner, through(since, rng), 400, rng)  # its weights hold the calibration
    assert losses[:25].mean() < 2
    assert losses[-100:].mean() < 0.2
    assert likeness(aligner.array_status.elements.conj(), calibrated * since) > 0.98


def test_a_site_brings_the_gains_to_the_same_device_only(rng):
    gains, taught = faulty(rng, 90), Aligner(SHAPE)
    play(taught, through(gains, rng), 400, rng)
    save_site(taught, "site.npz", device="one")
    losses = []
    for device in ("one", "other"):
        load_site(aligner := Aligner(SHAPE), "site.npz", device=device)
        losses.append(play(aligner, through(gains, rng), 20, rng, unit=1e4)[0].mean())
    assert losses[0] < 0.3 < 3 < losses[1]


def test_it_warns_and_is_unsure_when_nothing_fits(rng):
    aligner = Aligner(SHAPE, noise_variance=0.01)
    scattered = (gaussian(rng, SHAPE) for _ in itertools.count())
    _, confidence = play(aligner, scattered, 60, rng, noise=0.01)
    assert confidence.max() < 0.5
    assert aligner.array_status.fit < 0.5
    assert "bsctl calibrate" in aligner.array_status.warning


@pytest.mark.parametrize("bits", [1, 6])
def test_it_focuses_on_a_near_source_and_tells_its_distance(bits, rng):
    aligner = Aligner(bits=bits, probes=30, carrier_hz=30e9)
    for distance in (50, 70, 100, 150, 50):
        azimuth = rng.uniform(55, 125)
        near = spherical_wave((32, 32), azimuth, 10, distance)
        assert play(aligner, [near], 1, rng, noise=0.02, bits=bits)[0][0] < 0.3
        assert aligner.estimate.distance_m == pytest.approx(distance / 100, rel=0.15)
        assert aligner.estimate.azimuth_deg == pytest.approx(azimuth, abs=1)
    play(aligner, [path((32, 32), 80, 0)], 1, rng, noise=0.02)
    assert aligner.estimate.distance_wavelengths is aligner.estimate.distance_m is None


def test_it_notices_a_source_that_comes_near_later(rng):
    aligner, far = Aligner(), lane((32, 32), rng)
    play(aligner, far, 100, rng)
    near = (spherical_wave((32, 32), rng.uniform(60, 120), -20, 50) for _ in itertools.count())
    assert play(aligner, near, 120, rng)[0][-40:].mean() < 0.3


@pytest.mark.parametrize(
    ("shape", "spacing", "azimuth", "is_ambiguous"),
    [
        ((16, 18), 0.5, 40, False),
        ((16, 18), 0.7, 90, False),
        ((16, 18), 0.7, 50, True),
        ((1, 32), 0.5, 80, True),
    ],
)
def test_it_says_when_a_direction_is_ambiguous(shape, spacing, azimuth, is_ambiguous, rng):
    wave = np.exp(2j * np.pi * spacing * np.cos(np.radians(azimuth)) * np.indices(shape)[1])
    aligner = Aligner(shape, spacing=(0.5, spacing))
    assert play(aligner, [wave], 1, rng, noise=1e-3)[0][0] < 0.1
    assert aligner.estimate.ambiguous is is_ambiguous


def test_power_alone_cannot_tell_a_direction_from_its_twin_at_1_bit_but_serves_both(rng):
    aligner, users = Aligner(SHAPE, 1, 40, feedback="power"), lane(SHAPE, rng)
    losses, confidence = play(aligner, users, 200, rng, bits=1, distort=lambda y: abs(y) ** 2)
    assert aligner.estimate.ambiguous
    assert confidence[100:].mean() == pytest.approx(np.mean(losses[100:] < 3), abs=0.15)


@pytest.mark.parametrize("probes", [4, 6])
def test_confidence_holds_with_few_probes_and_a_cleaner_signal_is_no_worse(probes):
    means = []
    for noise in (0.1, 1e-6):
        rng, aligner = np.random.default_rng(0), Aligner(SHAPE, 6, probes, noise_variance=noise)
        losses, confidence = play(aligner, lane(SHAPE, rng), 1000, rng, noise=noise)[:, 500:]
        assert confidence.mean() == pytest.approx(np.mean(losses < 3), abs=0.1)
        means.append(losses.mean())
    assert means[1] <= means[0]


@pytest.mark.parametrize("method", ["adaptive", "ucb"])
def test_a_pickled_aligner_goes_on_alike(method, rng):
    gains, aligner = faulty(rng, 60), Aligner(SHAPE, method=method)
    play(aligner, through(gains, rng), 110, rng)
    twin = pickle.loads(pickle.dumps(aligner))
    assert twin.estimate == aligner.estimate
    assert not twin.next_probes().flags.writeable
    rngs = np.random.default_rng(1), np.random.default_rng(1)
    one, other = (
        play(a, through(gains, r), 40, r) for a, r in zip((aligner, twin), rngs, strict=True)
    )
    assert np.array_equal(one, other)


def test_episodes_that_came_during_a_design_pull_from_the_gains_that_it_adopted():
    learner = ElementLearner(Aperture.of(Geometry(SHAPE)), Response.ideal(SHAPE, 6))
    planned_from, true = learner.state(), np.full(SHAPE, 0.6 + 0.8j)
    plan = learner.plan(planned_from, np.ones(SHAPE))
    learner.information[0, 0] = 5
    learner.pull += 5 * (true - learner.applied)
    learner.adopt(plan._replace(gains=replace(plan.gains, applied=true)), planned_from)
    assert np.abs(learner.pull).max() < 1e-12  # gains that are right are pulled nowhere
