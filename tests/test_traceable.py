"""Every call that the docs say can be traced: under `jit`, `vmap`, `grad` and a sharded mesh."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from tests.conftest import ROOT

T, PATHS = 20, 8
WALKS = np.random.default_rng(0).standard_normal((PATHS, T)).cumsum(axis=1)


def chart(h):
    return jk.Chart(T, 5 * h, kernel="laplace")


def streamed(y, h):
    state = jk.init(chart(h), PATHS, limit=1e-3 * h)
    return jax.lax.scan(jk.update, state, y.T)[1].statistic


def limit_of(y, h):
    found = jk.limit_paths(chart(h), brownian=y)
    waited = jnp.minimum(found.stopping_time(1e-3 * h), 2)
    return found.ratio + found.residuals()[:, -1] + found.residual + waited[:, None]


def changed(h):
    return jk.Scenario(jk.ARMA([0.3 * h], [0.2]), jk.Revert(5, 0.5 * h))


def local_limit(h):
    return jk.sample_limit(chart(h), jk.LocalToUnity(3 * h), paths=PATHS, grid=T)


# Each is a function of paths (PATHS, T) and of a number near 1.
CALLS = {
    "statistic": lambda y, h: jk.statistic(y, chart(h)),
    "init and update": streamed,
    "limit_paths": limit_of,
    "sample": lambda y, h: y * jk.sample(changed(h), T, paths=PATHS),
    "sample_limit": lambda y, h: y[:, 9:] * local_limit(h)[:, 9:],
    "soft_minimum": lambda y, h: jk.soft_minimum(jnp.exp(y), 0.1 * h),
    "soft_signal": lambda y, h: jk.soft_signal(jnp.exp(y[:, 0]), h, 0.5),
    "soft_run_length": lambda y, h: jk.soft_run_length(jnp.exp(y), h, 0.5),
    # Its derivative is smoothed over the paths, so it is exact only where they all move alike.
    "smooth_limit": lambda y, h: jk.smooth_limit(h * jnp.exp(y[:, 0]), 0.4),
}


def check(name, dtype):
    def total(y, h):
        values = CALLS[name](y, h)
        assert values.dtype == dtype
        return jnp.nansum(values), values

    both = jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True))
    y, h = jnp.asarray(WALKS, dtype), jnp.asarray(1.0, dtype)
    (_, values), (in_y, in_h) = expected = both(y, h)
    assert np.isfinite(in_y).all() and np.isfinite(in_h) and in_h != 0 and np.isfinite(values).any()

    def assert_same(found):
        for each, wanted in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
            share = 1e-3 if dtype == np.float32 else 1e-9
            assert_allclose(each, wanted, atol=share * np.nanmax(abs(np.asarray(wanted))))

    lanes = jax.vmap(both)(jnp.stack([2 * y, y]), jnp.stack([1.1 * h, h]))
    assert_same(jax.tree.map(lambda each: each[1], lanes))
    with jax.set_mesh(jax.make_mesh((2,), ("paths",))):
        assert_same(both(jax.device_put(WALKS.astype(dtype), jax.P("paths")), np.asarray(h)))

    if dtype == np.float64:
        along = np.ones_like(WALKS) if name == "smooth_limit" else np.cos(WALKS)
        for slope, dy, dh in ((in_h, 0, 1e-6), ((in_y * along).sum(), 1e-6 * along, 0)):
            up, down = (both(y + sign * dy, h + sign * dh)[0][0] for sign in (1, -1))
            assert_allclose(slope, (up - down) / 2e-6, rtol=1e-5)


@pytest.mark.slow
def test_every_traceable_call_in_both_precisions():
    """In a process with two devices."""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.test_traceable"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(done.stdout.splitlines()) == 2 * len(CALLS)


def test_the_gradient_of_the_limit_ratio_is_finite_on_every_path_in_float32():
    paths = np.random.default_rng(1).standard_normal((200, 100)).cumsum(axis=1) / 10

    def total(brownian):
        return jnp.nansum(jk.limit_paths(jk.Chart(100), brownian=brownian).ratio)

    assert all(np.isfinite(jax.grad(total)(jnp.asarray(unit * paths))).all() for unit in (1, 1e-8))


@pytest.mark.parametrize("kernel", ["laplace", "flat", "epanechnikov"])
def test_a_traced_bandwidth_that_is_not_positive_gives_nan(kernel):
    @jax.jit
    def scores(h):
        own = jk.Chart(T, h, kernel=kernel)
        state = jk.init(own, limit=1.0)
        return jnp.stack(
            [
                jk.statistic(WALKS[0], own),
                jax.lax.scan(jk.update, state, WALKS[0])[1].statistic,
                jk.limit_paths(own, brownian=WALKS[0]).ratio[0],
            ]
        )

    assert np.isfinite(scores(5.0)[:, -1]).all()
    assert np.isnan(scores(-10.0)).all() and np.isnan(scores(0.0)).all()


def test_the_methods_of_limit_paths_work_on_a_result_of_vmap():
    found = jax.vmap(lambda b: jk.limit_paths(chart(1), brownian=b))(WALKS.reshape(2, 4, T))
    expected = jk.limit_paths(chart(1), brownian=WALKS)
    limit = np.median(expected.ratio[:, 9:].min(axis=1))
    times = expected.stopping_time(limit)
    assert np.isinf(times).any() and np.isfinite(times).any()
    assert_allclose(found.stopping_time(limit).ravel(), times, rtol=1e-6)
    assert_allclose(found.residuals().reshape(PATHS, T, T), expected.residuals(), atol=1e-3)


def test_a_stream_from_a_chart_and_a_limit_is_that_of_a_design():
    def signals(h, limit):
        state = jk.init(chart(h), PATHS, limit=limit)
        return jax.lax.scan(jk.update, state, WALKS.T)[1].signal[-1]

    settings = np.array([[0.8, 1.5], [4.5e-4, 1.1e-3]])
    for found, (h, limit) in zip(jax.vmap(signals)(*settings), settings.T, strict=True):
        reached = jk.statistic(WALKS, chart(h))[:, 9:] <= limit
        expected = np.where(reached.any(axis=1), 10 + reached.argmax(axis=1), 0)
        assert found.tolist() == expected.tolist() and expected.any()


def test_init_says_what_it_needs(design):
    for given, limit, words in [
        (jk.WindowChart(100), 0.01, "ranks"),
        (jk.Chart(100), None, "limit="),
        (jk.Chart(100), -1.0, "above 0"),
        (design, 1.0, "its own limit"),
    ]:
        with pytest.raises(jk.InputError, match=words):
            jk.init(given, limit=limit)


def test_a_scenario_is_a_pytree_of_its_real_parameters():
    steps = jk.VarianceBreak(9, 2.0, noise=jk.ARMA([0.3], [-0.4]))
    scenario = jk.Scenario(
        steps, [jk.Revert(5, 0.9), jk.Stop(15)], np.sqrt, series=2, correlation=0.5
    )
    leaves, structure = jax.tree.flatten(scenario)
    assert leaves == [2.0, 0.3, -0.4, 0.9, 0.5] and structure.unflatten(leaves) == scenario
    assert not jax.tree.leaves(jk.Scenario(change=jk.Stop(5)))

    def spread(each):
        return jk.sample(each, T, paths=4).var()

    halved = jax.tree.map(lambda leaf: leaf / 2, scenario)
    stacked = jax.tree.map(lambda *pair: jnp.array(pair), scenario, halved)
    assert_allclose(jax.jit(jax.vmap(spread))(stacked), [spread(scenario), spread(halved)], 1e-4)
    assert jax.jit(jax.grad(spread))(scenario).change.changes[0].rho > 0
    with pytest.raises(jk.InputError, match="rho"):
        spread(structure.unflatten([2.0, 0.3, -0.4, 1.5, 0.5]))


def test_an_arma_coefficient_may_be_a_product_within_the_trace():
    def drawn(factor):
        return jk.sample(jk.ARMA([0.3 * factor]), T)

    assert_allclose(jax.jit(drawn)(2.0), drawn(2.0), atol=1e-4)


@pytest.mark.parametrize("method", ["sieve", "wild"])
def test_a_bootstrap_is_drawn_from_a_traced_seed(method):
    null = jk.bootstrap(WALKS.reshape(2, -1), method=method)
    found = jax.jit(lambda each, seed: jk.sample(each, T, seed=seed))(null, 3)
    assert_allclose(found, jk.sample(null, T, seed=3), atol=1e-3)


def test_the_params_of_a_users_steps_are_leaves():
    own = jk.Scenario(
        steps=lambda key, n, p: p["size"] * jax.random.normal(key, (n,)), params={"size": 2.0}
    )
    gradient = jax.grad(lambda each: jk.sample(each, T).sum())(own)
    assert_allclose(gradient.params["size"], jk.sample(own, T).sum() / 2, rtol=1e-5)


if __name__ == "__main__":
    for each in sys.argv[1:] or CALLS:
        for precision in (np.float32, np.float64):
            print(each, precision.__name__, flush=True)
            with jax.enable_x64(precision == np.float64):
                check(each, precision)
