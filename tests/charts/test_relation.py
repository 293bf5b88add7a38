"""The evidence chart with regressors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence import relations
from jaxkpss.charts.evidence import kalman, regression
from tests.conftest import ROOT
from tests.reference import binomial_error

T = 120
TIMES = np.arange(T)
DATA = relations.related((1, 0.5), (80, 1), tie=0.5)(np.random.default_rng(0), 3, T, 2)
Y, X = DATA[0, 0], DATA[0, 1:].T
ONE, TWO = jk.EvidenceChart(T, regressors=1), jk.EvidenceChart(T, 2, regressors=2, period=4)


def test_recursive_regression_is_least_squares_on_every_first_few_columns():
    random = np.random.default_rng(1)
    x, y = random.normal(size=(30, 3)) @ random.normal(size=(3, 3)), random.normal(size=30)
    x[:7, 1] = 3 * x[:7, 0]  # it must not count until it differs
    with jax.enable_x64(True):
        fit = regression.init(3, 1, float)
        for row, value in zip(x, y, strict=True):
            held = regression.residuals(fit, row[:, None], np.full((3, 1), 1e-24), value[None], 0)
            fit = regression.update(fit, held, 1, 0)
        for size in (1, 2, 3):
            found = np.ravel(regression.coefficients(fit, size))
            assert_allclose(found, np.linalg.lstsq(x[:, :size], y)[0], rtol=1e-9)
        lower = np.concatenate([np.ravel(row) for row in regression.covariance(fit, 1, 3)])
    assert_allclose(lower, np.linalg.inv(x.T @ x)[1:, 1:][np.tril_indices(2)], rtol=1e-9)
    assert_allclose(held.leverages[3], x[-1] @ np.linalg.solve(x[:-1].T @ x[:-1], x[-1]))


def test_shear_is_the_linear_map():
    random = np.random.default_rng(2)
    mean, root = random.normal(size=4), random.normal(size=(4, 4))
    full, shear = root @ root.T, np.eye(4)
    shear[1, 2:] = 0.7, -2
    belief = kalman.Gaussian(tuple(mean), tuple(tuple(full[i, : i + 1]) for i in range(4)))
    found = kalman.shear(belief, 1, [None, None, 0.7, -2])
    assert_allclose(found.mean, shear @ mean)
    assert_allclose(np.concatenate(found.covariance), (shear @ full @ shear.T)[np.tril_indices(4)])


@pytest.mark.slow
def test_units_levels_trends_seasons_and_mixtures_change_nothing():
    plain = jk.statistic(Y, TWO, x=X)
    assert np.isnan(plain[: TWO.start - 1]).all() and np.isfinite(plain[TWO.start - 1 :]).all()
    curve = 1e4 + 3 * TIMES + 0.1 * TIMES**2 + 50 * (TIMES % 4 == 1)
    for y, x in [
        (Y * 1e150, X * [1e-150, 1e100]),
        (Y + curve, X - np.c_[curve, 2 * curve]),
        (Y + X @ [1000, -3], X),
        (Y, X @ [[1, 1], [-1, 2]]),
    ]:
        assert_allclose(jk.statistic(y, TWO, x=x), plain, atol=1e-6)


def test_no_score_depends_on_later_data():
    assert_allclose(
        jk.statistic(Y[:70], ONE, x=X[:70, 0]), jk.statistic(Y, ONE, x=X[:, 0])[:70], atol=1e-12
    )


def test_chart_waits_for_a_regressor_that_is_flat_at_first_and_scores_no_exact_relation():
    late = jk.statistic(Y, ONE, x=np.where(TIMES < 50, X[50, 0], X[:, 0]))
    assert np.isnan(late[:60]).all() and np.isfinite(late[75:]).all()
    assert np.isnan(jk.statistic(3 - 0.7 * X[:, 0], ONE, x=X[:, 0])).all()
    assert np.isnan(jk.statistic(Y, TWO, x=np.c_[X[:, 0], 0.3 * X[:, 0] + 1])).all()


def test_batches_take_their_own_or_shared_regressors():
    y, each = DATA[:, 0], [jk.statistic(d[0], TWO, x=d[1:].T) for d in DATA]
    for x in (DATA[:, 1:], np.moveaxis(DATA[:, 1:], 1, -1)):
        assert_allclose(jk.statistic(y, TWO, x=x), each, atol=1e-9)
    shared = jk.statistic(y.T, TWO, x={"a": X[:, 0], "b": X[:, 1]}, axis=0)
    assert_allclose(shared[:, 2], jk.statistic(y[2], TWO, x=X), atol=1e-9)


@pytest.mark.parametrize(
    ("chart", "x", "words"),
    [
        (ONE, None, "takes 1 regressor, and got none"),
        (ONE, X, "takes 1 regressor, and got 2"),
        (ONE, X[1:, 0], "does not match"),
        (jk.Chart(T), X, "takes no regressors"),
        (ONE, np.where(TIMES == 9, np.nan, X[:, 0]), "row 10 of regressor 0 is missing"),
    ],
)
def test_wrong_regressors_are_refused(chart, x, words):
    with pytest.raises(jk.InputError, match=words):
        jk.statistic(Y, chart, x=x)


@pytest.mark.slow
def test_stream_scan_and_float32_give_the_batch(tmp_path):
    design, x = jk.calibrate(ONE), X[:, 0]
    batch, stream = jk.monitor(Y, design, x=x), jk.Stream(design)
    found = [stream.update(Y[t], x=x[t]).statistic for t in range(60)]
    with pytest.raises(jk.InputError, match="missing"):
        stream.update(1.0, x=np.nan)
    jk.save(stream, tmp_path / "s.json")
    stream = jk.load(tmp_path / "s.json")
    found += [stream.update(Y[t], x=[x[t]]).statistic for t in range(60, T)]
    assert_allclose(found, batch.statistic, atol=1e-9)
    assert stream.signal == batch.signal
    _, info = jax.lax.scan(lambda s, d: jk.update(s, d[0], x=d[1]), jk.init(design), (Y, x))
    assert_allclose(info.statistic, batch.statistic, atol=0.01)


def test_stored_stream_with_a_regressor_goes_on():
    x = np.cumsum(np.sin(np.arange(100.0) ** 2))
    y = x + np.cos(np.arange(100.0) ** 3)
    stream = jk.load(ROOT / "tests/stored/relation-stream-v3.json")
    found = [stream.update(y[t], x[t]).statistic for t in range(60, 100)]
    assert_allclose(found, jk.statistic(y, stream.design.chart, x=x)[60:], atol=1e-9)


@pytest.mark.slow
def test_gradient_in_the_regressor_matches_differences():
    with jax.enable_x64(True):
        y, x = jnp.asarray(Y[:40]), jnp.asarray(X[:40, 0])
        along = jnp.cos(jnp.arange(40.0) ** 2)
        slope = jax.jvp(lambda x: jk.statistic(y, ONE, x=x)[-1], (x,), (along,))[1]
    up, down = (
        jk.statistic(Y[:40], ONE, x=X[:40, 0] + h * np.asarray(along))[-1] for h in (1e-6, -1e-6)
    )
    assert float(slope) == pytest.approx((up - down) / 2e-6, rel=1e-4)


@pytest.mark.slow
def test_simulation_draws_regressors_and_keeps_the_level():
    design = jk.calibrate(ONE)
    assert jk.evaluate(design, jk.Scenario(), paths=1024).rate <= 0.05 + 3 * binomial_error(
        0.05, 1024
    )
    assert jk.evaluate(design, jk.Stop(at=1), paths=1024).rate > 0.2
