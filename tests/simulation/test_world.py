"""What the keys under `simulation` do, against physics that is worked out here."""

from pathlib import Path

import numpy as np
import pytest

from bsctl.channels import Source
from bsctl.channels.matrices import MatrixChannels
from bsctl.codebook.quantize import to_codes, to_weights
from bsctl.errors import InputError
from bsctl.hardware.registry import load_profile
from bsctl.simulation.radio import Radio
from bsctl.simulation.scoring import loss_db
from bsctl.simulation.users import with_receiver
from bsctl.simulation.window import share_outside_window, window_warning
from tests import support
from tests.support import gaussian, path, profile

SHAPE = (6, 8)
CODES = np.random.default_rng(0).integers(0, 64, (20, *SHAPE), np.uint8)
WAVELENGTH_M = 299_792_458 / 28e9


def radio(impairments=None, shape=SHAPE, array=None, channels=None, **simulation):
    device = profile("sim-32x32", 100, impairments, shape=shape, **(array or {}))
    device = device.changed("simulation", **simulation)
    return Radio(device, channels or Source(direction_deg=(60, 10)).load(device.array.geometry))


def channel_at(air, episode):
    air.start_episode(episode)
    return air.channel


def likeness(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def spherical(shape, azimuth_deg, elevation_deg, distance_m):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    place = distance_m * np.array(
        [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    )
    row, column = np.indices(shape)
    elements = np.stack([column - column.mean(), 0 * row, row - row.mean()], -1) * WAVELENGTH_M / 2
    way = np.linalg.norm(elements - place, axis=-1)
    return np.exp(-2j * np.pi * (way - distance_m) / WAVELENGTH_M) * distance_m / way


@pytest.mark.parametrize("shape", [(32, 32), (1, 8), (8, 1)])
def test_a_near_receiver_sends_a_spherical_wave(shape):
    air = radio(shape=shape, receiver={"azimuth_deg": 70, "elevation_deg": -15, "distance_m": 0.3})
    wanted = spherical(shape, 70, -15, 0.3)
    assert np.allclose(channel_at(air, 7), wanted, atol=1e-4)
    weights = air.weights(to_codes(wanted, 6)[None])
    assert air.taps(weights).sum() == pytest.approx(np.vdot(weights, wanted), rel=1e-3)


@pytest.mark.parametrize("distance_m", [None, 1e5])
def test_a_far_receiver_sends_a_plane_wave(distance_m):
    air = radio(receiver={"azimuth_deg": 120, "elevation_deg": 20, "distance_m": distance_m})
    assert likeness(air.channel, path(SHAPE, 120, 20)) == pytest.approx(1, abs=1e-6)


def test_a_receiver_moves_there_and_back():
    ranges = {"azimuth_deg": [60, 100], "distance_m": [0.1, 0.4], "crossing_episodes": 10}
    air = radio(receiver=ranges)
    for episode, azimuth, distance in [(0, 60, 0.1), (5, 80, 0.2), (10, 100, 0.4), (35, 80, 0.2)]:
        wanted = spherical(SHAPE, azimuth, 0, distance)
        assert np.allclose(channel_at(air, episode), wanted, atol=1e-4)


def test_a_receiver_jumps_about_inside_its_ranges():
    air = radio(receiver={"azimuth_deg": [60, 90], "crossing_episodes": None})
    steps = [np.angle(h[0, 1] / h[0, 0]) / np.pi for h in (channel_at(air, n) for n in range(200))]
    azimuths = np.degrees(np.arccos(steps))
    assert (azimuths.min(), azimuths.max()) == pytest.approx((60, 90), abs=1)
    assert np.abs(np.diff(azimuths)).mean() == pytest.approx(10, abs=2)


def test_options_place_the_receiver_and_keep_the_profiles_room():
    room = profile("sim-32x32").changed("simulation", receiver={"echo_db": -9, "distance_m": 3})
    moved = with_receiver(room, "70, 0", (80, 5)).simulation.receiver
    assert (moved.azimuth_deg, moved.distance_m, moved.echo_db) == ((70, 80), None, -9)
    for place in "70", "70,x", "200,0", "70,0,-1", "70,0,1,1", "nan,0", "":
        with pytest.raises(InputError, match="as in 70,0"):
            with_receiver(room, place)


def test_a_rooms_echoes_are_weaker_and_later():
    air = radio(receiver={"distance_m": 0.5, "echo_db": -15})
    parts, delay_ns = air.arrivals(np.eye(48, dtype=np.complex64).reshape(-1, *SHAPE))
    assert 10 * np.log10(np.mean(np.abs(parts) ** 2, axis=0)) == pytest.approx(
        [0, -15, -15], abs=0.05
    )
    assert delay_ns[0] == 0 < 5 <= delay_ns[1:].min()


def test_coupling_is_a_symmetric_matrix_between_neighbours():
    impulses = MatrixChannels(np.eye(48, dtype=complex).reshape(-1, *SHAPE))
    air = radio({"coupling_db": -20}, channels=impulses)
    matrix = np.array([channel_at(air, n).ravel() for n in range(48)]) / np.sqrt(48)
    places = np.indices(SHAPE).reshape(2, -1).T
    apart = np.abs(places[:, None] - places).sum(axis=-1)
    assert np.allclose(np.abs(matrix), np.select([apart == 0, apart == 1], [1, 0.1]))
    assert np.allclose(matrix, matrix.T)


def test_the_element_pattern_weakens_paths_off_broadside(caplog):
    for azimuth, power in [(90, 1), (30, 0.125)]:
        air = radio({"pattern_exponent": 3}, receiver={"azimuth_deg": azimuth})
        assert np.allclose(np.abs(air.channel) ** 2, power)
    radio({"pattern_exponent": 3}, channels=MatrixChannels(np.ones((1, *SHAPE), complex)))
    assert "pattern_exponent does nothing" in caplog.text


def test_drift_starts_at_nothing_is_slow_and_keeps_its_bounds():
    air = radio({"drift_deg": 40, "drift_episodes": 1000})
    channels = np.array([channel_at(air, n) for n in range(0, 2000, 5)])
    drift = np.angle(channels / path(SHAPE, 60, 10), deg=True)
    assert np.abs(drift[0]).max() < 1e-3
    assert 35 < np.abs(drift).max() <= 40
    assert np.abs(np.diff(drift, axis=0)).max() < 40 * 2 * np.pi * 5 / 500
    assert np.array_equal(channel_at(air, 500), channels[100])


def test_users_are_rows_of_a_steering_table():
    table = 1e-4 * gaussian(np.random.default_rng(1), (5, 3, 4))
    np.save("table.npy", table)
    air = radio(shape=(3, 4), steering="table.npy")
    users = [channel_at(air, n) for n in range(400)]
    alike = np.array([[likeness(user, row) for row in table] for user in users])
    assert alike.max(axis=1) == pytest.approx(1, abs=1e-5)
    assert np.bincount(alike.argmax(axis=1)).min() > 50
    assert np.mean(np.abs(users) ** 2) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="has no angles"):
        radio(shape=(3, 4), steering="table.npy", receiver={})


def test_a_receiver_in_a_table_is_its_nearest_row():
    table = gaussian(np.random.default_rng(1), (3, 3, 4))
    np.savez("table.npz", responses=table, azimuth_deg=[50, 90, 130])
    air = radio(shape=(3, 4), steering="table.npz", receiver={"azimuth_deg": 115})
    assert likeness(air.channel, table[2]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("actual", "applied"),
    [
        ({"wiring": {"flip_columns": True}}, lambda w: w[:, :, ::-1]),
        ({"wiring": {"order": "columns"}}, lambda w: w.reshape(-1, 8, 6).transpose(0, 2, 1)),
        ({"phase_sign": "advance"}, np.conj),
    ],
)
def test_a_bench_can_differ_from_its_profile_until_that_is_mended(actual, applied):
    wrong, mended = radio(actual=actual), radio(actual=actual, array=actual)
    assert np.allclose(wrong.weights(CODES), applied(to_weights(CODES, 6)), atol=1e-6)
    believed = profile("sim-32x32", shape=SHAPE, **actual).array.response()
    assert np.allclose(mended.weights(CODES), believed.weights(CODES), atol=1e-6)
    for air in wrong, mended:
        air.codes[:] = believed.beam(air.channel)
    assert mended.loss_db() == pytest.approx(0, abs=1e-4)
    wrong.codes[:] = to_codes(wrong.channel, 6)
    assert wrong.loss_db() > 10
    assert np.allclose(wrong.weights(), applied(to_weights(wrong.codes[None], 6)), atol=1e-6)


def test_dead_lines_give_nothing_and_are_no_loss_of_alignment():
    air = radio({"dead_rows": [0, 1], "dead_columns": [7]})
    assert np.array_equal(np.argwhere(air.weights()[0] != 0)[[0, -1]], [[2, 0], [5, 6]])
    air.codes[:] = to_codes(air.channel, 6)
    assert air.loss_db() == pytest.approx(0, abs=1e-4)


def test_with_element_errors_the_loss_is_against_the_beam_that_knows_them():
    air = radio({"phase_error_deg": 90, "gain_error_db": 2})
    behind = air.channel * air.response.elements.conj()
    air.codes[:] = to_codes(air.channel, 6)
    assert air.loss_db() == pytest.approx(support.loss_db(to_weights(air.codes, 6), behind), 1e-3)
    assert air.loss_db() > 2


def test_a_timing_error_moves_the_first_arrival_by_up_to_so_much():
    air, centres = radio({"timing_error_chips": 1}), []
    for episode in range(100):
        air.start_episode(episode)
        taps = air.taps(air.weights())[0]
        centres.append((taps @ np.arange(64) / taps.sum()).real)
    assert (min(centres), max(centres)) == pytest.approx((3, 5), abs=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "receiver: {azimuth_deg: [20, 200]}",
            r"line \d+.*azimuth_deg: must be over 0 and under 180",
        ),
        ("receiver: {distance_m: near}", "distance_m"),
        ("receiver: {distance_m: [1, 2, 3]}", "distance_m"),
        ("receiver: {distance: 1}", "did you mean distance_m"),
        ("actual: {bits: 2}", "cannot differ from array in bits"),
        ("actual: {wirring: {}}", "simulation.actual .*wirring"),
        ("impairments: {dead_rows: [6]}", "count from 0 to 5"),
        ("steering: none.npy", "none.npy"),
    ],
)
def test_bad_keys_are_named(keys, message):
    Path("p.yaml").write_text(
        "version: 1\nname: p\narray: {driver: sim, shape: [6, 8], bits: 6, carrier_hz: 28e9}\n"
        f"receiver: {{driver: sim}}\nsimulation:\n  {keys}\n"
    )
    with pytest.raises(InputError, match=message):
        Radio(load_profile("p.yaml"), MatrixChannels(np.ones((1, *SHAPE), complex)))


