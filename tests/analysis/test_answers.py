"""Constant and coarse series, the standard tests beside the verdict, and what the answer says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence.series import errors, normal
from jaxkpss import stattests
from tests.analysis.test_detect import assert_whole
from tests.conftest import EXAMPLES

U = normal(np.random.default_rng(5), 4, 400)
WALK, STEADY, T = errors(U)[0], errors(U, (1, 0.5))[1], np.arange(400)
MACRO = pd.read_csv(EXAMPLES / "us_macro.csv", index_col=0)


def spans(timeline):
    assert_whole(timeline)
    return [(e.state, e.start, e.end) for e in timeline.episodes]


def test_two_flat_levels_are_constant_with_a_shift_and_no_evidence():
    timeline = jk.detect(np.repeat([40.0, 90.5], 100))
    assert spans(timeline) == [("constant", 1, 100), ("constant", 101, 200)]
    assert (timeline.episodes[1].jump, timeline.p_value) == (50.5, 1)
    assert "constant since observation 101, with a level of 90.5" in timeline.summary()


@pytest.mark.parametrize("rows", [slice(0, 60), slice(150, 260), slice(300, 400)])
@pytest.mark.parametrize("fill", ["skip", "linear"])
def test_a_constant_stretch_counts_as_little_as_a_missing_one(rows, fill):
    stuck, missing = STEADY.copy(), STEADY.copy()
    stuck[rows], missing[rows] = 7, np.nan
    stuck[80] = missing[80] = np.nan
    timeline = jk.detect(stuck, fill=fill)
    assert timeline.p_value == pytest.approx(jk.detect(missing, fill=fill).p_value, rel=1e-3)
    [constant] = (e for e in timeline.episodes if e.state == "constant")
    assert (constant.start_time, constant.end_time) == (rows.start + 1, rows.stop)
    assert {e.state for e in timeline.episodes} == {"constant", "reverting"}
    assert_allclose(timeline.probabilities["constant"], timeline.values == 7)
    assert timeline.filled == (fill == "linear")


def test_a_walk_on_a_coarse_scale_is_too_coarse_to_tell():
    timeline = jk.detect(np.round(WALK / 10))
    assert spans(timeline) == [("undecided", 1, 400)] and timeline.too_coarse
    assert (timeline.p_value, timeline.signals) == (1, ()) and "too coarse" in timeline.summary()


def test_the_tests_are_of_the_series_without_its_season_and_with_its_trend():
    y = STEADY + 0.05 * T + 4 * np.sin(2 * np.pi * T / 12)
    timeline = jk.detect(y)
    assert list(timeline.tests) == ["adf", "dfgls", "kpss", "gsadf"]
    for name in ("adf", "dfgls", "kpss"):
        alone = getattr(stattests, name)(y - timeline.season, 1)
        assert timeline.tests[name].p_value == pytest.approx(alone.p_value)
    pair = jk.detect(2 * WALK + STEADY, x=WALK).tests["engle_granger"]
    assert pair.statistic == pytest.approx(
        stattests.engle_granger(2 * WALK + STEADY, WALK).statistic
    )


def test_gsadf_is_bootstrapped_only_past_its_plain_point(monkeypatch):
    expected = stattests.gsadf(STEADY)
    monkeypatch.setattr(stattests.bubbles, "wild_bootstrap", None)
    test = jk.detect(STEADY).tests["gsadf"]
    assert test.statistic == pytest.approx(expected.statistic) and test.p_value > 0.1


@pytest.mark.slow
def test_the_plain_points_of_gsadf_are_those_of_a_simulation():
    points = jk.detect(STEADY[:120]).tests["gsadf"].critical_values
    rate = 1 - jk.simulate(stattests.GSADF(120), paths=10_000, seed=1).cdf(points["10%"])
    assert rate == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 10_000 + 0.09 / 40_000))


def test_a_panel_runs_no_test(monkeypatch):
    monkeypatch.setattr(stattests, "adf", None)
    survey = jk.detect(np.array([WALK, STEADY]))
    assert "1 reverting and 1 wandering" in survey.summary() and len(survey.table()) == 2


def test_a_bubble_in_a_long_series_is_dated_in_its_own_rows_and_shaded():
    y = errors(normal(np.random.default_rng(6), 1, 1200))[0]
    y[800:900] += 5 * 1.035 ** np.arange(100) - 5
    y[900:] += y[899] - y[900]
    timeline = jk.detect(y)
    test = timeline.tests["gsadf"]
    first, last = max(test.episodes, key=lambda span: span[1] - span[0])
    assert test.observations == 600 and 800 < first < 890 < last
    assert f"from observation {first:,} to observation {last:,}" in timeline.summary()
    assert first in [each.get_x() for each in timeline.plot().axes[0].patches if each.get_hatch()]


def test_where_it_is_undecided_the_answer_says_what_the_tests_agree_on():
    timeline = jk.detect(MACRO["realint"])
    assert timeline.state == "undecided" and "both find it stationary" in timeline.summary()
    timeline = jk.detect(MACRO["unemp"])
    assert timeline.tests["adf"].p_value > 0.05 > timeline.tests["dfgls"].p_value
    assert timeline.state == "undecided" and "ADF" not in timeline.summary()


def test_the_command_and_the_report_list_the_episodes_and_the_tests(cli, tmp_path):
    out = cli("detect", EXAMPLES / "nile.csv", "--report=nile.html").out
    _, episodes, tests = (part.splitlines() for part in out.split("\n\n"))
    assert [line.split()[:3] for line in episodes[1:]] == [
        ["reverting", "1871", "1898"],
        ["reverting", "1899", "1970"],
    ]
    assert [line.split()[0] for line in tests[1:]] == ["ADF", "DF-GLS", "KPSS", "GSADF"]
    assert ">DF-GLS<" in (tmp_path / "nile.html").read_text()
    [series] = cli("detect", EXAMPLES / "nile.csv", "--json").json["series"]
    expected = stattests.adf(jk.read(EXAMPLES / "nile.csv")["volume"])
    assert series["tests"]["adf"]["p_value"] == pytest.approx(expected.p_value)


def test_log_is_the_same_as_taking_logarithms_first():
    prices, chart = np.exp(STEADY / 10 + 5), jk.EvidenceChart(400)
    timeline = jk.detect(prices, log=True)
    assert timeline.p_value == pytest.approx(jk.detect(np.log(prices)).p_value)
    assert "a level of 150" in timeline.summary()
    logged, by_hand = jk.monitor(prices, chart, log=True), jk.monitor(np.log(prices), chart)
    assert_allclose(logged.statistic, by_hand.statistic)
    with pytest.raises(jk.InputError, match="above 0"):
        jk.detect(STEADY, log=True)


@pytest.mark.slow
def test_gdp_growth_is_stationary_from_the_start_though_its_variance_fell():
    result = jk.monitor(np.log(MACRO["realgdp"]).diff().dropna())
    assert result.signal and result.change == 1


@pytest.mark.slow
def test_the_sunspots_are_stationary_and_have_no_season():
    from statsmodels.datasets import sunspots

    timeline = jk.detect(sunspots.load_pandas().data["SUNACTIVITY"])
    assert spans(timeline) == [("reverting", 1, 309)] and not timeline.periods
