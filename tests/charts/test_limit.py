from fractions import Fraction

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from jaxkpss.charts.kpss import limit_grid
from jaxkpss.core.arrays import cast
from jaxkpss.processes.draws import Draws
from jaxkpss.simulation import choice, experiment
from jaxkpss.simulation.program import Program
from tests.reference import binomial_error, refit


@pytest.mark.parametrize("degree", range(6))
def test_hilbert_inverse_is_exact(degree):
    hilbert = np.array(
        [[Fraction(1, a + b + 1) for b in range(degree + 1)] for a in range(degree + 1)]
    )
    assert_array_equal(hilbert @ jk.hilbert_inverse(degree).astype(object), np.eye(degree + 1))


@pytest.mark.parametrize("degree", [1, 2])
def test_residual_process_equals_the_explicit_forms(degree):
    found = jk.limit_paths(jk.Chart(500, degree=degree), paths=2, grid=50)
    n, s, r = 40, 0.8, found.s[:40]
    for b, e, newest in zip(found.brownian, found.residuals(), found.residual, strict=True):
        u = np.linspace(0, s, 40_001)
        path = np.interp(u, np.r_[0, found.s], np.r_[0, b])
        i0, i1, i2 = (np.trapezoid(u**a * path, u) for a in range(3))
        if degree == 1:
            trend = (4 / s - 6 * r / s**2) * i0 + (12 * r / s**3 - 6 / s**2) * i1
        else:
            trend = (
                (9 / s - 36 * r / s**2 + 30 * r**2 / s**3) * i0
                + (-36 / s**2 + 192 * r / s**3 - 180 * r**2 / s**4) * i1
                + (30 / s**3 - 180 * r / s**4 + 180 * r**2 / s**5) * i2
            )
        assert_allclose(e[n - 1, :n], b[:n] - trend, atol=1e-6)
        assert_allclose(np.diagonal(e), newest, atol=1e-10)


