"""Each folder in `cases` shows one kind of fault that real files or their users have met."""

import json
import shutil
from pathlib import Path

import pytest

from bsctl.channels import read_paths
from tests.channels.samples import CASES

FREE = ("run", "--period-ms", 0, "--episodes", 20)


@pytest.mark.parametrize(
    ("file", "counts", "azimuths", "note"),
    [
        ("insite-study-empty-set/study", (2, 1, 3), [79.5, 130.5, 99.5], ""),
        ("insite-study-self-link/study", (2, 1, 3), [79.5, 130.5, 99.5], "masts are not users"),
        ("qd-negative-delay/qdOutput.json", (1, 0, 2), [80, 40], "1 path had a negative delay"),
        ("qd-lower-case-keys/qdOutput.json", (1, 0, 2), [80, 40], ""),
        ("qd-nan-gain/qdOutput.json", (1, 0, 1), [40], "1 path had no gain"),
        ("qd-text-two-arrays/scene", (3, 0, 3), [80, 81, 82], "has 2 arrays"),
        ("deepmimo-dynamic/site", (2, 0, 2), [80, 81], "2 scenes"),
        ("deepmimo-dynamic/site/scene_1", (1, 0, 1), [81], ""),
        ("deepmimo-v3/site", (2, 1, 3), [80, 130, 100], ""),
        ("deepmimo-v2/site", (1, 1, 1), [80], ""),
        ("raymobtime/site_e0.hdf5", (2, 2, 3), [60, 62, 130], ""),
        ("raymobtime/site_e0.npz", (2, 2, 3), [60, 62, 130], ""),
        ("sionna-npz/paths.npz", (1, 0, 1), [80], ""),
        ("matrices-flat/H.npz", (3, 0, None), None, "row by row"),
        ("matrices-v73/H.mat", (3, 0, None), None, ""),
        ("csv-radians/paths.csv", (40, 0, 40), None, "angles look like radians"),
    ],
)
def test_counts_directions_and_notes(bsctl, file, counts, azimuths, note):
    done = bsctl("channels", "info", CASES / file, "--json")
    found = json.loads(done.out)
    assert (found["channels"], found["empty"], found["paths"]) == counts
    assert note in done.err
    if azimuths:
        assert read_paths(CASES / file, carrier_hz=60e9).azimuth_deg == pytest.approx(azimuths)


@pytest.mark.parametrize("file", ["deepmimo-v2/site", "sionna-npz/paths.npz"])
def test_elevations(bsctl, file):
    found = json.loads(bsctl("channels", "info", CASES / file, "--json").out)
    assert found["elevation_deg"] == [-10, -10, -10]


def test_two_arrays_without_the_json():
    shutil.copytree(CASES / "qd-text-two-arrays/scene", "scene")
    text = "scene/Output/Ns3/QdFiles/Tx0Rx1.txt"
    assert read_paths(text).azimuth_deg.tolist() == [80, 81, 82]
    Path(text).with_name("qdOutput.json").unlink()
    assert read_paths("scene").azimuth_deg.tolist() == [80, 81, 82]


def test_the_second_access_point():
    assert read_paths(CASES / "wisecom-two-aps/Info.txt", 1).azimuth_deg.tolist() == [120, 122]


@pytest.mark.parametrize("name", ["rays.csv", "clusters.txt"])
def test_seven_columns_are_refused_with_the_columns_that_are_needed(bsctl, name):
    done = bsctl("channels", "info", CASES / "seven-columns-not-wisecom" / name)
    assert done.code == 2
    assert "aod_azimuth_deg, aod_zenith_deg" in done.err


@pytest.mark.parametrize("command", [("channels", "info"), (*FREE, "--channels")])
def test_the_format_and_the_transmitter_are_named(bsctl, command):
    done = bsctl(*command, CASES / "deepmimo-transmitter-names/site")
    assert "DeepMIMO v4" in done.out + done.err
    assert "0 (TX_2), of 2 transmitters; --transmitter also takes 1 (TX_1)" in done.out + done.err


@pytest.mark.parametrize(
    ("file", "options", "said"),
    [
        (
            "qd-carrier-ignored/scene",
            ("--carrier-hz", 140e9),
            ["at 60 GHz, unlike --carrier-hz (140 GHz) and the profile (28 GHz)"],
        ),
        ("bearing-edge/paths.csv", (), ["40% of the users lose their strongest", "--bearing 0 "]),
        (
            "site-mean-snr/paths.csv",
            ("--shuffle",),  # its first users are all drowned, and a run that hears none fails
            ["50% of the users", "37 dB under", "--snr-per-user"],
        ),
    ],
)
def test_a_run_says_what_would_mislead(bsctl, file, options, said):
    done = bsctl(*FREE, "--channels", CASES / file, *options)
    shown = " ".join((done.out + done.err).split())
    assert done.code == 0
    assert [words for words in said if words not in shown] == []


def test_info_and_convert_default_to_the_bundled_street(bsctl):
    shown = bsctl("channels", "info", "--plot", "street.png", "--bearing", "auto", "--json")
    assert [json.loads(shown.out)[key] for key in ("channels", "positions")] == [4200, 4200]
    assert Path("street.png").read_bytes().startswith(b"\x89PNG")
    assert bsctl("channels", "convert").code == 0
    assert read_paths("paths.csv").positions_m[0].tolist() == [-2.51, 7.63, 1.6]
