import copy

import numpy as np
import pytest

from bsctl import Aligner
from bsctl.models.learned.memory import LINES, PAGES, Memory
from bsctl.models.learned.model import LearnedModel
from tests.methods.odd_arrays import OddArray, play, setting_for

ARRAY = OddArray((4, 4), width=3)


@pytest.fixture(scope="module")
def taught():
    model = LearnedModel(setting_for(ARRAY.shape, 6))
    return model, play(model, ARRAY.users(400))


def align(aligner, channels, noise=0.1):
    """Return the share of the best power that each beam had, and the model that chose it."""
    rng, shares, models = np.random.default_rng(0), [], []
    for channel in channels:
        values = np.sum(channel * aligner.next_probes().conj(), axis=(1, 2))
        values += rng.normal(scale=(noise / 2) ** 0.5, size=(len(values), 2)) @ [1, 1j]
        beam = aligner.update(values)
        shares.append(abs(np.vdot(beam, channel)) ** 2 * beam.size / np.abs(channel).sum() ** 2)
        models.append(aligner.array_status.model)
    return np.array(shares), models


def test_the_array_is_learned_without_ever_being_sure_of_wrong_beams(taught):
    _, played = taught
    assert played.loss_db[-100:].mean() < 0.5 < 3 < played.loss_db[:25].mean()
    assert played.confidence[:25].mean() < 0.3 < 0.9 < played.confidence[-100:].mean()
    assert np.mean((played.confidence > 0.9) & (played.loss_db > 3)) < 0.03


def test_the_learned_responses_are_the_true_ones(taught):
    learned = taught[1].design.tables.atoms.responses
    true = ARRAY(np.linspace(50, 130, 20)).reshape(20, -1)
    overlaps = np.abs(true.conj() @ learned.T) ** 2 / np.sum(np.abs(true) ** 2, axis=1)[:, None]
    assert np.mean(overlaps.max(axis=1) / true.shape[1]) > 0.9


def test_a_site_serves_another_number_of_probes_other_units_and_taps(taught):
    site, model = taught[0].site(), LearnedModel(setting_for(ARRAY.shape, 8, noise=1e-11))
    model.start_from(site)
    played = play(model, 1e-5 * ARRAY.users(50, echo=0.7), taps=True, prefix=5)
    assert played.loss_db.mean() < 0.8


def test_designing_changes_nothing_and_is_repeatable(taught):
    model = taught[0]
    state = model.state()
    before = copy.deepcopy(state)
    design = model.design(state, 6, np.random.default_rng(5), None)
    again = LearnedModel(model.apparatus).design(
        state, 6, np.random.default_rng(5), design.codebook
    )
    np.testing.assert_equal(state, before)
    np.testing.assert_equal(model.state(), before)
    np.testing.assert_array_equal(design.tables.atoms.responses, again.tables.atoms.responses)


def test_the_memory_overwrites_its_oldest_page_and_keeps_newer_assignments():
    memory, codes = Memory(2, 3, 2), np.ones((2, 3), np.uint8)
    for _ in range(PAGES * LINES):
        memory.remember(codes, np.array([3, 3j]), 0.9)
    studied = memory.as_of(memory.state())
    studied.cluster[:] = 7
    memory.remember(codes, np.array([2]), 1.0)
    memory.take_assignments(studied)
    assert memory.serial[:2].tolist() == [PAGES + 1, 2]
    assert memory.lengths[:2, :2].tolist() == [[1, 0], [2, 2]]
    assert memory.cluster[:2, 0].tolist() == [0, 7]
    assert memory.noise[:2, 0] == pytest.approx([0.25, 0.1])


@pytest.mark.parametrize(
    ("shape", "feedback", "served"),
    [((16, 16), "coherent", True), ((16, 17), "coherent", False), ((4, 4), "cfo", False)],
)
def test_what_can_be_learned(shape, feedback, served):
    assert LearnedModel.serves(setting_for(shape, 8, feedback=feedback)) == served


def test_the_aligner_leaves_a_grid_that_does_not_fit():
    aligner = Aligner(shape=ARRAY.shape, bits=4, probes=8, noise_variance=0.1)
    shares, models = align(aligner, ARRAY.users(300).sum(axis=1))
    assert models[0] == "grid"
    assert set(models[-100:]) == {"learned"}
    assert shares[-50:].mean() > 0.88


def test_the_aligner_keeps_a_good_grid_among_many_echoes():
    rng, index = np.random.default_rng(0), np.arange(6)
    up, across = rng.uniform(-2.5, 2.5, (2, 250, 5, 1, 1))
    gains = rng.normal(size=(250, 5, 1, 1, 2)) @ [1, 1j] / 10**0.5
    channels = np.sum(gains * np.exp(1j * (up * index[:, None] + across * index)), axis=1)
    aligner = Aligner(shape=(6, 6), bits=4, probes=12, noise_variance=0.1)
    assert "learned" not in align(aligner, channels)[1]


def test_a_model_is_settled_once_its_memory_is_full_and_until_the_array_changes(taught):
    model = LearnedModel(taught[0].apparatus)
    model.restore(taught[0].state())
    play(model, ARRAY.users(400), every=100)  # the table then explains 97%, so only memory is short
    assert not model.is_settled()
    used = np.count_nonzero(model.memory.serial)
    state = {name: own[np.arange(PAGES) % used] for name, own in model.memory.state().items()}
    model.memory.restore(state)
    assert model.is_settled()
    play(model, OddArray(ARRAY.shape, seed=9).users(25))
    assert not model.is_settled()
