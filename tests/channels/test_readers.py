import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from bsctl import Aligner, InputError
from bsctl.antenna.geometry import Geometry
from bsctl.channels import Source, from_sionna, read_paths
from bsctl.channels.readers import table
from tests.support import path, play

# Every sample holds one path: -80 dB, 100 ns, azimuth 60°, 20° below the horizon. Where a format
# can say so, a receiver without paths follows. At this carrier the path gains -90°.
CARRIER = 28.0025e9
CSV = "channel,gain_db,phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg\n0,-80.5,-90,100,60,110\n"
WISECOM = "-90 1e-7 -80.5 -120 20 60 -20\n"
INSITE = "# paths\n2\n1 1\n-80.5 1e-7 0\n1 1 -80.5 {}1E-07 70 240 110 60\n"
INSITE += "Tx-R-Rx\n0 0 6\n1 1 1\n5 9 2\n2 0\n"
QD_TEXT = "1\n1e-07\n-80.5\n0\n110\n60\n70\n240\n0\n"
QD = {
    "Delay": 1e-7,
    "Gain": -80.5,
    "Phase": 0,
    "AODEL": 110,
    "AODAZ": 60,
    "AOAEL": 70,
    "AOAAZ": 240,
}


def qd_json(*links):
    lines = [
        {"TX": tx, "RX": 1 - tx, "PAA_TX": 0} | {k: [[v], []] for k, v in link.items()}
        for tx, link in links
    ]
    return "".join(json.dumps(line) + "\n" for line in lines)


def write(text, name="file", encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return Path(name)


def deepmimo(suffix="npz"):
    sets = {"a": {"id": 0, "is_tx": False}, "b": {"id": 1, "is_tx": True}}
    write(json.dumps({"rt_params": {"frequency": 3.5e9}, "txrx_sets": sets}), "dm/params.json")
    for link, azimuth in (("tx000_r000", 60), ("tx000_r001", 10), ("tx001_r000", 100)):
        values = {"power": -80.5, "phase": -90, "delay": 1e-7, "aod_az": azimuth, "aod_el": 110}
        for key, value in values.items():
            name, arrays = f"dm/{key}_t001_{link}.{suffix}", {key: [[value, np.nan], [np.nan] * 2]}
            np.savez(name, **arrays) if suffix == "npz" else savemat(name, arrays)
    return Path("dm")


TEXTS = {
    "csv": (CSV, 0),
    "wisecom": (WISECOM, 0),
    "insite-9": (INSITE.format("-90 "), 1),
    "insite-8": (INSITE.format(""), 1),
    "qd-text": (QD_TEXT, 1),
    "qd-json": (qd_json((0, QD), (1, QD | {"AODAZ": 100})), 1),
}


def assert_is_the_sample(paths, empty):
    assert (paths.channels, paths.empty, len(paths)) == (1, empty, 1)
    assert paths.gain[0] == pytest.approx(-1j * 10 ** (-80.5 / 20))
    assert [*paths.delay_ns, *paths.azimuth_deg, *paths.zenith_deg] == pytest.approx([100, 60, 110])


@pytest.mark.parametrize("name", [*TEXTS, "deepmimo-npz", "deepmimo-mat"])
def test_a_single_path_makes_the_beam_point_there(name):
    file = write(TEXTS[name][0]) if name in TEXTS else deepmimo(name[-3:])
    assert_is_the_sample(read_paths(file, carrier_hz=CARRIER), TEXTS.get(name, (0, 1))[1])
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
    def link(value):
        return np.reshape([value, 0, 0, 0], (2, 1, 2))

    gains = link(-1j * 10 ** (-80.5 / 20)).reshape(2, 1, 1, 1, 2, 1)
    angles = {"phi_t": link(np.radians(60)), "theta_t": link(np.radians(110))}
    assert_is_the_sample(
        from_sionna(SimpleNamespace(cir=lambda **_: (gains, link(1e-7)), **angles)), 1
    )


@pytest.mark.parametrize("name", ["h.npy", "h.mat"])
def test_ready_made_matrices(name):
    matrices = np.array([path((4, 8), 60, -20, 3), np.zeros((4, 8)), path((4, 8), 100, 5, 3)])
    np.save("h.npy", matrices)
    savemat("h.mat", {"H": np.moveaxis(matrices, 0, -1), "carrier": 28e9})
    channels = Source((Path(name),)).load(Geometry((4, 8)))
    assert (len(channels), channels.empty) == (2, 1)
    assert np.allclose(channels.matrix(1), path((4, 8), 100, 5))
    with pytest.raises(InputError, match=r"expected \(8, 8\)"):
        Source((Path(name),)).load(Geometry((8, 8)))


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, np.full((2, 4, 4), np.nan)), "NaN"),
        (lambda file: np.save(file, np.array([print], object)), "more than numbers"),
        (lambda file: savemat(file, {"H": np.ones((4, 4, 4))}), "any axis"),
        (lambda file: np.save(file, np.ones((4, 4, 4))), "any axis"),
        (lambda file: savemat(file, {"a": 1, "b": 2}), "one named H"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file"), "-v7"),
        (lambda file: file.write(b"MATLAB 5.0 MAT-file"), "damaged"),
    ],
)
def test_bad_matrices(save, message):
    with Path("h").open("wb") as file:
        save(file)
    with pytest.raises(InputError, match=message):
        Source((Path("h"),)).load(Geometry((4, 4)))
