"""The form in which a CPU simulates the paper's chart."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from jaxkpss.charts.kpss import stride
from jaxkpss.core import placement, xla
from jaxkpss.engine import run, strides
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import devices, experiment

PATHS = np.arange(5, dtype=np.uint32)


@pytest.fixture(autouse=True)
def on_the_cpu():
    with jax.default_device(placement.host_device()):
        yield


def is_strides(trial):
    return isinstance(trial.program.scorer.form, strides.Strides)


@pytest.mark.parametrize(
    "chart",
    [
        jk.Chart(150, 2, 0, sum_from=7),
        jk.Chart(150, 150, 3, "laplace", start=6),
        jk.Chart(150, 9, 1, period=3),
        jk.Chart(150, kernel="flat", degree=2, sum_from=5),
    ],
)
def test_strides_give_the_refit_at_every_time(chart):
    trial = experiment.finite(chart, jk.Scenario(), "float64")
    assert is_strides(trial)
    steps = np.random.default_rng(0).standard_normal((trial.program.steps, 5))
    with placement.on_host():
        scorer = trial.program.scorer
        found = jax.jit(run.scores)(scorer, jax.jit(scorer.preparation.simulated)(steps))
    refit = jk.statistic(steps[:150].cumsum(axis=0).T, chart, method="definition")
    late = slice(chart.start - 1, 150)
    assert_allclose(np.asarray(found)[late, 0].T, refit[:, late], rtol=1e-7)


@pytest.mark.parametrize(
    "scenario",
    [
        jk.Scenario(jk.ARMA([0.3], [-0.8]), jk.Stop(20), lambda t: 0.25 * t * (t >= 20)),
        jk.Scenario(jk.ARMA([0.3, -0.2, 0.1, 0.1], [0.5], jk.StudentT(5)), jk.Reset(20, 2)),
        jk.Scenario(jk.StudentT(3), [jk.Revert(9, -0.5, to="level"), jk.Wander(20), jk.Stop(50)]),
    ],
)
@pytest.mark.slow
def test_a_scenario_drawn_within_the_strides_has_the_paths_of_sample(scenario):
    chart = jk.Chart(70, 9, 1, "laplace")
    trial = experiment.finite(chart, scenario, "float64")
    assert not trial.stores_paths
    [found] = devices.batches(trial, root_key(0, "sample"), range(50))
    refit = jk.statistic(jk.sample(scenario, 70, paths=50), chart, method="definition")
    # The draws are float32, and fusing them may change their last bit.
    assert_allclose(found.extreme[0], refit[:, chart.start - 1 :].min(axis=1), rtol=1e-4)


@pytest.mark.parametrize("change", [None, jk.Reset(40), jk.LocalToUnity(5, at=20)])
@pytest.mark.slow
def test_strides_and_blocks_give_the_same_limit_process_and_signals(monkeypatch, change):
    def verdict():
        chart = jk.Chart(100, kernel="laplace")
        trial = experiment.asymptotic(chart, as_scenario(change), "float64", 70)
        [found] = devices.batches(trial, root_key(0), range(200), np.array([[1e-4], [1e-3]]))
        return is_strides(trial), found

    used, quick = verdict()
    monkeypatch.setattr(stride, "LONGEST", 0)
    unused, blocks = verdict()
    assert used and not unused and len(np.unique(blocks.signal)) > 20
    assert_allclose(quick.extreme, blocks.extreme, rtol=1e-9)
    assert_array_equal(quick.signal, blocks.signal)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_more_waves_or_sums_than_one_pass_holds_are_left_to_the_blocks(dtype):
    def used(**settings):
        return is_strides(experiment.finite(jk.Chart(100, **settings), jk.Scenario(), dtype))

    assert used(degree=3) and not used(degree=4) and not used(kernel=jk.Kernel.notched(0.5, 0.1))


def test_draws_in_parts_are_those_of_the_whole():
    draws = Draws(root_key(3), PATHS)
    part = xla.top_level_jit(lambda own: own.normal(8, np.float32))
    late = part(draws.after(40))
    assert_allclose(late, draws.normal(48, np.float32)[40:], rtol=1e-5)


def test_fused_outputs_keep_their_values_and_take_one_pass():
    def results(x):
        shared = x * x + 1
        return xla.fuse_outputs([shared + k for k in range(15)])

    x = jnp.array([0.5, -3, jnp.nan, jnp.inf] * 16)
    compiled = jax.jit(results).lower(x).compile()
    assert_array_equal(compiled(x), [x * x + 1 + k for k in range(15)])
    assert len(re.findall(r" fusion\(", compiled.as_text())) == 1
