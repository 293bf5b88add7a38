"""The published tests against arch and plain loops, on data and as they are simulated."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from arch import unitroot
from arch.unitroot.cointegration import engle_granger
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.adfvalues import mackinnoncrit
from statsmodels.tsa.stattools import adfuller
from threadpoolctl import threadpool_info, threadpool_limits

import jaxkpss as jk
from benchmarks import surfaces
from jaxkpss import stattests
from jaxkpss.stattests import quadratic
from tests.conftest import EXAMPLES
from tests.reference import binomial_error, breitung, walks

T = 120
Y = lfilter([1, 0.4], [1, -0.5, 0.3], walks(4, T)) + 1e3
X = walks(2, T, seed=1)


@pytest.mark.parametrize("lags", ["aic", 0, 3])
@pytest.mark.parametrize(("degree", "trend"), [(0, "c"), (1, "ct")])
@pytest.mark.parametrize("length", [20, T])
def test_statistics_and_lags_are_those_of_arch(length, degree, trend, lags):
    y, x, given = Y[:, :length], X[:, :length], None if lags == "aic" else lags
    pairs = [
        (stattests.adf(y, degree, lags), [unitroot.ADF(row, given, trend) for row in y]),
        (stattests.dfgls(y, degree, lags), [unitroot.DFGLS(row, given, trend) for row in y]),
        (
            stattests.engle_granger(y, x, degree, lags),
            [engle_granger(row, x.T, trend, lags=given, method="aic") for row in y],
        ),
    ]
    for ours, theirs in pairs:
        assert_allclose(ours.statistic, [each.stat for each in theirs], atol=1e-8)
        assert ours.lags.tolist() == [each.lags for each in theirs]


SIMULATED = {
    "ADF": (stattests.ADF, stattests.adf, {"degree": 1}),
    "ADF, given lags": (stattests.ADF, stattests.adf, {"lags": 2}),
    "DF-GLS": (stattests.DFGLS, stattests.dfgls, {"degree": 1, "lags": 5}),
    "KPSS": (stattests.KPSS, stattests.kpss, {"degree": 1}),
    "Engle-Granger": (functools.partial(stattests.EngleGranger, regressors=2), None, {"lags": 1}),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_simulated_formula_is_that_on_data(name):
    chart, on_data, options = SIMULATED[name]
    expected = on_data(Y, **options) if on_data else stattests.engle_granger(Y, X, **options)
    found = jk.statistic(Y, chart(T, **options), x=None if on_data else X)
    assert_allclose(found[:, -1], expected.statistic, atol=1e-8)


def backward_by_refitting(y, lags, window):
    def t_ratio(part):
        rises = np.diff(part)
        lagged = [rises[lags - j : -j] for j in range(1, lags + 1)]
        level = part[lags:-1] - part[lags:-1].mean()
        q, r = np.linalg.qr(np.column_stack([np.ones(len(level)), *lagged, level]))
        residuals = rises[lags:] - q @ (q.T @ rises[lags:])
        deviation = np.sqrt(residuals @ residuals / (len(level) - lags - 2))
        return np.sign(r[-1, -1]) * (q[:, -1] @ rises[lags:]) / deviation

    ends = range(window + lags + 1, len(y) + 1)
    return [max(t_ratio(y[a:end]) for a in range(end - window - lags)) for end in ends]


@pytest.mark.parametrize(("lags", "window"), [(0, 7), (2, None)])
def test_the_backward_sequence_is_the_largest_t_ratio_of_each_end(lags, window):
    y = jk.sample(jk.Explode(30, 1.15, until=45), 60)[0]
    found = stattests.gsadf(y, lags, window, paths=19)
    expected = backward_by_refitting(y, lags, found.window)
    assert np.isnan(found.backward[: -len(expected)]).all()
    assert_allclose(found.backward[-len(expected) :], expected, atol=1e-8)
    assert found.statistic == pytest.approx(max(expected))


@pytest.mark.slow
def test_a_strong_bubble_costs_gsadf_no_path_and_its_power_rises_from_its_level():
    def bubble(rho):
        return jk.Explode(30, rho, until=75)

    test = {"GSADF": stattests.GSADF(100, lags=0)}
    curve = jk.power_curve(test, bubble, [1, 1.05, 1.5], paths=2000)
    size, weak, strong = curve.values()
    assert abs(size.rate - 0.05) < 4 * size.rate_se and size.rate < weak.rate < strong.rate
    assert strong.rate > 0.999 and strong.unscored == 0


@pytest.mark.slow
def test_gsadf_is_4_2_on_the_price_dividend_ratio_and_dates_the_late_1990s(tmp_path):
    y = pd.read_csv(EXAMPLES / "price_dividend.csv", index_col=0, parse_dates=True).ratio
    found = stattests.gsadf(y, lags=0, paths=99)
    assert (round(found.statistic, 1), found.window) == (4.2, 90)
    assert any(y.index[a - 1].year <= 1999 <= y.index[b - 1].year for a, b in found.episodes)
    assert len(found.plot(tmp_path / "a.png").axes[0].patches) == len(found.episodes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "null",
    [jk.GARCH(alpha=0.1, beta=0.85), jk.Scenario(jk.ARMA(ar=[0.4]), trend=lambda t: 0.5 * t)],
    ids=["GARCH", "drift"],
)
def test_gsadfs_p_value_holds_its_level(null):
    p = stattests.gsadf(jk.sample(null, 100, paths=600), paths=59).p_value
    for level in (0.05, 0.5):
        assert abs(np.mean(p <= level) - level) < 3.5 * binomial_error(level, 600)


@pytest.mark.parametrize("length", [25, 100, 5000])
def test_shipped_critical_values_are_mackinnons(length):
    """The errors of the two surfaces together are under 0.005 at these levels."""
    y, x = walks(length), walks(5, length, seed=1)
    for degree, trend in enumerate(("c", "ct")):
        tests = {1: stattests.adf(y, degree, 0)}
        tests |= {1 + k: stattests.engle_granger(y, x[:k], degree, 0) for k in (1, 3, 5)}
        for series, found in tests.items():
            ours = [found.critical_values[level] for level in ("5%", "10%")]
            assert_allclose(ours, mackinnoncrit(series, trend, length - 1)[1:], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", [("ADF", 1, "aic", 0), ("DF-GLS", 0, 0, 0), ("Engle-Granger", 0, "aic", 2)], ids=str
)
def test_a_shipped_p_value_is_that_of_a_direct_simulation(setting):
    anywhere, near_5_percent = surfaces.errors(surfaces.Setting(*setting), 56, 200_000)
    assert anywhere < 0.01 and near_5_percent < 0.005


def test_the_dickey_fuller_family_compiles_nothing_and_takes_ragged_tables(caplog):
    frame = pd.DataFrame({"a": Y[0], "b": np.r_[[np.nan] * 30, Y[1, 30:]]})
    with jax.log_compiles():
        found = stattests.adf(frame)
        stattests.dfgls(frame), stattests.engle_granger(frame, X[0])
    alone = stattests.adf(Y[1, 30:])
    assert not caplog.records and found.observations.tolist() == [T, T - 30]
    assert found.p_value[1] == pytest.approx(alone.p_value) and "a random walk" in alone.summary()


def test_dated_series_are_tested_from_their_oldest_row():
    y = pd.Series(Y[0], pd.date_range("2000", periods=T, freq="MS"))
    frame = y[::-1].rename("y").reset_index()
    for data in (y[::-1], frame, frame.to_dict("list"), frame.astype({"index": str})):
        assert stattests.adf(data).statistic == pytest.approx(stattests.adf(Y[0]).statistic)
    found, expected = (stattests.gsadf(each, paths=19) for each in (y[::-1], y))
    assert found.statistic == expected.statistic and found.dates.label(1) == y.index[0]
    with pytest.raises(jk.InputError, match="out of order"):
        stattests.dfgls(y.sample(frac=1, random_state=0))


@pytest.mark.parametrize("lags", [0, 1])
def test_a_peg_or_a_line_drawn_over_a_gap_is_no_bubble(lags):
    pegs = np.r_[np.full(40, 1.1), np.full(40, 1.7), 1.7 + 0.01 * Y[0, :40]]
    drawn = np.r_[Y[0, :30], np.linspace(Y[0, 30], Y[0, 90], 61), Y[0, 91:]]
    assert stattests.gsadf(pegs, lags, paths=19).p_value > 0.05
    assert stattests.gsadf(drawn, lags, paths=19).statistic < 20


def test_regressors_are_matched_by_time():
    dates = pd.date_range("2000", periods=T, freq="MS")
    y, x = pd.Series(Y[0], dates), pd.Series(X[0], dates)
    found = stattests.engle_granger(y[:100], x[20:])
    assert found.statistic == pytest.approx(
        stattests.engle_granger(Y[0, 20:100], X[0, 20:100]).statistic
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stattests.adf(Y[0, :19]), "needs 20 observations"),
        (lambda: stattests.adf(Y[0], degree=2), "a level or a line"),
        (lambda: stattests.adf(Y[0], lags=60), "from 0 to 58"),
        (lambda: stattests.adf(Y[0], lags="bic"), "aic"),
        (lambda: stattests.dfgls(np.arange(50.0), 1), "No variation"),
        (lambda: stattests.adf(np.sin(np.arange(50.0)), lags=1), "their own past exactly"),
        (
            lambda: stattests.engle_granger(2 * X[0] + 1, X[0]),
            "values once the trend and the other",
        ),
        (lambda: stattests.engle_granger(Y[0], [X[0], 3 * X[0]]), "of regressor 1"),
        (lambda: stattests.adf(np.sin(np.arange(50.0))), "their own past exactly"),
        (lambda: stattests.adf(1000 + np.arange(50) / 10), "their own past exactly"),
        (lambda: stattests.adf(np.r_[Y[0], np.nan, Y[0]]), "row 121 is missing.*dropna"),
        (lambda: stattests.gsadf(Y[0], window=3), "window must be"),
        (lambda: jk.simulate(stattests.ADF(50), jk.Scenario(series=2), paths=9), "takes 1 series"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(jk.InputError, match=words):
        call()


def test_a_published_test_has_its_own_null_and_is_stored_by_its_settings(tmp_path):
    design = jk.calibrate(stattests.KPSS(50, lags=0), paths=2000)
    assert design.nulls == (jk.WhiteNoise(),)
    jk.save(design, tmp_path / "d.json")
    assert jk.load(tmp_path / "d.json", chart=stattests.KPSS(50, lags=0)).nulls == design.nulls
    with pytest.raises(jk.InputError, match="differ in name"):
        jk.load(tmp_path / "d.json", chart=stattests.KPSS(50, lags=1))


@pytest.mark.parametrize(("degree", "trend"), [(0, "c"), (1, "ct")])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_sequential_tests_are_the_published_statistics_at_any_level(degree, trend):
    y = Y[0, :100]
    found = jk.statistic(y + 1e6, stattests.SequentialDF(100, degree=degree))
    assert found[[49, 99]] == pytest.approx(
        [adfuller(y[:t], 0, trend, None)[0] for t in (50, 100)], abs=1e-8
    )

    def spread(part):
        residuals = part - np.polynomial.Polynomial.fit(range(len(part)), part, degree)(
            np.arange(len(part))
        )
        return breitung(part, degree) * (residuals @ residuals)

    expected = max(spread(y[:split]) / spread(y[split:]) for split in range(20, 81, 10))
    found = jk.statistic(y + 1e6, stattests.KimRatio(100, degree=degree))
    assert found[-1] == pytest.approx(np.log(expected), abs=1e-8)


def test_threads_leave_blas_as_it_was():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    quadratic.breitung_law.cache_clear()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threads()
        list(pool.map(lambda n: jk.breitung(walks(n)), range(40, 48)))
        assert threads() == before != {1}
