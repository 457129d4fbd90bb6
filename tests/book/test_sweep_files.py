"""Measured sweeps, as people save them."""

from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError
from bsctl.channels import sweeps as limits
from bsctl.channels.readers.sweep_files import read_sweeps

POWERS_DB = [[-60.5, -50.0, -70.0], [-40.0, -55.25, -65.0]]


def read(text, unit=None, encoding="utf-8"):
    Path("sweeps.csv").write_bytes(text.encode(encoding))
    return read_sweeps(Path("sweeps.csv"), unit)


@pytest.mark.parametrize(
    "text",
    [
        "-60.5,-50,-70\n-40,-55.25,-65",
        "0,1,2\n-60.5,-50,-70\n-40,-55.25,-65\n",
        ",0,1,2\n0,-60.5,-50,-70\n1,-40,-55.25,-65\n",
        "Roof, Monday\r\nBeam 1 (dBm);Beam 2 (dBm);Beam 3 (dBm)\r\n-60,5;-50;-70\r\n-40;-55,25;-65",
        "note\tb2\tb1\tb0\nrain\t-70\t-50\t-60.5\n\t-65\t-55.25\t-40\n",
        "# beam0_mw beam1_mw beam2_mw\n8.91251e-7 1e-5 1e-7\n1e-4 2.98538e-6 3.16228e-7\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_is_read_however_it_was_saved(text, encoding):
    np.testing.assert_allclose(read(text, encoding=encoding).power_db, POWERS_DB, atol=1e-4)


def test_users_times_positions_and_lost_packets():
    found = read(
        "User,Time (ms),lat,lon,beam0_db,beam1_db,beam2_db\n"
        "car 7,1500,48.000,11.000,3,,1\ncar 7,1600,48.001,11.000,4,5,6\n8,20,,,7,8,9"
    )
    assert found.power_db[0].tolist() == [3, -np.inf, 1]
    assert found.visit(1)[:2] == ("car 7", 1.6)
    assert found.visit(1).position_m == pytest.approx((0, 111.2), abs=0.1)
    assert found.visit(2) == ("8", 0.02, None)
    assert found.visit(0, playing=1).time_s > 1.6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b0,b1,b2\n-1,-2,-3\n-1,-2\n", "line 3: found 2 cells where 3"),
        ("b0,b1,b2\n-1,-2,-3\n-1,-2,-3,-4\n", "line 3: found 4 cells"),
        ("b0,b1,b2\n-1,-2,-3\n-1,x,-3\n", "line 3: column 2"),
        ("b0,b1\n12,20\n3,4\n", "--sweeps-unit"),
        ("b0_mw,b1_mw\n1,2\n3,-4\n", "line 3: beam 1 reads -4"),
        ("b0_db,b1_mw\n1,2\n", "line 1: the beams have different units"),
        ("b0,b1,b3\n-1,-2,-3\n", "near beam 3"),
        ("user,b0,b1,b2\n1,-1,-2,-3\nTotal,-1,-2,-3\n", "line 3: this row is the Total"),
        ("x;y;b0;b1\n1,200;3;-1;-2\n", "line 2: the commas could mark"),
        ("gain,phase\n-1,-2\n", "found no beams"),
        ("user,time,b0,b1,b2\n1,5,-1,-2,-3\n1,4,-1,-2,-3\n", "line 3: this user's time runs back"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("cell", "name"),
    [("a\tb", "a\tb"), ("a &amp; b|c", "a &amp; b|c"), ('"a\nb"', "a b"), ("a\xa0b", "a b")],
)
def test_the_first_users_name_may_hold_separators(cell, name):
    text = f'user,b0,"b1\n(dB)"\n{cell},-1.5,-2\nnext,-3,-4\n'
    assert read(text).users == [name, "next"]
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}: column 2"):
        read(text + "last,x,-5")


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "utf-8", "utf-16"])
def test_names_in_a_guessed_code_page_get_one_warning(bsctl, encoding):
    assert not read("Крыша\nuser,b0,b1\nroof,-1,-2\n", encoding=encoding).notes
    read("user,b0,b1\nЛада,-1,-2\nЛада,-2,-1\n", encoding=encoding)
    result = bsctl("run", "--sweeps", "sweeps.csv")
    assert (result.code, result.err.count("Windows-1252")) == (0, encoding.startswith("cp"))


def test_a_row_of_units_may_repeat_those_in_the_names():
    found = read("user,time_s,x_m,y_m,b0_db,b1_db\n,s,m,m,dB,dB\n7,0.5,1,2,3,4\n")
    assert (found.visit(0), found.power_db.tolist()) == (("7", 0.5, (1, 2)), [[3, 4]])


def test_an_array_needs_its_unit_only_where_that_is_in_doubt(monkeypatch):
    np.save("a.npy", np.array(POWERS_DB) + 80)
    with pytest.raises(InputError, match="could be dB or linear"):
        read_sweeps(Path("a.npy"))
    assert read_sweeps(Path("a.npy"), "db").power_db[0, 1] == 30
    assert read_sweeps(Path("a.npy"), "linear").power_db[0, 2] == 10
    monkeypatch.setattr(limits, "MOST_READINGS", 5)
    with pytest.raises(InputError, match="over 5 readings"):
        read_sweeps(Path("a.npy"))


def scenario(second="./unit1/mmWave_data/mmWave_power_2.txt"):
    files = {
        "unit1/mmWave_data/mmWave_power_1.txt": "1.0e-01\n1.0e-02\n",
        "unit1/mmWave_data/mmWave_power_2.txt": "1.0e-03\n1.0e+00\n",
        "unit2/GPS_data/gps_location_1.txt": "33.4200\n-111.9290\n",
        "unit2/GPS_data/gps_location_2.txt": "33.4201\n-111.9290\n",
        "scenario1.csv": "index,unit1_pwr_60ghz,unit2_loc,time_stamp[UTC],seq_index\n"
        "1,./unit1/mmWave_data/mmWave_power_1.txt,./unit2/GPS_data/gps_location_1.txt,"
        "['00-42-15-0'],1\n"
        f"2,{second},./unit2/GPS_data/gps_location_2.txt,['00-42-15-142'],1\n",
    }
    for name, text in files.items():
        Path("site", name).parent.mkdir(parents=True, exist_ok=True)
        Path("site", name).write_text(text)
    return Path("site")


def test_a_deepsense_folder():
    found = read_sweeps(scenario())
    np.testing.assert_allclose(found.power_db, [[-10, -20], [-30, 0]])
    assert found.users == ["1", "1"]
    assert np.diff(found.times_s) == pytest.approx(0.142)
    assert np.diff(found.positions_m, axis=0)[0] == pytest.approx((0, 11.12), abs=0.01)


@pytest.mark.parametrize("name", ["../outside.txt", "{}/outside.txt", "link.txt"])
def test_a_path_in_an_index_must_stay_in_its_folder(name):
    Path("outside.txt").write_text("1\n2\n")
    folder = scenario(name.format(Path.cwd()))
    (folder / "link.txt").symlink_to(Path("outside.txt").absolute())
    with pytest.raises(InputError, match=r"line 3: .* lies outside"):
        read_sweeps(folder)
