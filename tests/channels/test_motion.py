"""Users, times and Doppler shifts in files, and the traffic that the tracer is given."""

import json
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError
from bsctl.antenna.geometry import Geometry
from bsctl.api.channels import site_advice
from bsctl.channels import Source, read_paths, write_paths
from bsctl.channels.scene import MOVING_SCENE, read_scene, stretches
from tests.channels import samples
from tests.channels.samples import notes, write
from tests.channels.test_folders import scene

HEADER = "channel,gain_db,phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg,user,time_s,doppler_hz"
ROWS = [
    "0,-80,10,30,100,110,-7,0.04,-1200.5",
    "0,-90,20,50,140,105,-7,0.04,300",
    '1,-81,30,31,101,110,"Büs, 12 of the night line",0,0',
    "2,-82,40,32,102,110,-7,0.08,-1190",
]
WAVELENGTH_M = 299_792_458 / 28e9


def table(rows=ROWS, name="paths.csv"):
    return write("\n".join([HEADER, *rows]), name)


def with_row(index, old, new):
    return [row.replace(old, new) if n == index else row for n, row in enumerate(ROWS)]


def test_users_times_and_shifts_survive_writing_and_show_in_info(bsctl):
    write_paths("again.csv", read_paths(table()))
    for paths in map(read_paths, ("paths.csv", "again.csv")):
        assert paths.users.tolist() == ["-7", "Büs, 12 of the night line", "-7"]
        assert paths.times_s.tolist() == [0.04, 0, 0.08]
        assert paths.doppler_hz.tolist() == [-1200.5, 300, 0, -1190]
    found = json.loads(bsctl("channels", "info", "again.csv", "--json").out)
    assert (found["users"], found["duration_s"], found["max_doppler_hz"]) == (2, 0.08, 1200.5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (with_row(3, "0.08", "0.02"), "line 5: the time of user -7 runs backwards.* on line 2"),
        (with_row(1, "0.04", "0.08"), "line 3: time_s differs from line 2"),
        (with_row(1, "-7", "8"), "line 3: user differs from line 2.*'8' against '-7'"),
        (with_row(3, "0.08", "12:00:01"), "line 5: expected a number"),
        (with_row(3, "0.08", "inf"), "line 5: the time is infinite"),
        (with_row(3, "-1190", "28.000001e9"), "line 5: the Doppler shift .* No vehicle"),
        (with_row(3, "-1190", "nan"), "line 5: the Doppler shift"),
    ],
)
def test_impossible_motion_is_refused_with_its_line(rows, message):
    with pytest.raises(InputError, match=message):
        read_paths(table(rows))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_names_in_a_guessed_code_page_get_a_note(encoding):
    file = table([row.replace("-7", "a\xa0b" if n else "a b") for n, row in enumerate(ROWS)])
    file.write_bytes(file.read_text("utf-8").encode(encoding))
    paths = read_paths(file)
    assert paths.users.tolist() == ["a b", "Büs, 12 of the night line", "a b"]
    assert ("Windows-1252" in notes(paths)) == (encoding == "cp1252")


def test_a_shift_too_large_for_the_carrier_is_named_with_its_line():
    file = table(with_row(3, "-1190", "20000"))
    assert "on line 5, is 20000 Hz" in notes(read_paths(file, carrier_hz=3.5e9))
    assert "no vehicle" not in notes(read_paths(file, carrier_hz=60e9))


def test_time_goes_on_and_users_are_new_in_a_second_file_and_a_second_lap():
    channels = Source((table(), table(name="b.csv"))).load(Geometry((4, 4)))
    visits = [channels.visit(episode) for episode in (0, 2, 3, 5, 6, 8)]
    assert np.diff([visit.time_s for visit in visits]).min() > 0
    assert len({visit.user for visit in visits}) == 3


