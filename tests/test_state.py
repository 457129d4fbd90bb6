"""No stored array reaches a model unless it matches its declaration."""

import numpy as np
import pytest

from bsctl import Aligner, InputError
from tests.road import Air, drive, grid_wave
from tests.test_motion import ODD


def damaged(value):
    yield value[..., None]
    yield value.astype(str)
    yield np.full(value.shape, np.nan)
    yield np.full(value.shape, 1e18)
    if value.ndim > 1:
        yield value[:-1, :-1, ...] if value.ndim == 2 else value[:-1]
    if not np.iscomplexobj(value):
        yield value + 1j


@pytest.mark.parametrize(
    "options", [{}, {"steering": ODD.table()}, {"method": "ucb"}], ids=["grid", "table", "paper"]
)
def test_every_damaged_piece_is_refused_and_nothing_changes(options):
    aligner = Aligner(ODD.shape, probes=8, **options)
    air = Air(wave=lambda point: grid_wave(point, ODD.shape))
    if "method" not in options:
        drive(air, aligner, "car", [0, 0.04])
    engine = aligner.engine
    state = engine.state()
    assert engine.pieces().keys() == state.keys() - {"in_rounds", "settled", "idle"}
    for name in engine.pieces():
        for value in damaged(state[name]):
            with pytest.raises(InputError, match=f"'{name}' cannot be used"):
                engine.restore(state | {name: value})
    np.testing.assert_equal(engine.state(), state)


def test_a_site_holds_the_place_and_the_device_and_nothing_of_the_run():
    names = Aligner((4, 4), probes=4).engine.site().keys()
    assert {"histograms", "array.applied", "places.slots", "episodes"} <= names
    assert not {"level", "log_noise", "pull", "tracks", "coherence.level"} & names
