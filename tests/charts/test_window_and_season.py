import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from tests.reference import breitung, refit, walks


@pytest.mark.parametrize("degree", range(6))
def test_each_window_is_breitungs_ratio_of_its_last_observations(degree):
    y, chart = walks(2, 400), jk.WindowChart(400, [20, 130], degree)
    u = jk.statistic(y, chart)
    assert u.shape == (2, 2, 400)
    for row, w in zip(u.swapaxes(0, 1), chart.windows, strict=True):
        expected = breitung(np.lib.stride_tricks.sliding_window_view(y, w, axis=1), degree)
        assert_allclose(row[:, w - 1 :], expected, rtol=1e-6)
        assert np.isnan(row[:, : w - 1]).all()


@pytest.mark.slow
def test_definition_agrees_with_the_engine():
    y, chart = walks(120), jk.WindowChart(120, period=4)
    assert_allclose(jk.statistic(y, chart, method="definition"), jk.statistic(y, chart), rtol=1e-8)


def test_rounding_does_not_grow_with_time():
    y = walks(300_000)
    u = jk.statistic(y, jk.WindowChart(300_000, [150]))[0]
    assert_allclose(
        u[-600:], breitung(np.lib.stride_tricks.sliding_window_view(y[-749:], 150), 1), rtol=1e-9
    )


def test_a_window_that_has_gone_flat_is_undefined():
    y = np.r_[walks(137), np.full(263, 2.5)]
    u = jk.statistic(y, jk.WindowChart(400, [20, 130]))
    assert np.isnan(u[0, 157:]).all() and np.isnan(u[1, 267:]).all()
    assert np.isfinite(u[1, 129:265]).all()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_seasonal_adjustment_is_the_documented_one(degree):
    y, period = walks(200), 7
    swing = y[period - 1 :] - np.convolve(y, np.ones(period) / period, "valid")
    means = [swing[j::-period].mean() if degree <= 1 else swing[j] for j in range(len(swing))]
    expected = refit(y[period - 1 :] - means, range(10, len(swing) + 1), 20, degree)
    u = jk.statistic(y, jk.Chart(200, degree=degree, period=period))
    assert_allclose(u[period + 8 :], expected, rtol=1e-7)

    t = np.arange(200)
    pattern = 100 * np.random.default_rng(1).standard_normal(period)[t % period] + 0.7 * t**degree
    assert_allclose(
        jk.statistic(y + pattern, jk.Chart(200, degree=degree, period=period)), u, rtol=1e-6
    )
    assert_allclose(
        jk.statistic(y[:150], jk.Chart(200, degree=degree, period=period)), u[:150], rtol=1e-9
    )


@pytest.mark.parametrize("degree", [1, 4, 5])
@pytest.mark.slow
def test_windows_are_accurate_in_float32(degree):
    y = walks(2, 2000).astype(np.float32)
    u = np.asarray(jk.statistic(jnp.asarray(y), jk.WindowChart(2000, 600, degree)))[:, 0, 599::20]
    windows = np.lib.stride_tricks.sliding_window_view(y.astype(float), 600, axis=1)[:, ::20]
    assert_allclose(u, breitung(windows, degree), rtol=1e-3)
