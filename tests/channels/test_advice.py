"""Advice on a site, the options that follow it, and the marks of resumed runs."""

from dataclasses import replace

import numpy as np
import pytest

from bsctl import InputError
from bsctl.antenna.geometry import Geometry
from bsctl.api.channels import load_channels, site_advice
from bsctl.channels import Paths, Source, write_paths
from bsctl.channels.matrices import MatrixChannels, PathChannels
from bsctl.hardware.registry import load_profile
from tests.channels.samples import CASES, TEXTS, npz, write
from tests.support import gaussian, path

PROFILE = load_profile("sim-32x32").changed("array", shape=(4, 6))
GEOMETRY = Geometry((4, 6))
RNG = np.random.default_rng(0)
AZIMUTHS = RNG.uniform(30, 150, 300)


def site(azimuth=AZIMUTHS, gain=-80):
    zero = np.zeros(len(azimuth))
    write_paths(
        "site.csv", Paths(np.arange(len(zero)), zero + gain, zero, zero + 50, azimuth, zero + 100)
    )
    return Source("site.csv")


def advice(source, snr_db=10, episodes=None):
    return site_advice(*load_channels(source, PROFILE), snr_db, episodes)


@pytest.mark.parametrize(
    ("make", "option", "mend"),
    [
        (lambda: site(AZIMUTHS - 45), "--bearing auto", {"bearing_deg": "auto"}),
        (lambda: site(np.sort(AZIMUTHS)), "--shuffle", {"shuffle": 0}),
        (lambda: site(gain=np.linspace(-95, -80, 300)), "--shuffle", {"shuffle": 0}),
        (lambda: site(gain=RNG.choice([-110, -80], 300)), "--snr-per-user", {"snr_per_user": True}),
        (
            lambda: Source(npz(H=[path((4, 6), azimuth, 0) for azimuth in np.sort(AZIMUTHS)])),
            "--shuffle",
            {"shuffle": 0},
        ),
    ],
)
def test_each_cause_is_named_alone_and_its_option_removes_it(make, option, mend):
    source = make()
    (sentence,) = advice(source)
    assert option in sentence
    assert advice(replace(source, **mend)) == []


def test_a_sound_site_gets_no_advice():
    assert advice(site()) == advice(Source()) == advice(Source(direction_deg=(70, 0))) == []


def test_few_channels_are_named_and_so_is_repeating_them():
    assert "only 30 channels, too few to learn from" in advice(site(AZIMUTHS[:30]))[0]
    assert "repeats them" in advice(site(AZIMUTHS[:30]), episodes=1000)[0]


def test_users_all_around_get_no_false_hope():
    (sentence,) = advice(site(RNG.permutation(np.arange(0.25, 360, 0.5))))
    assert "surround the array" in sentence


def test_the_settled_source_gives_the_same_channels_again(caplog):
    file = write(TEXTS["insite-8"][0])
    source, channels = load_channels(Source(file, bearing_deg="auto"), PROFILE)
    assert (source.bearing_deg, source.carrier_hz) == (60, 28e9)
    assert source.load(GEOMETRY).has_mark(channels.mark())
    assert "the profile's 28 GHz is used" in caplog.text
    assert "leaving out 1 receiver without a path" in caplog.text


def test_files_at_different_carriers_are_named(caplog):
    files = CASES / "qd-carrier-ignored/scene", CASES / "deepmimo-v3/site"
    load_channels(Source(files), PROFILE)
    assert "different carriers: 28 GHz, 60 GHz" in caplog.text


def test_every_user_can_have_the_same_power():
    uneven = npz(H=gaussian(RNG, (5, 4, 6)) * np.logspace(0, -4, 5)[:, None, None])
    for files in ((), uneven):
        matrices = Source(files, snr_per_user=True).matrices((4, 6))
        assert np.mean(np.abs(matrices) ** 2, axis=(1, 2)) == pytest.approx(1)


def test_a_mark_tells_changed_matrices_apart_but_not_rounded_ones():
    matrices = gaussian(RNG, (500, 4, 4))
    mark = MatrixChannels(matrices).mark()
    assert MatrixChannels(3 * matrices * (1 + 1e-14 * RNG.normal(size=(500, 4, 4)))).has_mark(mark)
    touched, weaker = matrices.copy(), matrices.copy()
    touched[333, 1, 2] += 0.01
    weaker[333] *= 0.99
    for other in (
        *(matrices.conj(), matrices.transpose(0, 2, 1), matrices[:, ::-1, ::-1]),
        *(matrices[::-1], matrices[1:], touched, weaker),
    ):
        assert not MatrixChannels(other).has_mark(mark)
    assert not MatrixChannels(matrices, snr_per_user=True).has_mark(mark)


@pytest.mark.parametrize(
    "column", ["gain_db", "phase_deg", "delay_ns", "azimuth_deg", "zenith_deg"]
)
def test_a_mark_notices_a_change_to_one_path(column):
    paths = Source().paths()
    mark, values = PathChannels(paths, GEOMETRY).mark(), getattr(paths, column)
    assert PathChannels(replace(paths, **{column: values * (1 + 2e-16)}), GEOMETRY).has_mark(mark)
    moved = values + 0.1 * (np.arange(len(paths)) == 1)
    assert not PathChannels(replace(paths, **{column: moved}), GEOMETRY).has_mark(mark)


def test_the_marks_that_the_first_release_stored_are_accepted():
    channels = Source(shuffle=3, bearing_deg=80).load(GEOMETRY)
    assert channels.has_mark("4148 44.7061")
    assert channels.has_mark("")
    assert not Source(shuffle=4, bearing_deg=80).load(GEOMETRY).has_mark("4148 44.7061")
    assert not channels.has_mark("v2 damaged")


@pytest.mark.parametrize(
    "call",
    [
        lambda: Source().matrices(32),
        lambda: Source().matrices((4.0, 4)),
        lambda: Source().matrices((0, 4)),
        lambda: Source().matrices((4, 4), 0.5),
        lambda: Source(files=3),
        lambda: Source(bearing_deg="north"),
        lambda: Source(transmitter="1"),
        lambda: Source(tilt_deg=np.nan),
    ],
)
def test_a_wrong_type_is_an_input_error(call):
    with pytest.raises(InputError, match="must be"):
        call()
