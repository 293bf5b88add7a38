import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import jaxkpss as jk
from benchmarks.evidence import levels, series
from jaxkpss.charts.evidence import kalman
from tests.reference import binomial_error, walks

T = 300
CHART, BOTH = jk.EvidenceChart(T), jk.EvidenceChart(900, direction="both")
TWICE = series.errors(np.diff(walks(1, 901)), (300, 0.3), (600, 1))[0]


def signals(y, chart):
    return np.array([each.signal or 0 for each in jk.monitor(y, chart).values()])


@pytest.mark.parametrize("degree", range(3))
@pytest.mark.parametrize(("ar", "ma", "rho"), [(0, 0, 0), (0.3, -0.8, 0.9), (-0.5, 0.6, 0.6)])
def test_kalman_steps_give_the_exact_gaussian_likelihood_of_a_known_change(ar, ma, rho, degree):
    n, at, prior, spread = 40, 15, 3.0, 1 / (1 - rho**2)
    increments, powers = np.diff(walks(n + 1)), np.arange(1.0, n + 1)[:, None] ** np.arange(degree)
    # The increments as a linear map of (e_1, …, e_n, z at the change, the trend's coefficients).
    z = np.zeros((n + 1, n + 1))
    z[at, n] = spread**0.5
    for t in range(at, n):
        z[t + 1] = rho * z[t] + np.eye(n + 1)[t]
    whitened = np.eye(n, n + 1) - (1 - rho) * z[:-1]
    colour = np.tril(toeplitz(lfilter([1, ma], [1, -ar], np.eye(1, n)[0])))
    loads = np.hstack([colour @ whitened, prior**0.5 * powers])
    expected = multivariate_normal(cov=loads @ loads.T).logpdf(increments)

    white = lfilter([1, -ar], [1, ma], np.column_stack([increments, powers]), axis=0)
    rows = tuple((*[0.0] * i, prior) for i in range(degree + 1))
    belief, found = kalman.Gaussian((0.0,) * (degree + 1), rows), 0.0
    for t, (w, *regressors) in enumerate(white):
        if t == at:
            fresh = ((spread,), *((0.0, *row[1:]) for row in belief.covariance[1:]))
            belief = kalman.moment_match(
                belief, kalman.Gaussian((0.0, *belief.mean[1:]), fresh), 1.0, 1.0
            )
        equations = kalman.Equations(w, regressors, w, regressors)
        error, precision, _ = forecast = kalman.predict(belief, (1 - rho) * (t >= at), equations)
        found += (np.log(precision / (2 * np.pi)) - error**2 * precision) / 2
        belief = kalman.move_level(kalman.condition(belief, forecast), equations)
    assert found == pytest.approx(expected, rel=1e-8)


def test_merged_gaussian_has_the_moments_of_the_mixture():
    old = kalman.Gaussian((1.0, -2.0), ((2.0,), (0.5, 1.0)))
    new = kalman.Gaussian((0.0, 1.0), ((3.0,), (0.0, 4.0)))
    found, variance = kalman.moment_match(old, new, 0.25, 1 / 9), 9

    def second(g):
        covariance = [[g.entry(i, j) for j in range(2)] for i in range(2)]
        return variance * np.array(covariance) + np.outer(g.mean, g.mean)

    assert_allclose(found.mean, (0.75, -1.25))
    assert_allclose(second(found), 0.75 * second(old) + 0.25 * second(new))


@pytest.mark.parametrize(("degree", "period"), [(0, None), (1, None), (2, None), (1, 7), (2, 7)])
@given(st.integers(0, 99), st.integers(-150, 150), st.floats(-1e3, 1e3))
@pytest.mark.slow
def test_units_and_a_trend_of_its_degree_and_its_season_change_nothing(
    degree, period, seed, power, size
):
    y, t, random = walks(T, seed=seed), np.arange(T), np.random.default_rng(seed)
    trend = size * np.polyval(random.standard_normal(degree + 1), t / 10)
    trend = trend + (size * random.standard_normal(period)[t % period] if period else 0)
    chart = jk.EvidenceChart(T, degree, period=period)
    expected = jk.statistic(y, chart)
    assert np.flatnonzero(np.isfinite(expected)).tolist() == list(range(chart.start - 1, T))
    assert_allclose(jk.statistic((y + trend) * -(10.0**power), chart), expected, atol=1e-5)


