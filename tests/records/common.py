"""What the tests of records share."""

import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from bsctl.records import load_record
from bsctl.records.reader import open_record
from tests.support import ROOT, profile, saved

FREE = ("--period-ms", 0, "--quiet", "--json")
STEPWISE = ("--method", "tests.control.fakes:Stepwise")
_TIMES = ("time_s", "load_ms", "probe_ms", "decide_ms", "apply_ms", "settings")


def small(probes=12):
    return ("--profile", saved(profile("sim-32x32", shape=(8, 8))), "--probes", probes)


def fixture(name, to=None):
    """Copy a file that a released bsctl made into the current folder, and return the copy."""
    file, copy = ROOT / "tests/fixtures" / name, Path(to or Path(name).name)
    packed = Path(f"{file}.xz")
    copy.write_bytes(lzma.decompress(packed.read_bytes()) if packed.exists() else file.read_bytes())
    return copy


def released(name="record-v1"):
    """Copy a record that a released bsctl made to the folder `run`, and return its file."""
    Path("run").mkdir()
    return fixture(f"{name}/run.sqlite", "run/run.sqlite")


def sql(statement, folder="run"):
    with closing(sqlite3.connect(f"{folder}/run.sqlite")) as database, database:
        return database.execute(statement).fetchall()


def recorded(folder="run"):
    if not Path(folder, "run.sqlite").exists():
        return 0
    with open_record(folder) as record:
        return record.episodes


def assert_equal(found, expected, name):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype), name
    assert np.array_equal(found, expected, equal_nan=found.dtype.kind in "fc"), name


def assert_same(first, second):
    first, second = load_record(first), load_record(second)
    assert first.keys() == second.keys()
    for name in first.keys() - _TIMES:
        assert_equal(second[name], first[name], name)
