import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bsctl.antenna.steering import SteeringTable, as_table
from bsctl.antenna.steering_files import read_steering
from bsctl.errors import InputError

TABLE = (np.arange(30) + 1j * np.arange(30, 0, -1)).reshape(5, 2, 3)
PAIR = np.array([[[1 + 2j, 3 - 4.5j]], [[-5 + 6j, 7.25 + 8j]]])


def read_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_steering(tmp_path / "table.csv", (1, 2))


@pytest.mark.parametrize(
    "stored", [TABLE, TABLE.transpose(1, 2, 0), TABLE.reshape(5, 6), TABLE.reshape(5, 6).T]
)
def test_the_directions_may_be_on_either_end(tmp_path, stored):
    np.save(tmp_path / "table.npy", stored)
    np.testing.assert_array_equal(read_steering(tmp_path / "table.npy", (2, 3)).responses, TABLE)


@pytest.mark.parametrize("name", ["table.npz", "table.mat"])
def test_named_arrays_give_the_angles(tmp_path, name):
    arrays = {"A": TABLE, "az_rad": np.full(5, np.pi / 4), "zenith": np.arange(5), "fc": 28e9}
    if name.endswith("npz"):
        np.savez(tmp_path / name, **arrays)
    else:
        savemat(tmp_path / name, arrays)
    table = read_steering(tmp_path / name, (2, 3))
    np.testing.assert_array_equal(table.responses, TABLE)
    assert table.azimuth_deg == pytest.approx([45] * 5)
    assert table.elevation_deg.tolist() == [90, 89, 88, 87, 86]


def test_matlab_7_3_stores_the_axes_in_reverse(tmp_path):
    file = tmp_path / "table.mat"
    with h5py.File(file, "w", userblock_size=512) as stored:
        stored["A"] = np.rec.fromarrays([TABLE.T.real, TABLE.T.imag], names="real,imag")
        stored["azimuth"] = np.arange(5.0)[None]
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    table = read_steering(file, (2, 3))
    np.testing.assert_array_equal(table.responses, TABLE)
    assert table.azimuth_deg.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "text",
    [
        "pan,re00,im00,re01,im01\n-10,1,2,3,-4.5\n5,-5,6,7.25,8\n",
        "Chamber, day 2\n\nAzimuth (deg);Re 2;Re 10;Im 10;Im 2\r\n80;1;3;-4,5;2\r\n95;-5;7,25;8;6",
        "# az re0 im0 re1 im1\n80  1 2 3 -4.5\n95 -5 6 7.25 8\n",
        "az,first,second\n80,1+2i,3-4.5i\n95,(-5+6j),7.25 + 8i\n",
        "az,re0,im0,re1,im1,note,\ndeg,V,V,V,V,,\n80,1,2,3,-4.5,fine,\n95,-5,6,7.25,8,,\n",
        "80,1,2,3,-4.5,\n95,-5,6,7.25,8,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_layouts(tmp_path, text, encoding):
    table = read_text(tmp_path, text, encoding)
    np.testing.assert_array_equal(table.responses, PAIR)
    assert table.azimuth_deg.tolist() == [80, 95]
    assert table.elevation_deg is None


def test_csv_of_gains_and_phases(tmp_path):
    table = read_text(tmp_path, "gain_db_0,phase_deg_0,gain_db_1,phase_deg_1\n20,90,-20,180\n")
    assert table.responses.ravel() == pytest.approx([10j, -0.1])


def test_incomplete_rows_are_skipped_and_counted(tmp_path, caplog):
    rows = "1,1,2,3,-4.5\n2,1,2,,\n3,NaN,2,3,4\n4,1,2\n,1,2,3,4\n6,-5,6,7.25,8\n"
    table = read_text(tmp_path, "az,re0,im0,re1,im1\n" + rows)
    np.testing.assert_array_equal(table.responses, PAIR)
    assert table.azimuth_deg.tolist() == [1, 6]
    assert "skipped 4 of 6 directions for a blank or NaN, first at line 3, element 1" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("re0,im0,re1,im1\n1,2,3,4\n1,2,x,4\n", "line 3: column 3 should be a number, but is x"),
        ("re0,im0,re1,im1\n1,2,3,4\n1,inf,3,4\n", "line 3, element 0: the value is infinite"),
        ("re0,im0,re1,im1\n1,2,3,\n1,2,3,\n", "every direction, first at line 2, element 1"),
        ("re0,im0,re1,im1\n1,2,3,4,5\n", "line 2: found 5 cells where 4"),
        ("re0,im0\n1,2\n", r"1 of one part \('re0'\) .* each row needs 2"),
        ("re0;im0;re1;im1\n1,234;2;3;4\n", "decimals or thousands"),
        ("amp0,phase0,amp1,phase1\n1,2,3,4\n", "the phases have no unit"),
        ("re0,im0,re1,im1\n1,2,3,4\n#DIV/0!,2,3,4\n", "line 3: column 1 should be a number"),
        ("1,2,3\n", "has 3 columns and no header"),
        ("re0,im0,re1,im1\n", "holds no rows of numbers"),
        ("re0,im0,re1,im1\n0,0,0,0\n", "only zeros"),
    ],
)
def test_a_bad_csv_gets_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": TABLE.transpose(0, 2, 1)}, r"shape \(5, 3, 2\), but .* \(directions, 2, 3\)"),
        ({"a": TABLE.real}, "holds real numbers"),
        ({"a": TABLE, "b": TABLE}, "It has: a, b"),
        ({"a": TABLE, "azimuth": np.arange(4)}, "5 directions, but 4 values of azimuth_deg"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "table.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_steering(tmp_path / "table.npz", (2, 3))


def test_a_table_in_memory_is_checked_and_copied():
    mine = TABLE.copy()
    table = as_table(mine.reshape(5, 6), (2, 3))
    mine[3, 1, 2] = np.nan
    np.testing.assert_array_equal(table.responses, TABLE)
    with pytest.raises(InputError, match="direction 3, row 1, column 2"):
        SteeringTable(mine)
    with pytest.raises(InputError, match=r"needs \(directions, 3, 2\)"):
        as_table(table, (3, 2))
    with pytest.raises(InputError, match="read_steering"):
        as_table("table.csv", (2, 3))
