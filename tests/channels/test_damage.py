"""Whatever is done to a file, the result is channels or an InputError, and it comes quickly."""

import os
import struct
import time
import zipfile
import zlib
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsctl import InputError
from bsctl._support.isolation import call_isolated
from bsctl.api.channels import load_channels, site_advice, site_info
from bsctl.channels import Source, read_paths
from bsctl.channels.readers import folders
from bsctl.hardware.registry import load_profile
from tests.channels import samples
from tests.channels.samples import ARRAYS, CASES, CSV, TEXTS, WISECOM, npz, write
from tests.support import path

PROFILE = load_profile("sim-32x32").changed("array", shape=(4, 8))
EXAMPLES = int(os.environ.get("BSCTL_DAMAGE_EXAMPLES", 25))
MATRICES = np.array([path((4, 8), 60, -20)] * 3)
WORDS = [b"", b"nan", b"-inf", b"1e999", b"-1", b"0", b"99999999999", b"\n", b",", b'"', b"null"]
WORDS += [b"[", b"{}", b"<ue>\n", b"<ap>\n", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\xe2\x88\x92"]
ODD_NUMBERS = [np.nan, np.inf, -np.inf, -1, 0, 0.5, 3, 1e30, -1e300]
edits = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 1, 1, 4, 30, 10**6]),
        st.sampled_from(WORDS) | st.binary(min_size=1, max_size=4),
        st.booleans(),
    ),
    min_size=1,
    max_size=3,
)


def copied(case):
    for file in (CASES / case).rglob("*.*"):
        write(file.read_text(), file.relative_to(CASES))
    return Path(case)


SITES = {
    **{name: lambda name=name: samples.sample(name)[0] for name in [*TEXTS, *ARRAYS]},
    "csv-places": lambda: write("x_m,y_m,z_m," + CSV.replace("\n0,", "\n1,2,3,0,")),
    "wisecom-aps": lambda: write(f"{WISECOM}<ap>\n{WISECOM}<ue>\n{WISECOM}<ap>\n{WISECOM}"),
    "insite-study": lambda: copied("insite-study-self-link"),
    "qd-scene": lambda: copied("qd-text-two-arrays") / "scene/Output/Ns3/QdFiles/Tx0Rx1.txt",
    "matrices-npy": lambda: samples.put("h.npy", lambda file: np.save(file, MATRICES[:1])),
    "matrices-flat": lambda: npz(H=MATRICES.reshape(3, 1, 32, 1)),
    "matrices-v73": lambda: samples.matrices_73(MATRICES),
}


def use(site):
    source = Source(site, bearing_deg="auto")
    with suppress(InputError):
        site_info(source, PROFILE)
        source, channels = load_channels(source, PROFILE)
        site_advice(source, channels, 10)
        assert np.isfinite(channels.matrix(0)).all()
        assert channels.has_mark(channels.mark())


@pytest.mark.parametrize("name", SITES)
def test_damaged_bytes(name):
    site = SITES[name]()
    files = sorted(file for file in Path().rglob("*") if file.is_file())
    files = [file for file in files if "tx001" not in file.name and "_r001.n" not in file.name]

    @settings(max_examples=EXAMPLES)
    @given(st.sampled_from(files), edits)
    def check(file, changes):
        whole = file.read_bytes()
        data = bytearray(whole)
        for at, length, text, overwrite in changes:
            start = at % (len(data) + 1)
            data[start : start + (len(text) if overwrite else length)] = text
        file.write_bytes(data)
        try:
            use(site)
        finally:
            file.write_bytes(whole)

    check()


@pytest.mark.parametrize(
    "name", ["deepmimo-v4-npz", "deepmimo-v2", "raymobtime-8", "sionna", "matrices-flat"]
)
def test_damaged_values_and_shapes_in_a_sound_container(name):
    from scipy.io import loadmat, savemat

    site = SITES[name]()
    files = sorted(f for f in Path().rglob("*") if f.suffix in (".npz", ".mat"))
    files = [file for file in files if "tx001" not in file.name and "_r001" not in file.name]
    changes = st.sampled_from(
        [
            np.ravel,
            np.squeeze,
            np.transpose,
            lambda v: v[None],
            lambda v: v[:0],
            lambda v: v[..., :0],
            lambda v: v[..., :-1],
            lambda v: v + 1j,
            lambda v: v.flat[0],
        ]
    )

    @settings(max_examples=2 * EXAMPLES)
    @given(st.sampled_from(files), st.integers(0, 999), st.sampled_from(ODD_NUMBERS) | changes)
    def check(file, at, change):
        whole = file.read_bytes()
        if file.suffix == ".mat":
            arrays = {k: v for k, v in loadmat(file).items() if k[0] != "_"}
        else:
            with np.load(file) as archive:
                arrays = dict(archive)
        key = list(arrays)[at % len(arrays)]
        values = arrays[key] = arrays[key] * 1.0
        if callable(change):
            arrays[key] = change(values)
        else:
            values.flat[at // len(arrays) % values.size] = change
        savemat(file, arrays) if file.suffix == ".mat" else np.savez(file, **arrays)
        try:
            use(site)
        finally:
            file.write_bytes(whole)

    check()


def huge_npz():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**4, 10**3, 100, 8)}
    with (
        zipfile.ZipFile("h.npz", "w") as archive,
        archive.open("allEpisodeData.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, header)
    return "h.npz"


def huge_hdf5():
    with h5py.File("h.h5", "w") as stored:
        stored.create_dataset("allEpisodeData", (10**4, 10**3, 100, 8), "f4", compression=9)
    return "h.h5"


def huge_matlab():
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(100))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    Path("h.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    return "h.mat"


def huge_matlab_73():
    return samples.matlab_73("h.mat", lambda f: f.create_dataset("H", (8, 4, 10**7), "f8"))


def huge_cells():
    def fill(stored):
        stored.create_dataset("channels", (10**7, 1), h5py.ref_dtype)

    return samples.matlab_73("BS1_UE_0-9.mat", fill)


@pytest.mark.parametrize("make", [huge_npz, huge_hdf5, huge_matlab, huge_matlab_73, huge_cells])
def test_a_small_file_that_unpacks_past_the_limits_is_refused_by_its_header(make):
    file = make()
    assert Path(file).stat().st_size < 10_000
    with pytest.raises(InputError, match="the limit is"):
        Source(file).matrices((4, 8))


def test_a_count_in_a_text_file_allocates_nothing():
    with pytest.raises(InputError, match="cut short"):
        read_paths(write("99999999999\n1 2000000000\n-80 1e-7 0\n1 2000000000 -80 0 0 0 0 90 90\n"))


def test_hdf5_never_reads_another_file():
    samples.raymobtime("other.h5")
    with h5py.File("h.h5", "w") as stored:
        stored["allEpisodeData"] = h5py.ExternalLink("other.h5", "allEpisodeData")
    with pytest.raises(InputError, match="It has: none"):
        Source("h.h5").matrices((4, 8))


def test_the_limit_on_files(monkeypatch):
    monkeypatch.setattr(folders, "MAX_FILES", 3)
    with pytest.raises(InputError, match="over 3 files"):
        read_paths(samples.deepmimo())


def test_the_helper_process_may_crash_or_hang_and_is_replaced():
    with pytest.raises(BrokenExecutor):
        call_isolated(os._exit, (1,), seconds=30, memory=2**28)
    with pytest.raises(BrokenExecutor):
        call_isolated(time.sleep, (600,), seconds=0.2, memory=2**28)
    assert call_isolated(os.getpid, (), seconds=30, memory=2**28) != os.getpid()
