from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from bsctl import Aligner, InputError
from bsctl.antenna.geometry import Geometry
from bsctl.channels import Source
from tests.channels.samples import matrices_73, notes, npz, put, save_hdf5
from tests.support import path, play

SHAPE = (4, 8)
MATRICES = np.array([path(SHAPE, 60, -20, 3), np.zeros(SHAPE), path(SHAPE, 100, 5, 3)])
FLAT = MATRICES.reshape(3, 32)
TAPS = np.array([0.1j, 1, 0, -0.1j, 0])
SUBCARRIERS = np.exp(2j * np.pi * np.arange(5) / 5)


@pytest.mark.parametrize(
    "save",
    [
        lambda: put("h.npy", lambda file: np.save(file, MATRICES)),
        lambda: put("h.mat", lambda f: savemat(f, {"H": np.moveaxis(MATRICES, 0, -1), "f": 28e9})),
        lambda: put("h.h5", lambda file: save_hdf5(file, channel=MATRICES, carrier=28e9)),
        lambda: matrices_73(np.moveaxis(MATRICES, 0, -1)),
        lambda: npz(H=FLAT, labels=np.array([None])),
        lambda: npz(H=FLAT.T),
        lambda: npz(H=FLAT[..., None] * TAPS),
        lambda: npz(H=FLAT[:, None] * TAPS[:, None]),
        lambda: npz(H=MATRICES[..., None] * TAPS),
        lambda: npz(H=MATRICES[:, None] * TAPS[:, None, None]),
        lambda: matrices_73(np.moveaxis(MATRICES[..., None] * TAPS, 0, -1)),
        lambda: npz(H=FLAT[:, None, :, None] * TAPS),
        lambda: npz(H=np.stack([FLAT, 0 * FLAT], 1)[..., None] * SUBCARRIERS),
    ],
)
def test_every_layout_gives_the_same_channels_and_the_beam_points_there(save):
    source = Source(save())
    channels = source.load(Geometry(SHAPE))
    assert (len(channels), channels.empty) == (2, 1)
    assert np.allclose(source.matrices(SHAPE), MATRICES[[0, 2]] / 3)
    aligner = Aligner(SHAPE, probes=16)
    play(aligner, [channels.matrix(0)], 1, np.random.default_rng(0), noise=1e-4)
    found = aligner.estimate.azimuth_deg, aligner.estimate.elevation_deg
    assert found == pytest.approx((60, -20), abs=1)
    with pytest.raises(InputError, match=r"expected \(8, 8\)"):
        source.load(Geometry((8, 8)))


@pytest.mark.parametrize(
    ("array", "note"),
    [
        (FLAT[..., None] * TAPS, "read as (channels, elements, taps or subcarriers)"),
        (FLAT, "its columns run the other way"),
        (FLAT[:, None, :, None] * SUBCARRIERS, "taken for 5 subcarriers"),
        (MATRICES[..., None] * SUBCARRIERS**0.5, "taken for 5 subcarriers"),
    ],
)
def test_what_was_assumed_about_the_axes_is_said(array, note):
    assert note in notes(Source(npz(H=array)).load(Geometry(SHAPE)))


def test_subcarriers_with_deep_fades_are_never_summed_and_a_name_decides():
    fading = FLAT[..., None] * (1 + 0.99 * np.exp(-2j * np.pi * np.arange(48) * 5 / 48))
    channels = Source(npz(H=fading)).load(Geometry(SHAPE), band_hz=50e6)
    rays = channels.rays(0)
    assert np.allclose(rays.matrix, MATRICES[0] / 3)
    assert np.ptp(rays.delay_ns[np.abs(rays.across).max(axis=1) > 1e-6]) == 100
    assert "48 taps were summed" in notes(Source(npz(taps=fading)).load(Geometry(SHAPE)))


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, np.full((2, 4, 4), np.nan)), "NaN"),
        (lambda file: np.save(file, np.array([print], object)), "more than numbers"),
        (lambda file: savemat(file, {"H": np.ones((4, 4, 4))}), "any axis"),
        (lambda file: np.save(file, np.ones((4, 4, 4))), "any axis"),
        (lambda file: np.save(file, np.ones((16, 16))), "any axis"),
        (lambda file: np.save(file, np.ones((2, 1, 1, 16, 3, 1))), "Sionna"),
        (lambda file: savemat(file, {"a": 1, "b": 2}), "one named H"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file"), "damaged.*-v7"),
        (lambda file: file.write(b"MATLAB 5.0 MAT-file"), "damaged"),
    ],
)
def test_bad_matrices(save, message):
    with Path("h").open("wb") as file:
        save(file)
    with pytest.raises(InputError, match=message):
        Source((Path("h"),)).load(Geometry((4, 4)))


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("command", ["channels info", "run --episodes 1 --period-ms 0 --channels"])
def test_matrices_without_an_imaginary_part_get_a_warning(bsctl, command, kind):
    np.save("real.npy", np.array([path((32, 32), 60, -10).real] * 3, kind))
    result = bsctl(*command.split(), "real.npy")
    assert "no value has an imaginary part" in " ".join((result.out + result.err).split())
