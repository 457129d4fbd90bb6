import shutil
from pathlib import Path

import numpy as np
import pytest

from bsctl import Aligner, InputError, load_site, save_site
from bsctl._support.state import About
from bsctl.antenna.response import Response, even_states
from bsctl.methods.paper import Uniform
from tests.support import ROOT, lane, path, play

SHAPE = (16, 16)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    rng, aligner = np.random.default_rng(0), Aligner(SHAPE)
    play(aligner, lane(SHAPE, rng), 500, rng)
    save_site(aligner, file := tmp_path_factory.mktemp("learned") / "site.npz")
    return file


@pytest.fixture
def site(learned):
    return Path(shutil.copy(learned, "site.npz"))


@pytest.mark.parametrize(("method", "probes"), [("adaptive", 4), ("regularized", 8)])
def test_a_saved_site_helps_from_the_first_episode_in_other_units(site, method, probes):
    rng = np.random.default_rng(1)
    warm, cold = (Aligner(SHAPE, probes=probes, method=method) for _ in range(2))
    load_site(warm, site)
    losses = [play(a, lane(SHAPE, rng), 50, rng, unit=1e-5)[0].mean() for a in (warm, cold)]
    assert losses[0] < losses[1] - 3


def test_a_site_of_format_version_1_opens_whole():
    aligner, file = Aligner((8, 8), probes=12), ROOT / "tests/fixtures/site-v1.npz"
    load_site(aligner, file)
    with np.load(file, allow_pickle=False) as stored:
        assert stored["version"] == 1
        assert np.array_equal(aligner.engine.state()["histograms"], stored["histograms"])
    assert aligner.engine.episodes == 60


def test_saving_replaces_neither_another_file_nor_a_richer_site(site):
    Path("paths.csv").write_text("channel,gain_db")
    for file, message in ((Path("paths.csv"), "not a saved site"), (site, "adaptive learned")):
        before = file.read_bytes()
        with pytest.raises(InputError, match=message):
            save_site(Aligner(SHAPE, method="ucb"), file)
        assert file.read_bytes() == before


def changed(site, **arrays):
    with np.load(site) as stored:
        np.savez(site, **dict(stored) | arrays)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda site: changed(site, version=99), "Upgrade"),
        (lambda site: changed(site, format="other"), "not a saved site"),
        (lambda site: changed(site, age=np.nan), "'age'"),
        (lambda site: changed(site, age=1j), "'age'"),
        (lambda site: changed(site, histograms=np.ones(3)), "'histograms'"),
        (lambda site: changed(site, beams=np.ones((8, 8))), r"is for \(8, 8\)"),
        (lambda site: changed(site, spacing=[0.5, 0.3]), "apart"),
        (lambda site: changed(site, age=np.array([print], object)), "damaged"),
        (lambda site: site.write_bytes(site.read_bytes()[:5000]), "damaged"),
        (lambda site: site.unlink(), "does not exist"),
        (
            lambda site: (site.unlink(), save_site(Aligner(SHAPE, method="ucb"), site)),
            "paper's methods",
        ),
    ],
)
def test_a_bad_site_is_refused_and_changes_nothing(site, spoil, message):
    spoil(site)
    aligner = Aligner(SHAPE)
    with pytest.raises(InputError, match=message):
        load_site(aligner, site)
    np.testing.assert_equal(aligner.engine.state(), Aligner(SHAPE).engine.state())


def test_a_site_outlives_a_small_correction_of_the_pitch(site, caplog):
    aligner = Aligner(SHAPE, spacing=(0.54, 0.54))
    load_site(aligner, site)
    assert aligner.engine.episodes == 500
    assert "only the profile was corrected" in caplog.text


def test_a_site_with_a_steering_table_serves_only_with_one(site, caplog):
    table = np.array([path(SHAPE, azimuth, -20) for azimuth in range(40, 140)])
    rng, first = np.random.default_rng(0), Aligner(SHAPE, steering=table)
    play(first, lane(SHAPE, rng), 30, rng)
    save_site(first, "table.npz")
    second = Aligner(SHAPE, steering=table)
    load_site(second, "table.npz")
    counts = [aligner.engine.site()["table.counts"] for aligner in (first, second)]
    assert counts[0].any()
    assert np.array_equal(*counts)

    for aligner, file in ((Aligner(SHAPE), "table.npz"), (Aligner(SHAPE, steering=table), site)):
        caplog.clear()
        load_site(aligner, file)
        assert "a steering table, so it cannot be used" in caplog.text
        assert aligner.engine.episodes == 0
        with pytest.raises(InputError, match="would erase"):
            save_site(aligner, file)


class KnowsItsArray(Uniform):
    def __init__(self, apparatus):
        super().__init__(apparatus)
        self.gains = self.declare("array.gains", np.ones(SHAPE), About.DEVICE)


@pytest.mark.parametrize(
    ("device", "turn", "note"),
    [("A1", 1, None), (None, 1, None), ("B2", 1, "another device"), ("A1", 1j, "calibration")],
)
def test_what_is_known_of_the_elements_serves_only_that_array(caplog, device, turn, note):
    first = Aligner(SHAPE, method=KnowsItsArray)
    first.engine.method.gains = np.full(SHAPE, 2.0)
    play(first, lane(SHAPE, np.random.default_rng(0)), 5, np.random.default_rng(0))
    save_site(first, "site.npz", device="A1")

    response = Response(even_states(6), np.full(SHAPE, turn, complex))
    second = Aligner(SHAPE, method=KnowsItsArray, response=response)
    load_site(second, "site.npz", device=device)
    assert second.engine.method.beam_counts().sum() == 5
    assert (second.engine.method.gains == (1 if note else 2)).all()
    assert [note in message for message in caplog.messages] == ([True] if note else [])


@pytest.mark.parametrize("steering", [None, np.ones((1, *SHAPE), complex)])
def test_a_name_in_the_file_tells_whether_a_piece_is_about_the_device(steering):
    for name, piece in Aligner(SHAPE, steering=steering).engine.pieces().items():
        assert piece.about is About.RUN or name.startswith("array.") == (
            piece.about is About.DEVICE
        )
