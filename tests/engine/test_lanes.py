"""The evidence chart in a user's programs: the host's scores, and the mark only as it is tested."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.core import native
from tests.reference import walks

CHART, MARK = jk.EvidenceChart(70), "xla_cpu_small_call"
Y = walks(131, 70)
marking = pytest.mark.skipif(
    not native.may_mark() or jax.default_backend() != "cpu" or jax.device_count() > 1,
    reason="nothing is marked here",
)


def score(y):
    return jk.statistic(y, CHART)


def slope(function):
    return jax.grad(lambda y: function(y)[..., -1].sum())


def marks(function, *arguments, platform="cpu"):
    exported = jax.export.export(jax.jit(function), platforms=[platform])(*arguments)
    return exported.mlir_module().count(MARK)


@pytest.mark.parametrize("paths", [3, 131], ids=["one by one", "in blocks that do not fit"])
def test_turns_give_each_series_its_own_scores(paths):
    y = Y[:paths].copy()
    y[1, :9] = np.nan
    with jax.enable_x64(True):
        found = jax.jit(score)(y)
    assert_allclose(found, [score(each) for each in y], atol=1e-10)


def test_nested_vmaps_keep_series_and_regressors_together():
    chart, y, x = jk.EvidenceChart(70, regressors=1), Y[:2], Y[2:5]
    inner = jax.vmap(lambda y, x: jk.statistic(y, chart, x=x), (None, 1))
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(inner, (0, None)))(y, x.T)
    assert_allclose(found, [[jk.statistic(a, chart, x=b) for b in x] for a in y], atol=1e-10)


def test_a_mapped_branch_and_a_map_over_nothing():
    def chosen(wanted, y):
        return jax.lax.cond(wanted, score, jnp.zeros_like, y)

    found = jax.jit(jax.vmap(chosen))(np.array([False, True]), Y[:2])
    assert_allclose(found, [np.zeros(70), score(Y[1])], atol=1e-3)
    assert jax.eval_shape(jax.vmap(score), Y[:0]).shape == (0, 70)


def test_a_derivative_of_a_map_is_the_difference_quotient():
    y, change = Y[:2], 1e-6 * Y[2:4]
    with jax.enable_x64(True):
        found = jax.jit(lambda *at: jax.jvp(jax.vmap(score), at[:1], at[1:]))(y, change)
    quotient = np.nan_to_num(score(y + change) - score(y - change)) / 2
    assert_allclose(found, [score(y), quotient], atol=1e-10)


@marking
def test_a_few_series_are_marked_on_a_cpu_alone():
    assert marks(score, Y[0]) == marks(jax.vmap(score), Y[:3]) == 1
    assert marks(score, Y) == marks(score, Y[0], platform="cuda") == 0


@marking
@pytest.mark.parametrize("function", [slope(jax.vmap(score)), jax.vmap(slope(jax.jit(score)))])
def test_no_derivative_is_marked(function):
    assert marks(function, Y[:2]) == 0


@marking
def test_an_untested_setting_is_not_marked():
    chart = jk.EvidenceChart(70, regressors=2)
    assert marks(lambda y: jk.statistic(y, chart, x=Y[1:3].T), Y[0]) == 0


def test_no_mark_lands_on_single_operations_when_jit_is_off():
    with jax.disable_jit():
        assert MARK not in jax.jit(score).lower(Y[0, :4]).as_text()