@pytest.mark.parametrize("degree", range(3))
@pytest.mark.slow
def test_float32_follows_float64_and_exact_polynomials_have_no_evidence(degree):
    y, chart = walks(3000), jk.EvidenceChart(3000, degree)
    assert_allclose(jk.statistic(jnp.asarray(y), chart), jk.statistic(y, chart), atol=0.02)
    assert np.isnan(jk.statistic((np.arange(3000) / 77.7 - 9) ** degree + 0.1, chart)).all()


@pytest.mark.slow
def test_gradient_in_the_data_equals_finite_differences_in_either_precision():
    y, along, chart = walks(80), np.diff(walks(81, seed=1)), jk.EvidenceChart(80)
    ends = [jk.statistic(y + h * along, chart)[-1] for h in (1e-6, -1e-6)]
    slope = jax.jit(jax.grad(lambda y: jk.statistic(y, chart)[-1]))(jnp.asarray(y))
    assert slope.dtype == np.float32
    assert np.asarray(slope) @ along == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-2)


def test_calibration_without_a_null_simulates_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxkpss.processes.draws.threefry", pytest.fail)
    alphas = [0.5, 0.05, 0.01, 1e-4, 1e-9]
    for horizon in (20, 333, 2_000_000):
        designs = [jk.calibrate(jk.EvidenceChart(horizon), alpha=alpha) for alpha in alphas]
        assert np.all(np.diff([each.limit for each in designs]) > 0)
        assert [each.tail.probability(each.limit) for each in designs] == pytest.approx(alphas)
    jk.save(designs[1], tmp_path / "d.json")
    assert "shipped table" in jk.load(tmp_path / "d.json").summary()
    assert jk.monitor(walks(T), CHART).summary()


@pytest.mark.slow
def test_own_null_gives_a_lower_limit_at_its_own_level():
    chart, paths = jk.EvidenceChart(100), 4000
    design = jk.calibrate(chart, null=jk.ARMA(ar=[0.6]), paths=paths)
    assert design.law == "finite" and design.limit < jk.calibrate(chart).limit
    rate = jk.evaluate(design, jk.ARMA(ar=[0.6]), paths=paths).rate
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, paths, paths)
    with pytest.raises(jk.InputError, match="reverts throughout"):
        jk.calibrate(jk.EvidenceChart(100, direction="to-walk"), null=jk.Normal())


@pytest.mark.parametrize("name", levels.UNSEEN)
@pytest.mark.slow
def test_level_holds_on_steps_that_it_was_not_made_for(name):
    y = levels.UNSEEN[name](np.random.default_rng(0), 768, T).cumsum(axis=1)
    assert np.mean(signals(y, CHART) > 0) < 0.05 + 3 * binomial_error(0.05, len(y))


@pytest.mark.parametrize("alpha", [0.01, 0.001])
@pytest.mark.slow
def test_bound_beyond_the_table_holds_under_the_hardest_null(alpha):
    design, paths = jk.calibrate(jk.EvidenceChart(100), alpha=alpha), 40_000
    rate = jk.evaluate(design, jk.ARMA(ar=[0.3], ma=[-0.8]), paths=paths).rate
    assert rate < alpha + 3 * binomial_error(alpha, paths)


@pytest.mark.parametrize(
    ("change", "direction", "power", "delay"),
    [(jk.Stop(at=100), "to-stationary", 0.97, 60), (jk.Wander(250, 0.5), "to-walk", 0.97, 35)],
)
@pytest.mark.slow
def test_power_and_delay_reach_their_targets(change, direction, power, delay):
    design = jk.calibrate(jk.EvidenceChart(500, direction=direction))
    found = jk.evaluate(design, change, paths=2000)
    in_time = found.distribution[change.at - 1 :].sum()
    assert in_time > power - 3 * binomial_error(power, 2000)
    assert found.delay < delay + 3 * found.delay_se


@pytest.mark.slow
def test_p_value_is_small_enough_for_a_panel_of_100000_and_allows_for_a_passed_horizon():
    y = jk.sample(jk.Stop(at=100), 900)[0]
    assert jk.monitor(y[:T], CHART).p_value < 0.05 / 100_000
    result = jk.monitor(y, CHART)
    assert result.p_value == pytest.approx(3 * result.design.tail.probability(result.extreme))
    assert "passed the horizon" in result.summary()
    late = jk.monitor(jk.sample(jk.Stop(at=700), 900)[0], jk.calibrate(CHART, alpha=0.001))
    assert 700 < late.signal < 800 and abs(late.change - 700) < 20


