import numpy as np
from hypothesis import given

from bsctl.codebook.quantize import to_codes, to_weights
from bsctl.codebook.shifts import Codebook, random_shifts, shifted
from tests.support import gaussian, generators, resolutions, shapes


@given(shapes, generators)
def test_shifts_are_rolls_that_compose_and_invert(shape, rng):
    codes, (first, second) = rng.integers(0, 256, shape, np.uint8), rng.integers(-20, 20, (2, 2))
    assert np.array_equal(shifted(codes, first), np.roll(codes, first, (0, 1)))
    assert np.array_equal(shifted(shifted(codes, first), second), shifted(codes, first + second))
    assert np.array_equal(shifted(shifted(codes, first), -first), codes)


@given(shapes, resolutions, generators)
def test_shifts_commute_with_quantizing_and_leave_the_spectrum_alone(shape, bits, rng):
    weights, shift = gaussian(rng, shape), rng.integers(0, 9, 2)
    codes = to_codes(weights, bits)
    assert np.array_equal(shifted(codes, shift), to_codes(np.roll(weights, shift, (0, 1)), bits))
    before, after = (np.fft.fft2(to_weights(c, bits)) for c in (codes, shifted(codes, shift)))
    assert np.allclose(np.abs(before), np.abs(after))


@given(shapes, resolutions, generators)
def test_all_shifts_measure_the_circular_correlation(shape, bits, rng):
    base, channel = rng.integers(0, 2**bits, shape, np.uint8), gaussian(rng, shape)
    shifts = random_shifts(shape, base.size, rng)
    probes = to_weights(Codebook(base[None], shifts, 0 * base, bits).codes, bits)
    correlation = np.fft.ifft2(np.fft.fft2(channel) * np.fft.fft2(to_weights(base, bits)).conj())
    assert len(set(map(tuple, shifts))) == base.size
    assert np.allclose(np.sum(channel * probes.conj(), (1, 2)), correlation[*shifts.T])


def test_the_trim_stays_in_place_while_the_base_moves():
    base, trim = np.array([[[1, 0, 0]]], np.uint8), np.array([[0, 3, 0]], np.uint8)
    codes = Codebook(base, np.array([[0, 0], [0, 1]]), trim, 2).codes
    assert codes.tolist() == [[[1, 3, 0]], [[0, 0, 0]]]
