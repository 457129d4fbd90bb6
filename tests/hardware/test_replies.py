import numpy as np
import pytest

from bsctl import EpisodeError
from bsctl.hardware.replies import as_recorded, interpreted
from bsctl.sounding.taps import Measurements
from tests.support import profile

RECEIVER, VALUES = profile("sim-32x32").receiver, np.arange(6).reshape(2, 3) * 1j


@pytest.mark.parametrize(
    "reply",
    [
        *(
            Measurements(VALUES, np.array(taps), 64)
            for taps in ([1, 2], [1, 2, 3, 4], [2, 1, 3], [1, 1, 2], [-1, 0, 1], [1, 2, 64])
        ),
        Measurements(VALUES, np.array([1.5, 2, 3]), 64),
        Measurements(VALUES, None, 64),
        Measurements(VALUES, np.arange(3), 64, -1.0),
        Measurements(VALUES[:, 0], np.arange(1), 64),
        Measurements(VALUES[:, :0], np.arange(0), 64),
    ],
)
def test_bad_taps_fail_the_episode_and_name_the_driver(reply):
    with pytest.raises(EpisodeError, match="sim gave"):
        interpreted(reply, 2, True, RECEIVER)


@pytest.mark.parametrize("taps", [[1, 2, 5], np.array([1, 2, 5], np.uint8)])
def test_taps_reach_the_kernels_in_the_one_layout_that_those_take(taps):
    reply = Measurements(np.asfortranarray(VALUES), taps, 64)
    found = as_recorded(interpreted(reply, 2, True, RECEIVER)[0], magnitudes=False)
    assert (found.taps.dtype, found.taps.tolist()) == (np.int64, [1, 2, 5])
    assert found.values.flags.c_contiguous
    assert np.array_equal(found.values, VALUES)