@pytest.mark.parametrize("horizon", [40, 100])
@pytest.mark.slow
def test_each_stretch_past_a_short_horizon_keeps_the_level(horizon):
    y = series.NULLS["ARMA 0.3, −0.8"](np.random.default_rng(0), 768, T).cumsum(axis=1)
    found, allowed = signals(y, jk.EvidenceChart(horizon)), 0.05 + 3 * binomial_error(0.05, 768)
    assert np.all(np.bincount((found[found > 0] - 1) // horizon) / 768 < allowed)
    alone = jk.detect(y[0], horizon=horizon, alpha=1e-6).evidence
    assert_allclose(alone, jk.statistic(y[0], jk.EvidenceChart(horizon)), atol=1e-8)


@pytest.mark.slow
def test_both_directions_give_the_same_changes_in_a_stream_a_scan_and_detect(tmp_path):
    design, expected = jk.calibrate(BOTH), list(jk.detect(TWICE).signals)
    stream, infos = jk.Stream(design), []
    for t, value in enumerate(TWICE):
        infos.append(stream.update(value))
        if t == 500:
            jk.save(stream, tmp_path / "s.json")
            stream = jk.load(tmp_path / "s.json")
    assert len(expected) == 2 and [info.t for info in infos if info.alarm] == expected
    assert [info.t for info in infos if info.reverting] == list(range(*expected))
    assert_allclose([info.statistic for info in infos], jk.statistic(TWICE, BOTH), atol=1e-7)
    scanned = jax.lax.scan(jk.update, jk.init(design), jnp.asarray(TWICE))[1]
    assert (1 + np.flatnonzero(scanned.alarm)).tolist() == expected
    result = jk.monitor(TWICE, design)
    assert (stream.signal, stream.p_value) == (expected[0], pytest.approx(result.p_value))


def test_watch_announces_each_change_once_and_goes_on_past_the_horizon(cli):
    lines = [f"{k},{value}\n" for k, value in enumerate(TWICE, 1)]
    options = ("watch", "--chart=evidence", "--direction=both", "--horizon=800", "--state=s.json")
    first, second = (cli(*options, "--exit-code", stdin="".join(lines[:n])) for n in (550, 900))
    assert (first.code, second.code) == (3, 3)
    assert first.err.count("begun to close") == 1 == second.err.count("stopped reverting")
    assert first.lines[-1]["reverting"] and not second.lines[-1]["reverting"]
    assert second.lines[-1]["t"] == 900 and "passed the horizon" in second.err
    assert "conflicts with --steps" in cli(*options, "--steps=mild").err


@pytest.mark.parametrize(("direction", "rho"), [("to-stationary", 1), ("to-walk", 0.5)])
@pytest.mark.slow
def test_one_wild_value_or_a_stuck_stretch_raises_no_false_alarms(direction, rho):
    y, t = series.errors(np.diff(walks(768, T + 1)), (1, rho)), np.arange(T)
    chart = jk.EvidenceChart(T, direction=direction)
    spoilt = [np.where(t == at, value, y) for at, value in ((0, -999), (5, -999), (150, 1e6))]
    for each in (*spoilt, np.where(t < 150, y, y[:, 149:150])):
        assert np.mean(signals(each, chart) > 0) < 0.05 + 3 * binomial_error(0.05, len(y))


def test_wander_is_an_autoregression_and_then_a_walk_on_the_same_steps():
    steps = np.diff(jk.sample(None, 50), prepend=0)
    expected = series.errors(steps, (1, 0.7), (20, 1))
    assert_allclose(jk.sample(jk.Wander(at=20, rho=0.7), 50), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"horizon": 19}, "from 20"),
        ({"degree": 3}, "from 0 to 2"),
        ({"direction": "up"}, "to-stationary, to-walk, both"),
        ({"steps": "wild"}, "any, mild"),
        ({"assume": "reverting"}, "direction='both'"),
        ({"period": 50}, "needs 112 observations"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(jk.InputError, match=words):
        jk.EvidenceChart(**{"horizon": 100, **settings})
