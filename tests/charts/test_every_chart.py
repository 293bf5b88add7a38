"""What every chart must do. A chart joins these tests by being in `charts/registry.py`."""

import dataclasses
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.charts.registry import BUILT_IN, CHARTS
from tests.conftest import slow_except
from tests.own_charts import cusum
from tests.reference import binomial_error, walks

T = 120
TIMES = np.arange(T)
# A walk, after a start that every chart can work with.
Y = np.r_[np.diff(walks(41)), walks(T)[: T - 40]]
STOPPED = jk.sample(jk.Stop(at=3), T)[0]

# Each built-in chart is tested with its defaults, and with a degree and a season if it takes them.
SETTINGS = {"baseline": {"horizon": T - 40, "baseline": 40}}
CASES = {name: kind(**SETTINGS.get(name, {"horizon": T})) for name, kind in BUILT_IN.items()}
CASES |= {
    f"{name}-seasonal": type(chart)(**SETTINGS.get(name, {"horizon": T}), degree=2, period=4)
    for name, chart in CASES.items()
    if {"degree", "period"} <= set(chart.stored_form.names)
}
CASES |= {"kpss-compact": jk.Chart(T, kernel="biweight", residuals="fixed"), "custom": cusum(T)}
CASES["evidence-both"] = jk.EvidenceChart(T, 0, direction="both", assume="reverting")

AWKWARD = {
    "a walk": Y,
    "a stop": STOPPED,
    "constant": np.full(T, 0.1),
    "constant, then moving": np.r_[np.full(40, 0.3), Y[:80]],
    "a line": 1e9 + 0.1 * TIMES,
    "a line in float32": np.float32(100 + 0.1 * TIMES),
    "a high level": Y + 1e9,
    "a high level in float32": np.float32(Y + 1e7),
    "tiny units": Y * 1e-150,
    "huge units": Y * 1e150,
    "a tiny first step": np.r_[0, 1e-200, Y[2:]],
    "one huge value": np.where(TIMES == 70, 1e200, Y),
    "the largest floats": np.where(TIMES == 70, 1.7e308, np.where(TIMES == 71, -1.7e308, Y)),
    "steps that grow": np.cumsum(np.diff(Y, prepend=0) * 4.0**TIMES),
    "integers": np.round(10 * Y).astype(int),
}

every = pytest.mark.parametrize("name", slow_except(CASES, "kpss", "custom"))
every_kind = pytest.mark.parametrize(
    "name", slow_except(CASES, "kpss", "window", "evidence", "custom")
)

# What does not depend on how a chart takes a season, or on its direction.
FORMS = [*BUILT_IN, "kpss-seasonal", "kpss-compact", "custom"]
each_form = pytest.mark.parametrize("name", slow_except(FORMS, "kpss", "custom"))


@functools.cache
def design_of(name):
    return jk.calibrate(CASES[name], paths=4000)


def tolerance(name):
    """Scores that pass through zero have no relative error there."""
    return 1e-14 if CASES[name].logarithmic else 1e-9


def test_every_registered_chart_has_a_case():
    assert {type(chart) for chart in CASES.values()} == set(CHARTS)


@every
@pytest.mark.filterwarnings("ignore:No variation")
def test_stream_answers_as_the_batch_does(name):
    design = design_of(name)
    panel = jk.monitor(AWKWARD, design)
    assert not panel["a walk"].error and not panel["one huge value"].error
    for label, y in AWKWARD.items():
        stream, batch = jk.Stream(design), panel[label]
        found = np.array([stream.update(value).statistic for value in y])
        assert stream.signal == batch.signal, label
        if batch.error:
            assert "No variation" in batch.error and np.isnan(found[design.chart.start - 1 :]).all()
        else:
            assert_allclose(found, batch.statistic, rtol=1e-7, atol=tolerance(name), err_msg=label)
            assert stream.extreme == pytest.approx(batch.extreme, rel=1e-7)
            assert stream.p_value == pytest.approx(batch.p_value, rel=1e-5)


@each_form
def test_pure_update_answers_as_the_batch_does(name):
    design, y = design_of(name), np.stack([Y, STOPPED, AWKWARD["one huge value"]])
    with jax.enable_x64(True):
        info = jax.device_get(jax.lax.scan(jk.update, jk.init(design, 3), y.T)[1])
    for k, batch in jk.monitor(y, design).items():
        assert_allclose(info.statistic[:, k], batch.statistic, rtol=1e-7, atol=tolerance(name))
        assert info.signal[-1, k] == (batch.signal or 0)


