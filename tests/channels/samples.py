"""One small site in every format, written without bsctl.

Each holds one path: -80.5 dB, 100 ns, azimuth 60°, 20° below the horizon. Where a format can say
so, a receiver without paths follows. At `CARRIER` the path gains a phase of -90°.
"""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

CASES = Path(__file__).with_name("cases")
CARRIER = 28.0025e9
GAIN = -1j * 10 ** (-80.5 / 20)
PLACE = [5, 9, 2]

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
V3_PATH = np.array([[-90, 1e-7, -80.5, 240, 70, 60, 110, 1]]).T


def write(text, name="file", encoding="utf-8"):
    return put(name, lambda file: file.write_bytes(text.encode(encoding)))


def put(name, save):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    save(Path(name))
    return Path(name)


def qd_json(*links):
    lines = [
        {"TX": tx, "RX": 1 - tx, "PAA_TX": 0} | {k: [[v], []] for k, v in link.items()}
        for tx, link in links
    ]
    return "".join(json.dumps(line) + "\n" for line in lines)


TEXTS = {  # the text, and its number of receivers without a path
    "csv": (CSV, 0),
    "wisecom": (WISECOM, 0),
    "insite-9": (INSITE.format("-90 "), 1),
    "insite-8": (INSITE.format(""), 1),
    "qd-text": (QD_TEXT, 1),
    "qd-json": (qd_json((0, QD), (1, QD | {"AODAZ": 100})), 1),
}


def deepmimo(suffix="npz", scene="dm", azimuth=60):
    sets = {"a": {"id": 0, "is_tx": False}, "b": {"id": 1, "is_tx": True}}
    write(json.dumps({"rt_params": {"frequency": 3.5e9}, "txrx_sets": sets}), "dm/params.json")
    Path(scene).mkdir(exist_ok=True)
    for link, own in (("tx000_r000", azimuth), ("tx000_r001", 10), ("tx001_r000", 100)):
        values = {"power": -80.5, "phase": -90, "delay": 1e-7, "aod_az": own, "aod_el": 110}
        arrays = {key: [[value, np.nan], [np.nan] * 2] for key, value in values.items()}
        for key, array in (arrays | {"rx_pos": [PLACE, [0, 0, 0]]}).items():
            name = f"{scene}/{key}_t001_{link}.{suffix}"
            np.savez(name, **{key: array}) if suffix == "npz" else savemat(name, {key: array})
    return Path("dm")


def deepmimo_v3(name="v3/BS1_UE_0-2.mat", path=V3_PATH, variable="channels", compressed=True):
    cells = np.empty((1, 2), object)
    cells[0] = [{"p": path}, {"p": np.empty((8, 0))}]
    content = {variable: cells, "rx_locs": [[*PLACE, 11, 80], [0] * 5]}
    put(name, lambda file: savemat(file, content, do_compression=compressed))
    savemat("v3/params.mat", {"carrier_freq": 28e9})
    return Path("v3")


def deepmimo_v2(station=1, azimuth=60):
    groups = {"DoD": [1, azimuth, 110, -80.5], "CIR": [1, -90, 1e-7, -80.5]}
    for kind, group in groups.items():
        vector = {f"{kind}_array_full": [2, 1, 1, *group, 2, 0]}
        put(f"v2/O1_28.{station}.{kind}.mat", lambda file, vector=vector: savemat(file, vector))
    savemat("v2/O1_28.Loc.mat", {"Loc_array_full": [[1, *PLACE, 0, 0], [2, 0, 0, 0, 0, 0]]})
    savemat("v2/O1_28.params.mat", {"carrier_freq": 28e9})
    return Path("v2")


def raymobtime(name="rays_e0.hdf5", columns=8, azimuth=60):
    data = np.full((1, 2, 3, columns), np.nan)
    data[0, 0, 0] = [-80.5, 1e-7, 110, azimuth, 70, 240, 1, -90, 12][:columns]
    if name.endswith("npz"):
        return put(name, lambda file: np.savez_compressed(file, allEpisodeData=data))
    return put(name, lambda file: save_hdf5(file, allEpisodeData=data))


