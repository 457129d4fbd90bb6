import pickle

import numpy as np
import pytest
from scipy.special import i0e

from bsctl.antenna.steering import SteeringTable
from bsctl.models.base import Heard
from bsctl.models.table.atoms import atoms_of
from bsctl.models.table.model import TableModel
from bsctl.models.table.posterior import log_bessel
from tests.methods.odd_arrays import OddArray, loss_db, play, setting_for

ARRAY = OddArray()


def model_for(probes, table=None, **options):
    table = table or ARRAY.table()
    return TableModel(setting_for(table.shape, probes, table=table, **options))


def first_design(model):
    return model.design(model.state(), model.apparatus.probes, np.random.default_rng(0), None)


def hear(design, channel, noise=1e-4, probes=None, tried=None):
    tried = design.weights[:0] if tried is None else tried
    weights = np.concatenate([design.weights[:probes], tried])
    return Heard(np.sum(channel * weights.conj(), axis=(1, 2))[None], noise, tried)


@pytest.mark.parametrize(
    ("feedback", "probes", "tell_noise"),
    [("coherent", 5, True), ("coherent", 6, False), ("cfo", 7, True), ("power", 12, True)],
)
def test_every_receiver_finds_the_beam(feedback, probes, tell_noise):
    played = play(model_for(probes, feedback=feedback), ARRAY.users(75), tell_noise=tell_noise)
    assert played.loss_db[25:].mean() < 0.3
    assert played.confidence[25:].mean() > 0.9


@pytest.mark.parametrize(
    ("feedback", "probes", "taps"), [("coherent", 12, False), ("cfo", 14, False), ("cfo", 7, True)]
)
def test_the_beam_serves_two_paths(feedback, probes, taps):
    users = ARRAY.users(50, echo=0.8)
    one_path = [loss_db(np.angle(u[0]) * 4 / np.pi, u.sum(axis=0), 3) for u in users]
    played = play(model_for(probes, feedback=feedback, noise=0.02), users, taps=taps)
    assert played.loss_db.mean() < 0.4 < 1 < np.mean(one_path)


def test_a_coarse_table_is_filled_in():
    table, users = ARRAY.table(rows=11), ARRAY.users(40)
    rows = np.angle(table.responses) * 32 / np.pi
    nearest = [min(loss_db(row, user[0], 6) for row in rows) for user in users]
    played = play(model_for(8, table, bits=6, noise=0.01), users)
    assert played.loss_db.mean() < 0.05 < 0.2 < np.mean(nearest)


def test_a_table_too_large_to_fill_in_is_refined_by_neighbours(monkeypatch):
    monkeypatch.setattr("bsctl.models.table.atoms.MOST_FILLED", 0)
    played = play(model_for(12, ARRAY.table(rows=14), bits=6, noise=0.01), ARRAY.users(40))
    assert played.loss_db.mean() < 0.12


def test_a_huge_table_is_thinned(monkeypatch):
    monkeypatch.setattr("bsctl.models.table.atoms.MOST_ROWS", 300)
    atoms = atoms_of(ARRAY.table(rows=2000))
    assert 300 <= len(atoms) < 320  # the few gaps that chance leaves are filled in again
    assert np.diff(np.sort(atoms.angles_deg[:, 0])).max() < 3


def test_the_first_probes_are_a_good_codebook():
    played = play(model_for(24), ARRAY.users(75), prefix=4)
    assert played.loss_db[25:].mean() < 0.6


def test_the_site_is_learned_and_a_change_is_followed():
    model, azimuth = model_for(3, noise=0.3), atoms_of(ARRAY.table()).angles_deg[:, 0]
    for centre in (60, 115):
        played = play(model, ARRAY.users(125, between=(centre - 5, centre + 5)))
        prior = np.exp(played.design.tables.estimator.belief.log_prior)
        assert prior[np.abs(azimuth - centre) < 10].sum() > 0.5  # a uniform prior gives 0.2
        assert played.loss_db[-50:].mean() < 0.3
    assert model.beam_counts().sum() == pytest.approx(240, rel=0.1)


def test_the_best_overall_phase_beats_plain_rounding_at_one_bit():
    assert play(model_for(10, bits=1, noise=0.01), ARRAY.users(50)).loss_db.mean() < -0.4


def test_confidence_is_honest_and_a_cleaner_signal_does_no_harm():
    users = ARRAY.users(600, echo=0.6)
    noisy, clean = (play(model_for(3, noise=noise), users) for noise in (0.1, 1e-5))
    # The echo, not the noise, limits both, so they may differ by chance in either direction.
    harm = clean.loss_db - noisy.loss_db
    assert harm.mean() < harm.std() / len(harm) ** 0.5
    for played in (noisy, clean):
        assert np.mean(played.loss_db < 3) < 0.9
        assert played.confidence.mean() == pytest.approx(np.mean(played.loss_db < 3), abs=0.12)
        assert np.mean((played.confidence > 0.9) & (played.loss_db > 3)) < 0.04


