from types import SimpleNamespace

import numpy as np
import pytest

from bsctl import Aligner, InputError
from bsctl.antenna.geometry import Geometry
from bsctl.channels import Source, from_sionna, read_paths, write_paths
from bsctl.channels.readers import table
from tests.channels.samples import (
    ARRAYS,
    CARRIER,
    CSV,
    INSITE,
    PLACE,
    QD,
    QD_TEXT,
    TEXTS,
    WISECOM,
    assert_is_the_sample,
    deepmimo,
    notes,
    qd_json,
    sample,
    sionna_arrays,
    write,
)
from tests.support import path, play


@pytest.mark.parametrize("name", [*TEXTS, *ARRAYS])
def test_a_single_path_makes_the_beam_point_there(name):
    file, empty = sample(name)
    assert_is_the_sample(read_paths(file, carrier_hz=CARRIER), empty)
    channel = Source((file,), carrier_hz=CARRIER).load(Geometry((16, 16))).matrix(0)
    assert np.allclose(channel, path((16, 16), 60, -20, -1j))
    aligner = Aligner((16, 16))
    play(aligner, [channel], 1, np.random.default_rng(0), noise=1e-3)
    found = aligner.estimate.azimuth_deg, aligner.estimate.elevation_deg
    assert found == pytest.approx((60, -20), abs=0.5)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_line_ends_titles_and_empty_rows(name, encoding):
    text, empty = TEXTS[name]
    text = ("" if name == "qd-json" else "Mesures de l'été\n") + text.replace("\n", "\n\n")
    file = write(text.replace("\n", "\r\n"), encoding=encoding)
    assert_is_the_sample(read_paths(file, carrier_hz=CARRIER), empty)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", ";").replace(".", ",") + ";;;;;\n",
        CSV.replace(",", "\t"),
        'AoD Zenith (deg), note ,Channel,Gain dB,"PHASE_DEG",delay-ns,aod_azimuth_deg\n'
        '110,"a,b",x,-80.5,-90,100,60',
        WISECOM.replace(" ", ";").replace(".", ","),
        WISECOM.replace(" ", "\t").replace(".", ","),
        WISECOM.replace(" ", ","),
    ],
)
def test_tables_from_spreadsheets(text):
    assert_is_the_sample(read_paths(write(text)), 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("phase_deg", "angle"), "line 1: the column phase_deg is missing"),
        (CSV.replace("-90", "oops"), "line 2: expected a number, found oops"),
        (CSV.replace("-90", "nan"), "line 2: the phase"),
        (CSV.replace("110", "-20"), "line 2: the zenith angle .* not an elevation"),
        (CSV + "1,-80\n", "line 3: found 2 cells"),
        (CSV.replace(",", ";").replace("-80.5;-90;100", "-80;-90;1,234"), "line 2: .* thousands"),
        (CSV.splitlines()[0], "no paths"),
        (WISECOM + "<ue>\n1 2 3\n", "line 3: expected 7 numbers"),
        (WISECOM.replace("1e-7", "1e-7x"), "line 1: expected a number"),
        (WISECOM.replace("-20", "110"), "line 1: the elevation"),
        (INSITE.format("")[:-10], "line 8: the file is cut short"),
        (INSITE.format("") + "3 0\n", "line 11: there is more"),
        ("1\n1 1\n1 60 110 -80\n", r"line 3: .*\(dod"),
        (QD_TEXT.replace("\n110", "\n110,100,90"), "line 5: expected 1 paths"),
        (QD_TEXT[:14], "cut short"),
        (qd_json((0, QD))[:-20], "line 1: not valid JSON"),
        (qd_json((0, QD)).replace("[[110]", "[[110, 5]"), "line 1: .* equally long"),
        ("hello\n", "not a format that bsctl knows"),
        ("\n", "is empty"),
        ("Dear reader", "not a format that bsctl knows"),
    ],
)
def test_damage_is_named_with_its_file_and_line(text, message):
    with pytest.raises(InputError, match=f"^file.*{message}"):
        read_paths(write(text), carrier_hz=CARRIER)


def test_a_long_file_keeps_its_rows_and_their_line_numbers():
    text = (WISECOM + "\n") * 5000 + WISECOM.replace(" ", ";") * 5000 + WISECOM * 5000
    assert len(read_paths(write(text))) == 15_000
    with pytest.raises(InputError, match="line 20001: expected a number"):
        read_paths(write(text + WISECOM.replace("-90", "x")))


