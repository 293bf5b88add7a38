"""Scenarios beyond one change to a walk, and `sample` under transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import binom

import jaxkpss as jk
from jaxkpss.charts.kpss import limit_grid
from jaxkpss.processes.draws import Draws
from tests.reference import binomial_error

U = np.diff(jk.sample(None, 60, paths=3), prepend=0)


@pytest.mark.parametrize("d", [0, 0.4, 1, 1.3])
def test_fractional_errors_are_the_binomial_filter(d):
    weights = binom(np.arange(60) + d - 1, np.arange(60)) if d else np.eye(60)[0]
    expected = [np.convolve(u, weights)[:60] for u in U]
    assert_allclose(jk.sample(jk.Fractional(d), 60, paths=3), expected, atol=1e-9)


def test_a_variance_break_scales_the_steps_from_its_time():
    y = jk.sample(jk.VarianceBreak(20, 3), 60, paths=3)
    assert_allclose(np.diff(y, prepend=0), U * np.where(np.arange(1, 61) >= 20, 3, 1), atol=1e-9)


def test_several_changes_follow_their_recursions():
    changes = [jk.Stop(10), jk.Wander(20), jk.Revert(30, 0.5, to="level"), jk.LocalToUnity(12, 45)]
    e = np.zeros((61, 3))
    for t, u in enumerate(U.T, 1):
        anchor, rho = [(0, 1), (e[9], 0), (0, 1), (e[29], 0.5), (0, 0.8)][
            np.searchsorted([10, 20, 30, 45], t, "right")
        ]
        e[t] = anchor + rho * (e[t - 1] - anchor) + u
    assert_allclose(jk.sample(jk.Scenario(change=changes), 60, paths=3), e[1:].T, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jk.Scenario(change=[jk.Stop(9), jk.Wander(5)]), "order of their times"),
        (lambda: jk.Scenario(change=[jk.Stop(9), jk.Wander(61)]), "at 61 comes after"),
        (lambda: jk.Scenario(change=[jk.Stop(9), jk.Wander(20, 0.5)]), "another rho"),
        (lambda: jk.Wander(20), "needs a rho"),
        (lambda: jk.LocalToUnity(120), "between -1 and 120"),
        (lambda: jk.ARMA([0.5], noise=jk.VarianceBreak(9, 2)), "must be stationary"),
    ],
)
def test_bad_scenarios_are_refused(make, words):
    with pytest.raises(jk.InputError, match=words):
        jk.sample(make(), 60)


def test_new_nulls_are_stored(tmp_path):
    nulls = [jk.Fractional(1.1), jk.Scenario(jk.VarianceBreak(9, 2), [jk.Stop(3), jk.Wander(9)])]
    chart = jk.CustomChart(20, lambda _: 0.0, lambda _, s, t, y: (s, y), name="level")
    jk.save(design := jk.calibrate(chart, null=nulls, paths=400), tmp_path / "d.json")
    assert jk.load(tmp_path / "d.json", chart=chart).nulls == design.nulls


def test_cell_means_have_the_ornstein_uhlenbeck_covariance():
    law, n = limit_grid.grid_path(jk.LocalToUnity(4), 100, 8), 100_000
    draws = Draws(np.array([1, 2], np.uint32), np.arange(n, dtype=np.uint32))
    means = np.cumsum(
        jax.jit(lambda w: w.paths(draws, 8, "f"))(limit_grid.CellIncrements.of(law)), 0
    )
    s = (np.arange(800) + 0.5) / 100
    exact = np.exp(-0.5 * abs(s - s[:, None])) - np.exp(-0.5 * (s + s[:, None]))
    exact = exact.reshape(8, 100, 8, 100).mean(axis=(1, 3))
    error = np.sqrt((np.outer(np.diag(exact), np.diag(exact)) + exact**2) / n)
    assert np.all(abs(np.cov(means) - exact) < 4.5 * error)


def test_local_to_unity_limit_is_the_finite_law_at_1000():
    chart, change, n = jk.Chart(1000, 250), jk.LocalToUnity(20, at=101), 20_000
    point = jk.simulate(chart, change, paths=n).quantile(0.3)
    rate = jk.simulate_limit(chart, change, paths=n, seed=1).cdf(point)
    assert abs(rate - 0.3) < 4 * binomial_error(0.3, n, n)
    end = jk.limit_paths(chart, change, paths=2000, grid=40).brownian[:, -1]
    assert abs(end.var() * 40 - 1) < 4 * np.sqrt(2 / 2000)


MODELS = {
    "rho": lambda v: jk.Revert(5, v),
    "c": lambda v: jk.LocalToUnity(20 * v),
    "df and scale": lambda v: jk.Scenario(jk.StudentT(4 + v), jk.Reset(20, v)),
    "arma": lambda v: jk.ARMA(ar=[v, 0.2], ma=jnp.stack([-v / 2])),
    "garch": lambda v: jk.GARCH(alpha=v / 4, beta=0.5, omega=v),
    "d and break": lambda v: jk.VarianceBreak(9, v, noise=jk.Fractional(v)),
    "own": lambda v: jk.Scenario(lambda key, n: v * jax.random.normal(key, (n,))),
    "trend": lambda v: jk.Scenario(trend=lambda t: jnp.sin(v * t / 9)),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_sample_is_differentiable_in_the_scenario(name):
    def size(v):
        return (jk.sample(MODELS[name](v), 30, paths=4) ** 2).mean()

    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(size)(0.4)
        assert_allclose(value, size(0.4), rtol=1e-5)
        assert_allclose(slope, (size(0.401) - size(0.399)) / 0.002, rtol=1e-3)


@pytest.mark.slow
def test_sample_under_jit_and_vmap_walks_the_same_paths():
    def draw(seed, rho):
        return jk.sample(jk.Scenario(jk.ARMA([rho]), jk.Revert(9, rho)), 30, paths=2, seed=seed)

    rhos = [0.25, 0.5]
    for seeds in (jax.random.split(jax.random.key(1)), jnp.array([3, 4])):
        found = jax.jit(jax.vmap(draw))(seeds, jnp.array(rhos))
        assert_allclose(found, [*map(draw, seeds, rhos)], atol=1e-4)
    assert isinstance(draw(jax.random.key(1), 0.5), np.ndarray)
    with pytest.raises(jk.InputError, match="rho"):
        jax.grad(lambda rho: jk.sample(jk.Revert(1, rho), 9).sum())(1.5)
