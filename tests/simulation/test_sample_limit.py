import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.charts.kpss.limit_grid import OrnsteinUhlenbeck
from tests.conftest import slow_except
from tests.reference import binomial_error

CHART = jk.Chart(100, 20)
CHANGES = {
    "null": None,
    "stop": jk.Stop(at=30),
    "reset": jk.Reset(at=30),
    "revert": jk.Revert(at=30, rho=0.5, to="level"),
    "local to unity": jk.LocalToUnity(15, at=20),
}


@pytest.mark.parametrize("name", slow_except(CHANGES, "null", "local to unity"))
def test_minima_have_the_law_of_simulate_limit(name):
    paths, levels = 20_000, np.array([0.05, 0.5, 0.95])
    ratios = jk.sample_limit(CHART, CHANGES[name], paths=paths, grid=60)
    assert np.isnan(ratios[:, :5]).all() and np.isfinite(ratios[:, 5:]).all()
    law = jk.simulate_limit(CHART, CHANGES[name], paths=paths, grid=60)
    shares = np.mean(np.nanmin(ratios, axis=1)[:, None] <= law.quantile(levels), axis=0)
    assert all(abs(shares - levels) < [4 * binomial_error(q, paths, paths) for q in levels])


def test_trajectories_follow_the_integrals_of_the_same_brownian_paths():
    """`limit_paths` leaves out the bridges within the cells, whose effect falls with the grid."""
    found = jk.sample_limit(CHART, paths=10, grid=1000)[:, 500:]
    assert (
        np.median(abs(found / jk.limit_paths(CHART, paths=10, grid=1000).ratio[:, 500:] - 1)) < 0.02
    )


def test_a_traced_seed_gives_the_same_paths():
    keys = jax.random.split(jax.random.key(0), 2)
    found = jax.jit(jax.vmap(lambda key: jk.sample_limit(CHART, paths=3, seed=key, grid=60)))(keys)
    expected = [jk.sample_limit(CHART, paths=3, seed=key, grid=60) for key in keys]
    assert_allclose(found, expected, rtol=2e-3)


def test_the_gradient_in_c_is_right_at_zero_too():
    def level(c):
        return jnp.log(jk.sample_limit(CHART, jk.LocalToUnity(c), paths=5, grid=60)[:, -1]).sum()

    with jax.enable_x64(True):
        expected = (level(1e-6) - level(0.0)) / 1e-6
    assert_allclose(jax.grad(level)(0.0), expected, rtol=5e-3)


@pytest.mark.parametrize("rate", [1e-3, 0.19, 0.21, 2.0])
def test_a_cell_of_ornstein_and_uhlenbeck_has_the_moments_of_its_integrals(rate):
    from scipy.integrate import quad

    def to_end(x):  # the weight of the noise at x
        return np.exp(-rate * (1 - x))

    def to_mean(x):
        return -np.expm1(-rate * (1 - x)) / rate

    cell = OrnsteinUhlenbeck.at(np.array(rate))
    found = cell.end_u**2, cell.end_u * cell.mean_u, cell.mean_u**2 + cell.mean_v**2
    pairs = (to_end, to_end), (to_end, to_mean), (to_mean, to_mean)
    assert_allclose(found, [quad(lambda x, f=f, g=g: f(x) * g(x), 0, 1)[0] for f, g in pairs], 1e-9)


def test_refusals():
    with pytest.raises(jk.InputError, match="must be a Chart"):
        jk.sample_limit(jk.WindowChart(100))
    with pytest.raises(jk.InputError, match="sample_limit"):
        jax.jit(lambda key: jk.limit_paths(CHART, seed=key).ratio)(jax.random.key(0))
