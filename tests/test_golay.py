import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsctl.sounding.golay import Frame, golay_pair
from tests.support import gaussian, generators

lengths = st.sampled_from([32, 64, 128])


@pytest.mark.parametrize(
    ("length", "published"),
    [
        (32, ["FA39C90A", "05C6C90A"]),
        (64, ["28D8282728D8D7D8", "D727D7D828D8D7D8"]),
        (128, ["C059CF563FA6CF56C059CF56C05930A9", "3FA630A9C05930A9C059CF56C05930A9"]),
    ],
)
def test_the_pairs_are_those_of_802_11ad(length, published):
    assert [np.packbits(g > 0).tobytes().hex().upper() for g in golay_pair(length)] == published


@given(lengths)
def test_the_pairs_are_complementary(length):
    total = sum(np.correlate(g, g, "full") for g in golay_pair(length))
    assert total.tolist() == [0] * (length - 1) + [2 * length] + [0] * (length - 1)


@given(lengths, st.integers(8, 100), generators)
def test_correlation_recovers_every_tap(length, count, rng):
    frame, taps = Frame(length, count), gaussian(rng, count)
    received = np.convolve(frame.chips, taps)[: frame.samples]
    assert np.allclose(frame.correlate(received), taps)
    assert frame.measure(received) == pytest.approx(taps.sum(), abs=1e-5)
