"""Each tool against statsmodels, a closed form or a plain refit."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa import tsatools
from statsmodels.tsa.ar_model import ar_select_order

import jaxkpss as jk
from jaxkpss.tsa import autoregression, dating, differences, half_life, missing, outliers
from jaxkpss.tsa.lags import lagmat
from tests.reference import walks

T = np.arange(400)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or len(T))


@pytest.mark.parametrize("lags", [1, 4])
def test_lagmat_is_that_of_statsmodels(lags):
    assert_allclose(lagmat(noise(0), lags), tsatools.lagmat(noise(0), lags, trim="forward"))


@pytest.mark.parametrize("ar", [[0.0], [0.6], [0.4, -0.2, 0.4]])
def test_schwarzs_order_its_fit_and_whites_errors_are_those_of_statsmodels(ar):
    y, most = lfilter([1], [1, *np.negative(ar)], noise(1)), 6
    fit = autoregression.with_lags([np.ones(len(y) - most)], lagmat(y, most)[most:], y[most:])
    assert len(fit.coefficients) - 1 == len(ar_select_order(y, most, "bic").ar_lags or ())
    plain = sm.OLS(y[most:], fit.columns).fit(cov_type="HC0")
    assert_allclose(fit.coefficients, plain.params)
    factor = plain.nobs / plain.df_resid
    assert_allclose(np.linalg.norm(fit.influence(), axis=1), plain.bse * factor)


@pytest.mark.parametrize("lags", [[], [0.4], [-0.3, 0.2], [0.5, -0.4, 0.1]])
@pytest.mark.parametrize("rate", [0.01, 0.2, 0.7])
def test_half_life_is_where_the_impulse_response_last_halves(rate, lags):
    levels = np.convolve([1, -1], [1, *np.negative(lags)]) + rate * np.eye(len(lags) + 2)[1]
    last = np.flatnonzero(lfilter([1], levels, np.eye(1, 2000)[0]) >= 0.5)[-1]
    assert last <= half_life.halving_time(rate, np.array(lags)) < last + 1


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_detrended_differences_are_the_residuals_on_seasonal_dummies_and_a_trend(degree):
    y = noise(2).cumsum() + 40 * np.sin(T * np.pi / 3.5) + 1e-3 * T**2
    dummies = np.diff(np.eye(7)[T % 7], axis=0)
    design = np.column_stack([dummies, np.diff(np.vander(T / 400, degree + 1), axis=0)])
    plain = np.diff(y) - design @ np.linalg.lstsq(design, np.diff(y))[0]
    found, [unit] = differences.detrended(y, degree, 7)
    assert_allclose(found[:, 0] * unit, plain, atol=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_a_polynomial_that_is_closed_up_runs_on_as_if_nothing_were_missing(degree):
    y, t = (1 + T / 100) ** degree, np.flatnonzero((T < 90) | (T > 200) & (T % 9 > 0))
    assert_allclose(missing.closed_up(y[:, None], t, degree)[:, 0], y[: len(t)], rtol=1e-8)


def test_a_level_shift_hardly_moves_the_trend_that_bridges_a_gap():
    y, t = 0.1 * T + 50 * (T > 300) + noise(3) / 10, np.flatnonzero((T < 100) | (T >= 200))
    assert np.diff(missing.closed_up(y[:, None], t, 1)[99:101, 0]) == pytest.approx(0.1, abs=0.5)


def test_an_outlier_comes_back_and_a_jump_lasts():
    y = walks(400) + 40 * np.isin(T, [50, 120, 121]) - 60 * (T >= 300)
    found = outliers.additive(y[:, None])
    assert [each.rows for each in found] == [range(50, 51), range(120, 122)]
    [jump] = outliers.jumps(np.diff(outliers.without(y[:, None], found)[:, 0]))
    assert jump.row == 300 and jump.size == pytest.approx(-60, abs=4)


def test_monitor_and_detect_agree_on_what_is_no_outlier_where_the_variance_changes(design):
    calm_then_stormy = np.cumsum(noise(4, 200) * np.interp(T[:200], [0, 150, 199], [1, 1, 30]))
    told = jk.monitor(calm_then_stormy, design).warnings + jk.detect(calm_then_stormy).warnings
    assert [text.split(":")[0] for text in told] == ["Shift in variance"]


@pytest.mark.parametrize("reverts", [True, False])
def test_a_change_in_persistence_is_dated_either_way(reverts):
    walk, calm = noise(5, 41, 200).cumsum(axis=1), noise(6, 41, 200)
    y = np.hstack([walk, walk[:, -1:] + calm] if reverts else [calm, walk])
    dates = [dating.change_in_persistence(each, 1, None, reverts) for each in y]
    assert abs(np.median(dates) - 201) <= 5


def test_the_filter_takes_out_spikes_and_leaves_shifts_and_a_bubble():
    walk = np.random.default_rng(0).uniform(-1, 1, 300).cumsum()
    t = np.arange(300)
    kept = walk + 30 * (t >= 50) + np.where((t >= 150) & (t < 200), 1.1 ** (t - 150.0), 0)
    spiked = kept + 8 * np.isin(t, [20, 90, 91, 92, 250])
    for y in (kept, spiked):  # the walk strays from a line by under two of its largest steps
        assert abs(outliers.without_spikes(y[:, None])[:, 0] - kept).max() < 2
