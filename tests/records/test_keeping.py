"""No run loses what a file held before it."""

import re
from pathlib import Path

import numpy as np
import pytest

from bsctl import Aligner, StorageError, load_site, save_site
from bsctl._support.bundle import unpack
from bsctl.records import writer
from tests.records.common import FREE, assert_equal, fixture, released, small
from tests.support import path


def stored():
    return unpack(Path("site.npz").read_bytes())


@pytest.fixture
def one_episode(bsctl):
    """Run on a site whose array has been learned, and return what is said."""
    fixture("site-v2.npz", "site.npz")
    command = "run", "--profile", fixture("record-v2/profile.yaml"), "--episodes", 1, *FREE

    def run(*options, site="site.npz"):
        result = bsctl(*command, "--site", site, *options)
        assert result.code == 0, result.err
        return result.err

    return run


def test_a_run_keeps_the_part_of_a_site_that_it_has_no_model_for(one_episode):
    before = stored()
    one_episode("--feedback", "power")
    after = stored()
    assert after["episodes"] == before["episodes"] + 1
    for name in (name for name in before if name.startswith("array.learned")):
        assert_equal(after[name], before[name], name)
    one_episode()
    assert len(list(Path().glob("site*"))) == 1


@pytest.mark.parametrize("options", ["--bits 4", "--probes 4", "--bits 4 --feedback power"])
def test_a_run_that_replaces_part_of_a_site_keeps_the_old_file(one_episode, options):
    before = Path("site.npz").read_bytes()
    (copy,) = re.findall(r"kept as\s+(\S+)\.", one_episode(*options.split()))
    assert Path(copy).read_bytes() == before
    if "power" in options:  # they are not of the array that the file now names
        assert not [name for name in stored() if name.startswith("array.learned")]
    assert "kept as" not in one_episode(*options.split())


def test_saving_over_another_table_or_another_site_keeps_the_old_file(caplog):
    table = np.array([path((2, 4), azimuth, 0) for azimuth in range(40, 140, 5)])
    for name, other, reason in (
        ("site-v2-table.npz", Aligner((2, 4), probes=4, steering=table), "steering table"),
        ("site-v2.npz", Aligner((4, 8)), "another device"),
        ("site-v1.npz", Aligner((4, 4), probes=4), "did not start from"),
    ):
        before = fixture(name).read_bytes()
        save_site(other, name)
        assert Path(name.replace(".npz", ".before.npz")).read_bytes() == before
        assert re.search(f"{reason}.* kept as", caplog.messages[-1])
        load_site(other, name)


def test_a_site_is_written_through_its_link(one_episode):
    Path("link.npz").symlink_to("site.npz")
    one_episode(site="link.npz")
    assert Path("link.npz").is_symlink()
    assert stored()["episodes"] == 301
    Path("folder").mkdir()
    with pytest.raises(StorageError, match="not a file"):
        save_site(Aligner((8, 8)), "folder")


def test_a_link_in_someone_elses_record_is_not_followed(bsctl, monkeypatch):
    monkeypatch.setattr("bsctl.reports.report.sections", lambda record: [])
    released("record-v2-table")
    Path("notes.txt").write_text("mine")
    Path("run/export").mkdir()
    for name in ("report.html", "export/episodes.csv"):
        Path("run", name).symlink_to(Path("notes.txt").absolute())
    assert bsctl("report", "run").code == bsctl("export", "run").code == 0
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "options",
    [
        ("--site", "x", "--save-calibration", "./x"),
        ("--site", "x", "--save-calibration", "link"),
        ("--site", "x/run.sqlite", "--out", "x"),
        ("--save-calibration", "x", "--out", "x"),
    ],
)
def test_two_results_cannot_go_to_one_file(bsctl, options):
    Path("link").symlink_to("x")
    result = bsctl("run", *small(), *FREE, "--episodes", 1, *options)
    assert (result.code, "would both write" in result.err) == (2, True)
    assert not Path("x").exists()


def test_runs_that_start_together_get_folders_of_their_own():
    assert len({writer.dated_folder() for _ in range(5)}) == 5
