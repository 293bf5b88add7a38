"""The library under a caller's mesh, devices and checks."""

import contextlib
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec as P
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.core import placement
from tests.conftest import ROOT
from tests.reference import walks

Y = walks(4, 40).astype(np.float32)
CHARTS = [jk.Chart(40, kernel="biweight", period=2), jk.WindowChart(40, 20), jk.EvidenceChart(40)]


def streamed(y, design):
    return jax.lax.scan(jk.update, jk.init(design, len(y), "float32"), y.T)[1].statistic.T


def evidence_on(mesh):
    """Each device takes its own series in turns, and none is sent another's."""

    def score(y):
        return jk.statistic(y, CHARTS[2])

    auto = jax.make_mesh((2, 1), ("p", "q"), (jax.sharding.AxisType.Auto,) * 2)
    specs = {"in_specs": P("p"), "out_specs": P("p")}
    for own, function in (
        (mesh, jax.shard_map(score, mesh=mesh, **specs)),
        (auto, jax.shard_map(score, mesh=auto, axis_names={"p"}, **specs)),
        (auto, score),
    ):
        y = jax.device_put(Y, NamedSharding(own, P("p")))
        compiled = jax.jit(function).lower(y).compile()
        assert "all-gather" not in compiled.as_text()
        assert_allclose(compiled(y), score(Y), atol=1e-3)


def on_two_devices():
    mesh, other = jax.make_mesh((2,), ("p",)), jax.devices()[1]
    sharded = jax.device_put(Y, NamedSharding(mesh, P("p")))
    for chart in CHARTS[:2]:
        design = jk.calibrate(chart, paths=400)
        for function, expected in (
            (lambda y, c=chart: jk.statistic(y, c), jk.statistic(Y, chart)),
            (lambda y, d=design: streamed(y, d), [jk.monitor(y, design).statistic for y in Y]),
        ):
            with jax.set_mesh(mesh):
                for each in (function, jax.shard_map(function, out_specs=P("p"))):
                    found = jax.jit(each)(sharded)
                    assert found.sharding.spec[0] == "p"
                    assert_allclose(np.asarray(found)[..., 20:], np.array(expected)[..., 20:], 2e-2)
    pair = jk.EvidenceChart(40, regressors=1)
    with jax.set_mesh(mesh):
        mapped = jax.vmap(lambda y: jk.statistic(y, pair, x=Y[0]))
        assert jax.jit(mapped).trace(sharded).jaxpr.out_avals[0].sharding.spec[0] == "p"
    evidence_on(mesh)
    expected = jk.simulate(CHARTS[0], paths=400).quantile(0.5)
    for context, used in ((jax.default_device, [other]), (jax.set_mesh, list(mesh.devices))):
        with context(other if context is jax.default_device else mesh):
            assert placement.devices(np.float32) == used
            assert_allclose(jk.simulate(CHARTS[0], paths=400).quantile(0.5), expected, 2**-12)


@pytest.mark.slow
def test_sharded_arrays_shard_map_and_a_chosen_device():
    program = "import jax; jax.config.update('jax_num_cpu_devices', 2); from tests import {} as t"
    program = program.format("test_jax_settings") + "; t.on_two_devices()"
    on_cpu = os.environ | {"JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=on_cpu, check=True)


@pytest.mark.parametrize("chart", CHARTS, ids=lambda chart: chart.kind)
@pytest.mark.slow
def test_strict_promotion_and_debug_nans_trip_on_nothing(chart):
    design = jk.calibrate(chart, paths=400)
    expected = jk.monitor(Y[0], design).statistic
    with jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(lambda y: jk.statistic(y, chart), Y).dtype == np.float32
        assert jax.eval_shape(lambda y: streamed(y, design), Y).dtype == np.float32
    with jax.debug_nans(True), jax.debug_infs(True):
        assert_allclose(jk.monitor(Y[0], design).statistic, expected)
        assert np.isnan(jk.Stream(design).update(1.0).statistic)


def test_gradients_under_strict_promotion():
    def last(h, y):
        return jk.statistic(y, jk.Chart(40, h))[-1]

    with jax.numpy_dtype_promotion("strict"):
        slopes = jax.eval_shape(jax.grad(last, (0, 1)), jnp.float32(5), Y[0])
    assert [each.dtype for each in slopes] == [np.float32] * 2


def test_simulate_says_that_it_cannot_be_traced():
    with pytest.raises(ValueError, match="cannot be called under jit"):
        jax.jit(lambda: jk.simulate(jk.Chart(40), paths=10).paths)()


def test_float64_work_on_host_data_runs_on_the_cpu(monkeypatch):
    chosen, real = [], jax.default_device

    @contextlib.contextmanager
    def recording(device):
        chosen.append(device)
        with real(device):
            yield

    tpu = type("Device", (), {"platform": "tpu"})()
    with monkeypatch.context() as patch:
        patch.setattr(jax, "local_devices", lambda backend=None: [tpu])
        assert placement.devices(np.float32) == [tpu]
        assert placement.devices(np.float64) == [placement.host_device()]
    recording.value = None
    monkeypatch.setattr(jax, "default_device", recording)
    jk.statistic(Y, CHARTS[0])
    assert chosen and set(chosen) == {jax.devices("cpu")[0]}
