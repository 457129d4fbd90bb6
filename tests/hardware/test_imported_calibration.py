"""Gains and phases from a CSV file, held against a bench whose physics owes nothing to bsctl."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.hardware.mock_bench import Table
from tests.hardware.test_first_bench import loss_elsewhere


@pytest.fixture
def bench(monkeypatch):
    table = Table(shape=(2, 4), bits=6, error_deg=180, rewire=np.fliplr).install(monkeypatch)
    table.errors *= np.linspace(0.6, 1.2, 8).reshape(2, 4)
    table.profile({"wiring": {"flip_columns": True}})
    return table


def imported(bsctl, header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    Path("gains.csv").write_text("\n".join(["Chamber 2", header, *rows]))
    return bsctl("calibrate", "--profile", "mock.yaml", "--from-csv", "gains.csv")


def tables(errors):
    """Yield one array's errors, as an analyser would measure them, in several forms."""
    wired = np.fliplr(errors).ravel()
    db, deg, number = 20 * np.log10(abs(wired)), np.angle(wired, deg=True), np.arange(1, 9)
    yield "gain_db,phase_deg", db, deg
    yield "Element,Phase (°),S21 (dB)", number[::-1], deg[::-1], db[::-1] - 40
    yield "ch,gain correction [linear],phase correction", number - 1, 1 / abs(wired), -deg
    yield "loss dB,phase delay (rad)", -db, -np.angle(wired)
    rows, columns = np.indices((2, 4)).reshape(2, 8)
    yield (
        "col,row,mag_linear,phase_rad",
        columns,
        rows,
        abs(errors.flat[:]),
        np.angle(errors.flat[:]),
    )


@pytest.mark.parametrize("form", range(5))
def test_each_form_of_a_table_undoes_the_errors(bsctl, bench, form):
    assert imported(bsctl, *list(tables(bench.errors))[form]).code == 0
    assert loss_elsewhere(bench) > 2
    assert loss_elsewhere(bench, calibration="calibration.json") < 0.02
    gain_db = json.loads(Path("calibration.json").read_text())["gain_db"]
    assert np.ptp(gain_db - 20 * np.log10(abs(bench.errors))) < 0.02


@pytest.mark.parametrize(("sign", "code"), [(1, 0), (-1, 1)])
def test_one_measured_place_checks_an_imported_calibration(bsctl, bench, sign, code):
    header, db, deg = next(tables(bench.errors))
    assert "unchecked" in imported(bsctl, header, db, sign * deg).out
    place = ("--azimuth", bench.azimuth, "--elevation", bench.elevation)
    more = ("--first", "calibration.json", "--out", "checked.json")
    assert bsctl("calibrate", "--profile", "mock.yaml", *place, *more).code == code


@pytest.mark.parametrize(
    ("header", "first", "said"),
    [
        ("gain,phase_deg", [1] * 8, "could be in dB or linear"),
        ("element,phase", range(8), "could be degrees or radians"),
        ("element,gain_db", range(8), "no column of phases; it has element, gain_db"),
        ("phase_rad,phase_deg", range(8), "both give the phase"),
        ("element,phase_deg", range(7), "7 rows of numbers, and the array 8"),
        ("element,phase_deg", [*range(7), 3], "line 10: this element is listed twice"),
        ("element,phase_deg", [*range(7), 9], "line 10: there is no element 9"),
        ("gain_db,phase_deg", [*range(7), ""], "line 10: the gain is not a real number"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(bsctl, bench, header, first, said):
    result = imported(bsctl, header, first, [0.5] * len(first))
    assert (result.code, Path("calibration.json").exists()) == (2, False)
    assert said in result.err
