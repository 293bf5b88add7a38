"""The kernel against the definition, on the paths that `sample` draws from the same seed."""

import itertools
import re
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.charts.kpss import limit_grid
from jaxkpss.core.arrays import cast
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import calls, choice, experiment
from jaxkpss.simulation.gpu import cards, draws
from tests.conftest import slow_except
from tests.reference import detrend
from tests.simulation.gpu.conftest import ON_GPU

KEY, T, PATHS = root_key(0, "sample"), 38, 256
SMALL = jk.Chart(T, 6, 0, "laplace")
RTOL = 1e-3  # that of float32 against a refit, as in docs/method.md


def kernel_of(trial):
    return choice.gpu_kernel(trial, PATHS, jax.local_devices())


def run(trial, limits=None, first=0, stop=PATHS, width=PATHS):
    fused = kernel_of(trial if limits is None else trial.until_signals(limits[:, 0]))
    call = jax.jit(lambda fused, span: fused.verdicts(KEY, span, width))
    with jax.disable_jit(not ON_GPU):  # quicker than to compile it for a CPU
        found = call(fused, np.array([first, stop], np.uint32))
    return jax.tree.map(lambda part: np.asarray(part)[:, : stop - first], found)


def defined_scores(chart, scenario=None, paths=PATHS):
    y = jk.sample(scenario, chart.horizon, paths=paths)
    return jk.statistic(y, chart, method="definition")[:, chart.start - 1 :]


def assert_minima(found, scores):
    lowest = scores.min(axis=1)
    assert_allclose(found.extreme[0], lowest, rtol=RTOL, atol=RTOL * np.quantile(lowest, 0.05))


def assert_signals(found, scores, limits, start):
    """Each is the first time at which the score is below the limit, give or take its rounding."""

    def first_time(limits):
        reached = scores <= limits[:, None]
        return np.where(reached.any(axis=2), reached.argmax(axis=2) + start, np.inf)

    signals = np.where(found.signal > 0, found.signal, np.inf)
    assert np.all(first_time(limits * (1 + RTOL)) <= signals)
    assert np.all(signals <= first_time(limits * (1 - RTOL)))
    assert len(np.unique(signals)) > 5 and np.isinf(signals).any()


@pytest.mark.parametrize(
    ("kernel", "degree"),
    [*itertools.product(["gaussian"], range(4)), ("laplace", 0), ("laplace", 3), ("flat", 2)],
)
@pytest.mark.slow
def test_minima_are_those_of_the_definition(gpu, kernel, degree):
    chart = jk.Chart(T, 6, degree, kernel)
    assert_minima(run(experiment.finite(chart, jk.Scenario())), defined_scores(chart))


SCENARIOS = {
    "student": jk.StudentT(3),
    "nearly normal": jk.StudentT(1e6),
    "study": jk.Scenario(jk.ARMA([0.3], [-0.8]), jk.Stop(15), lambda t: 0.25 * t * (t >= 15)),
    "student arma": jk.Scenario(jk.ARMA([0.3, -0.2, 0.1], [0.5], jk.StudentT(5)), jk.Reset(15, 2)),
    "garch": jk.VarianceBreak(20, 0.3, noise=jk.GARCH(alpha=[0.1, 0.1], beta=0.3)),
    "revert": jk.Revert(15, 0.6),
    "several": jk.Scenario(change=[jk.Revert(9, -0.5, to="level"), jk.Wander(20), jk.Stop(30)]),
}


@pytest.mark.parametrize("name", slow_except(SCENARIOS, "study", "several"))
def test_scenarios_give_the_minima_and_signals_of_the_definition(gpu, name):
    scores = defined_scores(SMALL, SCENARIOS[name])
    limits = np.quantile(scores.min(axis=1), [0.3, 0.9])[:, None]
    found = run(experiment.finite(SMALL, as_scenario(SCENARIOS[name])), limits)
    assert_minima(found, scores)
    assert_signals(found, scores, limits, SMALL.start)


def test_sums_may_begin_late(gpu):
    chart = jk.Chart(T, 6, 2, start=20, sum_from=7)
    assert_minima(run(experiment.finite(chart, jk.Scenario())), defined_scores(chart))


@pytest.mark.parametrize("change", [None, jk.Stop(20), jk.Reset(20), jk.LocalToUnity(5, at=9)])
@pytest.mark.slow
def test_the_limit_process_is_the_refit_of_the_cells_means(gpu, change):
    chart = jk.Chart(T, 6, 1, "laplace")
    law = limit_grid.grid_path(change, T, T)
    paths = Draws(KEY, np.arange(PATHS, dtype=np.uint32))
    increments = cast(limit_grid.CellIncrements.of(law), "f").paths(paths, T, "f")
    y = np.cumsum(np.asarray(increments, float), axis=0).T

    def ratio(t):
        residuals = detrend(y[:, :t], 1)
        weights = np.exp(np.arange(1 - t, 1) / 6) / 2
        within_cells = law.moves[:t].sum() / 6
        numerator = residuals.cumsum(axis=1) ** 2 @ weights / t**2
        return numerator / ((residuals**2).sum(axis=1) + within_cells)

    found = run(experiment.asymptotic(chart, as_scenario(change), grid=T))
    assert_minima(found, np.transpose([ratio(t) for t in range(chart.start, T + 1)]))