@pytest.mark.parametrize(("residuals", "sum_from"), [("updated", 1), ("updated", 21), ("fixed", 1)])
@pytest.mark.slow
def test_ratio_process_is_the_chart_on_a_finely_sampled_path(residuals, sum_from):
    chart = jk.Chart(200, 40, start=40, sum_from=sum_from, residuals=residuals)
    found = jk.limit_paths(chart, jk.Stop(at=151), grid=200)
    n = 40_000
    y = np.interp((np.arange(n) + 0.5) / n, np.r_[0, found.s], np.r_[0, found.brownian[0]])
    fine = jk.Chart(n, n / 5, start=n // 5, sum_from=(sum_from - 1) * 200 + 1, residuals=residuals)
    # Fixed residuals are interpolated between the 200 grid points; the rest is exact.
    tolerance = 0.05 if residuals == "fixed" else 1e-3
    assert_allclose(found.ratio[0, 99::50], jk.statistic(y, fine)[19_999::10_000], rtol=tolerance)
    assert np.ptp(found.brownian[0, 149:]) == 0
    below = found.ratio[0, 39:].min()
    assert found.stopping_time(below)[0] == found.s[39 + found.ratio[0, 39:].argmin()]
    assert found.stopping_time(0.99 * below)[0] == np.inf


def _simulated_ratio(path, grid, brownian):
    """V(1) by the law simulator's rule, from the cell means of a finely sampled path."""
    means = path.reshape(len(path), grid, -1).mean(axis=2) * np.sqrt(grid)
    chart = jk.Chart(1000, 250, start=1000)
    trial = experiment.asymptotic(chart, jk.Scenario(), "float64", grid)
    if not brownian:  # a smooth path has no variance within the cells to speak of
        trial = trial._replace(chart=chart.on_grid(jk.Scenario(), grid)[0])
    increments = np.pad(np.diff(means, prepend=means[:, :1]).T, ((0, trial.steps - grid), (0, 0)))
    with jax.enable_x64(True):
        return np.asarray(jax.jit(Program.on_paths)(choice.portable(trial), increments).extreme[0])


@pytest.mark.slow
def test_law_simulator_converges_at_second_order_on_smooth_paths_and_three_halves_on_rough():
    n, grids = 2**14, (32, 64, 128, 256)
    r = (np.arange(n) + 0.5) / n
    rough = np.random.default_rng(0).standard_normal((400, n)).cumsum(axis=1) / np.sqrt(n)
    for path, brownian, order in ((np.sin(7 * r)[None], 0, 2), (rough, 1, 1.5)):
        exact = refit(path, [n], n / 4)[:, 0]
        errors = [np.median(abs(_simulated_ratio(path, g, brownian) / exact - 1)) for g in grids]
        assert -np.polyfit(np.log(grids), np.log(errors), 1)[0] > order - 0.1
        assert errors[-1] < 1e-3


@pytest.mark.parametrize("change", [jk.Stop(at=7), jk.Reset(at=7)])
def test_cell_means_have_the_covariance_of_brownian_motion(change):
    law = limit_grid.grid_path(change, 10, 10)
    draws = Draws(np.ones(2, np.uint32), np.arange(200_000, dtype=np.uint32))
    means = np.cumsum(cast(limit_grid.CellIncrements.of(law), "f").paths(draws, 10, "f"), axis=0)
    middle = np.minimum(np.arange(10) + 0.5, 6)
    expected = np.minimum.outer(middle, middle) - np.diag(np.arange(10) < 6) / 6
    if isinstance(change, jk.Reset):
        expected[6:], expected[:, 6:] = 0, 0
    assert_allclose(np.cov(means), expected, atol=4 * 6 * np.sqrt(2 / 200_000))


@pytest.mark.parametrize("degree", [0, 3])
@pytest.mark.slow
def test_limit_is_within_4_percent_of_the_finite_law_at_1000(degree):
    chart = jk.Chart(1000, degree=degree)
    laws = jk.simulate_limit(chart, paths=200_000), jk.simulate(chart, paths=200_000, seed=1)
    assert laws[0].quantile(0.05) == pytest.approx(laws[1].quantile(0.05), rel=0.04)


@pytest.mark.parametrize(
    "settings", [{"residuals": "fixed"}, {"sum_from": 101, "kernel": "laplace"}]
)
@pytest.mark.slow
def test_other_charts_have_their_own_limit_law(settings):
    chart = jk.Chart(2000, 500, start=500, **settings)
    point = jk.simulate(chart, paths=20_000, seed=1).quantile(0.2)
    rate = jk.simulate_limit(chart, paths=20_000).cdf(point)
    assert abs(rate - 0.2) < 4 * binomial_error(0.2, 20_000, 20_000)


@pytest.mark.parametrize(
    ("change", "medians"),
    [(jk.Reset(at=1000), (1.30e-3, 1.54e-5)), (jk.Stop(at=1000), (5.3e-4, 1.59e-4))],
)
@pytest.mark.slow
def test_medians_after_a_change(change, medians):
    for horizon, median in zip((1200, 2000), medians, strict=True):
        chart = jk.Chart(horizon, 200, start=horizon)
        for law in (
            jk.simulate(chart, change, paths=20_000),
            jk.simulate_limit(chart, change, paths=20_000, grid=horizon // 4),
        ):
            rounding = 0.01 * median  # of the reference's last digit
            assert abs(law.quantile(0.5) - median) < 4 * 2**0.5 * law.standard_error(0.5) + rounding


@pytest.mark.slow
def test_given_brownian_paths_have_the_drawn_ones_processes_and_a_gradient():
    chart = jk.Chart(100)
    drawn = jk.limit_paths(chart, paths=2, grid=40)
    given = jk.limit_paths(chart, brownian=drawn.brownian)
    np.testing.assert_allclose(given.ratio, drawn.ratio, rtol=1e-7)

    def last(path, bandwidth):
        return jk.limit_paths(jk.Chart(100, bandwidth), brownian=path).ratio[0, -1]

    path, nudge = drawn.brownian[0], 1e-6 * np.eye(40)[17]
    with jax.enable_x64(True):
        by_path, by_bandwidth = map(np.asarray, jax.jit(jax.grad(last, (0, 1)))(path, 10.0))
        assert jax.jit(lambda b: jk.limit_paths(chart, brownian=b))(path).residuals().shape == (
            1,
            40,
            40,
        )
    assert np.isfinite(by_path).all()
    assert by_path[17] == pytest.approx(
        (last(path + nudge, 10) - last(path - nudge, 10)) / 2e-6, rel=1e-4
    )
    assert by_bandwidth == pytest.approx((last(path, 10.001) - last(path, 9.999)) / 0.002, rel=1e-4)
