import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsctl.codebook.gerchberg_saxton import gerchberg_saxton
from bsctl.codebook.mask import convex_program, water_filling
from bsctl.codebook.quantize import Response, to_weights
from tests.support import generators, shapes


@given(shapes, st.floats(0.01, 1e5), generators)
def test_the_mask_is_non_negative_spends_its_budget_and_grows_with_the_prior(shape, budget, rng):
    prior = rng.random(shape) ** 6 * (rng.random(shape) < 0.7)
    prior.flat[0] += 1e-3
    mask = water_filling(prior / prior.sum(), budget)
    assert mask.min() >= 0
    assert mask.sum() == pytest.approx(budget, rel=1e-6)
    assert (np.diff(mask.ravel()[np.argsort(prior, axis=None)]) >= -1e-9).all()


@pytest.mark.parametrize("budget", [3, 64, 320])
def test_water_filling_agrees_with_cvxpy(budget):
    prior = np.random.default_rng(budget).dirichlet(np.full(64, 2.0)).reshape(8, 8)
    assert np.allclose(water_filling(prior, budget), convex_program(prior, budget), atol=2e-3)


@pytest.mark.parametrize(("bits", "share"), [(1, 0.7), (2, 0.8), (6, 0.9)])
def test_the_quantized_base_matrix_radiates_the_mask(bits, share):
    mask = np.zeros((16, 32))
    mask[2:6, 3:12] = mask[-5:-1, -11:-2] = 1  # symmetric, as one bit demands
    codes = gerchberg_saxton(mask, Response.ideal(mask.shape, bits), np.random.default_rng(0))
    pattern = np.abs(np.fft.fft2(to_weights(codes, bits), norm="ortho")) ** 2
    assert pattern[mask > 0].sum() > share
    assert pattern[mask > 0].min() > 0.2 * pattern[mask > 0].mean()
