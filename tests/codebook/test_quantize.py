import numpy as np
import pytest
from hypothesis import given

from bsctl.codebook.quantize import Response, quantize, to_codes, to_weights
from tests.support import gaussian, generators, resolutions, shapes


@given(shapes, resolutions, generators)
def test_quantizing_is_idempotent_keeps_the_magnitude_and_errs_by_half_a_step(shape, bits, rng):
    weights = gaussian(rng, shape)
    once = quantize(weights, bits)
    assert np.array_equal(quantize(once, bits), once)
    assert np.allclose(np.abs(once), 1 / np.sqrt(weights.size))
    assert np.abs(np.angle(once / weights)).max() <= np.pi / 2**bits + 1e-12


@given(resolutions)
def test_phases_wrap_at_pi(bits):
    around = np.exp(1j * np.array([[np.pi - 1e-9, -np.pi + 1e-9, np.pi, -np.pi]]))
    assert to_codes(around, bits).tolist() == [[2 ** (bits - 1)] * 4]


@given(shapes, resolutions, generators)
def test_codes_survive_the_round_trip(shape, bits, rng):
    codes = rng.integers(0, 2**bits, shape, np.uint8)
    assert np.array_equal(to_codes(to_weights(codes, bits), bits), codes)


@given(shapes, resolutions, generators)
def test_an_ideal_response_gives_the_quantized_channel(shape, bits, rng):
    response, channel = Response.ideal(shape, bits), gaussian(rng, shape)
    assert np.allclose(response.weights(response.beam(channel)), quantize(channel, bits))


def test_uneven_states_are_chosen_by_their_projection():
    states = np.array([1, 0.1j, -1, -1j])
    wanted = np.exp(1j * np.radians([[70, 89, 200]]))
    assert Response(states, np.ones((1, 3))).beam(wanted).tolist() == [[0, 1, 2]]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_trim_undoes_each_element_whichever_way_the_codes_turn(direction):
    errors = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 4)))
    response = Response(np.exp(direction * 2j * np.pi * np.arange(64) / 64), errors)
    assert np.abs(np.angle(response.weights(response.trim))).max() <= np.pi / 64 + 1e-3