@pytest.mark.slow
def test_many_limits_and_tiles_of_paths_land_in_their_places(gpu):
    scores = defined_scores(SMALL, paths=400)[100:]
    limits = np.append(np.quantile(scores.min(axis=1), np.linspace(0, 1, 24)), 1e39)[:, None]
    trial = experiment.finite(SMALL, jk.Scenario())
    with np.errstate(over="ignore"):  # the last limit is infinite in float32
        assert kernel_of(trial.until_signals(limits[:, 0])).tiling() == (256, 13)
        found = run(trial, limits, first=100, stop=400, width=768)
    assert_minima(found, scores)
    assert_signals(found, scores, limits, SMALL.start)


def test_the_extreme_bits_give_finite_draws():
    bits = np.array([0, 1, 2**31, 2**32 - 200, 2**32 - 1], np.uint32)
    for own, portable in zip(draws.KernelDraws.functions[:2], Draws.functions, strict=False):
        assert_allclose(own(bits), portable(bits), atol=1e-6, rtol=1e-6)
    functions = draws.KernelDraws.functions
    assert_allclose(functions.sqrt(np.float32([-1e-7, 0, 4])), [0, 0, 2], atol=1e-14, rtol=1e-6)
    x = np.geomspace(1e-9, 20, 200, dtype=np.float32)
    assert_allclose(functions.expm1(x), np.expm1(x), rtol=2e-6)


@pytest.mark.parametrize(
    "trial",
    [
        lambda: experiment.finite(jk.Chart(T, degree=4), jk.Scenario()),
        lambda: experiment.finite(jk.Chart(T, kernel="biweight"), jk.Scenario()),
        lambda: experiment.finite(jk.Chart(T, residuals="fixed"), jk.Scenario()),
        lambda: experiment.finite(jk.Chart(T, period=4), jk.Scenario()),
        lambda: experiment.finite(jk.WindowChart(100), jk.Scenario()),
        lambda: experiment.finite(SMALL, jk.Scenario(), "float64"),
        lambda: experiment.finite(SMALL, jk.bootstrap(jk.sample(None, 50)[0])),
        lambda: experiment.finite(SMALL, jk.Scenario(jk.ARMA([0.1] * 5))),
        lambda: experiment.finite(SMALL, jk.Scenario()).charted(None, np.ones(T)),
        lambda: experiment.finite(SMALL, jk.Scenario(jk.Fractional(0.7))),
    ],
)
def test_what_the_kernel_does_not_cover_keeps_the_portable_form(as_on_gpu, trial):
    assert kernel_of(trial()) is None


@pytest.mark.parametrize(
    ("release", "compiling"),
    [
        ((0, 10, 1), ""),
        ((0, 10, 2), "9.0 10.0 12.0"),
        ((0, 11, 1), "9.0 10.0 12.0"),
        ((0, 11, 2), "8.0 8.9 9.0 10.0 12.0"),
        ((1, 0, 0), "8.0 8.9 9.0 10.0 12.0"),
    ],
)
def test_the_kernel_is_chosen_where_it_compiles_and_repays_that(release, compiling, monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", release)
    trial = experiment.finite(jk.Chart(500, 25, 0, "flat"), jk.Scenario())

    def is_chosen(paths, *capabilities):
        devices = [types.SimpleNamespace(compute_capability=each) for each in capabilities]
        return choice.gpu_kernel(trial, paths, devices) is not None

    all_cards = ["7.5", "8.0", "8.9", "9.0", "10.0", "12.0", "13.0", "gfx942"]
    assert [each for each in all_cards if is_chosen(10**8, each)] == compiling.split()
    assert not is_chosen(10**7, "9.0") and not is_chosen(10**8, "9.0", "7.5")
    assert not cards.compiles_kernel(jax.devices("cpu")[0])


def test_it_lowers_as_one_kernel_that_knows_nothing_of_other_devices(as_on_gpu):
    trial = experiment.finite(SMALL, as_scenario(SCENARIOS["student arma"]))
    mesh = jax.sharding.Mesh(np.array(jax.local_devices()[:1]), (calls.AXIS,))
    arguments = kernel_of(trial.until_signals(np.ones(1))), KEY, KEY
    traced = jax.jit(calls.counts_on(mesh, 1024)).trace(*arguments)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert len(re.findall("custom_call @mosaic_gpu", text)) == 1
    assert "nvshmem" not in text  # as when a grid's axis has the name of the mesh's
    assert "uitofp" not in text  # as when Mosaic GPU loses the sign of an angle's bits