@each_form
def test_jax_arrays_begin_at_their_first_value_as_host_data_do(name):
    y = np.stack([Y, np.r_[[np.nan] * 7, Y[:-10], [np.nan] * 3], np.full(T, np.nan)])
    expected = jk.statistic(y, CASES[name])
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(jk.statistic)(y, CASES[name]))
        slope = jax.grad(lambda y: jk.statistic(y, CASES[name])[..., 100].sum())(jnp.asarray(y[1]))
    assert np.isfinite(found[1, ..., 110]).all() and np.isnan(found[1, ..., -3:]).all()
    assert_allclose(found, expected, rtol=1e-6, atol=1e-12)
    assert np.isfinite(slope).all() and np.any(slope)


@each_form
def test_a_series_scores_do_not_depend_on_the_size_of_its_panel(name):
    y = np.cumsum(np.diff(walks(300, T + 1)) * 1.02**TIMES, axis=1)
    y[:, :40] = np.diff(y[:, :41])
    alone = np.stack([jk.statistic(row, CASES[name]) for row in y[[0, 150, -1]]])
    among_many = jk.statistic(y, CASES[name])[[0, 150, -1]]
    assert_allclose(among_many, alone, rtol=1e-8, atol=tolerance(name))


@every_kind
def test_stream_survives_saving_at_any_point(name, tmp_path):
    design, path = design_of(name), tmp_path / "state.json"
    stream, unbroken = jk.Stream(design), jk.Stream(design)
    code = None if design.chart.kind in BUILT_IN else design.chart
    for t, value in enumerate(STOPPED):
        if t < 12 or t % 9 == 0 or t == stream.signal:
            jk.save(stream, path)
            stream = jk.load(path, chart=code) if t % 2 else pickle.loads(pickle.dumps(stream))
        np.testing.assert_equal(tuple(stream.update(value)), tuple(unbroken.update(value)))
    assert stream.p_value == unbroken.p_value


@pytest.mark.parametrize("name", slow_except([*FORMS, "evidence-seasonal"], "kpss", "custom"))
def test_level_holds_on_fresh_series_under_each_null(name):
    design, paths = design_of(name), 4000
    error = 4 * binomial_error(design.alpha, paths, design.paths or np.inf)
    rates = [jk.evaluate(design, null, paths=paths).rate for null in design.nulls]
    y = jk.sample(design.nulls[int(np.argmax(rates))], T, paths=paths)
    results = jk.monitor(y, design).values()
    for rate in (max(rates), np.mean([each.signalled for each in results])):
        # A shipped table is for the worst of many nulls, so it promises an upper bound only.
        assert rate < design.alpha + error and (design.tail or design.alpha - error < rate)
    judged = [each for each in results if not each.error]  # a baseline may be refused
    assert len(judged) > paths / 2
    assert all(each.signalled == (each.p_value <= design.alpha) for each in judged)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BUILT_IN if CASES[name].tail()])
def test_a_named_null_gives_a_tabled_chart_its_whole_level(name):
    null, paths = design_of(name).nulls[0], 4000
    chart = CASES[name]
    if isinstance(chart, jk.BaselineChart):  # a band alone keeps it far below the level
        chart = dataclasses.replace(chart, tolerance=0)
    design = jk.calibrate(chart, null=null, paths=paths)
    results = jk.monitor(jk.sample(null, T, paths=paths), design).values()
    rate = np.mean([each.signalled for each in results])
    assert abs(rate - design.alpha) < 4 * binomial_error(design.alpha, paths, paths)


@every_kind
def test_results_have_words_and_pictures_that_start_no_simulation(name, tmp_path, monkeypatch):
    y = np.stack([Y, STOPPED, Y + TIMES**2, -Y])
    design = design_of(name)
    single, panel = jk.monitor(Y, design), jk.monitor(y, design)
    monkeypatch.setattr("jaxkpss.processes.draws.threefry", pytest.fail)  # every simulation's key
    assert (
        design.chart.words().settings
        in single.summary()
        in panel[0].summary().replace("0:", "Series:", 1)
    )
    assert design.chart.words().meaning in panel.summary()
    assert (single.power is None) == (single.signalled or not design.chart.logarithmic)
    assert single.power is None or f"{single.power:.0%}" in single.summary()
    assert len(single.plot(tmp_path / "a.png").axes) == 2 and panel.plot(tmp_path / "b.png").axes
