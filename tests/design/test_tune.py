import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.design import objective
from tests.own_charts import cusum
from tests.reference import binomial_error

START = jk.Chart(500, 25)


def test_surrogates_tend_to_the_hard_rule():
    u = jnp.array([[jnp.nan, 5.0, 3.0, 1.0, 4.0], [jnp.nan, 5.0, 6.0, 7.0, 8.0]])
    lowest = jk.soft_minimum(u, 1e-3)
    assert_allclose(lowest, [1, 5], rtol=1e-4)
    assert_allclose(jk.soft_signal(lowest, 2.0, 1e-2), [1, 0], atol=1e-6)
    assert_allclose(jk.soft_run_length(u, 2.0, 1e-2), [4, 6], atol=1e-4)
    gradient = jax.grad(lambda u: jk.soft_run_length(u, 2.0).sum() + jk.soft_minimum(u).sum())(u)
    assert np.isfinite(gradient).all() and gradient[0, 2] > 0


@pytest.mark.slow
def test_gradient_of_the_limit_equals_finite_differences_of_calibrated_limits():
    @jax.jit
    @jax.grad
    def slope(h, y):
        return jnp.log(jk.smooth_limit(jk.statistic(y, jk.Chart(100, h))[:, 9:].min(axis=1)))

    found = [slope(15.0, jnp.asarray(jk.sample(None, 100, paths=10_000, seed=k))) for k in range(8)]

    def difference(seed):
        low, high = (
            jk.calibrate(jk.Chart(100, h), paths=100_000, seed=seed).limit for h in (14.5, 15.5)
        )
        return np.log(high / low)

    expected = [difference(seed) for seed in range(8)]
    error = np.hypot(np.std(found, ddof=1), np.std(expected, ddof=1)) / np.sqrt(8)
    assert abs(np.mean(found) - np.mean(expected)) < 4 * error < 0.05 * np.mean(expected)


@pytest.mark.parametrize("scenario", [jk.Stop(at=250), jk.Revert(at=25, rho=0.9)])
@pytest.mark.slow
def test_tuned_power_is_within_002_of_a_fine_grid_at_level_alpha(scenario):
    grid = [jk.calibrate(jk.Chart(500, h), paths=30_000) for h in np.geomspace(8, 500, 28)]
    best = max(grid, key=lambda design: jk.evaluate(design, scenario, paths=8000).rate)
    result = jk.tune(START, scenario)
    power = jk.evaluate(jk.calibrate(best.chart), scenario, paths=40_000, seed=1).rate
    assert result.after.power >= power - 0.02
    rate = jk.evaluate(result.design, paths=40_000).rate
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, 40_000, result.design.paths)


@pytest.mark.slow
def test_gradient_alone_climbs_from_almost_no_power():
    result = jk.tune(jk.Chart(500, 5), jk.Revert(at=25, rho=0.9), steps=40)
    assert result.before.power < 0.01 and result.after.power > 0.7 and not result.restarted


@pytest.mark.slow
def test_delay_shape_weights_and_nulls_together():
    nulls, scenarios = [jk.Normal(), jk.ARMA(ma=[-0.3])], [jk.Revert(5, 0.5), jk.Stop(10)]
    result = jk.tune(
        jk.Chart(100, 5),
        scenarios,
        weights=[2, 1],
        null=nulls,
        objective="delay",
        parameters="shape",
        steps=25,
        paths=1024,
    )
    assert result.after.delay < result.before.delay - 4 * result.before.delay_se
    assert result.design.chart.kernel.params[0] != 0 and len(result.design.nulls) == 2
    assert "±" in result.summary() and len(result.plot().axes[0].collections[0].get_offsets()) >= 25


@pytest.mark.parametrize(
    ("optimizer", "kernel"), [(optax.sgd(0.1), "epanechnikov"), (optax.lbfgs(), "gaussian")]
)
@pytest.mark.slow
def test_any_optax_optimiser(optimizer, kernel):
    result = jk.tune(
        jk.Chart(60, 6, kernel=kernel), jk.Revert(1, 0.5), optimizer=optimizer, steps=3, paths=512
    )
    assert result.history.bandwidth[2] > 6 and result.after.power > result.before.power


@pytest.mark.slow
def test_a_kernels_own_parameters_are_tuned():
    knots = np.linspace(0, 1, 6)  # a float64 constant, which is traced in both precisions

    def steps(z, heights):
        return jnp.interp(-z, knots, jnp.exp(heights))

    chart = jk.Chart(60, 60, kernel=jk.Kernel(steps, (-np.arange(6.0) * 3,), support=1))
    result = jk.tune(chart, jk.Revert(1, 0.6), parameters="kernel", steps=25, paths=512)
    assert result.after.power > result.before.power + 0.1 and result.design.chart.bandwidth == 60
    assert (
        "6 parameters" in result.summary() and len(result.plot().axes[0].lines[0].get_ydata()) == 25
    )


def test_a_custom_chart_finds_the_slack_that_theory_gives():
    """A CUSUM is best with half the drift as its slack."""
    drift = jk.Scenario(trend=lambda t: np.maximum(t - 90, 0) * 1.0)
    result = jk.tune(cusum(100, 1.2), drift, parameters="params", paths=2048)
    best = jk.evaluate(jk.calibrate(cusum(100, 0.5)), drift, paths=40_000)
    assert result.after.power > best.rate - 4 * np.hypot(best.rate_se, result.after.power_se)
    assert result.before.power < best.rate - 0.1


@pytest.mark.parametrize(
    ("chart", "parameters", "words"),
    [
        (START, "kernel", "no parameters"),
        (START, "params", "bandwidth, shape, kernel"),
        (cusum(100), "bandwidth", "parameters='params'"),
    ],
)
def test_parameters_that_a_chart_lacks_are_refused(chart, parameters, words):
    with pytest.raises(jk.InputError, match=words):
        jk.tune(chart, jk.Stop(9), parameters=parameters)


@pytest.mark.parametrize(
    "settings",
    [
        {"sum_from": 5, "period": 4},
        {"sum_from": 5, "kernel": "triangular"},
        {"residuals": "fixed", "kernel": "laplace"},
    ],
)
@pytest.mark.slow
def test_the_slope_of_the_loss_is_its_finite_difference_under_every_setting_of_the_sums(settings):
    chart = jk.Chart(60, degree=0, **settings)
    free, key = chart.free_parameters("bandwidth"), np.zeros(2, np.uint32)
    stop = jk.Scenario(change=jk.Stop(at=9))
    problem = objective.problem_of([jk.Scenario()], [stop], np.ones(1), chart, np.float32)
    loss = jax.jit(functools.partial(objective.loss, alpha=0.2, delay=False, paths=8192))

    def at(shift):
        return loss((free.start + shift).astype("f"), free.chart_at, problem, key, 0.3)[0]

    # The limit's derivative is a smoothed one, so the two agree only within Monte Carlo error.
    # A compact kernel has kinks at whole bandwidths, so the slope is averaged over the interval.
    slopes = [*map(jax.jit(jax.jacfwd(at)), np.linspace(-0.19, 0.19, 20).tolist())]
    assert np.mean(slopes) == pytest.approx((at(0.2) - at(-0.2)) / 0.4, rel=0.25)
