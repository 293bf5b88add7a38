import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.half_gaussian import fit
from jaxkpss.charts.kpss.half_gaussian import TERMS
from tests.conftest import slow_except
from tests.reference import KERNELS, detrend, refit, walks

TIMES = np.unique(np.r_[20:40, np.geomspace(40, 5000, 25).astype(int), 5000])
PI = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", slow_except(range(6), 1))
def test_engine_equals_a_refit_up_to_5000(degree, kernel):
    y = walks(3, 5000).astype(np.float32)
    for h in (25, 500):
        chart, expected = (
            jk.Chart(5000, h, degree, kernel),
            refit(y.astype(float), TIMES, h, degree, kernel),
        )
        assert_allclose(jk.statistic(y, chart)[:, TIMES - 1], expected, rtol=1e-6)
        if degree <= 2:
            single = jk.statistic(jnp.asarray(y), chart)
            assert single.dtype == np.float32
            assert_allclose(np.asarray(single)[:, TIMES - 1], expected, rtol=1e-3)


@pytest.mark.parametrize(("degree", "dtype"), [(2, "float32"), (5, "float64")])
@pytest.mark.slow
def test_a_very_wide_compact_kernel_equals_a_refit_early_and_late(degree, dtype):
    y, times = walks(30_000).astype(np.float32), np.r_[TIMES, 19_999, 20_020, 30_000]
    data = jnp.asarray(y) if dtype == "float32" else y
    found = np.asarray(jk.statistic(data, jk.Chart(30_000, 20_000, degree, "biweight")))
    expected = refit(y.astype(float), times, 20_000, degree, "biweight")
    assert_allclose(found[times - 1], expected, rtol=1e-3 if dtype == "float32" else 1e-6)


@pytest.mark.parametrize("method", ["auto", "definition"])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"degree": 0}, (1.9524508768e-2, 3.3555324557e-3)),
        ({}, (5.9742865129e-3, 7.0138671267e-4)),
        ({"degree": 2}, (2.7655651855e-3, 6.8524915746e-4)),
        ({"kernel": "epanechnikov"}, (8.0772564333e-3, 4.5733715191e-4)),
        ({"kernel": "flat"}, (1.9138346921e-2, 4.3839037582e-3)),
        ({"sum_from": 3}, (6.3810655970e-3, 7.4617418426e-4)),
        ({"residuals": "fixed"}, (2.1098270106e-2, 1.4857906210e-3)),
    ],
)
def test_worked_example(settings, expected, method):
    u = jk.statistic(PI, jk.Chart(12, 4, **settings), method=method)
    assert_allclose(u[[5, 11]], expected, rtol=1e-9)


@pytest.mark.parametrize("kernel", ["gaussian", "biweight"])
@pytest.mark.parametrize(("residuals", "degree"), [("updated", 0), ("updated", 3), ("fixed", 2)])
@pytest.mark.slow
def test_sum_from_and_fixed_residuals_equal_a_refit(kernel, residuals, degree):
    y, times = walks(2, 250), np.arange(20, 251)
    u = jk.statistic(y, jk.Chart(250, 17.5, degree, kernel, sum_from=15, residuals=residuals))
    assert_allclose(
        u[:, 19:], refit(y, times, 17.5, degree, kernel, 15, residuals == "fixed"), rtol=1e-6
    )
    assert np.isnan(u[:, :14]).all()


@given(st.integers(0, 2**32), st.floats(2, 120), st.integers(20, 120))
def test_any_bandwidth_and_length_equal_a_refit(seed, h, length):
    y = walks(length, seed=seed)
    u = jk.statistic(y, jk.Chart(120, h))
    assert_allclose(u[9:], refit(y, range(10, length + 1), h), rtol=1e-6)
    assert np.isnan(u[:2]).all() and np.isfinite(u[2:]).all()


@given(st.integers(0, 99), st.floats(-1e3, 1e3), st.floats(-9, 9), st.integers(-150, 150))
def test_trend_and_units_change_nothing(seed, level, slope, power):
    y, chart = walks(100, seed=seed), jk.Chart(100)
    moved = (y + level + slope * np.arange(100)) * -(10.0**power)
    assert_allclose(jk.statistic(moved, chart)[9:], jk.statistic(y, chart)[9:], rtol=1e-6)


@pytest.mark.parametrize(("degree", "regression"), [(0, "c"), (1, "ct")])
def test_flat_kernel_is_kpss_without_lags_over_t(degree, regression):
    from statsmodels.tsa.stattools import kpss

    y = walks(120)
    with warnings.catch_warnings(action="ignore"):
        expected = [kpss(y[:t], regression, nlags=0)[0] / t for t in range(20, 121)]
    assert_allclose(
        jk.statistic(y, jk.Chart(120, degree=degree, kernel="flat"))[19:], expected, rtol=1e-9
    )


@pytest.mark.parametrize("degree", [0, 2, 5])
def test_residual_process_and_definition_equal_a_refit(degree):
    y = walks(2, 60)
    e = jk.residuals(y, degree)
    for t in (degree + 2, 31, 60):
        assert_allclose(e[:, t - 1, :t], detrend(y[:, :t], degree), atol=1e-9)
    assert not np.triu(e, 1).any() and not e[:, : degree + 1].any()
    u = jk.statistic(y, jk.Chart(60, 9, degree), method="definition")
    assert_allclose(u[:, 19:], refit(y, range(20, 61), 9, degree), rtol=1e-8)