def test_echoes_outside_the_tap_window_are_counted_and_not_measured():
    Path("site.csv").write_text(
        "channel,gain_db,phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg\n"
        "0,0,0,100,90,90\n0,-6.0206,0,1000,90,90\n"
    )
    device = profile("sim-32x32", 100, shape=SHAPE)
    site = Source(["site.csv"]).load(device.array.geometry)
    assert share_outside_window(site, device) == pytest.approx(0.2, abs=1e-4)
    assert window_warning(site, device).startswith("20% ")
    air = Radio(device, site)
    heard = air.summed(air.weights()) / air.narrowband(air.weights())
    assert heard == pytest.approx(1 / 1.5, abs=0.01)
    assert window_warning(site, device.changed("receiver", golay={"taps": 128})) is None


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_the_public_loss_takes_any_units(bits):
    channel, beam = gaussian(np.random.default_rng(2), SHAPE), to_weights(CODES[0], 6)
    wanted = support.loss_db(beam, channel, bits)
    assert loss_db(7 * beam, (1e-200 * channel).tolist(), bits) == pytest.approx(wanted)
    assert loss_db([[1, -1]], [[1, 1]], bits) == pytest.approx(120)


@pytest.mark.parametrize(
    "arguments",
    [([[1, 1]], [[1], [1]]), ([1, 1], [1, 1]), ([[0]], [[1]]), ([[1]], [[np.nan]]), ("a", [[1]]),
     ([[1]], [[1]], 9), ([[1]], [[1]], 2.5)],
)  # fmt: skip
def test_the_public_loss_refuses_what_has_none(arguments):
    with pytest.raises(InputError):
        loss_db(*arguments)
