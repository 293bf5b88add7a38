"""The evidence chart's fast step gives what its plain loop over the filters gives."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence.series import errors
from jaxkpss.charts.evidence.bank import Bank
from tests.reference import walks

T = 150
slow = pytest.mark.slow


def awkward_series(degree, regressors, seed=0):
    """Two series that revert, wander and revert again, on a trend; and their regressors."""
    random, t = np.random.default_rng(seed), np.arange(T)
    gap = errors(random.standard_normal((2, T)), (1, 0.0), (70, 1.0))
    gap[:, 70:] = gap[:, 69:70] + 3 * (gap[:, 70:] - gap[:, 69:70])
    x = np.moveaxis(walks(2, regressors, T, seed=seed + 1), 1, -1)
    y = gap + x.sum(axis=-1) + np.polyval(random.standard_normal(degree + 1), t / 10)
    y[0, 30] += 60  # a spike, and later one that no model finds possible
    y[0, 130] += 1e5
    y[0, 100:112] = y[0, 99]
    y[1, :4] = y[1, 4]
    y[1, 9] = -999  # in the burn-in, which then begins again
    if regressors:
        x[0, 120, 0] += 300
        x[1, :7, -1] = x[1, 7, -1]
    return y, x if regressors else None


def both_forms(chart, y, x):
    return [jk.statistic(y, chart, x=x, method=method) for method in ("auto", "definition")]


@pytest.mark.parametrize(
    ("degree", "regressors", "direction"),
    [
        (1, 0, "to-stationary"),
        *(pytest.param(*case, "to-stationary", marks=slow) for case in [(0, 1), (2, 0), (2, 1)]),
        *(pytest.param(*case, "to-walk", marks=slow) for case in [(0, 0), (1, 1), (2, 2)]),
    ],
)
def test_fast_step_equals_the_reference_on_outliers_and_flat_stretches(
    degree, regressors, direction
):
    chart = jk.EvidenceChart(T, degree, direction=direction, regressors=regressors)
    fast, plain = both_forms(chart, *awkward_series(degree, regressors))
    assert np.isfinite(plain[:, 40:]).all()
    assert_allclose(fast, plain, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"steps": "mild"},
        pytest.param({"assume": "reverting", "period": 4}, marks=slow),
        pytest.param({"steps": "mild", "regressors": 1}, marks=slow),
    ],
    ids=str,
)
def test_they_agree_where_the_null_switches_and_past_the_horizon(settings):
    chart = jk.EvidenceChart(120, direction="both", **settings)
    y, x = awkward_series(chart.degree, chart.regressors)
    assert any(each.signalled for each in jk.monitor(y, chart, x=x).values())
    assert_allclose(*both_forms(chart, y, x), rtol=0, atol=1e-8)


def test_the_definition_runs_no_fast_step(monkeypatch):
    monkeypatch.setattr(Bank, "step", pytest.fail)
    y = np.r_[np.nan, walks(25), np.nan]
    scores = jk.statistic(y, jk.EvidenceChart(25), method="definition")
    assert np.flatnonzero(np.isfinite(scores)).tolist() == list(range(13, 26))


def test_the_definition_keeps_a_jax_arrays_type_and_refuses_a_trace():
    def plain(y):
        return jk.statistic(y, jk.EvidenceChart(25), method="definition")

    found = plain(jax.numpy.asarray(walks(25)))
    assert isinstance(found, jax.Array) and found.dtype == np.float32
    assert_allclose(found, plain(walks(25)), atol=1e-3)
    with pytest.raises(jk.InputError, match="cannot be traced"):
        jax.jit(plain)(walks(25))
