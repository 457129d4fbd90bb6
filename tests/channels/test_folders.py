"""Sites that are spread over files: InSite studies, Q-D scenes, DeepMIMO and Raymobtime."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from bsctl import InputError
from bsctl.channels import Source, read_paths
from tests.channels import samples
from tests.channels.samples import CARRIER, QD, TEXTS, V3_PATH, notes, npz, qd_json, write

USERS = TEXTS["insite-9"][0]
ONE_RECEIVER = USERS.replace("\n2\n", "\n1\n").removesuffix("2 0\n").replace("110 60", "110 10")
FILES = "room/Output/Ns3/QdFiles"


def test_a_study_leaves_out_masts_and_survives_empty_sets():
    write(USERS, "study/x.paths.t001_01.r004.p2m")
    write(ONE_RECEIVER, "study/x.paths.t001_01.r002.p2m")  # set 2 transmits
    write(USERS, "study/x.paths.t001_02.r004.p2m")
    write("# <Receiver Set: Rx: 3 BS3 >\n" + ONE_RECEIVER, "study/x.paths.t001_01.r003.p2m")
    write(ONE_RECEIVER.replace("5 9 2", "0 0 6"), "study/x.paths.t001_01.r005.p2m")
    for number, text in enumerate(["", "# nothing\n", "0\n", "1\n1 0\n"], 6):
        write(text, f"study/x.paths.t001_01.r00{number}.p2m")
    write("1\n1 1\n1 60 110 -80\n", "study/x.dod.t001_01.r004.p2m")
    paths = read_paths("study")
    assert (paths.azimuth_deg.tolist(), paths.empty) == ([60], 2)
    assert "2 receiver sets with 2 paths (r002, r003)" in notes(paths)
    assert "1 receiver at the mast" in notes(paths)


def test_a_study_whose_users_all_transmit_is_still_read():
    write(USERS, "study/x.paths.t001_01.r002.p2m")
    write(USERS, "study/x.paths.t001_02.r001.p2m")
    assert read_paths("study").channels == 1


def test_a_transmitter_without_paths_names_the_others():
    write("1\n1 0\n", "study/x.paths.t001_01.r004.p2m")
    write("# <Transmitter Set: Tx: 2 Roof - Point 1>\n" + USERS, "study/x.paths.t001_02.r004.p2m")
    with pytest.raises(InputError, match=r"no paths .* also takes 1 \(Roof - Point 1\)"):
        read_paths("study")


def scene(blocks, steps, carrier=True):
    """Write a link whose blocks each have one path, given as (departure, arrival, delay in ns)."""
    text = "".join(f"1\n{ns}e-9\n-70\n0\n90\n{aod}\n90\n{aoa}\n" for aod, aoa, ns in blocks)
    write(text, f"{FILES}/Tx0Rx1.txt")
    settings = f"numberOfTimeDivisions\t{steps}\n" + "carrierFrequency\t60e9\n" * carrier
    write(settings, "room/Input/paraCfgCurrent.txt")


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("sending", "receiving"), [(2, 1), (1, 2), (2, 3), (3, 2)])
def test_arrays_are_not_time_steps(sending, receiving, listed):
    pairs = [(tx, rx) for tx in range(sending) for rx in range(receiving)]
    scene([(50 + t + 40 * tx, 200 + 50 * rx, 10) for t in range(4) for tx, rx in pairs], 4)
    if listed:
        write("0, 0, 0, 0, 0, 1.57\n" * sending, "room/Input/NodePaa0.dat")
        write("0, 0, 0, 0, 0, 1.57\n" * receiving, "room/Input/node1paa.dat")
    assert read_paths("room").azimuth_deg.tolist() == [50, 51, 52, 53] * receiving


def test_arrays_that_face_the_same_way_are_not_time_steps():
    scene([(50 + 5 * t, 200, 10 + t) for t in range(4) for _ in range(2)], 4)
    assert read_paths("room").azimuth_deg.tolist() == [50, 55, 60, 65]


@pytest.mark.parametrize("carrier", [False, True])
def test_a_wrong_number_of_time_steps_does_not_thin_out_a_route(carrier):
    scene([(50 + t, 200, 10 + t / 10) for t in range(40)], 10, carrier)
    paths = read_paths("room", carrier_hz=CARRIER)
    assert paths.channels == 40
    assert "states 10 time steps, but a link has 40 blocks" in notes(paths)


def test_a_scene_with_its_visualizer_and_sensing_files_is_one_site():
    write(qd_json((0, QD)), f"{FILES}/qdOutput.json")
    write(qd_json((0, QD | {"AODAZ": 10})), f"{FILES}/qdTargetOutput.json")
    drawing = write('{"TX":0,"RX":1,"Rorder":0,"MPC":[[0,0,3,1,1,1]]}', "room/Output/V/Mpc.json")
    assert read_paths("room", carrier_hz=CARRIER).azimuth_deg.tolist() == [60]
    with pytest.raises(InputError, match="visualizer"):
        read_paths(drawing)


def test_a_ray_tracers_stray_rays_are_dropped_or_mended_and_counted():
    link = {key: [[value] * 30, [value] * 2] for key, value in QD.items()} | {"TX": 0}
    link["Gain"][0][1:4] = [-4000, None, -np.inf]
    link["Delay"][0][4], link["Phase"][0][5], link["AODEL"][0][6] = -2e-9, np.nan, 184
    link["Gain"][1].pop()
    paths = read_paths(write(json.dumps(link)), carrier_hz=CARRIER)
    assert (len(paths), paths.empty) == (26, 1)
    assert paths.delay_ns == pytest.approx(100)
    assert (paths.azimuth_deg[2], paths.zenith_deg[2]) == (240, 176)
    for note in (
        "2 paths had no gain",
        "1 path had a gain under -1000 dB",
        "1 path had NaN for a phase",
        "1 path had a negative delay",
        "1 path had a zenith angle just outside",
        "Dropped 1 time step",
    ):
        assert note in notes(paths)


@pytest.mark.parametrize(("steps", "channels"), [(1, 1), (2, 2), (5, None)])
def test_the_scene_says_what_a_flat_list_runs_over(steps, channels):
    write(json.dumps({"TX": 0} | {k: [v, v] for k, v in QD.items()}), f"{FILES}/qdOutput.json")
    write(f"numberOfTimeDivisions {steps}\ncarrierFrequency 60e9", "room/Input/paraCfgCurrent.txt")
    if channels:
        assert read_paths("room").channels == channels
    else:
        with pytest.raises(InputError, match="flat list"):
            read_paths("room")


def test_scenes_files_and_episodes_follow_their_numbers():
    for number in (10, 2):
        samples.deepmimo(scene=f"dm/scene_{number}", azimuth=number)
        samples.deepmimo_v3(
            f"v3/BS1_UE_{number}-{number + 2}.mat", np.where(V3_PATH == 60, number, V3_PATH)
        )
        samples.raymobtime(f"rays/s_e{number}.hdf5", azimuth=number)
        samples.raymobtime(f"rays/s_e{number}.npz", azimuth=number)
    for folder in ("dm", "v3", "rays"):
        assert read_paths(folder).azimuth_deg.tolist() == [2, 10]


def test_old_deepmimo_scenarios_name_their_base_stations_and_carrier():
    for station in (3, 10):
        samples.deepmimo_v2(station)
        samples.deepmimo_v3(f"v3/BS{station}_UE_0-2.mat")
    samples.deepmimo_v3("v3/BS3_BS.mat")
    savemat("v2/O1_28.3.DoD.BSBS.mat", {"DoD_array_full": [0]})
    for folder in ("v2", "v3"):
        paths = read_paths(folder, 1)
        (origin,) = paths.origins
        assert (origin.transmitters, origin.transmitter) == ({0: "BS3", 1: "BS10"}, 1)
        assert (origin.carrier_hz, paths.channels) == (28e9, 1)


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("deepmimo-v4-npz", "params.json"),
        ("deepmimo-v4-npz", "delay_t001_tx000_r000.npz"),
        ("deepmimo-v3", "params.mat"),
        ("deepmimo-v3", "BS1_UE_0-2.mat"),
        ("deepmimo-v2", "O1_28.1.CIR.mat"),
    ],
)
def test_any_file_of_a_scenario_leads_to_its_paths(name, part):
    source = Source(samples.ARRAYS[name]() / part)
    assert not source.has_matrices
    samples.assert_is_the_sample(source.paths(), 1)


def test_an_empty_set_of_deepmimo_receivers_is_counted():
    folder = samples.deepmimo()
    for key in ("power", "phase", "delay", "aod_az", "aod_el"):
        npz(f"dm/{key}_t001_tx000_r002.npz", **{key: np.empty((3, 0))})
    samples.assert_is_the_sample(read_paths(folder), 4)


def without(folder, name):
    (folder / name).unlink()
    return folder


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: without(samples.deepmimo(), "phase_t001_tx000_r000.npz"), "lacks phase_t001"),
        (lambda: without(samples.deepmimo_v2(), "O1_28.1.CIR.mat"), "CIR.mat is missing"),
        (lambda: without(samples.deepmimo_v3(), "BS1_UE_0-2.mat"), "needs files such as"),
        (lambda: samples.deepmimo_v3("v3/BS1_BS.mat") / "BS1_BS.mat", "between masts"),
        (lambda: samples.deepmimo_v3(path=V3_PATH[:4]), "has 4 rows"),
        (lambda: samples.raymobtime(columns=4), "7 to 9"),
        (lambda: npz(a=np.ones((1,) * 6), tau=np.ones((1, 1, 1))), "(?s)no directions.*np.savez"),
        (lambda: npz(**samples.sionna_arrays() | {"tau": np.ones(3)}), r"tau has the shape \(3,\)"),
        (lambda: write("1\n1 1\n1 60 110 -80\n", "s/x.dod.t001_01.r004.p2m"), "Propagation Paths"),
        (lambda: write("1 0 0 2 5 -80 9\n", "s/x.power.t001_01.r004.p2m").parent, "Propagation"),
        (lambda: write("", "room/Input/paraCfgCurrent.txt").parents[1], "Run the Q-D scene"),
        (lambda: write('{"TX": 0, "Delay": [[1e-8]], "Gain": [[-70]]}'), "lacks Phase, AODEL"),
        (lambda: samples.put("p.pkl", lambda f: f.write_bytes(pickle.dumps([1]))), "is a pickle"),
    ],
)
def test_a_known_kind_that_holds_too_little_says_what_is_missing(make, message):
    with pytest.raises(InputError, match=message):
        Source(make()).matrices((4, 4))


def test_copies_that_macos_hides_beside_the_files_are_ignored():
    write(USERS, "study/x.paths.t001_01.r004.p2m")
    write("\0\5\26\7", "study/._x.paths.t001_01.r004.p2m")
    write("\0\5\26\7", "study/__MACOSX/x.paths.t001_01.r004.p2m")
    assert read_paths(Path("study")).channels == 1