def test_the_carrier_comes_from_the_scene_or_is_asked_for():
    file = write(QD_TEXT, "room/Output/Ns3/QdFiles/Tx0Rx1.txt")
    with pytest.raises(InputError, match="--carrier-hz"):
        read_paths(file)
    write(f"Name\tValue\ncarrierFrequency\t{CARRIER}\n", "room/Input/paraCfgCurrent.txt")
    assert_is_the_sample(read_paths("room", carrier_hz=60e9), 1)


def test_choosing_the_transmitter():
    write(QD_TEXT, "text/Tx0Rx1.txt")
    write(QD_TEXT.replace("\n60\n", "\n100\n"), "text/Tx1Rx0.txt")
    write(TEXTS["insite-8"][0], "study/x.paths.t001_01.r004.p2m")
    write(TEXTS["insite-8"][0].replace("110 60", "110 100"), "study/x.paths.t001_02.r004.p2m")
    for file in (write(TEXTS["qd-json"][0]), deepmimo(), "text", "study"):
        assert read_paths(file, None, CARRIER).azimuth_deg.tolist() == [60]
        assert read_paths(file, 1, CARRIER).azimuth_deg.tolist() == [100]
        with pytest.raises(InputError, match=r"no transmitter 7\. Choose from: 0, 1"):
            read_paths(file, 7, CARRIER)


def test_a_folder_of_several_sites_is_not_guessed_at():
    write(CSV, "sites/a.csv"), write(CSV, "sites/b.csv")
    with pytest.raises(InputError, match="several sites"):
        read_paths("sites")


def test_the_limit_on_paths(monkeypatch):
    monkeypatch.setattr(table, "MAX_PATHS", 2)
    with pytest.raises(InputError, match="line 3: the limit is 2 paths"):
        read_paths(write(WISECOM * 3))


def test_sionna_paths():
    arrays = sionna_arrays()
    paths = from_sionna(SimpleNamespace(cir=lambda **_: (arrays["a"], arrays["tau"]), **arrays))
    assert_is_the_sample(paths, 1)
    assert paths.positions_m.tolist() == [PLACE]


@pytest.mark.parametrize(
    "name", ["insite-9", "wisecom", "qd-text", *(n for n in ARRAYS if "raymobtime" not in n)]
)
def test_positions_are_kept_through_a_conversion(name):
    file, _ = sample(name)
    write("UE positions (x y z)\n5 9 2\n", "UE_pos.txt")
    if name == "qd-text":
        file = write(QD_TEXT, "room/Output/Ns3/QdFiles/Tx0Rx1.txt")
        write("0,0,3\n", "room/Input/NodePosition0.dat")
        write("5,\t9,\t2\n6,\t9,\t2\n", "room/Input/NodePosition1.dat")
    write_paths("out.csv", read_paths(file, carrier_hz=CARRIER))
    assert read_paths("out.csv").positions_m.tolist() == [PLACE]


def test_joined_files_keep_the_positions_that_are_known():
    site = Source((write(CSV, "a.csv"), write(TEXTS["insite-9"][0], "b.p2m"))).paths()
    write_paths("out.csv", site)
    for paths in (site, read_paths("out.csv")):
        assert np.array_equal(paths.positions_m, [[np.nan] * 3, PLACE], equal_nan=True)


@pytest.mark.parametrize("last_label", ["7", '"7"', " 7 "])
def test_a_long_table_groups_its_rows_by_label_in_every_block(last_label):
    header = "x_m,y_m,z_m,note," + CSV.splitlines()[0]
    rows = [f"{n % 900},0,1,été,{n % 900},-80.5,{n % 360},100,60,110" for n in range(18_000)]
    text = "\n".join([header, *rows, f"7,0,1,,{last_label},-70,0,100,60,110\n"])
    paths = read_paths(write(text))
    assert np.bincount(paths.channel).tolist() == [20 + (n == 7) for n in range(900)]
    assert paths.positions_m[:, 0].tolist() == list(range(900))
    assert paths.phase_deg[:3].tolist() == [0, 180, 0]
    with pytest.raises(InputError, match="line 18003: the zenith"):
        read_paths(write(text + "0,0,1,,0,-70,0,100,60,-5\n"))


