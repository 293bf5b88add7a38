"""Limits that the user gives, limits that vary with time, and a design under transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from tests.own_charts import cusum
from tests.reference import binomial_error, walks

CHART, PATHS = jk.Chart(100, start=20), 40_000


@pytest.mark.parametrize(
    ("chart", "spending"),
    [
        (CHART, "uniform"),
        (cusum(100, start=20), lambda s: s**2),
        (jk.WindowChart(100, 20), "uniform"),
    ],
)
@pytest.mark.slow
def test_false_alarms_come_as_they_are_spent(chart, spending):
    design = jk.calibrate(chart, null=jk.Normal(), spending=spending, paths=PATHS)
    spent = jk.evaluate(design, paths=PATHS).distribution.cumsum()[[39, 59, 79, 99]]
    expected = 0.05 * (np.arange(1, 5) / 4) ** (1 + callable(spending))
    assert np.all(abs(spent - expected) < 4 * binomial_error(expected, PATHS, PATHS))


def test_p_values_under_a_varying_limit_are_uniform_and_agree_with_the_signal():
    design = jk.calibrate(CHART, spending="uniform", paths=PATHS)
    results = jk.monitor(walks(3000, 100), design).values()
    p, levels = np.array([each.p_value for each in results]), np.array([0.02, 0.05, 0.3, 0.7])
    assert np.all(
        abs((p[:, None] <= levels).mean(0) - levels) < 4 * binomial_error(levels, 3000, PATHS)
    )
    assert_array_equal(p <= 0.05, [each.signalled for each in results])
    for each in results:
        reached = np.flatnonzero(each.statistic <= design.limit)
        assert each.signal == (reached[0] + 1 if len(reached) else None)


@pytest.mark.slow
def test_a_varying_limit_is_stored_streamed_and_shown(tmp_path, cli):
    facts = cli(
        "calibrate",
        "--horizon=100",
        "--spending=uniform",
        "--paths=4000",
        "--output=d.json",
        "--json",
    ).json
    design, y = jk.load(tmp_path / "d.json"), jk.sample(jk.Stop(at=1), 100)[0]
    assert facts["limit"][:10] == [None] * 10 and facts["limit"][10:] == design.limit[10:].tolist()
    batch, stream = jk.monitor(y, design), jk.Stream(design)
    for value in y:
        stream.update(value)
    assert stream.signal == batch.signal > 0 and stream.p_value == pytest.approx(batch.p_value)
    assert "varies with time" in batch.summary() and "varies with time" in design.summary()
    assert_array_equal(batch.plot().axes[1].lines[2].get_ydata(), design.limit)
    text = "".join(f"{value}\n" for value in y)
    [row] = cli("monitor", "-", "--design=d.json", "--json", stdin=text).json["series"]
    assert row["limit"] == design.limit[batch.signal - 1]
    lines = cli("watch", "--design=d.json", "--state=s.json", stdin=text).lines
    assert lines[-1]["signal"] == batch.signal
    assert cli("status", "--state=s.json", "--json").json["series"][0]["limit"] == design.limit[-1]


@pytest.mark.parametrize("chart", [CHART, cusum(100)])
def test_a_fixed_limit_gets_its_rate_and_p_values(chart):
    found, y = jk.calibrate(chart, alpha=0.1, paths=4000), walks(100)
    for limit in (found.limit, np.full(100, found.limit)):
        design = jk.Design.fixed(chart, limit, paths=4000)
        assert design.alpha == pytest.approx(0.1, abs=2 / 4000)
        assert jk.monitor(y, design).p_value == pytest.approx(
            jk.monitor(y, found).p_value, abs=1e-3
        )
        assert jk.evaluate(design, paths=2000).rate == jk.evaluate(found, paths=2000).rate


def test_a_fixed_limit_signals_only_at_its_own_times():
    limit = np.where(np.arange(1, 101) == 70, 1.0, np.nan)
    design = jk.Design.fixed(CHART, limit, paths=400)
    assert jk.evaluate(design, paths=100).distribution[69] == 1
    assert [jk.monitor(walks(n), design).signal for n in (69, 100)] == [None, 70]
    chart = jk.EvidenceChart(100)
    assert jk.Design.fixed(chart, jk.calibrate(chart).limit).alpha == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jk.Design.fixed(CHART, [1e-5] * 81), "each of the 100 times"),
        (lambda: jk.Design.fixed(CHART, -1.0), "above 0"),
        (lambda: jk.Design.fixed(CHART, [np.nan] * 100), "always or never"),
        (lambda: jk.calibrate(CHART, spending=lambda s: 0.05 * s), "to 1, as a share"),
        (lambda: jk.calibrate(CHART, spending=lambda s: abs(2 * s - 1)), "falls"),
        (lambda: jk.calibrate(CHART, arl=200, spending="uniform"), "goes with alpha"),
        (lambda: jk.calibrate(jk.EvidenceChart(99, direction="both"), spending="uniform"), "both"),
    ],
)
def test_bad_limits_are_refused(call, words):
    with pytest.raises(jk.InputError, match=words):
        call()


@pytest.mark.parametrize("spending", [None, "uniform"])
@pytest.mark.slow
def test_a_design_is_a_pytree(spending):
    design = jk.calibrate(CHART, paths=4000, spending=spending)
    y, traces = jk.sample(jk.Stop(at=1), 100)[0], []

    @jax.jit
    def signal(design, y):
        traces.append(1)
        return jax.lax.scan(jk.update, jk.init(design), y)[1].signal[-1]

    assert signal(design, y) == jk.monitor(y, design).signal > 0
    assert signal(jax.tree.map(lambda leaf: leaf * 1.0, design), y) and len(traces) == 1

    def margin(design):
        return jnp.log(jk.statistic(y, design.chart)[-1] / jnp.ravel(design.limit)[-1])

    slopes = jax.grad(margin)(design)
    assert_allclose(np.ravel(slopes.limit)[-1], -1 / np.ravel(design.limit)[-1], rtol=1e-5)
    assert slopes.chart.bandwidth > 0