def sionna_arrays(gain=GAIN):
    def link(value, padding=0):
        return np.reshape([value, *[padding] * 3], (2, 1, 2))

    return {
        "a": link(gain).reshape(2, 1, 1, 1, 2, 1),
        "tau": link(1e-7, -1),
        "theta_t": link(np.radians(110)),
        "phi_t": link(np.radians(60)),
        "targets": np.transpose([PLACE, [0, 0, 0]]),
    }


def npz(name="paths.npz", **arrays):
    return put(name, lambda file: np.savez(file, **arrays))


def save_hdf5(file, **arrays):
    with h5py.File(file, "w") as stored:
        stored.update(arrays)


def matlab_73(name, fill):
    """Write a file as MATLAB does: its header, and then the HDF5 that `fill` makes."""
    with h5py.File(name, "w", userblock_size=512) as stored:
        fill(stored)
    with Path(name).open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return Path(name)


def matrices_73(matrices, name="H.mat"):
    records = np.rec.fromarrays([matrices.T.real, matrices.T.imag], names=["real", "imag"])
    return matlab_73(name, lambda stored: stored.create_dataset("H", data=records, compression=4))


def deepmimo_v3_73():
    def fill(stored):
        users = [stored.create_group(f"#refs#/{name}") for name in "ab"]
        users[0]["p"], users[1]["p"] = V3_PATH.T, np.array([8, 0], np.uint64)
        users[1]["p"].attrs["MATLAB_empty"] = 1
        stored.create_dataset("channels", data=[[user.ref] for user in users], dtype=h5py.ref_dtype)
        stored["rx_locs"] = np.transpose([[*PLACE, 11, 80], [0] * 5])

    return matlab_73("BS1_UE_0-2.mat", fill)


ARRAYS = {  # each writes its site, which has one receiver without a path
    "deepmimo-v4-npz": deepmimo,
    "deepmimo-v4-mat": lambda: deepmimo("mat"),
    "deepmimo-dynamic": lambda: deepmimo(scene="dm/scene_0"),
    "deepmimo-v3": deepmimo_v3,
    "deepmimo-v3-doppler": lambda: deepmimo_v3(path=np.vstack([V3_PATH, [[3], [0]]])),
    "deepmimo-v3-polarized": lambda: deepmimo_v3(variable="channels_VV", compressed=False),
    "deepmimo-v3-hdf5": deepmimo_v3_73,
    "deepmimo-v2": deepmimo_v2,
    "raymobtime-7": lambda: raymobtime(columns=7),
    "raymobtime-8": lambda: raymobtime("rays_e0.npz"),
    "raymobtime-9": lambda: raymobtime(columns=9),
    "sionna": lambda: npz(**sionna_arrays()),
    "sionna-0.x": lambda: npz(
        **{k: v.T if k == "targets" else v[None] for k, v in sionna_arrays().items()}
    ),
    "sionna-passband": lambda: npz(
        **sionna_arrays() | {"a": sionna_arrays(abs(GAIN) + 0j)["a"][..., 0]}
    ),
    "sionna-two-parts": lambda: npz(
        **sionna_arrays() | {"a": np.array([sionna_arrays()["a"].real, sionna_arrays()["a"].imag])}
    ),
}


def sample(name):
    """Write the site in this format. Return its file or folder, and its empty receivers."""
    return (write(TEXTS[name][0]), TEXTS[name][1]) if name in TEXTS else (ARRAYS[name](), 1)


def notes(paths):
    return " ".join(note for origin in paths.origins for note in origin.notes)


def assert_is_the_sample(paths, empty):
    assert (paths.channels, paths.empty, len(paths)) == (1, empty, 1)
    assert paths.gain[0] == pytest.approx(GAIN)
    assert [*paths.delay_ns, *paths.azimuth_deg, *paths.zenith_deg] == pytest.approx([100, 60, 110])
