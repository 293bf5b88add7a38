import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxkpss as jk
from tests.own_charts import cusum, plain_cusum
from tests.reference import binomial_error, walks

T, PATHS = 100, 20_000
CHART, PLAIN = cusum(T), plain_cusum(walks(PATHS, T))[:, 4:]


@pytest.fixture(scope="module")
def design():
    return jk.calibrate(CHART, paths=PATHS)


def stateless(score, horizon=T, **settings):
    return jk.CustomChart(horizon, lambda p: (), lambda p, s, t, y: (s, score(t, y)), **settings)


@pytest.mark.slow
def test_statistic_is_the_plain_one_on_the_host_on_the_device_and_in_its_gradient():
    y = walks(3, T)
    for method in ("auto", "definition"):
        assert_allclose(jk.statistic(y, CHART, method=method), plain_cusum(y), rtol=1e-12)
    assert_allclose(jk.statistic(jnp.asarray(y), CHART), plain_cusum(y), atol=1e-4)
    slope = jax.grad(lambda k: jk.statistic(y, cusum(T, k)).sum())(0.5)
    expected = (plain_cusum(y, 0.5 + 1e-7) - plain_cusum(y, 0.5 - 1e-7)).sum() / 2e-7
    assert slope == pytest.approx(expected, rel=1e-4)
    assert jax.grad(lambda chart: jk.statistic(y, chart).sum())(CHART).params["k"] == slope


def test_law_is_that_of_the_maximum_and_keeps_negative_scores():
    law, levels = jk.simulate(CHART, paths=PATHS), np.array([0.05, 0.5, 0.95])
    points = np.quantile(PLAIN.max(axis=1), levels)
    assert np.all(points < 0)
    assert np.all(abs(law.cdf(points) - levels) < 4 * binomial_error(levels, PATHS, PATHS))


def test_limit_rate_and_run_length_are_those_of_plain_numpy(design):
    rate = np.mean(PLAIN.max(axis=1) >= design.limit)
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, PATHS, PATHS)
    drift = lambda t: 0.7 * np.maximum(t - 60, 0)  # noqa: E731
    reached = plain_cusum(walks(PATHS, T, seed=1) + drift(np.arange(1, T + 1)))[:, 4:]
    reached = reached >= design.limit
    times = 5 + reached.argmax(axis=1)[reached.any(axis=1)]
    found = jk.evaluate(design, jk.Scenario(trend=drift), paths=PATHS)
    assert abs(found.rate - len(times) / PATHS) < 4 * 2**0.5 * found.rate_se
    assert abs(found.carl - times.mean()) < 4 * 2**0.5 * found.carl_se
    low, high = jk.evaluate(design, paths=2000, limits=[-8, 50])
    assert low.rate > 0.5 and high.rate == 0


def test_monitor_and_a_stored_stream_signal_where_plain_numpy_does(design, tmp_path):
    y = walks(T) + np.maximum(np.arange(T) - 60, 0)
    scores = plain_cusum(y)
    signal = 5 + int(np.argmax(scores[4:] >= design.limit))
    result, stream = jk.monitor(y, design), jk.Stream(design)
    assert (result.signal, result.change) == (signal, None) and signal > 60
    assert result.extreme == pytest.approx(scores[4:].max())
    assert "Highest value" in result.summary() and "stationary" not in result.summary()
    assert jk.monitor(y[None], design).table()[0]["extreme"] == result.extreme
    for value in y[:50]:
        stream.update(value)
    jk.save(stream, tmp_path / "s.json")
    stream = jk.load(tmp_path / "s.json", chart=cusum(T))
    assert_allclose([stream.update(value).statistic for value in y[50:]], scores[50:])
    assert (stream.signal, stream.p_value) == (signal, result.p_value)


def test_file_needs_the_same_chart_again(design, tmp_path, cli):
    jk.save(design, "d.json")
    assert jk.load("d.json", chart=CHART).laws == design.laws
    with pytest.raises(jk.InputError, match=r"d.json is for a chart of your own, 'cusum'.*chart="):
        jk.load("d.json")
    others = {"params": cusum(T, 0.4), "name": cusum(T, name="b"), "type": jk.Chart(T)}
    for part, other in others.items():
        with pytest.raises(jk.InputError, match=f"differ in {part}"):
            jk.load("d.json", chart=other)
    assert "chart of your own" in cli("watch", "--design=d.json").err
    with pytest.raises(jk.InputError, match="without a name"):
        jk.save(jk.calibrate(cusum(T, name=None), paths=400), "e.json")


def test_state_of_other_code_under_the_same_name_is_refused(design, tmp_path):
    jk.save(jk.Stream(design), tmp_path / "s.json")
    other = jk.CustomChart(
        T, lambda p: 0.0, lambda p, s, t, y: (y, y), {"k": 0.5}, 5, "high", "cusum"
    )
    with pytest.raises(jk.InputError, match="code has changed"):
        jk.load(tmp_path / "s.json", chart=other)


def test_checkpoint_goes_on_and_refuses_other_params(tmp_path):
    path = tmp_path / "run.json"
    jk.simulate(CHART, paths=500, checkpoint=path)
    assert jk.simulate(cusum(T), paths=900, checkpoint=path) == jk.simulate(CHART, paths=900)
    with pytest.raises(jk.InputError, match=r"other settings \(chart"):
        jk.simulate(cusum(T, 0.4), paths=900, checkpoint=path)


def test_other_code_under_the_same_name_gets_its_own_calibration():
    one, two = (stateless(lambda t, y, a=a: a * y, name="same") for a in (1, 2))
    limits = [jk.calibrate(chart, paths=400).limit for chart in (one, two)]
    assert limits[1] == pytest.approx(2 * limits[0], rel=1e-3)


