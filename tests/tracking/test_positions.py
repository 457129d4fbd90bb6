"""Positions are trusted as far as they have foretold episodes."""

import numpy as np
import pytest

from bsctl.tracking.positions import Positions

SLOTS = 100


def taught(error_m, episodes=300, axes=2, positions=None):
    """Users stand along a road, and an episode resembles those within about a metre of it."""
    rng, positions = np.random.default_rng(0), positions or Positions(SLOTS)
    truth = np.full(SLOTS, np.inf)
    for episode in range(episodes):
        along = rng.uniform(0, 50)
        claimed = tuple(np.array([along, 7, 2][:axes]) + error_m * rng.normal(size=axes))
        positions.learn(claimed, np.exp(-((truth - along) ** 2)) + 1e-6)
        positions.remember(episode % SLOTS, claimed)
        truth[episode % SLOTS] = along
    return positions, truth


@pytest.mark.parametrize("axes", [2, 3])
def test_good_positions_favour_the_episodes_nearby(axes):
    positions, truth = taught(0.2, axes=axes)
    weights = positions.weights((20, 7, 2)[:axes])
    assert weights.sum() == pytest.approx(1)
    assert weights[abs(truth - 20) < 3].sum() > 0.85


def test_the_width_follows_the_error():
    assert taught(0.2)[0].width_m < taught(4)[0].width_m


def test_useless_positions_are_ignored_even_after_good_ones():
    assert taught(1e4)[0].weights((20, 7)) is None
    positions, _ = taught(1e4, episodes=700, positions=taught(0.2)[0])
    weights = positions.weights((20, 7))
    assert weights is None or weights.max() < 3 / SLOTS


def test_an_emptied_slot_has_no_weight_and_a_site_keeps_the_rest():
    positions, truth = taught(0.2)
    positions.remember(3, None)
    twin = Positions(SLOTS)
    twin.start_from(positions.site())
    weights = twin.weights((truth[3], 7))
    assert weights[3] == 0
    assert np.array_equal(weights, positions.weights((truth[3], 7)))


def test_what_a_track_already_knew_earns_no_trust():
    positions, favoured = Positions(2), np.array([1.0, 1e-3])
    positions.remember(0, (0, 0))
    positions.remember(1, (30, 0))
    for _ in range(20):
        positions.learn((0, 0), favoured, expected=favoured)
    assert positions.width_m is None
    for _ in range(20):
        positions.learn((0, 0), favoured)
    assert positions.width_m is not None
