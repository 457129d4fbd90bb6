"""Files that the released commits made. tests/fixtures/README.md lists them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from llvmlite.binding import get_host_cpu_name

from bsctl import Aligner, load_site, read_steering
from bsctl._support.compilation import IS_TUNED
from bsctl.hardware.registry import load_profile
from bsctl.records import load_record, schema, store
from tests.records.common import FREE, assert_equal, fixture, released, sql
from tests.support import ROOT

FIXTURES = ROOT / "tests/fixtures"
OF_VERSION_2 = ["record-v2", "record-v2-table"]
MADE_WITH = "2.4.6", "skylake-avx512"
ROUNDS_AS_THEY_DID = IS_TUNED and (np.__version__, get_host_cpu_name()) == MADE_WITH


@pytest.mark.usefixtures("no_pixels")
@pytest.mark.parametrize("name", ["record-v1-faulty", "record-v1-samples", *OF_VERSION_2])
def test_a_record_gives_what_its_release_exported_and_is_not_changed(bsctl, name):
    before = (file := released(name)).read_bytes()
    run = load_record("run")
    with np.load(fixture(f"{name}/run.npz")) as exported:
        for key in set(exported) - {"settings"}:
            assert_equal(run[key], exported[key], key)
        assert (
            json.loads(str(run["settings"])).keys() >= json.loads(str(exported["settings"])).keys()
        )
    assert "v2" in name or np.array_equal(run["rounds"], ~run["failed"])
    assert run["simulated"]
    assert bsctl("report", "run").code == bsctl("export", "run").code == 0
    ours, theirs = (
        list(csv.reader((folder / "episodes.csv").read_text().splitlines()))
        for folder in (Path("run/export"), FIXTURES / name)
    )
    assert [row[: len(theirs[0])] for row in ours] == theirs
    assert file.read_bytes() == before


@pytest.mark.parametrize("name", ["record-v1", "record-v1-samples", *OF_VERSION_2])
@pytest.mark.parametrize("killed", [False, True])
def test_a_record_resumes_and_keeps_all_that_it_held(bsctl, name, killed):
    released(name)
    if killed:
        sql("DELETE FROM checkpoints WHERE episode > 0")
    old = load_record("run")
    had = len(old["episode"])
    assert bsctl("run", "--resume", "run", "--episodes", had + 30, *FREE).code == 0
    new = load_record("run")
    assert sql("PRAGMA user_version") == [(schema.VERSION,)]
    assert len(new["episode"]) == had + 30
    assert not new["failed"].any()
    for key in ("time_s", "measurements", "beams", "loss_db", "rounds", "cut_short", "probes"):
        assert_equal(new[key][tuple(map(slice, old[key].shape))], old[key], key)
    replayed = bsctl("replay", "run")
    if name in ("record-v1", "record-v2-table"):
        assert "another version of adaptive" in replayed.err
    elif "v1" in name or ROUNDS_AS_THEY_DID:
        assert replayed.code == 0


def test_an_upgrade_that_fails_half_way_leaves_version_1(bsctl, monkeypatch):
    released("record-v1-samples")
    before = sql("SELECT * FROM sqlite_master"), sql("SELECT * FROM episodes")
    monkeypatch.setattr(store, "_COMPLETE_PARTS", ["INSERT INTO nowhere VALUES (1)"])
    assert bsctl("run", "--resume", "run", "--episodes", 9).code == 1
    assert (sql("SELECT * FROM sqlite_master"), sql("SELECT * FROM episodes")) == before
    assert sql("PRAGMA user_version") == [(1,)]


def test_version_2_replays_where_it_is_rounded_alike(bsctl):
    released("record-v2")
    result = bsctl("replay", "run")
    if result.code == 1 and not ROUNDS_AS_THEY_DID:
        pytest.skip("this processor, NumPy or Numba rounds differently")
    assert result.code == 0, result.err


@pytest.mark.parametrize("name", ["site-v2.npz", "site-v2-table.npz"])
def test_a_site_of_version_2_opens_whole(name):
    table = read_steering(FIXTURES / "record-v2-table/table.npz", (2, 4))
    aligner = Aligner((2, 4), probes=4, steering=table) if "table" in name else Aligner((4, 8))
    load_site(aligner, fixture(name))
    with np.load(name) as stored:
        site = aligner.engine.site()
        assert site["episodes"] == stored["episodes"]
        large = [key for key in stored if stored[key].size > 10 and key != "beams"]
        assert large
        for key in set(large) - {"array.elements"}:  # `response` says the same
            used = stored[key][tuple(map(slice, site[key].shape))]  # the rest is padding
            assert np.array_equal(site[key], used), key
            assert np.count_nonzero(used) == np.count_nonzero(stored[key])


@pytest.mark.parametrize("name", ["calibration-v2.json", "calibration-v2-learned.json"])
def test_a_calibration_of_version_2_corrects_its_array(bsctl, name):
    command = "run", "--profile", FIXTURES / "record-v2/profile.yaml", "--episodes", 20, *FREE
    plain, corrected = (
        json.loads(bsctl(*command, *more).out)["overall_mean_loss_db"]
        for more in ((), ("--calibration", FIXTURES / name))
    )
    assert corrected < plain - 0.5


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("profiles-v*/*.yaml")), ids=lambda f: f.stem)
def test_a_released_profile_keeps_every_value(file):
    def assert_within(written, read):
        for key, value in written.items():
            if isinstance(value, dict):
                assert_within(value, read[key])
            else:  # YAML takes a number such as 28e9 for text
                assert read[key] == value or read[key] == float(value), key

    assert_within(yaml.safe_load(file.read_text()), load_profile(file).model_dump(mode="json"))
