"""`update` with taps, and `align`. The receivers' pulses are not the one that bsctl assumes."""

import numpy as np
import pytest

from bsctl import Aligner, InputError
from bsctl.sounding.arrivals import split
from bsctl.sounding.taps import keep_taps
from tests.support import gaussian, loss_db, path

SHAPE, TAPS = (16, 18), 32
PULSES = {
    "sinc": np.sinc,
    "triangle": lambda late: np.maximum(1 - np.abs(late), 0),
    "bell": lambda late: np.exp(-((late / 0.7) ** 2)),
    "lopsided": lambda late: np.where(late > 0, np.exp(-np.abs(late) * (1.2 - 0.6j)), 0),
}


class Street:
    """Each user has a direct path and two later echoes, from anywhere along three lanes."""

    def __init__(self, pulse="triangle", feedback="coherent", noise=0.1, spread=1.0, gains=1):
        self.rng, self.rounds = np.random.default_rng(0), []
        self.pulse, self.feedback, self.noise = PULSES.get(pulse), feedback, noise
        self.spread, self.gains = spread, gains

    def next_user(self):
        rng, lanes = self.rng, zip((-20, -10, 5), (1, 0.6, 0.4), strict=True)
        turns = np.exp(2j * np.pi * rng.random((3, 1, 1))) * self.gains
        self.rays = turns * [path(SHAPE, rng.uniform(50, 130), up, gain) for up, gain in lanes]
        self.delays = rng.uniform(3, 7) + self.spread * np.array([0, rng.uniform(2, 5), 11.3])
        self.rounds = []

    def measure(self, weights):
        self.rounds.append(np.array(weights))
        parts = np.einsum("mrc,prc->mp", weights.conj(), self.rays)
        if self.pulse:
            pulses = self.pulse(np.arange(TAPS) - self.delays[:, None])
            y = parts @ (pulses / pulses.sum(axis=1, keepdims=True))
            y += gaussian(self.rng, y.shape, self.noise / TAPS)
        else:
            y = parts.sum(axis=1) + gaussian(self.rng, len(parts), self.noise)
        if self.feedback == "cfo":
            start, step = self.rng.uniform(0, 7, 2)
            y = (y.T * np.exp(1j * (start + step * np.arange(len(y))))).T
        return 1e-3 * np.abs(y) ** 2 if self.feedback == "power" else 1e-3 * y

    def play(self, align, episodes):
        """Return the mean loss, probes and rounds of the later half of the episodes."""
        results = []
        for _ in range(episodes):
            self.next_user()
            loss = loss_db(align(self.measure), self.rays.sum(axis=0))
            results.append((loss, sum(map(len, self.rounds)), len(self.rounds)))
        return np.mean(results[episodes // 2 :], axis=0)


def in_one_round(aligner, reduce=lambda y: y):
    return lambda measure: aligner.update(reduce(measure(aligner.next_probes())))


def summed(y):
    return y.sum(axis=1)


@pytest.mark.parametrize("pulse", ["triangle", "bell"])
def test_splitting_finds_each_arrival(pulse):
    rng, delays = np.random.default_rng(0), np.array([4.3, 6.1, 20.6])
    parts = gaussian(rng, (3, 8))
    parts *= np.array([[1], [0.6], [0.3]]) / np.linalg.norm(parts, axis=1, keepdims=True)
    pulses = PULSES[pulse](np.arange(TAPS) - delays[:, None])
    kept = keep_taps(parts.T @ (pulses / pulses.sum(axis=1, keepdims=True)))
    found = split(kept.values, kept.taps, 8, 0.0)
    assert found.delays == pytest.approx(delays, abs=0.3)
    assert np.linalg.norm(found.values - parts, axis=1).max() < 0.25


@pytest.mark.parametrize("kind", [np.int16, np.float32, np.complex64, complex])
def test_the_kept_taps_keep_their_type(kind):
    values = keep_taps(np.arange(20)[None].astype(kind)).values
    assert (values.dtype, values.tolist()) == (kind, [list(range(8, 20))])


def test_the_dropped_taps_tell_the_noise():
    rng = np.random.default_rng(0)
    taps = gaussian(rng, (25, 64), 0.01)
    taps[:, 4:7] += 1
    kept = keep_taps(taps)
    assert {4, 5, 6} < set(kept.taps)
    assert np.array_equal(kept.values, taps[:, kept.taps])
    assert kept.floor == pytest.approx(0.01, rel=0.12)


@pytest.mark.parametrize("pulse", PULSES)
def test_taps_beat_their_sum_through_any_pulse_without_being_told_the_noise(pulse):
    with_taps = Street(pulse).play(in_one_round(Aligner(SHAPE, probes=6)), 300)[0]
    with_sums = Street(pulse).play(in_one_round(Aligner(SHAPE, probes=6), summed), 300)[0]
    assert with_taps < 0.4 < 2 < with_sums


def test_taps_are_no_worse_when_all_paths_share_one():
    with_taps, with_sums = (
        Street(spread=0).play(in_one_round(Aligner(SHAPE, probes=16), reduce), 300)[0]
        for reduce in (lambda y: y, summed)
    )
    assert with_taps <= with_sums


def test_taps_work_with_a_frequency_offset():
    aligner = Aligner(SHAPE, probes=8, feedback="cfo")
    assert Street(feedback="cfo").play(in_one_round(aligner), 300)[0] < 0.4


def test_the_papers_methods_take_the_sum_of_the_taps():
    one, other = (
        Street().play(in_one_round(Aligner(SHAPE, method="ucb"), reduce), 30)
        for reduce in (lambda y: y, summed)
    )
    assert np.array_equal(one, other)


@pytest.mark.parametrize(
    ("pulse", "feedback", "most_loss", "most_probes"),
    [
        ("triangle", "coherent", 0.5, 7),
        (None, "coherent", 2, 16),
        ("triangle", "cfo", 0.5, 12),
        (None, "cfo", 2, 28),
        (None, "power", 2.2, 45),
        ("triangle", "power", 2, 30),
    ],
)
def test_rounds_need_few_probes_with_every_feedback(pulse, feedback, most_loss, most_probes):
    aligner = Aligner(SHAPE, probes=64, feedback=feedback)
    loss, probes, rounds = Street(pulse, feedback).play(aligner.align, 300)
    assert loss < most_loss
    assert probes < most_probes
    assert rounds < 5


def test_rounds_learn_the_elements_too():
    gains = np.exp(1j * np.random.default_rng(1).uniform(-1.1, 1.1, SHAPE))
    loss, probes, _ = Street(gains=gains).play(Aligner(SHAPE, probes=48).align, 1000)
    assert loss < 0.6
    assert probes < 7


def test_the_shortfall_trades_probes_against_loss():
    strict, lax = (
        Street(None).play(Aligner(SHAPE, probes=64, shortfall_db=limit).align, 300)
        for limit in (0.5, 6)
    )
    assert strict[0] < lax[0] - 0.3
    assert strict[1] > lax[1] + 3


@pytest.mark.parametrize("budget", [1, 2, 5, 288])
@pytest.mark.parametrize("feedback", ["coherent", "cfo", "power"])
def test_pure_noise_ends_within_the_budget(budget, feedback):
    street, aligner = (
        Street(None, feedback, noise=1e9),
        Aligner(SHAPE, 6, budget, "adaptive", feedback),
    )
    for _ in range(3):
        street.next_user()
        assert np.allclose((aligner.align(street.measure) * np.sqrt(288)) ** 64, 1)
        assert sum(map(len, street.rounds)) <= budget
        assert len(street.rounds) <= 12


@pytest.mark.parametrize("fault", [OSError("unplugged"), np.ones(99), [np.nan]])
def test_nothing_is_learned_if_a_later_round_fails(fault):
    street, aligner = Street(), Aligner(SHAPE, probes=48)
    street.play(aligner.align, 10)
    before = aligner.engine.state()

    def measure(weights):
        if not street.rounds:
            return street.measure(weights)
        if isinstance(fault, Exception):
            raise fault
        return fault

    street.next_user()
    with pytest.raises((OSError, InputError)):
        aligner.align(measure)
    assert all(
        np.array_equal(value, before[name]) for name, value in aligner.engine.state().items()
    )


def test_other_methods_align_in_one_round():
    street = Street()
    assert street.play(Aligner(SHAPE, probes=40, method="regularized").align, 4)[1:].tolist() == [
        40,
        1,
    ]
