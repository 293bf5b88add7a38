import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hilbert

import jaxkpss as jk

Y = jk.sample(None, 300, paths=2) + 50


@pytest.mark.parametrize("degree", range(4))
def test_it_is_a_plain_refit_and_solves_the_scaled_equations(degree):
    found = jk.fit(Y, degree)
    assert np.isnan(found.coefficients[:, :degree]).all()
    for t in (degree + 1, 20, 300):
        x, w = np.vander(np.arange(1.0, t + 1), degree + 1, True), found.weights[t - 1]
        expected = np.linalg.lstsq(x * w, Y[1, :t])[0]
        assert_allclose(found.coefficients[1, t - 1] / w, expected, rtol=1e-7, atol=1e-8)
        assert_allclose(found.gram[t - 1], (x * w).T @ (x * w) / t)
    assert_allclose(found.gram[-1], hilbert(degree + 1), atol=1 / 300)


def test_its_gradient_is_the_least_squares_weights():
    slope = jax.jit(jax.grad(lambda y: jk.fit(y).coefficients[-1, 1]))(np.float32(Y[0, :50]))
    t = np.arange(50) - 24.5
    assert_allclose(slope, t / (t @ t), atol=1e-6)