def test_the_table_of_another_array_is_noticed():
    right = play(model_for(10), ARRAY.users(75))
    wrong = play(model_for(10, OddArray(seed=9).table()), ARRAY.users(75))
    assert np.median(right.unexplained) < 0.1 < 0.6 < np.median(wrong.unexplained)
    assert np.mean(wrong.confidence[25:] > 0.9) < 0.05


@pytest.mark.parametrize("feedback", ["coherent", "cfo", "power"])
def test_a_tried_beam_settles_what_two_probes_cannot(feedback):
    model = model_for(8, feedback=feedback)
    design, channel = first_design(model), ARRAY(70.0)
    tried = np.exp(1j * np.angle(ARRAY([110.0, 70.0]))) / channel.size**0.5
    guesses = []
    for heard in (hear(design, channel, 0.1, 2), hear(design, channel, 0.1, 2, tried)):
        values = heard.arrivals if feedback != "power" else np.abs(heard.arrivals) + 0j
        guesses.append(model.estimate(design, heard._replace(arrivals=values)).decision)
    assert guesses[0].confidence < 0.8 < guesses[1].confidence
    assert loss_db(guesses[1].beam.codes, channel, 3) < 1


def test_the_direction_and_power_are_reported():
    model, channel = model_for(10, bits=6), 1e-5 * ARRAY(71.3)
    design = first_design(model)
    decision = model.estimate(design, hear(design, channel, 1e-14)).decision
    assert decision.azimuth_deg == pytest.approx(71.3, abs=0.5)
    assert np.isnan(decision.elevation_deg)
    assert not decision.ambiguous
    assert decision.predicted_power == pytest.approx(np.abs(channel).sum() ** 2 / 24, rel=0.1)


def test_a_grating_lobe_is_called_ambiguous():
    azimuth = np.linspace(20, 160, 141)
    line = np.exp(2j * np.pi * np.cos(np.radians(azimuth))[:, None, None] * np.arange(8))
    model = model_for(6, SteeringTable(line, azimuth))
    design = first_design(model)
    assert model.estimate(design, hear(design, line[40])).decision.ambiguous


@pytest.mark.parametrize("feedback", ["coherent", "cfo", "power"])
@pytest.mark.parametrize(("rows", "probes"), [(1, 1), (2, 24), (3, 2), (80, 1), (5, 40)])
def test_extreme_sizes_and_silence_give_a_beam(rows, probes, feedback):
    model = model_for(probes, ARRAY.table(rows), feedback=feedback, noise=0.0)
    played = play(model, ARRAY.users(3, echo=1), taps=feedback != "power")
    assert ((played.confidence >= 0) & (played.confidence <= 1)).all()
    silent = model.estimate(played.design, hear(played.design, np.zeros(ARRAY.shape), 0.0))
    assert silent.decision.confidence == 0


def test_a_signal_far_under_the_stated_noise_leaves_a_variance():
    model = model_for(6)
    design = first_design(model)
    assert model.estimate(design, hear(design, ARRAY(70.0), noise=1e60)).variance > 0


def test_a_restored_model_with_a_kept_codebook_decides_the_same():
    model, twin = model_for(4), model_for(4)
    play(model, ARRAY.users(30))
    twin.restore(model.state())
    design = first_design(model)
    again = twin.design(twin.state(), 4, np.random.default_rng(0), design.codebook)
    heard = hear(design, ARRAY(80.0) + ARRAY(120.0), 0.1)
    one = model.estimate(design, heard).decision
    other = twin.estimate(pickle.loads(pickle.dumps(again)), heard).decision
    np.testing.assert_array_equal(one.beam.codes, other.beam.codes)
    assert one.confidence == other.confidence


def test_a_site_is_used_only_with_its_own_table(caplog):
    model, same, other = model_for(4), model_for(6), model_for(4, ARRAY.table(rows=81))
    play(model, ARRAY.users(10))
    same.start_from(model.site())
    other.start_from(model.site())
    assert same.beam_counts() == pytest.approx(model.beam_counts())
    assert model.beam_counts().sum() > 9
    assert not other.beam_counts().any()
    assert "another steering table" in caplog.text


def test_the_quick_bessel_function_is_close():
    x = np.geomspace(1e-3, 1e6, 200)
    assert log_bessel(x) == pytest.approx(np.log(i0e(x)), abs=0.05)