def test_own_and_notched_kernels_equal_a_refit():
    y, times = walks(100), range(10, 101)
    cauchy = jk.Kernel(lambda z, a: 1 / (1 + (a * z) ** 2) / jnp.pi, (2.0,))
    expected = refit(y, times, 10, kernel=lambda z: 1 / (1 + 4 * z**2) / np.pi)
    assert_allclose(jk.statistic(y, jk.Chart(100, kernel=cauchy))[9:], expected, rtol=1e-9)
    phi = KERNELS["gaussian"]
    expected = refit(y, times, 10, kernel=lambda z: (phi(z) - 0.7 * phi(z / 0.4)) / 0.72)
    u = jk.statistic(y, jk.Chart(100, kernel=jk.Kernel.notched(0.7, 0.4)))
    assert_allclose(u[9:], expected, rtol=1e-6)


@given(st.floats(-1, 1), st.floats(0.1, 0.9))
def test_notched_kernels_are_lipschitz_densities(depth, width):
    z = np.linspace(-10, 10, 20001)
    values = jk.Kernel.notched(depth, width)(z)
    assert values.min() >= 0 and np.abs(np.diff(values)).max() < 5 * 1e-3
    assert np.trapezoid(values, z) == pytest.approx(1)


@pytest.mark.parametrize(("count", "error"), [(4, 3e-8), (6, 7e-12)])
def test_table_of_exponentials_is_the_fit_and_matches_the_gaussian(count, error):
    (rates, weights), z = np.array(TERMS[count]).T, np.linspace(0, 40, 4001)
    assert_allclose(
        (np.exp(np.outer(z, rates)) @ weights).real, KERNELS["gaussian"](z), atol=error, rtol=0
    )
    assert_allclose(fit(count)[0], rates, rtol=1e-2)


@pytest.mark.slow
def test_jit_and_vmap_over_data_and_bandwidths():
    y, widths = jnp.asarray(walks(3, 100)), jnp.array([4.0, 30.0])
    direct = jk.statistic(y, jk.Chart(100))
    mapped = jax.jit(jax.vmap(jk.statistic, (0, None)))(y, jk.Chart(100))
    assert_allclose(mapped[:, 19:], direct[:, 19:], rtol=1e-3)
    for kernel in ("gaussian", "triangular"):
        found = jax.vmap(lambda h, k=kernel: jk.statistic(y[0], jk.Chart(100, h, kernel=k)))(widths)
        for h, u in zip(widths.tolist(), found, strict=True):
            assert_allclose(
                u[19:], refit(np.float64(y[0]), range(20, 101), h, 1, kernel), rtol=1e-3
            )


def test_a_users_own_loops_and_jits_hold_plain_programs():
    y, chart = walks(100), jk.Chart(100)

    def total(x):
        return jax.lax.fori_loop(0, x.size // 50, lambda _, s: s + jk.statistic(x, chart)[-1], 0.0)

    assert "small_call" not in jax.jit(total).lower(jnp.asarray(y)).as_text()
    expected = jk.statistic(y, chart)[-1]
    assert jax.jit(total, keep_unused=True)(y) == pytest.approx(2 * expected, rel=1e-3)
    for method in ("auto", "definition"):
        scaled = jax.jit(lambda a, m=method: a * jk.statistic(y, chart, method=m)[-1])
        assert scaled(1.0) == pytest.approx(expected)


def test_axis_tables_and_ragged_rows():
    import pandas as pd

    y, chart = walks(6, 100), jk.Chart(100)
    u = jk.statistic(y, chart)
    assert isinstance(u, np.ndarray) and u.dtype == np.float64
    assert_allclose(jk.statistic(y.T, chart, axis=0), u.T)
    assert_allclose(jk.statistic(pd.DataFrame(y.T), chart), u.T)
    assert_allclose(jk.statistic(y.reshape(2, 3, 100), chart), u.reshape(2, 3, 100))
    y[0, :7], y[0, -3:] = np.nan, np.nan
    expected = np.r_[[np.nan] * 7, jk.statistic(y[0, 7:-3], chart), [np.nan] * 3]
    for method in ("auto", "definition"):
        assert_allclose(jk.statistic(y, chart, method=method)[0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "name", "value"),
    [
        ({"horizon": 100, "sum_from": 20}, "start", 21),
        ({"horizon": 100, "sum_from": 20, "period": 4}, "start", 24),
        ({"horizon": 8, "bandwidth": 2}, "start", 8),
        ({"horizon": 500, "max_bandwidth": 20}, "bandwidth", 20),
    ],
)
def test_defaults_fit_the_settings_that_were_given(settings, name, value):
    assert getattr(jk.Chart(**settings), name) == value


def test_notched_kernel_keeps_to_its_support_also_once_stored(tmp_path):
    kernel = dataclasses.replace(jk.Kernel.notched(0.7, 0.4), support=0.75)
    y, phi = walks(100), KERNELS["gaussian"]
    expected = refit(
        y, range(10, 101), 10, kernel=lambda z: (phi(z) - 0.7 * phi(z / 0.4)) / 0.72 * (z >= -0.75)
    )
    jk.save(jk.calibrate(jk.Chart(100, kernel=kernel), paths=400), tmp_path / "d.json")
    chart = jk.load(tmp_path / "d.json").chart
    assert chart.kernel == kernel
    assert_allclose(jk.statistic(y, chart)[9:], expected, rtol=1e-9)


def test_a_compact_kernel_of_any_width_equals_a_refit():
    y, times = walks(41_000), [30, 4096, 9000, 41_000]
    u = jk.statistic(y, jk.Chart(41_000, kernel="epanechnikov"))
    assert_allclose(u[np.subtract(times, 1)], refit(y, times, 4100, 1, "epanechnikov"), rtol=1e-6)
