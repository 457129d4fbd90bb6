import base64
import csv
import sqlite3
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from bsctl.records import load_record
from bsctl.sounding.golay import Frame
from tests.support import profile, saved

HOSTILE = "=1+1 <script>alert(1)</script> [bold]$x$ \x1b[2J"


@pytest.fixture
def printed(bsctl):
    device = profile("sim-32x32", shape=(4, 8), wiring={"order": "columns"})
    options = "--probes 6 --no-taps --episodes 30 --period-ms 0 --raw-samples --out run"
    result = bsctl(
        "run", "--profile", saved(device.model_copy(update={"name": HOSTILE})), *options.split()
    )
    with closing(sqlite3.connect("run/run.sqlite")) as database, database:
        database.execute("UPDATE episodes SET faults = ? WHERE episode = 3", [HOSTILE])
    return result.out


def test_the_summary_keeps_a_users_text_as_text(printed):
    assert "[bold]$x$ ?[2J" in printed


def test_the_report_is_self_contained_and_keeps_a_users_text_as_text(bsctl, printed):
    assert bsctl("report", "run").code == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("run/report.html").read_text())
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in tags}
    images = [
        attributes["src"].removeprefix("data:image/png;base64,")
        for tag, attributes in tags
        if tag == "img"
    ]
    assert len(images) >= 3
    assert {base64.b64decode(image)[:4] for image in images} == {b"\x89PNG"}
    assert texts.count(HOSTILE) == 2  # among the faults, and among the settings


def test_the_exports_agree_with_each_other(bsctl, printed):
    assert bsctl("export", "run", "--out", "out", "--episode", 3).code == 0
    run, matlab = load_record("run"), loadmat("out/run.mat")
    with np.load("out/run.npz") as stored, Path("out/episodes.csv").open() as text:
        assert np.array_equal(stored["measurements"], run["measurements"])
        rows = list(csv.DictReader(text))
    assert np.array_equal(matlab["beams"], run["beams"])
    assert [float(row["loss_db"]) for row in rows] == run["loss_db"].tolist()
    assert rows[3]["faults"] == "'" + HOSTILE
    assert np.allclose(
        Frame().correlate(run["samples"]).sum(axis=-1), run["measurements"], atol=1e-4
    )

    codes = np.loadtxt("out/codebook.csv", int, delimiter=",", skiprows=1)
    rolled = [
        np.roll(run["codebook_bases"][0, 0], shift, (0, 1)) for shift in run["codebook_shifts"][0]
    ]
    assert np.array_equal(codes, [matrix.T.ravel() for matrix in rolled])
    assert "does not overwrite" in bsctl("export", "run", "--out", "out").err
