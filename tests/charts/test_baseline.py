import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.adfvalues import mackinnoncrit

import jaxkpss as jk
from benchmarks.baseline import sensors
from benchmarks.evidence.series import NULLS, errors, normal
from jaxkpss.charts.baseline.fit import critical_t_ratio
from tests.reference import binomial_error

N, HORIZON = 300, 1000
CHART, T = jk.BaselineChart(HORIZON, N), np.arange(N + HORIZON)


def reverting(rho, paths=1, steps=normal, seed=0):
    return errors(steps(np.random.default_rng(seed), paths, len(T)), (1, rho))


def results(y, chart=CHART, **options):
    return list(jk.monitor(y, chart, **options).values())


def ewma(values, rate):
    return lfilter([rate], [1, rate - 1], values)


def by_hand(y, x, n, tolerance):
    """The method of docs/baseline.md with a line and one regressor, by `lstsq` and loops."""
    w = np.column_stack([np.ones(len(y)), np.arange(len(y)), x])
    gap = y - w @ np.linalg.lstsq(w[:n], y[:n])[0]
    most = 1 + n // 30
    past = np.column_stack([np.roll(gap, k) for k in range(1, most + 1)])
    fits = [np.linalg.lstsq(past[most:n, :p], gap[most:n])[:2] for p in range(1, most + 1)]
    phi, [squares] = min(fits, key=lambda f: (n - most) * np.log(f[1][0]) + 2 * len(f[0]))
    past = past[:, : len(phi)]
    sigma = np.sqrt(squares / (n - most - len(phi) - 3))
    ratio = (phi.sum() - 1) / sigma / np.sqrt(np.linalg.inv(past[most:n].T @ past[most:n]).sum())
    raw = (gap - past @ phi) / sigma
    usual = np.clip(raw[most:n], -3, 3)
    size = abs(usual - usual.mean()).mean() / usual.std()
    doubt = 1 + 0.5 * np.sqrt(1 / ratio**2 + 0.5 / (n - most))

    spread = np.sqrt(gap[:n] @ gap[:n] / (n - 3))
    recent = ewma(np.clip(gap[n:], -6 * spread, 6 * spread), 1 / 16)
    level_band = tolerance or gap[:n].std() + 1.5 * abs(ewma(gap[:n], 1 / 16)).max()
    from_zero = lfilter(np.r_[1, -phi], [1], gap[:n]) / sigma
    own_sizes = abs(np.clip(from_zero, -3, 3) - usual.mean()) / usual.std() / size - 1
    noise_band = 0.9 * own_sizes.std() + 1.5 * ewma(own_sizes, 1 / 32).max()

    rates, means, sizes, terms = (
        1 / np.array([8, 32, 128]),
        np.zeros(3),
        np.zeros(3),
        np.zeros((3, 3)),
    )
    contrasts = np.r_[np.eye(3), [[1, 0, -1], [0, 1, -1]]]
    own = ((contrasts @ (rates[:, None] * (1 - rates[:, None]) ** np.arange(9000))) ** 2).sum(
        axis=1
    )
    for t in range(n, len(y)):
        surprise = (np.clip(raw[t] - usual.std() * means[0], -3, 3) - usual.mean()) / usual.std()
        lag = np.sqrt((w[t] - terms[0]) @ np.linalg.solve(w[:n].T @ w[:n], w[t] - terms[0]))
        sizes += rates * (abs(surprise) / size / max(1, 3 * lag) - 1 - sizes)
        means += rates * (means[0] + surprise - means)
        terms += rates[:, None] * (w[t] - terms)
        of_fit = np.diag(contrasts @ terms @ np.linalg.inv(w[:n].T @ w[:n]) @ (contrasts @ terms).T)
        variances = own * (1 + max(sizes[1], 0)) ** 2 + of_fit
        noise = sizes[1:] / np.sqrt(np.array([0.3, 0.16]) ** 2 + 1 / n)
        z = contrasts @ means / doubt / np.sqrt(variances)
        scores = np.array([z.max(), (-z).max(), noise.max()])
        outside = [recent[t - n] > level_band, -recent[t - n] > level_band, sizes[1] > noise_band]
        scores = scores if tolerance == 0 else np.where(outside, scores, np.minimum(scores, 0))
        yield scores.max(), gap[t], gap[t] / spread


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0, None, 0.7])
def test_every_form_equals_a_plain_refit(tolerance):
    x = reverting(1, seed=1)[0, :300]
    y = 40 + 0.2 * T[:300] + 2 * x + reverting(0.5)[0, :300] * np.where(T[:300] < 220, 1, 3)
    y += 4 * (abs(T[:300] - 170) < 20)
    chart = jk.BaselineChart(180, 120, degree=1, regressors=1, tolerance=tolerance)
    expected = np.array(list(by_hand(y, x, 120, tolerance)))
    assert (expected[:, 0] > 3).any() and (expected[:, 0] == 0).any() == (tolerance != 0)
    for method in ("auto", "definition"):
        found = jk.statistic(y, chart, x=x, method=method)
        assert np.isnan(found[:120]).all()
        assert_allclose(found[120:], expected[:, 0], rtol=1e-8)
    stream = jk.Stream(jk.calibrate(chart))
    infos = np.array([(i.statistic, i.gap, i.z) for i in map(stream.update, y, x)])
    assert np.isnan(infos[:120]).all()
    assert_allclose(infos[120:], expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", sensors.HEALTHY)
def test_a_healthy_sensor_seldom_signals_in_a_year(name):
    y = sensors.HEALTHY[name](np.random.default_rng(2), 40)
    assert sensors.signalled(y) <= 0.08 + 3 * binomial_error(0.08, 40)


def test_a_small_shift_signals_only_if_the_tolerance_asks_for_it():
    y = 100 * (reverting(0, 50) + 0.8 * (T >= 500))
    strict = jk.BaselineChart(HORIZON, N, tolerance=40)
    usual, asked = (np.mean([each.signalled for each in results(y, c)]) for c in (CHART, strict))
    assert usual < 0.2 and asked > 0.9
    with pytest.raises(jk.InputError, match="tolerance"):
        jk.BaselineChart(HORIZON, N, tolerance=-1)


def test_the_test_of_the_baseline_has_mackinnons_critical_values():
    for degree, trend in enumerate(("c", "ct", "ctt")):
        for count in range(6):
            expected = mackinnoncrit(1 + count, trend)[2]
            assert critical_t_ratio(degree, count) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("rho", "steps"),
    [(0.9, "Gaussian"), (0.5, "GARCH"), (0.9, "ARMA 0.3, −0.8"), (0, "Student t(3)")],
)
def test_false_alarms_keep_their_level(rho, steps):
    rate = np.mean([each.signalled for each in results(reverting(rho, 500, NULLS[steps]))])
    assert rate < 0.05 + 3 * binomial_error(0.05, 500)


