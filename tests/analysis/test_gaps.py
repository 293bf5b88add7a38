"""Missing values are never evidence."""

import numpy as np
import pytest

import jaxkpss as jk
from tests.reference import binomial_error

T, OBSERVED, PATHS = 500, 340, 256
TIMES = np.arange(T)
GAPS = {
    "in a row": (TIMES >= 170) & (TIMES < 330),
    "scattered": np.isin(TIMES, 1 + np.random.default_rng(0).permutation(T - 2)[:160]),
}
SEASON = 5 * np.sin(2 * np.pi * TIMES / 12)
CASES = {
    "paper's": (jk.Chart(OBSERVED), None, 0),
    "window": (jk.WindowChart(OBSERVED), None, 0),
    "season": (jk.Chart(OBSERVED, period=12), None, SEASON + TIMES),
    "evidence": (jk.EvidenceChart(OBSERVED), jk.ARMA(ar=[0.3], ma=[-0.8]), 0),
    "to-walk": (
        jk.EvidenceChart(OBSERVED, direction="to-walk"),
        jk.Revert(at=1, rho=0.5),
        0.05 * TIMES,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_false_alarms_keep_their_level_with_a_third_missing(name):
    chart, scenario, trend = CASES[name]
    design, y = jk.calibrate(chart, paths=4000), jk.sample(scenario, T, paths=PATHS) + trend
    for missing in GAPS.values():
        panel = jk.monitor(np.where(missing, np.nan, y), design, fill="linear")
        rate = np.mean([each.signalled for each in panel.values()])
        margin = 3 * binomial_error(0.05, PATHS)
        assert rate <= 0.05 + margin and not any(each.error for each in panel.values())
        if isinstance(chart, jk.Chart):  # the others also allow for harder nulls than these
            assert rate >= 0.05 - margin


def test_both_fills_score_the_observed_values_and_keep_the_dates():
    design, missing = jk.calibrate(jk.Chart(T), paths=4000), GAPS["scattered"]
    y = np.where(missing, np.nan, jk.sample(jk.Stop(at=1), T)[0])
    bare = jk.monitor(y[~missing], design)
    skipped, filled = (jk.monitor(y, design, fill=fill) for fill in ("skip", "linear"))
    np.testing.assert_array_equal(skipped.statistic, bare.statistic)
    np.testing.assert_array_equal(filled.statistic[~missing], bare.statistic)
    assert (skipped.observations, skipped.filled, filled.observations, filled.filled) == (
        340,
        0,
        T,
        160,
    )
    row = np.flatnonzero(~missing)[bare.signal - 1] + 1
    assert skipped.signal_time == filled.signal_time == filled.signal == row
    assert skipped.signal == bare.signal and "160 missing values were left out" in skipped.summary()


@pytest.mark.slow
def test_default_horizon_leaves_out_many_filled_values_and_keeps_a_few():
    y = jk.sample(jk.Stop(at=1), 202)[0]
    for length, missing, horizon in ((202, 2, 202), (150, 50, 100)):
        gappy = np.where((TIMES[:length] > 9) & (TIMES[:length] <= 9 + missing), np.nan, y[:length])
        result = jk.monitor(gappy, fill="linear")
        assert (result.observations, result.design.chart.horizon) == (length, horizon)


def test_detect_dates_a_change_in_the_rows_of_the_input():
    y = np.where(GAPS["in a row"], np.nan, jk.sample(jk.Stop(at=380), T)[0])
    skipped, filled = (jk.detect(y, fill=fill).episodes[-1] for fill in ("skip", "linear"))
    assert skipped.start_time == filled.start_time == filled.start == skipped.start + 160
    assert abs(filled.start - 380) < 25 and (skipped.end, filled.end) == (340, T)


@pytest.mark.parametrize("missing", GAPS.values(), ids=GAPS)
def test_a_trend_and_a_season_run_on_through_a_gap_in_hindsight(missing):
    y = jk.sample(jk.Revert(at=1, rho=0.5), T, paths=20) + 0.1 * TIMES + SEASON
    found = jk.detect(np.where(missing, np.nan, y), fill="linear").values()
    whole = [each for each in found if [e.state for e in each.episodes] == ["reverting"]]
    assert len(whole) >= 16 and np.array_equal(np.isnan(whole[0].gap), missing)
    assert np.median([each.episodes[0].trend for each in whole]) == pytest.approx(0.1, rel=0.01)
