import csv
from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError
from bsctl.antenna.geometry import Geometry
from bsctl.channels import Paths, Source, powers
from bsctl.channels.matrices import PathChannels
from bsctl.channels.scene import BUNDLED_SCENE, concrete, read_scene, traffic
from bsctl.channels.source import BUNDLED_STREET
from bsctl.channels.summary import summarize
from tests.support import gaussian, path

GEOMETRY = Geometry((4, 6))


def paths(*rows):
    channel, *columns = np.transpose(rows)
    return Paths(channel.astype(int), *columns)


def test_paths_add_up_and_the_site_has_unit_power():
    site = paths(
        (0, 0, 0, 5, 60, 100),
        (0, -6, 90, 9, 120, 80),
        (0, 0, 0, 1, 250, 90),
        (1, -20, 0, 0, 90, 90),
        (2, 0, 0, 0, -90, 90),
    )
    channels = PathChannels(site, GEOMETRY)
    first = path((4, 6), 60, -10) + path((4, 6), 120, 10, 10 ** (-6 / 20) * 1j)
    expected = np.array([first, np.full((4, 6), 0.1)])
    expected /= np.sqrt(np.mean(np.abs(expected) ** 2))
    assert (len(channels), channels.behind) == (2, 1)
    assert np.allclose([channels.matrix(n) for n in range(4)], [*expected, *expected])
    assert channels.rays(0).delay_ns.tolist() == [0, 4]


def test_bearing_and_tilt_turn_the_array_towards_a_path():
    site = paths((0, 0, 0, 0, -130, 115))
    assert np.allclose(PathChannels(site, GEOMETRY, -130, 25).matrix(0), 1)
    assert np.allclose(PathChannels(site, GEOMETRY, -100).matrix(0), path((4, 6), 60, -25))
    with pytest.raises(InputError, match="--bearing"):
        PathChannels(site, GEOMETRY)


def test_shuffling_keeps_the_channels():
    site = paths(*[(n, -n, 0, 0, 90, 90) for n in range(9)])
    plain, mixed = (
        [abs(PathChannels(site, GEOMETRY, shuffle=s).matrix(n)[0, 0]) for n in range(9)]
        for s in (None, 1)
    )
    assert plain != mixed
    assert plain == sorted(mixed, reverse=True)


def test_the_summary():
    summary = summarize(paths((0, 0, 0, 10, 200, 100), (0, 0, 0, 30, 240, 100)), 90, 0)
    assert summary.delay_spread_ns == [10, 10, 10]
    assert summary.elevation_deg == [-10, -10, -10]
    assert (summary.share_behind, summary.best_bearing_deg) == (1, -140)


def test_the_bundled_street():
    assert BUNDLED_STREET.stat().st_size < 2e6
    assert len(Source().load(GEOMETRY)) >= 4000
    with BUNDLED_STREET.open() as text:
        direct = [row for row in csv.DictReader(text) if row["los"] == "1"]
    assert 0.5 < len(direct) / 4200 < 0.95
    for row in direct[:50]:  # free space at 28 GHz, from the lamp post
        distance = np.linalg.norm([float(row["x_m"]), float(row["y_m"]), float(row["z_m"]) - 5.5])
        assert float(row["gain_db"]) == pytest.approx(-61.39 - 20 * np.log10(distance), abs=0.05)


def test_a_scene_puts_receivers_on_car_roofs_between_the_buildings():
    scene, rng = read_scene(BUNDLED_SCENE), np.random.default_rng(0)
    moment, buildings = traffic(scene, rng), concrete(scene, rng)[1:]
    assert set(moment.vehicles[:, 1, 2]) == {1.5, 4}
    assert np.allclose(moment.receivers[:, 2], 1.6)
    assert ((buildings[:, 1, 1] <= -3) | (buildings[:, 0, 1] >= 15)).all()
    Path("scene.yaml").write_text(BUNDLED_SCENE.read_text().replace("[4.25, 7.75]", "[4, 70]"))
    with pytest.raises(InputError, match="between the two facades"):
        read_scene(Path("scene.yaml"))


@pytest.mark.parametrize("shape", [(32, 32), (1, 7), (5, 3)])
def test_the_closed_form_for_large_sites_gives_the_power_of_the_matrices(shape, monkeypatch):
    monkeypatch.setattr(powers, "_LARGE_SITE_PATHS", 0)
    rng = np.random.default_rng(0)
    bounds = np.cumsum([0, 3, 2, 2, 1, 25, 250])
    gain, (row, column) = gaussian(rng, bounds[-1]), rng.uniform(-0.7, 0.7, (2, bounds[-1]))
    row[1:3], column[1:3] = row[0] + [1, 1e-9], column[0] + [0, 1e-6]  # aliased, and nearly equal
    row[4], column[4], gain[4] = row[3], column[3], -0.9999 * gain[3]  # nearly cancelling
    r, c = np.indices(shape)[..., None]
    waves = gain * np.exp(2j * np.pi * (r * row + c * column))
    expected = np.mean(np.abs(np.add.reduceat(waves, bounds[:-1], axis=-1)) ** 2, axis=(0, 1))
    found = powers.channel_powers(gain, row, column, bounds, shape)
    assert found == pytest.approx(expected, rel=1e-8)
