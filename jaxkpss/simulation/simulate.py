"""`simulate` and `simulate_limit`: the law of a chart's extreme score."""

import functools
from typing import Any, Protocol, overload

from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks, placement, progress
from jaxkpss.core.checks import MAX_PATHS
from jaxkpss.core.types import Key
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import experiment, ranking, results
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.law import Law
from jaxkpss.storage.files import Location


@functools.lru_cache(maxsize=8)
def _default_ranks(chart: AbstractChart) -> Ranks | None:
    return ranking.tabulate(chart, root_key(0, "ranks"))


def _laws(
    trial: Experiment, paths: int, key: Key, path: Location | None, **settings: Any
) -> list[Law]:
    """With the checkpoint at this path, which is for these settings."""
    placement.refuse_traces(key)
    paths = checks.whole("paths", paths, 1, MAX_PATHS)
    settings |= {"seed": key.tolist(), "dtype": trial.dtype.name}
    with progress.told_if_long(), Checkpoint(path, "checkpoint").opened(settings, True) as file:
        if trial.chart.ranked:
            trial = trial.charted(_default_ranks(trial.chart))
        return results.laws(trial, key, paths, file.next_part())


class _HasOutputs(Protocol):
    def __getitem__(self, output: str) -> AbstractChart: ...


@overload
def simulate(
    chart: _HasOutputs,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> Law | dict[str, Law]: ...
@overload
def simulate(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> Law: ...
def simulate(
    chart: Any,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> Law | dict[str, Law]:
    """The law of a chart's extreme score over start ≤ t ≤ horizon.

    It uses all cores and local devices. In a `jax.distributed` job every process must make the
    call; they share the paths, and each gets the whole law. For a `WindowChart` it is the law of
    the smallest rank, on the scale of its designs' limits.

    Args:
        chart: any chart, or a `Statistic`.
        scenario: how the series are drawn. By default a Gaussian random walk, or an
            autoregression with ρ = 0.95 if the chart's null is that the series reverts.
        paths: how many.
        seed: an integer or a JAX key.
        dtype: "float32" or "float64"; by default the fastest that adds no bias, or a checkpoint's.
        checkpoint: a file that is written as the run goes, and from which it goes on if it exists.

    Returns:
        The law of the minimum, or of the maximum if the chart signals high. For a `Statistic`
        that gives a dict, a dict of laws, all from the same paths.

    Raises:
        InputError: if the scenario gives values that are not finite, or the checkpoint is from
            other settings or in use.

    Example:
        >>> law = jk.simulate(jk.Chart(100), paths=2000)
        >>> 1e-5 < law.quantile(0.05) < 2e-5
        True
    """
    check_chart(chart)
    scenario = chart.default_nulls()[0] if scenario is None else as_scenario(scenario)
    scenario = chart.meeting(scenario)
    chart, key = chart.taking(scenario.series), root_key(seed)
    trial = experiment.finite(
        chart, scenario, precision(dtype, checkpoint, "checkpoint"), shared=True
    )
    laws = _laws(trial, paths, key, checkpoint, chart=chart, scenario=scenario)
    if outputs := chart.by_output():
        pairs = zip(outputs.items(), laws, strict=True)
        return {k: law.with_origin(one, scenario, "finite", key) for (k, one), law in pairs}
    return laws[0].with_origin(chart, scenario, "finite", key)


def simulate_limit(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    grid: int | None = None,
    checkpoint: Location | None = None,
) -> Law:
    """The law of min V(s) over κ ≤ s ≤ 1: the paper's chart as its horizon grows without bound.

    `sample_limit` and `limit_paths` give trajectories.

    Args:
        chart: a `Chart`, for its ζ, κ and γ.
        scenario: for the ϑ of its change, and the c of `LocalToUnity`. The limit depends neither
            on the steps nor on a fixed ρ.
        paths, seed, dtype, checkpoint: as for `simulate`.
        grid: the cells in [0, 1]; the default leaves no bias that a million paths could show.

    Returns:
        The law of the minimum.

    Raises:
        InputError: for another kind of chart, a period, or an added trend.

    Example:
        >>> law = jk.simulate_limit(jk.Chart(100), paths=2000, grid=100)
        >>> 0.8e-5 < law.quantile(0.05) < 2e-5
        True
    """
    check_chart(chart)
    scenario, key = as_scenario(scenario), root_key(seed)
    dtype = precision(dtype, checkpoint, "checkpoint")
    trial = experiment.asymptotic(chart, scenario, dtype, grid, shared=True)
    [law] = _laws(
        trial, paths, key, checkpoint, chart=chart, scenario=scenario, grid=len(trial.times)
    )
    return law.with_origin(chart, scenario, f"limit ({len(trial.times):,} cells)", key)
