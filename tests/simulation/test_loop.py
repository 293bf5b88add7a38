"""The simulation's loop, against each chart on the paths that `sample` draws."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from jaxkpss.charts.arithmetic import Stride
from jaxkpss.charts.kpss import stride
from jaxkpss.core import loops, placement, xla
from jaxkpss.engine import width
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import choice, devices, experiment
from jaxkpss.simulation.program import Program
from tests.conftest import slow_except
from tests.reference import walks

KEY = root_key(0, "sample")
PATHS = np.arange(5, dtype=np.uint32)


@pytest.fixture(autouse=True)
def on_the_cpu():
    with jax.default_device(placement.host_device()):
        yield


def is_strides(trial):
    return isinstance(choice.portable(trial).chart, Stride)


def verdict_of(trial, paths):
    return jax.tree.map(lambda *parts: np.hstack(parts), *devices.batches(trial, KEY, range(paths)))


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
    late = np.arange(chart.start, 151)
    y = walks(5, 150)
    steps = np.pad(np.diff(y, prepend=0), ((0, 0), (0, trial.steps - 150))).T
    with placement.on_host():
        found = jax.jit(Program.on_paths)(choice.portable(trial.in_stages(late)), steps)
    refit = jk.statistic(y, chart, method="definition")
    assert_allclose(np.asarray(found.extreme).T, refit[:, late - 1], rtol=1e-7)


GARCH = jk.GARCH(alpha=0.1, beta=0.8)
SCENARIOS = {
    "study": jk.Scenario(jk.ARMA([0.3], [-0.8]), jk.Stop(20), lambda t: 0.25 * t * (t >= 20)),
    "student": jk.Scenario(jk.ARMA([0.3, -0.2, 0.1, 0.1], [0.5], jk.StudentT(5)), jk.Reset(20, 2)),
    "several": jk.Scenario(change=[jk.Revert(9, -0.5, to="level"), jk.Wander(20), jk.Stop(50)]),
    "garch": jk.VarianceBreak(30, 3, noise=jk.ARMA([0.5], noise=GARCH)),
    "long arch": jk.ARCH([0.05] * 9),
    "sieve": jk.bootstrap(walks(150)),
    "wild": jk.bootstrap(walks(50), method="wild"),
    "fractional": jk.Scenario(jk.Fractional(0.7), jk.Stop(50)),
    "own": jk.Scenario(lambda key, n: jax.random.laplace(key, (n,))),
}


@pytest.mark.parametrize("name", slow_except(SCENARIOS, "garch", "wild"))
def test_a_scenario_drawn_within_the_strides_has_the_paths_of_sample(name):
    chart, scenario = jk.Chart(70, 9, 1, "laplace"), as_scenario(SCENARIOS[name])
    trial = experiment.finite(chart, scenario, "float64")
    assert choice.portable(trial).stores_paths == (name in ("fractional", "own"))
    with jax.enable_x64(True):  # in which `sample` then traces a user's steps
        y = jk.sample(scenario, 70, paths=50)
    refit = jk.statistic(y, chart, method="definition")
    # The draws are float32, and fusing them may change their last bit.
    lowest = refit[:, chart.start - 1 :].min(axis=1)
    assert_allclose(verdict_of(trial, 50).extreme[0], lowest, rtol=1e-4)


def _cusum(_, total, t, y):
    return (jnp.maximum(total, 0) + y - 0.5,) * 2


def _runs(_, state, t, y):
    length, was_up = state
    length = jnp.where((y > 0) == was_up, length + 1, 1)
    return (length, y > 0), length + y / 100


def _moving_sums(_, ring, t, y):
    ring = ring.at[t % 5].set(jnp.stack([y, y * y]))
    return ring, ring[:, 0].sum() / jnp.sqrt(ring[:, 1].sum())


def _of_a_pair(params, total, t, y):
    return _cusum(params, total, t, y[0] - y[1])


RECURSIONS = {
    "a real number": (0.0, _cusum, jk.Stop(1)),
    "an integer and a flag": ((0, False), _runs, jk.Revert(1, 0.5)),
    "a matrix": (np.zeros((5, 2)), _moving_sums, jk.Scenario(GARCH, jk.Stop(1))),
    "a pair": (0.0, _of_a_pair, jk.Scenario(change=jk.Stop(9), series=2, correlation=0.5)),
}


@pytest.mark.parametrize("platform", slow_except(["cpu", "tpu"], "cpu"))
@pytest.mark.parametrize("name", RECURSIONS)
def test_any_recursion_gives_its_own_extremes_and_signals(name, platform, monkeypatch):
    start, step, scenario = RECURSIONS[name]
    chart = jk.CustomChart(75, lambda _: start, step, start=4, signals="high")
    y = jk.sample(scenario, 75, paths=40)
    scores = jk.statistic(y[:, 0], chart, x=y[:, 1]) if y.ndim > 2 else jk.statistic(y, chart)
    highest = scores[:, 3:].max(axis=1)
    limit = np.sort(highest)[19:21].mean()
    signals = np.where(highest >= limit, np.argmax(scores[:, 3:] >= limit, axis=1) + 4, 0)

    monkeypatch.setattr(placement, "platform", lambda: platform)
    monkeypatch.setattr(width, "FILLS_ACCELERATOR_LIGHT", 64)
    monkeypatch.setattr(loops, "ACCELERATOR_TURN", 8)  # a CPU would compile 64 for long
    monkeypatch.setattr(loops, "ACCELERATOR_PASS", 4)
    trial = experiment.finite(chart, as_scenario(scenario), "float64")
    found = verdict_of(trial.until_signals(np.array([limit])), 40)
    assert not choice.portable(trial).stores_paths
    assert_allclose(found.extreme[0], highest, rtol=1e-4, atol=1e-4)
    assert_array_equal(found.signal[0], signals)


def test_a_block_stops_once_all_its_paths_have_signalled():
    clock = jk.CustomChart(10_000, lambda _: 0, lambda _, state, t, y: (state, t), signals="high")
    trial = experiment.finite(clock, jk.Scenario())
    early = verdict_of(trial.until_signals(np.array([10.0, 30.0])), 9)
    assert_array_equal(early.signal, [[10] * 9, [30] * 9])
    assert early.extreme.max() == 32
    never = verdict_of(trial.until_signals(np.array([10.0, 1e9])), 9)
    assert never.extreme.min() == 10_000


def test_a_bubble_may_overflow_after_the_horizon_but_not_within_it():
    def law(rho):
        chart = jk.CustomChart(65, lambda _: 0, lambda _, state, t, y: (state, jnp.tanh(y)))
        return jk.simulate(chart, jk.Explode(1, rho), paths=50, dtype="float32")

    assert law(3.0).paths == 50
    with pytest.raises(jk.InputError, match="not finite in float32"):
        law(5.0)


@pytest.mark.parametrize("change", [None, jk.Reset(40), jk.LocalToUnity(5, at=20)])
@pytest.mark.slow
def test_strides_and_blocks_give_the_same_limit_process_and_signals(monkeypatch, change):
    def verdict():
        chart = jk.Chart(100, kernel="laplace")
        trial = experiment.asymptotic(chart, as_scenario(change), "float64", 70)
        return is_strides(trial), verdict_of(trial.until_signals(np.array([1e-4, 1e-3])), 200)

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