@pytest.mark.parametrize(("signals", "sign"), [("high", 1), ("low", -1)])
@pytest.mark.slow
def test_shewhart_chart_under_a_stationary_null_has_its_closed_forms(signals, sign):
    chart, noise = stateless(lambda t, y: y, signals=signals), jk.Stop(at=1)
    design = jk.calibrate(chart, null=noise, paths=PATHS)
    assert abs(design.limit - sign * stats.norm.ppf(0.95 ** (1 / T))) < 4 * design.standard_error
    assert "stationary errors" in design.summary()
    endless = jk.calibrate(chart, null=noise, arl=200, paths=4000)
    assert abs(endless.limit - sign * stats.norm.isf(1 / 200)) < 4 * endless.standard_error < 0.05
    by_mean = jk.calibrate(chart, null=noise, carl=30, paths=PATHS)
    p, t = stats.norm.sf(sign * by_mean.limit), np.arange(1, T + 1)
    assert np.average(t, weights=(1 - p) ** t) == pytest.approx(30, abs=4 * 25 / PATHS**0.5)


@pytest.mark.parametrize(("signals", "sign"), [("high", 1), ("low", -1)])
@pytest.mark.slow
def test_score_that_counts_gets_a_limit_between_its_values_and_an_honest_p(signals, sign):
    def step(params, count, t, y):
        return count + (y > 0), sign * (count + (y > 0) - 15)

    chart = jk.CustomChart(20, lambda p: 0, step, signals=signals)
    design = jk.calibrate(chart, null=jk.Stop(at=1), paths=PATHS)
    assert stats.binom.sf(14, 20, 0.5) < 0.05 < stats.binom.sf(13, 20, 0.5)
    for count in (14, 15):
        result, p = jk.monitor(np.arange(20) < count, design), stats.binom.sf(count - 1, 20, 0.5)
        assert result.signalled == (count == 15)
        assert abs(result.p_value - p) < 4 * binomial_error(p, PATHS)
    found = jk.evaluate(design, jk.Stop(at=1), paths=PATHS)
    assert abs(found.rate - p) < 4 * found.rate_se


@pytest.mark.slow
def test_nan_never_signals_and_a_chart_of_nothing_else_is_refused():
    last = stateless(lambda t, y: jnp.where(t == T, y, jnp.nan))
    design = jk.calibrate(last, paths=PATHS)
    assert abs(design.limit - stats.norm.ppf(0.05) * T**0.5) < 4 * design.standard_error
    assert jk.monitor(np.full(T, -99.0), design).signal == T
    with pytest.raises(jk.InputError, match="NaN at every time"):
        jk.monitor(np.zeros(T - 1), design)
    with pytest.raises(jk.InputError, match="No limit can be set"):
        jk.calibrate(stateless(lambda t, y: y * jnp.nan), paths=400)
    with pytest.raises(jk.InputError, match="not finite"):
        jk.simulate(last, jk.Scenario(lambda key, n: jax.random.normal(key, n) * jnp.nan), paths=10)


def test_step_may_sort_scatter_and_ignore_its_arguments():
    def step(params, ring, t, y):
        ring = ring.at[t % 5].set(y)
        return ring, jnp.sort(ring)[2]

    chart, y = jk.CustomChart(T, lambda p: jnp.zeros(5), step, {"unused": np.ones(3)}), walks(T)
    stream = jk.Stream(jk.calibrate(chart, paths=400))
    expected = np.median(np.lib.stride_tricks.sliding_window_view(y, 5), axis=1)
    assert_allclose(jk.statistic(y, chart)[4:], expected)
    assert_allclose([stream.update(value).statistic for value in y][4:], expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"step": lambda p, s, t, y: y}, "must return a pair"),
        ({"step": lambda p, s, t, y: ((y, y), y)}, "form that init gives"),
        ({"step": lambda p, s, t, y: (s, jnp.ones(2))}, "one real number"),
        ({"step": lambda p, s, t, y: (s, None)}, "one real number"),
        ({"step": lambda p, s, t, y: (s, y if t > 1 else 0)}, "jnp.where in place of `if`"),
        ({"step": lambda p, s, t, y: (s, np.log(y))}, "use jax.numpy"),
        ({"init": lambda p: jax.random.key(0)}, "key_data"),
        ({"init": 0.0}, "init must be a function"),
        ({"params": {"mode": "fast"}}, "params must hold real numbers"),
        ({"signals": "up"}, "low, high"),
        ({"start": 101}, "from 1 to 100"),
    ],
)
def test_mistakes_in_a_chart_are_named_when_it_is_made(settings, words):
    with pytest.raises(jk.InputError, match=words):
        jk.CustomChart(T, **{"init": lambda p: 0.0, "step": lambda p, s, t, y: (s, y), **settings})


def test_what_only_the_papers_chart_has_is_refused_in_words():
    with pytest.raises(jk.InputError, match="CustomChart has no bandwidth"):
        jk.tune(CHART, jk.Stop(at=9))
    with pytest.raises(jk.InputError, match="Use the finite law"):
        jk.simulate_limit(CHART, paths=9)


def test_a_step_may_close_over_a_numpy_array_and_run_in_both_precisions():
    knots = np.linspace(-9, 9, 7)
    chart = jk.CustomChart(9, lambda _: 0.0, lambda _, s, t, y: (s, jnp.interp(y, knots, knots)))
    assert jk.statistic(jnp.full(9, 0.1), chart)[0] == pytest.approx(0.1, rel=1e-5)
    assert jk.statistic(np.full(9, 0.1), chart)[0] == pytest.approx(0.1, rel=1e-12)
