"""Rounding, scale and outliers: the preparation that batches and streams share."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.engine.prepare import binary_scale
from tests.reference import refit, walks

Y, T = walks(200), np.arange(200)


def scanned(design, y):
    return jax.device_get(jax.lax.scan(jk.update, jk.init(design), jnp.asarray(y))[1])


@given(st.floats(1e-300, 1e300))
def test_scale_is_the_power_of_two_that_brings_a_size_just_under_one(size):
    with jax.enable_x64(True):
        assert binary_scale(jnp.asarray(size)) == 2.0 ** -np.frexp(size)[1]


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_rounding_of_a_line_never_signals_and_is_named(design, kind):
    line, stream = (100 + 0.1 * T).astype(kind), jk.Stream(design)
    with pytest.warns(RuntimeWarning, match="lost in rounding") as caught:
        infos = [stream.update(value) for value in line]
    assert stream.signal is None and len(caught) == 1 and infos[-1].only_rounding
    assert not scanned(design, line).signalled.any()
    with pytest.raises(jk.InputError, match="No variation.*lost in rounding"):
        jk.monitor(line, design)


def test_rounding_of_a_logarithm_never_signals(cli):
    lines = "".join(f"{value!r}\n" for value in (1.00001**T).tolist())
    outcome = cli("watch", "--horizon=200", "--log", stdin=lines)
    assert [(line["statistic"], line["signal"]) for line in outcome.lines] == [(None, None)] * 200
    assert outcome.err.count("No variation is left") == 1
    assert "No variation is left" in cli("monitor", "-", "--log", stdin=lines).err


def test_tiny_first_step_in_float32_changes_nothing(design):
    y = np.float32(np.r_[0, 1e-30, Y[2:]])
    expected = refit(np.float64(y), range(20, 201), 20)
    assert_allclose(scanned(design, y).statistic[19:], expected, rtol=1e-3)


def test_huge_value_changes_nothing_before_it_and_is_charted_after_it(design):
    y, stream = np.where(T == 99, 1e200, Y), jk.Stream(design)
    expected = np.r_[refit(Y, range(20, 100), 20), refit(y / 1e200, range(100, 201), 20)]
    assert_allclose([stream.update(value).statistic for value in y][19:], expected, rtol=1e-6)
    assert_allclose(jk.statistic(y, design.chart)[19:], expected, rtol=1e-6)


def test_walk_that_float32_drowns_says_so(design):
    y = np.float32(Y + 1e7)
    for data in (y, jnp.asarray(y)):
        with pytest.warns(RuntimeWarning, match="about 7 digits.*float64"):
            assert np.isnan(jk.statistic(data, design.chart)).all()
    info = scanned(design, y)
    assert np.isnan(info.statistic).all() and info.only_rounding[19:].all()
    assert not scanned(design, Y).only_rounding.any()
    with warnings.catch_warnings(action="error"):
        jk.statistic(np.float32(np.stack([Y, 0 * Y])), design.chart)


def test_jax_data_have_no_score_from_a_gap_on(design):
    y = jnp.asarray(np.where(T == 99, np.nan, Y))
    for u in (np.asarray(jk.statistic(y, design.chart)), scanned(design, y).statistic):
        assert np.isfinite(u[19:99]).all() and np.isnan(u[99:]).all()
