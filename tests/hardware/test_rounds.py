"""Rounds on each kind of driver, against a link whose every tap is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bsctl import EpisodeError
from bsctl.codebook.shifts import random_shifts
from bsctl.hardware import (
    Abilities,
    Array,
    Beam,
    Codebook,
    Driver,
    Receiver,
    Round,
    keep_taps,
)
from bsctl.hardware.bench import Bench
from bsctl.sounding.golay import golay_pair
from tests.hardware.mock_bench import install
from tests.support import gaussian, profile, saved

SHAPE, TAPS, LEAK_TAP = (4, 6), 64, 9
RNG = np.random.default_rng(0)
LINK = np.zeros((TAPS, *SHAPE), complex)
LINK[[4, 5, 20]] = gaussian(RNG, (3, *SHAPE))
BASE, TRIM, FIRST, SECOND = RNG.integers(0, 8, (4, *SHAPE), np.uint8)
BOOK = Codebook(BASE[None], random_shifts(SHAPE, 10, RNG), TRIM, 3)


def true_taps(codes, leak=0):
    taps = np.sum(LINK * np.exp(-2j * np.pi * codes / 8), axis=(1, 2))
    taps[LEAK_TAP] += leak
    return taps


class Plain(Array, Receiver):
    """Takes its elements column by column, and counts what it is asked to do."""

    def __init__(self, leak=0):
        self.leak, self.codes, self.applied, self.started = leak, np.zeros(SHAPE, np.uint8), 0, []

    def apply(self, codes):
        self.codes, self.applied = codes.reshape(SHAPE[::-1]).T, self.applied + 1

    def read_back(self):
        return self.codes.T.ravel()

    def start_episode(self, episode):
        self.started.append(episode)

    def measure(self):
        return true_taps(self.codes, self.leak).sum()

    def close(self):
        self.codes = np.zeros(SHAPE, np.uint8)


class Sampling(Plain):
    def measure(self):
        a, b = (np.convolve(half, true_taps(self.codes, self.leak)) for half in golay_pair(128))
        return np.concatenate([a, [0], b, [0]])


class Resolving(Plain):
    def tap_count(self):
        return TAPS

    def measure_taps(self):
        return true_taps(self.codes, self.leak)


class Released(Sampling):
    """A sequencer as the first release knew it."""

    def load(self, codebook, budget_s):
        self.book = codebook
        return True

    def probe(self, episode):
        self.start_episode(episode)
        return np.array([self.measure() for self.codes in self.book.codes])


class InRounds(Released):
    def abilities(self):
        return Abilities(taps=True)

    def run_round(self, episode, asked, taps):
        self.started += [episode] * (asked.number == 0)
        self.applied += len(asked.beams)
        matrices = [*(self.book.codes[i] for i in asked.part), *(b.codes for b in asked.beams)]
        values = np.array([true_taps(self.codes, self.leak) for self.codes in matrices])
        return keep_taps(values) if taps else values.sum(axis=1)


class Refusing(InRounds):
    """A driver that knows rounds, with a firmware that does not."""

    def abilities(self):
        return Abilities(rounds=False)

    def run_round(self, episode, asked, taps):
        raise AssertionError


KINDS = [Plain, Sampling, Resolving, Released, InRounds, Refusing]
DEVICE = profile("sim-32x32", shape=SHAPE, bits=3, wiring={"order": "columns"}, settle_us=0)


def bench_of(device, complement=False, **receiver):
    described = DEVICE.changed("array", complement=complement).changed("receiver", **receiver)
    bench = Bench(described, device, device)
    assert bench.load(BOOK)
    return bench


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("complement", [False, True])
@pytest.mark.parametrize("taps", [False, True])
def test_every_round_measures_its_matrices_and_leaves_the_beam_latched(kind, complement, taps):
    device = kind(leak=30 * complement)
    bench, beams = bench_of(device, complement), (Beam(FIRST), Beam(SECOND))
    assert bench.abilities().taps == (kind is not Plain)
    device.started.clear()
    rounds = [Round(range(4)), Round(range(4, 7), beams, 1), Round(range(0), beams[:1], 2)]
    for asked in [*rounds, Round(range(10), beams, 3)]:
        found = bench.run_round(7, asked, taps).measurements
        matrices = [*BOOK.codes[list(asked.part)], *(beam.codes for beam in asked.beams)]
        truth = np.array([true_taps(codes) for codes in matrices])
        assert found.values.dtype == np.complex64
        assert np.allclose(found.sums, truth.sum(axis=1), atol=1e-4)
        if taps and kind is not Plain:
            assert found.values.shape[1] <= 12
            assert np.allclose(found.values, truth[:, found.taps], atol=1e-4)
        assert not asked.beams or np.array_equal(device.codes, asked.beams[-1].codes)
        assert asked.number == 3 or device.started == [7]

    sent = device.applied
    outcome = bench.apply_beam(7, Beam(SECOND.copy()))
    assert device.applied == sent
    assert np.isclose(outcome.power_db, 20 * np.log10(abs(true_taps(SECOND, device.leak).sum())))
    bench.apply_beam(7, beams[0])
    assert device.applied == sent + 1
    assert np.array_equal(device.codes, FIRST)


@pytest.mark.parametrize("kind", [Plain, InRounds])
def test_a_tried_beam_is_sent_again_after_a_later_round_or_a_fault(kind):
    device = kind()
    bench, beam = bench_of(device), Beam(FIRST)
    for fails in (False, True):
        bench.run_round(0, Round(range(2), (beam,)), False)
        device.leak = np.nan if fails else 0
        with pytest.raises(EpisodeError, match="not finite") if fails else np.errstate():
            bench.run_round(0, Round(range(2, 4), number=1), False)
        device.leak = 0
        bench.apply_beam(0, beam)
        assert np.array_equal(device.codes, FIRST)


def test_a_released_sequencer_still_runs_a_whole_codebook_by_itself():
    device = Released()
    readings = bench_of(device).run_round(0, Round(range(10)), False)
    assert (device.applied, readings.samples.shape) == (0, (10, 384))


def test_power_feedback_gives_magnitudes_and_conjugate_mends_the_sign():
    truth = np.array([true_taps(codes).sum() for codes in BOOK.codes])
    for keys, expected in (
        ({"feedback": "power"}, abs(truth)),
        ({"conjugate": True}, truth.conj()),
    ):
        found = bench_of(Sampling(), **keys).run_round(0, Round(range(10)), False)
        assert np.allclose(found.measurements.sums, expected, atol=1e-4)


@pytest.mark.parametrize("reading", [np.ones(5), np.inf, None, "12 dB", np.ones((2, 384))])
def test_a_malformed_reading_fails_only_its_episode(reading):
    device = Plain()
    device.measure = lambda: reading
    with pytest.raises(EpisodeError):
        bench_of(device).run_round(0, Round(range(3)), False)


def test_a_reading_is_not_used_if_the_array_let_go_meanwhile():
    class Watched(Plain):
        def watchdog_s(self):
            return 2

        def keep_alive(self):
            raise EpisodeError("It let go.")

    bench = Bench(DEVICE.changed("receiver", separate=True), Watched(), Plain())
    assert bench.keep_alive_s() == 0.5
    with pytest.raises(EpisodeError, match="let go"):
        bench.apply(FIRST)


def test_two_devices_of_one_driver_form_a_bench(bsctl, monkeypatch):
    setups, air = [], Plain()

    def connect(setup):
        setups.append((setup.port, setup.is_array, setup.is_receiver))
        return air

    install(monkeypatch, {"twin": Driver(connect, is_receiver=True)})
    twins = saved(DEVICE.changed("array", driver="twin").changed("receiver", driver="twin"))
    point = ("point", "--profile", twins, "--seconds", 0, "--port", "A")
    assert bsctl(*point).code == bsctl(*point, "--receiver-port", "B").code == 0
    assert setups == [("A", True, True), ("A", True, False), ("B", False, True)]
    assert bsctl(*point, "--receiver-port", "A").code == 2


class IgnoresTrim(InRounds):
    def load(self, codebook, budget_s):
        return super().load(replace(codebook, trim=0 * codebook.trim), budget_s)


class SwapsEarly(InRounds):
    def load(self, codebook, budget_s):
        again = codebook is getattr(self, "book", None)
        return super().load(codebook, budget_s) and (again or budget_s is None)


class StartsAtZero(InRounds):
    def run_round(self, episode, asked, taps):
        return super().run_round(episode, replace(asked, part=range(len(asked.part))), taps)


class DoublesTaps(Resolving):
    def measure_taps(self):
        return 2 * super().measure_taps()


class StaysOn(Plain):
    def close(self):
        pass


@pytest.mark.parametrize(
    ("kind", "clause"),
    [
        (InRounds, None),
        (IgnoresTrim, "Shifts"),
        (SwapsEarly, "The old codebook"),
        (StartsAtZero, "Rounds"),
        (DoublesTaps, "Taps"),
        (StaysOn, "Closing"),
    ],
)
@pytest.mark.usefixtures("short_trial")
def test_the_contract_finds_a_drivers_fault(bsctl, monkeypatch, kind, clause):
    device = kind()
    install(monkeypatch, {"mine": Driver(lambda setup: device, is_receiver=True)})
    mine = saved(DEVICE.changed("array", driver="mine").changed("receiver", driver="mine"))
    result = bsctl("check", "--profile", mine, "--contract", "--json")
    broken = [v["clause"] for v in json.loads(result.out)["contract"] if v["result"] == "broken"]
    assert result.code == bool(clause)
    assert broken[0].startswith(clause) if clause else not broken
