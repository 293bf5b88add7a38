import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence.series import errors, normal
from benchmarks.segment.compare import detected, seasonal_walk
from benchmarks.segment.nulls import STEPS
from jaxkpss.tsa.seasons import months, patterns, search
from tests.conftest import EXAMPLES
from tests.reference import binomial_error


def wave(length, period, size):
    return size * np.sin(2 * np.pi * np.arange(length) / period + 1)


def steady(paths, length, rho=0.7):
    return errors(normal(np.random.default_rng(length), paths, length), (1, rho))


def periods(y):
    return [each.period for each in search.find(y[:, None], np.arange(len(y)))]


@pytest.mark.parametrize("name", ["Gaussian", "twice integrated", "under noise of 10", "GARCH"])
@pytest.mark.parametrize("length", [100, 500])
def test_series_without_a_season_are_seldom_given_one(name, length):
    y = errors(STEPS[name](np.random.default_rng(0), 300, length))
    assert np.mean([bool(periods(each)) for each in y]) <= 0.01 + 3 * binomial_error(0.01, 300)


@pytest.mark.parametrize("rho", [0, 0.7, 1])
def test_a_whole_period_is_found_as_it_is_and_another_to_its_decimals(rho):
    y = steady(20, 500, rho)
    assert {periods(each + wave(500, 12, 3))[0] for each in y} == {12}
    assert_allclose([periods(each + wave(500, 12.42, 5))[0] for each in y], 12.42, atol=0.03)


@pytest.mark.parametrize("season", [patterns.Season(7), patterns.Season(30.5, (1, 2))])
def test_the_pattern_is_exact_beside_a_trend_a_jump_and_missing_rows(season):
    t = np.arange(600)
    true = wave(600, season.period, 4) + wave(600, season.period / 2, 2)
    y = true + 0.3 * t + 500 * (t >= 250) + 0.01 * steady(1, 600)[0]
    observed = np.flatnonzero((t % 50 < 45) | (t > 590))
    found = search.seasonal_part(np.interp(t, observed, y[observed])[:, None], observed, [season])
    assert_allclose(found[:, 0], true, atol=0.02)


@pytest.mark.parametrize("length", [pytest.param(1461, marks=pytest.mark.slow), 731])
def test_a_yearly_cycle_is_found_without_dates_and_leaves_reverting(length):
    found = detected(steady(50, length) + wave(length, 365.25, 3))
    assert np.median([each.period or 0 for each in found]) == pytest.approx(365.25, abs=5)
    share = np.mean([{e.state for e in each.episodes} == {"reverting"} for each in found])
    assert share >= 0.9 - 3 * binomial_error(0.9, 50)


def test_dates_name_the_year_and_the_week_is_found_too():
    y = steady(1, 731)[0] + wave(731, 365.25, 3) + wave(731, 7, 1)
    timeline = jk.detect(pd.Series(y, pd.date_range("2020", periods=731)))
    assert sorted(timeline.periods) == [7, 365.25] and timeline.state == "reverting"
    assert "Seasons of 7 and 365.25 observations were removed" in timeline.summary()
    assert np.corrcoef(timeline.gap, steady(1, 731)[0])[0, 1] > 0.97
    assert jk.detect(y, period=365.25).periods == (365.25, 7)


@pytest.mark.parametrize("step", ["D", "B"])
@pytest.mark.parametrize("rho", [0.5, 1])
def test_a_peak_on_the_first_of_each_month_is_a_season(step, rho):
    days = pd.date_range("2021-01-13", periods=500, freq=step)
    peaks = 12.0 * (np.diff(days.month, prepend=1) != 0)
    timeline = jk.detect(pd.Series(steady(1, 500, rho)[0] + peaks, days))
    assert len(timeline.periods) == 1 and not timeline.warnings
    assert_allclose(timeline.season, peaks, atol=4 / np.sqrt(np.count_nonzero(peaks)))
    assert timeline.rejects == (rho < 1)


def test_evenly_recurring_outliers_and_shifts_stay_a_season():
    t = np.arange(672)
    assert periods(steady(1, 672)[0] + 40 * (t % 48 == 3))[0] == 48
    assert jk.detect(steady(1, 672)[0] + 6 * (t % 168 >= 120)).period == pytest.approx(168, abs=2)


def test_a_season_that_wanders_is_named_so_and_is_no_reversion():
    found = detected(seasonal_walk(12)(np.random.default_rng(0), 30, 500, 0))
    assert {each.period for each in found} == {12}
    assert "A changing season of 12" in found[0].summary()
    wrong = np.mean([each.state == "reverting" for each in found])
    assert wrong <= 0.04 + 3 * binomial_error(0.04, 30)


def test_a_series_that_is_only_a_season_and_a_period_that_is_too_long_are_refused():
    with pytest.raises(jk.InputError, match="only repeats itself"):
        jk.detect(np.tile([1.0, 5, 2, 0], 50))
    with pytest.raises(jk.InputError, match="Two cycles of period 400"):
        jk.detect(steady(1, 500)[0], period=400)


@pytest.mark.slow
def test_weekly_co2_has_a_year_of_52_weeks_and_a_bit_and_a_trend(cli):
    out = cli("detect", EXAMPLES / "co2.csv", "--fill=linear").out
    assert "season of 52.18" in out and "rises by 1.3 a year" in out


def test_a_series_of_many_ties_is_seldom_given_a_monthly_peak():
    walks = errors(normal(np.random.default_rng(0), 300, 200))
    starts = np.array([0, 31, 60, 91, 121, 152, 182, 213])
    found = [months.peaks(np.round(each / 4), starts) is not None for each in walks]
    assert np.mean(found) <= 0.01 + 3 * binomial_error(0.01, 300)
