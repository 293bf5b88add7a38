import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxkpss as jk
from jaxkpss.charts.arithmetic import Reading
from jaxkpss.engine.stop import Rule
from jaxkpss.simulation.law import Tally
from tests.reference import KERNELS, binomial_error, detrend

LEVELS = np.array([0.01, 0.05, 0.1])


def law_of(values):
    tally = Tally()
    tally.add(values)
    return tally.law()


@pytest.mark.parametrize(
    ("chart", "expected", "paths"),
    [
        (jk.Chart(500, 25), (3.13e-7, 7.38e-7, 1.172e-6), 1e6),
        (jk.Chart(500, 50), (5.33e-6, 1.153e-5, 1.746e-5), 1e6),
        (jk.Chart(500, 50, 0), (4.88e-6, 1.267e-5, 2.120e-5), 1e6),
        (jk.Chart(500, 50, 2), (4.54e-6, 8.90e-6, 1.265e-5), 1e6),
        (jk.Chart(500, 50, kernel="epanechnikov"), (2.17e-7, 5.53e-7, 9.19e-7), 1e6),
        (jk.Chart(500, 50, residuals="fixed"), (4.2e-5, 1.14e-4, 1.87e-4), 5e4),
    ],
)
def test_reference_limits(chart, expected, paths):
    law = jk.simulate(chart, paths=200_000)
    assert np.all(abs(law.cdf(expected) - LEVELS) < 4 * binomial_error(LEVELS, paths, law.paths))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_law_at_a_fixed_time_is_imhofs(dtype):
    t, h = 60, 12
    e = detrend(np.triu(np.ones((t, t))), 1).T  # residuals as a linear map of the steps
    sums = e.cumsum(axis=0) / t
    top = sums.T * KERNELS["gaussian"](np.arange(1 - t, 1) / h) @ sums

    def exact(c):
        weights = np.linalg.eigvalsh(top / c - e.T @ e)
        weights /= abs(weights).max()

        def integrand(v):
            x = weights * np.exp(v)
            return np.sin(np.arctan(x).sum() / 2) * np.exp(-np.log1p(x**2).sum() / 4)

        return 0.5 - quad(integrand, -25, 15, limit=300)[0] / np.pi

    law, levels = (
        jk.simulate(jk.Chart(t, h, start=t), paths=10**6, dtype=dtype),
        np.array([0.001, 0.05, 0.5, 0.95]),
    )
    found = [exact(c) for c in law.quantile(levels)]
    assert np.all(abs(found - levels) < 4 * binomial_error(levels, law.paths))


@pytest.mark.parametrize(
    "chart",
    [
        *(jk.Chart(120, 6, p) for p in (0, 1, 3, 5)),
        jk.WindowChart(120),
        jk.Chart(120, 6, start=49),
        jk.Chart(120, 6, 4, sum_from=49),
        jk.Chart(120, 6, 4, start=58, sum_from=49),
    ],
)
@pytest.mark.slow
def test_default_precision_moves_no_quantile_by_a_third_of_a_million_paths_error(chart):
    default, double = (jk.simulate(chart, paths=100_000, dtype=d) for d in (None, "float64"))
    bias = abs(default.quantile(LEVELS) - double.quantile(LEVELS))
    assert np.all(bias < double.standard_error(LEVELS) / 10**0.5 / 3)


@given(st.integers(0, 99), st.integers(1, 1999), st.integers(1, 1998), st.floats(0.01, 0.99))
def test_summary_merges_exactly_and_keeps_quantiles_to_a_bin(seed, split, rank, share):
    q = (rank + share) / 2000
    values = np.exp(np.random.default_rng(seed).normal(-15, 4, 2000))
    law = law_of(values)
    assert law_of(values[:split]).merge(law_of(values[split:])) == law
    assert_allclose(law.quantile(q), np.sort(values)[rank], rtol=2**-12 + 1e-7)
    assert law.cdf(law.quantile(q)) == pytest.approx(q)
    assert (law.cdf(0), law.cdf(np.inf)) == (0, 1)


def test_standard_error_is_that_of_a_sample_quantile():
    law = law_of(np.random.default_rng(0).exponential(size=10**6))
    count = 8 * np.sqrt(0.05 * 0.95 * 10**6)  # paths between the two neighbours that it uses
    assert law.standard_error(0.05) == pytest.approx(
        np.sqrt(0.05 / 0.95 / 10**6), rel=4 / count**0.5
    )


def test_a_long_run_of_scores_gives_its_extreme_its_first_signal_and_any_nan():
    scores = np.random.default_rng(0).uniform(size=(100, 2, 3)).astype(np.float32)
    rule, limits = Rule.of(jk.Chart(100, start=12), 97), np.array([[0.05, 0.02]], np.float32)
    scores[60, 1, 2] = np.nan
    reading = Reading(scores, np.ones(scores.shape, bool))
    found = jax.jit(Rule.update)(rule, rule.init(2, 1, 3, "f"), np.arange(1, 101), reading, limits)
    np.testing.assert_array_equal(found.extreme, scores[11:97].min(axis=0))
    reached = (scores[11:97] <= limits[..., None]).any(axis=1)
    np.testing.assert_array_equal(found.signal[0], 12 + reached.argmax(axis=0))
