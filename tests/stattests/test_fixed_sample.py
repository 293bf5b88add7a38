import warnings

import numpy as np
import pytest
from arch.unitroot import KPSS
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.stattools import kpss

import jaxkpss as jk
from jaxkpss.stattests import quadratic
from tests.reference import binomial_error, breitung, walks


@pytest.mark.parametrize(("degree", "trend"), [(0, "c"), (1, "ct")])
@pytest.mark.parametrize("lags", ["auto", 0, 7])
def test_kpss_equals_statsmodels_and_arch(degree, trend, lags):
    y = np.vstack([walks(2, 300), np.diff(walks(2, 301))])
    found = jk.kpss(y, degree, lags)
    for row, statistic, count in zip(y, found.statistic, found.lags, strict=True):
        with warnings.catch_warnings(action="ignore"):
            expected, _, their_lags, _ = kpss(row, trend, lags)
        assert count == their_lags
        assert_allclose([expected, KPSS(row, int(count), trend).stat], statistic, rtol=1e-10)


@pytest.mark.parametrize(
    ("degree", "points"),
    [(0, (0.3475, 0.4614, 0.5804, 0.7428)), (1, (0.1193, 0.1479, 0.1774, 0.2175))],
)
def test_kpss_critical_values_are_those_of_arch(degree, points):
    assert_allclose(list(jk.kpss(walks(50), degree).critical_values.values()), points, rtol=2e-3)


@pytest.mark.parametrize(
    ("n", "degree", "points"),
    [
        (100, 0, (0.005589, 0.010417, 0.014648)),
        (100, 1, (0.002202, 0.003463, 0.004412)),
        (500, 0, (0.005446, 0.010101, 0.014247)),
        (500, 1, (0.002196, 0.003409, 0.004383)),
    ],
)
@pytest.mark.slow
def test_breitung_critical_values_are_those_of_egcm(n, degree, points):
    found = jk.breitung(walks(n), degree)
    assert_allclose([found.critical_values[k] for k in ("1%", "5%", "10%")], points, rtol=0.05)
    assert found.statistic == pytest.approx(breitung(walks(n), degree))
    assert "Null: the errors are a random walk" in found.summary()


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.slow
def test_p_values_are_uniform_under_each_null(degree):
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    for p in (
        jk.breitung(walks(4000, 40), degree).p_value,
        jk.kpss(np.diff(walks(4000, 1001)), degree, 0).p_value,
    ):
        assert np.all(
            abs((p[:, None] <= levels).mean(axis=0) - levels) < 4 * binomial_error(levels, 4000)
        )


@pytest.mark.parametrize("x", [0.5, 8, 90, 900])
def test_tails_keep_their_relative_accuracy(x):
    assert quadratic.log_tail(np.ones(5), x) == pytest.approx(stats.chi2.logsf(x, 5), abs=1e-8)
    found = quadratic.log_tail(np.r_[np.ones(6) / 6, -x * np.ones(40) / 40], 0)
    assert found == pytest.approx(stats.f.logsf(x, 6, 40), abs=1e-8)


def test_p_values_fall_without_a_floor():
    for law, points in (
        (quadratic.kpss_law(0), [1, 3, 10, 50]),
        (quadratic.breitung_law(400, 0), [1e-3, 3e-4, 1e-4, 3e-5]),
    ):
        p = law.p_value(np.array(points))
        assert np.all(np.diff(p) < 0) and 0 < p[-1] < 1e-20


def test_bad_samples_are_refused():
    for y, message in (
        (np.arange(50), "No variation"),
        (walks(5), "11 observations, not 5"),
        ([1, np.nan] * 20, "row 2"),
    ):
        with pytest.raises(ValueError, match=message):
            jk.kpss(y, 1)


def test_a_line_plus_noise_is_not_called_a_walk():
    text = jk.kpss(np.arange(200) + jk.sample(jk.Stop(1), 200)[0]).summary()
    assert "not stationary around a level" in text and "degree=1" in text and "walk" not in text
