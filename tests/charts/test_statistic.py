"""`Statistic`, scenarios of several series, and functions that read their surroundings."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from statsmodels.tsa.adfvalues import mackinnoncrit
from statsmodels.tsa.stattools import adfuller

import jaxkpss as jk
from tests.reference import binomial_error

T = 100
DF, PAIR = jk.stattests.ADF(T, lags=0), jk.Scenario(series=2)
ENDS = jk.Statistic(T, lambda _, y: {"last": y[-1] / 10, "first": y[0]}, name="ends")
DRIFT = 0.0


@functools.cache
def design():
    return jk.calibrate(DF, paths=20_000)


def agrees(law, levels, points):
    return (abs(law.quantile(levels) - points) < 4 * law.standard_error(levels)).all()


def test_critical_values_are_mackinnons():
    levels = np.array([0.01, 0.05, 0.1])
    assert agrees(jk.simulate(DF, paths=40_000), levels, mackinnoncrit(1, "c", T - 1))
    law = jk.simulate(jk.stattests.EngleGranger(T, lags=0), PAIR, paths=40_000)
    assert agrees(law, levels, mackinnoncrit(2, "c", T - 1))


def test_monitor_gives_the_tests_own_number_and_its_p_value():
    y = jk.sample(jk.Revert(1, 0.9), T)[0]
    result, (ratio, p, *_) = jk.monitor(y, design()), adfuller(y, 0, autolag=None)
    assert result.extreme == pytest.approx(ratio) and result.p_value == pytest.approx(p, abs=0.02)
    assert "length 100" in result.summary() and result.plot().axes
    with pytest.raises(jk.InputError, match="needs 100"):
        jk.monitor(y[:90], design())
    with pytest.raises(jk.InputError, match="whole sample"):
        jk.Stream(design())


def test_each_output_has_its_law_and_a_checkpoint_goes_on(tmp_path):
    jk.simulate(ENDS, paths=3000, checkpoint=tmp_path / "c.json")
    laws = jk.simulate(ENDS, paths=20_000, checkpoint=tmp_path / "c.json")
    assert set(laws) == {"first", "last"} and laws["last"] == jk.simulate(
        ENDS["last"], paths=20_000
    )
    assert all(agrees(each, np.array([0.05, 0.9]), norm.ppf([0.05, 0.9])) for each in laws.values())
    table = jk.critical_values({"ends": ENDS}, 0.05, paths=20_000)
    assert table["ends first", 0.05].limit == laws["first"].quantile(0.05)
    with pytest.raises(jk.InputError, match=r"test\['first'\]"):
        jk.calibrate(ENDS)


def test_a_design_under_a_pair_takes_pairs_and_is_stored(tmp_path):
    test = jk.stattests.EngleGranger(T, lags=0)
    jk.save(jk.calibrate(test, null=PAIR, paths=4000), tmp_path / "d.json")
    loaded = jk.load(tmp_path / "d.json", chart=test)
    noise, x = jk.sample(jk.Scenario(change=jk.Stop(1), series=2), T)[0]
    assert jk.monitor(noise + 3 * x, loaded, x=x).signalled
    assert jk.evaluate(loaded, jk.Scenario(change=jk.Stop(1), series=2), paths=500).rate == 1
    with pytest.raises(jk.InputError, match="2 series, and the chart takes 1"):
        jk.evaluate(design(), PAIR, paths=500)


@pytest.mark.parametrize("correlation", [0.6, [[1, 0.6, -0.2], [0.6, 1, 0], [-0.2, 0, 1]]])
def test_several_series_have_their_correlation_and_the_first_has_the_change(correlation):
    scenario = jk.Scenario(change=jk.Stop(301), series=3, correlation=correlation)
    y = jk.sample(scenario, 400, paths=50)
    assert_allclose(y[:, 0], jk.sample(jk.Stop(301), 400, paths=50), atol=1e-12)
    steps = np.diff(y[..., :300]).swapaxes(0, 1).reshape(3, -1)
    expected = np.where(np.eye(3), 1, correlation)
    assert_allclose(np.corrcoef(steps), expected, atol=4 / np.sqrt(steps.shape[1]))
    assert y[:, 0, 300:].std(axis=1).max() < 1.5 < y[:, 1, 300:].std(axis=1).mean()


@pytest.mark.slow
def test_a_custom_chart_takes_a_vector_and_the_evidence_chart_its_regressors():
    chart = jk.CustomChart(T, lambda _: 0.0, lambda _, s, t, y: (s, (y[0] - y[1]) / 10), start=T)
    tied = jk.Scenario(series=2, correlation=0.5)
    assert agrees(jk.simulate(chart, tied, paths=20_000), np.array([0.05]), norm.ppf(0.05))
    assert jk.statistic([3.0, 9.0], chart, x=[1.0, 4.0]).tolist() == [0.2, 0.5]
    design = jk.calibrate(jk.BaselineChart(50, 50, regressors=1))
    apart = jk.Scenario(change=jk.Wander(51, 0), series=2, correlation=0.5)
    assert jk.evaluate(design, apart, paths=200).rate > 0.5


def test_an_explosive_root_is_its_recursion():
    steps, y = np.diff(jk.sample(None, 60)[0], prepend=0), [0.0]
    for t, u in enumerate(steps, 1):
        y.append((1.1 if 20 <= t <= 40 else 1) * y[-1] + u)
    assert_allclose(jk.sample(jk.Explode(20, 1.1, until=40), 60)[0], y[1:], atol=1e-10)


def drifting(key, n, params):
    return jax.random.normal(key, (n,)) + params["drift"] * (jnp.arange(1, n + 1) >= 51)


def test_a_scenario_of_ones_own_has_parameters_a_delay_and_a_stored_form(tmp_path):
    def at(drift):
        return jk.Scenario(steps=drifting, params={"drift": drift}, at=51, name="drift")

    last, values, paths = ENDS["last"], [0.0, -0.2, -0.5], 8000
    fixed = {"last": jk.Design.fixed(last, norm.ppf(0.05), paths=1000)}
    curve = jk.power_curve(fixed, at, values, paths=paths, checkpoint=tmp_path / "c.json")
    for drift in values:
        truth = norm.cdf(norm.ppf(0.05) - 5 * drift)
        assert abs(curve["last", drift].rate - truth) < 4 * binomial_error(truth, paths)
    assert "& 49.0 (0.0)" in curve.to_latex(delay=True) and "49.0" not in curve.to_latex()
    assert curve.plot().axes[0].lines[0].get_xdata().tolist() == sorted(values)
    with pytest.raises(jk.InputError, match="other settings"):
        jk.power_curve(fixed, at, [0.0, -0.2, -0.6], paths=paths, checkpoint=tmp_path / "c.json")

    adjusted = jk.power_curve(fixed, at, values, paths=paths, null=at(-0.2), alpha=0.1)
    assert abs(adjusted["last", -0.2].rate - 0.1) < 4 * binomial_error(0.1, paths, 200_000)
    slope = jax.grad(lambda drift: jk.sample(at(drift), T)[0, -1])(0.3)
    assert slope == pytest.approx(50)


def test_a_new_scenario_or_chart_sees_its_function_as_it_is_then(monkeypatch):
    def helper():
        return DRIFT

    def steps(key, n):
        return jax.random.normal(key, (n,)) + helper()

    def step(_, state, t, y):
        return state, y + DRIFT + offsets[0]

    made, offsets = [], np.zeros(1)
    for drift in (0.0, 1.0, 2.0):
        monkeypatch.setitem(globals(), "DRIFT", drift)
        offsets += 10
        kernel = jk.Kernel(lambda z: 1 + DRIFT + 0 * z)
        made.append((jk.Scenario(steps), jk.CustomChart(1, lambda _: 0.0, step), kernel))
    ends = [jk.sample(scenario, 10)[0, -1] for scenario, *_ in made]
    assert_allclose(np.diff(ends), 10, rtol=1e-5)
    assert [jk.statistic([0.0], chart)[0] for _, chart, _ in made] == [10, 21, 32]
    ratios = [
        jk.statistic(np.sin(np.arange(30.0)), jk.Chart(30, 5, kernel=k))[-1] for *_, k in made
    ]
    assert_allclose(ratios, ratios[0] * np.arange(1, 4))
    assert jk.Scenario(steps) == made[-1][0] != made[0][0]


def test_time_does_not_overflow_in_float64():
    chart = jk.CustomChart(3000, lambda _: 0.0, lambda _, s, t, y: (s, t * (t**2 - 1) / 12))
    assert_array_equal(jk.statistic(np.zeros(3000), chart)[-1], 3000 * (3000**2 - 1) / 12)


@pytest.mark.slow
def test_a_statistic_is_tuned_and_a_scenario_without_a_time_has_no_delay():
    def weighted(params, y):
        steps, weights = jnp.diff(y, prepend=0), jnp.repeat(params, T // 4)
        return steps @ weights / jnp.linalg.norm(weights)

    late = jk.Scenario(steps=drifting, params={"drift": -0.3})
    tuning = jk.tune(jk.Statistic(T, weighted, np.ones(4)), late, parameters="params")
    best = norm.cdf(norm.ppf(0.05) + 0.3 * np.sqrt(50))
    assert (
        tuning.after.power > best - 0.03 > tuning.before.power and "delay" not in tuning.summary()
    )


@pytest.mark.slow
def test_four_parameters_are_tuned_though_the_score_is_undefined_before_the_start():
    def step(params, squares, t, y):
        squares = squares + jnp.where(t > 3, y * y, 0) * params.sum() ** 2
        return squares, y * params[0] / jnp.sqrt(squares)

    chart = jk.CustomChart(30, lambda _: 0.0, step, np.ones(4), start=10)
    tuned = jk.tune(chart, jk.Stop(5), parameters="params", steps=3, paths=256).design.chart
    assert np.isfinite(tuned.params).all() and not np.allclose(tuned.params, 1)


@pytest.mark.parametrize("function", [lambda _, y: y, lambda _, y: {}, lambda _, y: float(y[0])])
def test_a_function_that_gives_no_number_is_refused(function):
    with pytest.raises(jk.InputError, match="one real number|traceable"):
        jk.Statistic(T, function)