@pytest.mark.slow
def test_a_shift_and_a_walk_are_found_soon_and_dated():
    shifted = results(reverting(0.5, 250) + 3.46 * (T >= 500))
    walking = results(errors(normal(np.random.default_rng(1), 250, len(T)), (1, 0.8), (501, 1)))
    for found, most in ((shifted, 25), (walking, 80)):
        delays = np.array([each.signal - 500 for each in found if (each.signal or 0) > 500])
        assert len(delays) > 0.95 * 250
        assert delays.mean() < most + 3 * delays.std() / np.sqrt(len(delays))
    assert np.median([each.change for each in shifted[:40]]) == 501


@pytest.mark.slow
def test_the_error_of_an_extrapolated_curve_is_no_noise():
    found = results(reverting(0, 500)[:, :120], jk.BaselineChart(80, 40, degree=2))
    assert np.mean([each.signalled for each in found]) < 0.05 + 3 * binomial_error(0.05, 500)


def test_a_walk_is_no_baseline():
    refused = [each.error for each in results(reverting(1, 500)) if each.error]
    assert len(refused) / 500 > 0.85 - 3 * binomial_error(0.85, 500)
    assert "does not revert" in refused[0]


def test_a_spike_neither_signals_nor_blinds():
    y = reverting(0.5, 50)
    spiked = y - 999 * np.isin(T, (100, 400)) + 3.46 * (T >= 900)
    signals = [each.signal or 0 for each in results(spiked)]
    assert np.mean([900 < each < 940 for each in signals]) > 0.9


@pytest.mark.slow
def test_cycles_and_a_trend_are_learnt_by_the_clock_in_a_table_and_in_a_fleet():
    hours = pd.date_range("2024-01-03", periods=len(T), freq="h")
    pattern = 9 * np.sin(2 * np.pi * T / 24) + 6 * (hours.day_of_week >= 5) + 0.3 * T
    y = pd.Series(reverting(0.5)[0] + pattern + 6 * (T >= 1200), hours, name="y")
    y = y.mask((T % 97 == 50) | ((T >= 700) & (T < 711)))
    result, fleet = jk.monitor(y, CHART, fill="skip"), jk.Fleet(jk.calibrate(CHART))
    [event] = fleet.update(y.dropna().to_frame())
    assert hours[1200] <= result.signal_time <= hours[1230]
    assert (event["event"], event["kind"], event["t"]) == ("signal", "rose", result.signal)
    assert event["statistic"] == pytest.approx(result.statistic[result.signal - 1], rel=1e-6)


@pytest.mark.slow
def test_a_given_period_is_learnt_exactly():
    pattern = np.tile([50.0, -20, 0, 0, 7], len(T) // 5)
    chart, y = jk.BaselineChart(HORIZON, N, period=5), reverting(0.5)[0]
    assert_allclose(
        jk.statistic(y + pattern, chart), jk.statistic(y + 2 * pattern, chart), atol=0.01
    )


@pytest.mark.slow
def test_it_runs_in_float32_under_jit():
    y = reverting(0.5, 3)[:, :400] + 20
    found = jax.jit(jk.statistic)(y.astype(np.float32), CHART)
    assert_allclose(found, jk.statistic(y, CHART), atol=2e-3)


@pytest.mark.slow
def test_its_horizon_counts_from_the_baselines_end():
    design = jk.calibrate(jk.BaselineChart(50, 100))
    assert jk.evaluate(design, paths=200).times[-1] == 150
    with pytest.raises(jk.InputError, match="reverts throughout"):
        jk.calibrate(design.chart, null=jk.Normal())
