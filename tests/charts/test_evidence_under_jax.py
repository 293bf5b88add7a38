"""The evidence chart gives the host's scores under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from tests.reference import walks

CHART = jk.EvidenceChart(70)
Y = walks(5, 70)


def score(y):
    return jk.statistic(y, CHART)


@pytest.mark.slow
def test_a_jitted_panel_gives_each_series_its_own_scores():
    y = Y.copy()
    y[1, :9] = np.nan
    with jax.enable_x64(True):
        found = jax.jit(score)(y)
    assert_allclose(found, [score(each) for each in y], atol=1e-10)


@pytest.mark.slow
def test_nested_vmaps_keep_series_and_regressors_together():
    chart, y, x = jk.EvidenceChart(70, regressors=1), Y[:2], Y[2:5]
    inner = jax.vmap(lambda y, x: jk.statistic(y, chart, x=x), (None, 1))
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(inner, (0, None)))(y, x.T)
    assert_allclose(found, [[jk.statistic(a, chart, x=b) for b in x] for a in y], atol=1e-10)


@pytest.mark.slow
def test_a_mapped_branch_and_a_map_over_nothing():
    def chosen(wanted, y):
        return jax.lax.cond(wanted, score, jnp.zeros_like, y)

    found = jax.jit(jax.vmap(chosen))(np.array([False, True]), Y[:2])
    assert_allclose(found, [np.zeros(70), score(Y[1])], atol=1e-3)
    assert jax.eval_shape(jax.vmap(score), Y[:0]).shape == (0, 70)


@pytest.mark.slow
def test_a_derivative_of_a_map_is_the_difference_quotient():
    y, change = Y[:2], 1e-6 * Y[2:4]
    with jax.enable_x64(True):
        found = jax.jit(lambda *at: jax.jvp(jax.vmap(score), at[:1], at[1:]))(y, change)
    quotient = np.nan_to_num(score(y + change) - score(y - change)) / 2
    assert_allclose(found, [score(y), quotient], atol=1e-10)
