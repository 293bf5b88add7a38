import itertools
import linecache
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from jaxkpss.live import stream as stream_module
from tests.reference import refit, walks

STOPPED = jk.sample(jk.Stop(at=10), 200, paths=6)


@pytest.mark.parametrize(
    "chart",
    [
        jk.Chart(200),
        jk.Chart(200, 30, 3, "biweight", period=4),
        jk.Chart(200, kernel=jk.Kernel.notched(0.5)),
        jk.WindowChart(200),
    ],
)
@pytest.mark.slow
def test_stream_equals_batch_though_saved_and_loaded_at_random(chart, tmp_path):
    design, y = jk.calibrate(chart, paths=2000), STOPPED[0] * 1e150
    stream, infos, random = jk.Stream(design), [], np.random.default_rng(0)
    for value in y:
        infos.append(stream.update(value))
        if random.random() < 0.1:
            jk.save(stream, tmp_path / "state.json")
            stream = jk.load(tmp_path / "state.json")
    batch = jk.monitor(y, design)
    assert_allclose([info.statistic for info in infos], batch.statistic, rtol=1e-9)
    assert stream.signal == batch.signal and stream.p_value == pytest.approx(batch.p_value)


@pytest.mark.parametrize("degree", [4, 5])
@pytest.mark.slow
def test_stream_of_a_high_degree_keeps_the_engines_accuracy(degree):
    stream = jk.Stream(jk.calibrate(jk.Chart(200, degree=degree), paths=400))
    found = [stream.update(value).statistic for value in STOPPED[0]]
    assert_allclose(found[19:], refit(STOPPED[0], range(20, 201), 20, degree), rtol=1e-6)


def test_signal_latches_and_is_reported_once(design):
    stream, batch = jk.Stream(design, shape=(2, 3)), jk.monitor(STOPPED, design)
    infos = [stream.update(row.reshape(2, 3)) for row in STOPPED.T]
    signals = np.array([each.signal or 0 for each in batch.values()]).reshape(2, 3)
    assert signals.any()
    for t, info in enumerate(infos, 1):
        assert_array_equal(info.alarm, signals == t)
        assert_array_equal(info.signalled, (signals > 0) & (signals <= t))
    assert np.isfinite(infos[-1].statistic).all()


def test_pure_update_under_scan_jit_and_vmap(design):
    expected = jk.statistic(STOPPED, design.chart)

    def one(y):
        return jax.lax.scan(jk.update, jk.init(design), y)[1].statistic

    assert_allclose(
        jax.jit(jax.vmap(one))(jnp.asarray(STOPPED))[:, 19:], expected[:, 19:], rtol=1e-3
    )
    with jax.enable_x64(True):
        state, info = jax.lax.scan(jk.update, jk.init(design, 6), jnp.asarray(STOPPED.T))
        assert_allclose(info.statistic.T, expected, rtol=1e-9)
    assert jax.tree.map(np.shape, state) == jax.tree.map(np.shape, jk.init(design, 6))


def test_pure_update_on_host_data_is_float64(design):
    state = jk.init(design)
    for value in STOPPED[0, :30] + 1e9:
        state, info = jk.update(state, value)
    assert info.statistic == pytest.approx(refit(STOPPED[0], [30], 20)[0], rel=1e-5)


@pytest.mark.slow
def test_a_million_steps_stay_within_1e_6_of_a_refit():
    y, design = walks(10**6), jk.calibrate(jk.Chart(500, 25), arl=882, paths=400)
    with jax.enable_x64(True):
        u = np.asarray(jax.lax.scan(jk.update, jk.init(design), jnp.asarray(y))[1].statistic)
    times = np.array([10**4, 10**5, 999_990, 10**6])
    assert_allclose(u[times - 1], refit(y, times, 25), rtol=1e-6)


def test_refused_observations_leave_the_stream_as_it_was(design):
    stream = jk.Stream(design)
    for t, value in enumerate(STOPPED[0], 1):
        for bad in (np.nan, np.inf, "7", [1, 2], None) if t == 50 else ():
            with pytest.raises(ValueError, match="t = 50|shape"):
                stream.update(bad)
        info = stream.update(value)
    assert info.statistic == pytest.approx(jk.statistic(STOPPED[0], design.chart)[-1], rel=1e-9)
    with pytest.raises(ValueError, match="201 observations, more than the horizon of 200"):
        stream.update(0.0)
    stream.reset()
    assert (stream.update(1.0).t, stream.signal) == (1, None)


@pytest.mark.parametrize("chart", [jk.Chart(200), jk.WindowChart(200, [8])], ids=["kpss", "window"])
@pytest.mark.slow
def test_update_that_is_interrupted_at_any_line_happens_whole_or_not_at_all(chart):
    design = jk.calibrate(chart, paths=400)
    stream, y = jk.Stream(design), STOPPED[0]
    outcomes, found = set(), {0: stream.update(y[0]).statistic}  # which compiles it
    for wait in itertools.cycle(range(120)):

        def trace(frame, event, _, lines=itertools.count(), wait=wait):  # noqa: B008
            if frame.f_code.co_filename != stream_module.__file__:
                return None
            # A trace, unlike Ctrl-C, can also come between a `with` block and its exit.
            leaving = "with " in linecache.getline(frame.f_code.co_filename, frame.f_lineno)
            if not leaving and next(lines) == wait:
                raise KeyboardInterrupt
            return trace

        before, tracer = stream.t, sys.gettrace()
        sys.settrace(trace)
        try:
            found[before] = stream.update(y[before]).statistic
        except KeyboardInterrupt:
            outcomes.add(stream.t - before)
        finally:
            sys.settrace(tracer)
        if stream.t == 200:
            break
    assert outcomes == {0, 1} and len(found) > 50
    assert_allclose(list(found.values()), jk.monitor(y, design).statistic[list(found)], rtol=1e-9)


def test_threads_that_share_a_stream_lose_no_update(design):
    stream = jk.Stream(design)
    with ThreadPoolExecutor(4) as pool:
        infos = list(pool.map(stream.update, STOPPED[0]))
    order = np.argsort([info.t for info in infos])
    assert stream.t == 200
    expected = jk.statistic(STOPPED[0][order], design.chart)
    assert_allclose(np.array([info.statistic for info in infos])[order], expected, rtol=1e-9)


def test_info_is_an_ordinary_named_tuple(design):
    info = jk.Stream(design).update(1.0)
    assert info._replace(t=2)[5:7] == (info.reverting, info.only_rounding) == (False, False)


def test_masked_observation_is_missing(design):
    with pytest.raises(ValueError, match="missing"):
        jk.Stream(design, 2).update(np.ma.array([1.0, 9e36], mask=[False, True]))