def test_a_route_with_times_is_not_told_to_shuffle():
    rows = [f"{n},-80,0,30,{40 + n},110,1,{n / 25},5" for n in range(99)]
    untimed = write("\n".join([HEADER.replace("user,time_s", "a,b"), *rows]), "b.csv")
    for file, is_told in ((table(rows), False), (untimed, True)):
        source = Source(file)
        advice = " ".join(site_advice(source, source.load(Geometry((32, 32))), 10))
        assert ("--shuffle" in advice) == is_told


@pytest.mark.parametrize(("stated", "times_s"), [(4, [0, 0.5, 1, 1.5]), (7, None)])
def test_qd_steps_have_times_only_if_the_settings_count_them_rightly(stated, times_s):
    scene([(50 + t, 200, 10 + t) for t in range(4)], stated)
    with Path("room/Input/paraCfgCurrent.txt").open("a") as settings:
        settings.write("totalTimeDuration\t2\n")
    paths = read_paths("room")
    assert paths.users.tolist() == ["1"] * 4
    assert (times_s and paths.times_s.tolist()) == times_s
    assert ("no times" in notes(paths)) == (paths.times_s is None) == (times_s is None)
    assert "no Doppler shifts" in notes(paths)


def test_deepmimo_scenes_share_their_users_and_state_no_time():
    for number in (0, 1):
        samples.deepmimo(scene=f"dm/scene_{number}")
    paths = read_paths("dm")
    assert (paths.channels, len(set(paths.users)), paths.times_s) == (2, 1, None)
    assert "does not state the time" in notes(paths)


def test_a_deepmimo_path_that_gets_longer_has_a_negative_shift():
    paths = read_paths(samples.deepmimo_v3(path=np.vstack([samples.V3_PATH, [[10], [0]]])))
    assert paths.doppler_hz == pytest.approx(-10 / WAVELENGTH_M)


def test_sionnas_shifts_are_read_and_a_still_scene_has_none():
    arrays = samples.sionna_arrays()
    for shift in (-432.0, 0.0):
        paths = read_paths(samples.npz(doppler=np.full(arrays["tau"].shape, shift), **arrays))
        assert paths.doppler_hz == ([shift] if shift else None)


def test_lanes_travel_at_their_speed_and_cars_keep_their_numbers():
    street = read_scene(MOVING_SCENE)
    found = list(islice(stretches(street, street.motion, np.random.default_rng(0)), 20))
    travelled = np.concatenate([own.travelled_m for own in found])
    speeds = np.concatenate([own.speeds_m_per_s for own in found])
    assert np.allclose(np.diff(travelled, axis=0) / 0.04, (speeds[1:] + speeds[:-1]) / 2, atol=1e-3)
    antennas = {}
    for own in found:
        for user, antenna in zip(own.users, own.antennas.tolist(), strict=True):
            assert antennas.setdefault(user, antenna) == antenna
        for boxes, way in zip(own.lanes, own.travelled_m[-1], strict=True):
            assert np.abs(boxes[:, :, 0] + way).min() < street.length_m / 2  # no lane runs empty
    assert len(antennas) > 2 * len(found[0].users)


def test_the_bundled_traffic_has_the_shifts_that_its_cars_movements_cause():
    paths = Source("traffic").paths()
    assert paths.channels == 4200
    distances = np.linalg.norm(paths.positions_m - [0, 0, 4.8], axis=1)
    is_direct = np.abs(paths.delay_ns * 0.299792458 - distances[paths.channel]) < 0.02
    is_one_car = (paths.users == paths.users[2000])[paths.channel]
    direct = paths.select(np.flatnonzero(is_direct & is_one_car))
    is_next = np.isclose(np.diff(direct.times_s), 0.04)
    closing = -np.diff(np.linalg.norm(direct.positions_m - [0, 0, 4.8], axis=1)) / 0.04
    shifts = (direct.doppler_hz[1:] + direct.doppler_hz[:-1]) / 2
    assert is_next.sum() > 50
    assert shifts[is_next] == pytest.approx(closing[is_next] / WAVELENGTH_M, abs=30)