def test_long_labels_stay_apart():
    rows = [f"receiver-on-the-roof-{n},-80,0,100,60,110\n" for n in range(3)]
    assert read_paths(write(CSV + "".join(rows))).channels == 4


def test_a_long_insite_file_keeps_each_receivers_paths_and_place():
    def receiver(n):
        paths = [
            f"{k} {k} -80 10 1e-7 70 240 110 {n % 180}\nTx-Rx\n0 0 6\n"
            + "1 1 1\n" * k
            + f"{n} 9 2\n"
            for k in range(n % 4)
        ]
        return f"{n} {len(paths)}\n" + "-80 1e-7 0\n" * bool(paths) + "".join(paths)

    paths = read_paths(write("8000\n" + "".join(map(receiver, range(8000)))))
    reached = np.array([n for n in range(8000) if n % 4])
    assert np.array_equal(paths.positions_m[:, 0], reached)
    assert np.array_equal(paths.azimuth_deg, np.repeat(reached % 180, reached % 4))


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("-80,0,50,1.2,1.9", "angles look like radians"),
        (
            "-80,0.5,50,60,110;-80,3.1,50,60,110;-80,-2,50,60,110;-80,1,50,60,110",
            "phases look like",
        ),
        ("-80,0,5e-8,60,110", "look like seconds"),
        ("-80,0,5e7,60,110", "unit of the delays"),
        ("-80,0,-50,60,110", "wrong sign"),
        ("0.0001,0,50,60,110", "look linear"),
        ("80,0,50,60,110", "look like path losses"),
        ("-80,0,50,60,12", "look like elevations"),
    ],
)
def test_a_slip_of_units_or_sign_is_named(rows, warning, caplog):
    lines = [CSV.splitlines()[0], *(f"0,{row}" for row in rows.split(";"))]
    paths = read_paths(write("\n".join(lines)))
    assert len(paths.origins[0].notes) == 1
    assert warning in notes(paths)
    assert warning in caplog.text


def test_sound_values_get_no_warning():
    assert notes(Source().paths()) == notes(read_paths(write(CSV))) == ""


@pytest.mark.parametrize(
    "text",
    [
        "-80 1e-7 100 60 80 -120 1\n-95 2e-7 104 130 76 20 0\n",
        "1 1e-8 -12 9 -17 85 79\n2 2e-8 -14 -34 25 75 63\n",
        "Cluster Delay Power AOD AOA ZOD ZOA\n1 1e-8 -12 9 -17 85 79\n",
        "1 2 3 4 5 6 7\n",
    ],
)
def test_seven_columns_alone_are_not_wisecom(text):
    with pytest.raises(InputError, match="needs a header with the columns channel, gain_db"):
        read_paths(write(text))


def test_an_access_point_may_miss_a_receiver():
    other = WISECOM.replace(" 60 ", " 100 ")
    file = write(f"<ap>\n{other}<ue>\n{WISECOM}<ap>\n<ue>\n{WISECOM}<ap>\n{other}")
    write("x y z\n0 0 1\n1 0 1\n2 0 1\n", "UE_pos.txt")
    first, second = read_paths(file), read_paths(file, 1)
    assert (first.azimuth_deg.tolist(), first.empty) == ([60, 60], 1)
    assert (first.positions_m[:, 0].tolist(), second.positions_m[:, 0].tolist()) == ([1, 2], [0, 2])


def test_a_file_must_be_a_path():
    with pytest.raises(InputError, match="path of a file"):
        read_paths(None)


@pytest.mark.parametrize("units", [",dB,deg,ns,deg,deg", '\n"-","[dBm]",(°),ns,,Degrees'])
def test_path_csv_may_have_a_row_of_units_that_agree_with_the_names(units):
    header, row = CSV.splitlines()
    paths = read_paths(write(f"{header}\n{units}\n{row}\n"))
    assert (paths.gain_db.tolist(), paths.delay_ns.tolist()) == ([-80.5], [100])
    with pytest.raises(InputError, match="the unit of delay_ns is given as s;"):
        read_paths(write(f"{header}\n{units.replace('ns', 's')}\n{row}\n"))
