"""Beams built from waves, against the same beams in floating point."""

import numpy as np
import pytest

from bsctl.antenna.response import Response, even_states
from bsctl.codebook.rounds import Beam, Waves
from bsctl.codebook.waves import as_built, build_codes, round_waves
from tests.support import gaussian

SHAPE = (32, 32)


def random_waves(rng, count, curvature=0.0):
    gain = gaussian(rng, count)
    return Waves(
        gain[np.argsort(-abs(gain))] * 1e-7,
        rng.uniform(-0.7, 0.7, (count, 2)),
        rng.uniform(-curvature, curvature, (count, 3)),
    )


def field_of(waves, shape=SHAPE):
    r, c = np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2
    turns = np.tensordot(np.hstack([waves.slope, waves.curvature]), [r, c, r * r, r * c, c * c], 1)
    return np.tensordot(waves.gain, np.exp(2j * np.pi * turns), 1)


def cost_db(built, asked, response, field):
    gains = [abs(np.vdot(response.weights(beam.codes), field)) for beam in (asked, built)]
    return 20 * np.log10(gains[0] / gains[1])


@pytest.mark.parametrize("curvature", [0, 0.004])
@pytest.mark.parametrize("shape", [SHAPE, (1, 64), (15, 7)])
def test_a_fine_array_takes_waves_at_no_cost(shape, curvature):
    rng, response = np.random.default_rng(0), Response.ideal(shape, 6)
    for count in [1, 2, 3, 6, 12] * 4:
        waves = random_waves(rng, count, curvature)
        field = field_of(waves, shape)
        asked = Beam(response.beam(field), waves)
        built = as_built(asked, response.trim, response, 12)
        assert built.waves is not None
        assert cost_db(built, asked, response, field) < 0.025
        assert np.array_equal(build_codes(round_waves(built.waves), response.trim, 6), built.codes)


@pytest.mark.parametrize("bits", [1, 2, 3, 6])
@pytest.mark.parametrize("uneven", [0, 0.3])
@pytest.mark.parametrize("fed", [0, 1])
def test_waves_never_do_harm(bits, uneven, fed):
    rng = np.random.default_rng(bits)
    states = even_states(bits) * np.exp(1j * uneven * rng.normal(size=2**bits))
    response = Response(states, np.exp(fed * (gaussian(rng, SHAPE, 0.02) + 7j * rng.random(SHAPE))))
    kept = 0
    for count in [1, 2, 5, 12] * 5:
        waves = random_waves(rng, count)
        field = field_of(waves)
        asked = Beam(response.beam(field * np.exp(7j * rng.random())), waves)
        built = as_built(asked, response.trim, response, 8)
        assert cost_db(built, asked, response, field) < 0.04
        assert built.waves is not None or built.codes is asked.codes
        kept += built.waves is not None
    if not uneven and (bits == 6 or not fed):
        assert kept >= 15


def test_a_learned_trim_is_added():
    rng, nominal = np.random.default_rng(1), Response.ideal(SHAPE, 6)
    true = Response(nominal.states, np.exp(1j * rng.uniform(-2, 2, SHAPE)))
    waves = random_waves(rng, 3)
    asked = Beam(true.beam(field_of(waves)), waves)
    built = as_built(asked, true.trim, nominal, 12)
    assert built.waves is not None
    assert cost_db(built, asked, true, field_of(waves)) < 0.02
    assert as_built(asked, nominal.trim, nominal, 12).waves is None


@pytest.mark.parametrize("spoil", ["other", "too few", "too curved", "zero", "nan", "empty"])
def test_waves_that_do_not_describe_the_beam_leave_it_a_matrix(spoil):
    rng, response = np.random.default_rng(2), Response.ideal(SHAPE, 6)
    waves = random_waves(rng, 4, 0.2 if spoil == "too curved" else 0)
    codes = response.beam(field_of(waves))
    if spoil in ("other", "empty"):
        waves = random_waves(rng, 4 if spoil == "other" else 0)
    if spoil in ("zero", "nan"):
        waves.gain[:] = 0 if spoil == "zero" else np.nan
    built = as_built(Beam(codes, waves), response.trim, response, 1 if spoil == "too few" else 12)
    assert built.waves is None
    assert np.array_equal(built.codes, codes)
