import numpy as np

from bsctl.methods.omp import dft_dictionary, omp
from tests.support import gaussian


def test_it_recovers_a_sparse_beamspace_and_stops_at_the_noise():
    rng = np.random.default_rng(0)
    spectrum = np.zeros((8, 16), complex)
    spectrum[2, 3], spectrum[7, 9] = 3, 2j
    weights = np.exp(2j * np.pi * rng.random((60, 8, 16))) / np.sqrt(128)
    y = np.sum(np.fft.ifft2(spectrum, norm="ortho") * weights.conj(), (1, 2))
    support, gains = omp(dft_dictionary(weights), y + gaussian(rng, 60, 1e-6), 2e-6)
    assert support.tolist() == [2 * 16 + 3, 7 * 16 + 9]
    assert np.allclose(gains / gains[0], [1, 2j / 3], atol=0.01)
