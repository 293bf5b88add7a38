import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from tests.reference import refit, walks

Y = walks(300)


def difference(f, x, step=1e-4):
    return (f(x + step) - f(x - step)) / (2 * step)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": "laplace", "degree": 2},
        {"kernel": "epanechnikov"},
        {"kernel": "biweight", "max_bandwidth": 30},
    ],
)
@pytest.mark.slow
def test_bandwidth_gradient_equals_finite_differences_of_a_refit(settings):
    def last(h):
        return jk.statistic(Y, jk.Chart(300, h, **settings))[-1]

    kernel, degree = settings.get("kernel", "gaussian"), settings.get("degree", 1)
    expected = difference(lambda h: refit(Y, [300], h, degree, kernel)[0], 25.4)
    with jax.enable_x64(True):
        assert_allclose(jax.grad(last)(25.4), expected, rtol=1e-5)
        assert_allclose(jax.jvp(last, (25.4,), (1.0,))[1], expected, rtol=1e-5)


@pytest.mark.slow
def test_gradient_just_works_in_float32_on_a_high_level():
    found = jax.grad(lambda h: jk.statistic(Y + 1e9, jk.Chart(500, bandwidth=h))[-1])(25.0)
    assert_allclose(found, difference(lambda h: refit(Y, [300], h)[0], 25.0), rtol=1e-3)


@pytest.mark.parametrize("chart", [jk.Chart(300), jk.WindowChart(300)])
@pytest.mark.slow
def test_data_gradient_equals_finite_differences_and_has_no_nan(chart):
    y, direction = np.r_[np.zeros(10), Y[10:]], np.r_[np.zeros(10), walks(290, seed=1)]

    def loss(y):
        return jnp.nansum(jnp.log(jk.statistic(y, chart)[..., 5:]))

    expected = difference(
        lambda a: np.nansum(np.log(jk.statistic(y + a * direction, chart)[..., 5:])), 0, 1e-6
    )
    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(loss)(jnp.asarray(y)))
        forward = jax.jvp(loss, (jnp.asarray(y),), (jnp.asarray(direction),))[1]
    assert np.isfinite(gradient).all()
    assert_allclose([gradient @ direction, forward], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        jk.Kernel.notched,
        pytest.param(
            lambda a, b: jk.Kernel(lambda z, a, b: jnp.exp(a * z - b * z**2), (a, b), 8),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_gradient_of_a_chart_as_a_pytree(make):
    def loss(chart):
        return jnp.nansum(jnp.log(jk.statistic(Y, chart)))

    def at(point):
        return jk.Chart(300, point[0], kernel=make(*point[1:]))

    point = np.array([20.3, 0.4, 0.5])
    with jax.enable_x64(True):
        found = jax.tree.leaves(jax.grad(loss)(at(point)))
        expected = [difference(lambda a, e=e: loss(at(point + a * e)), 0) for e in np.eye(3)]
    assert_allclose(found, expected, rtol=1e-5)


def test_bandwidth_past_its_static_bound_gives_nan():
    u = jax.jit(lambda h: jk.statistic(Y, jk.Chart(300, h, kernel="biweight", max_bandwidth=20)))
    assert np.isfinite(u(20.0)[-1]) and np.isnan(u(21.0)).all()


@pytest.mark.slow
def test_reverse_mode_keeps_less_than_the_state_of_every_step():
    def bytes_needed(horizon):
        gradient = jax.jit(jax.grad(lambda y: jk.statistic(y, jk.Chart(horizon))[:, -1].sum()))
        shape = jax.ShapeDtypeStruct((32, horizon), jnp.float32)
        return gradient.lower(shape).compile().memory_analysis().temp_size_in_bytes

    floats_an_observation = (bytes_needed(20_000) - bytes_needed(10_000)) / (4 * 32 * 10_000)
    assert floats_an_observation < 35  # the floats in the engine's state
