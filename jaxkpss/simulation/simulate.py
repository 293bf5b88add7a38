"""`simulate` and `simulate_limit`: the law of a chart's extreme score."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, overload

import jax
import numpy as np

from jaxkpss.charts.abilities import RankedChart, WholeSampleChart
from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.core.types import Key
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import devices, experiment, ranking
from jaxkpss.simulation.checkpoint import Checkpoint, stored_dtype
from jaxkpss.simulation.histograms import Extremes, Outputs
from jaxkpss.simulation.law import CELLS, Law, Tally
from jaxkpss.simulation.team import gather


def extremes(
    trial: experiment.Experiment,
    key: Key,
    paths: int,
    ranks: Ranks | None = None,
    *,
    so_far: Law | None = None,
    save: Callable[..., None] = lambda law, final=False: None,
) -> Law:
    """The law of the charted value's extreme over the first `paths` paths of `key`.

    It goes on from the law `so_far`, and offers each later one to a checkpoint's `save`.
    """
    tally = Tally(so_far) if so_far else Tally()
    remaining = range(so_far.paths if so_far else 0, paths)
    for cells, counts in devices.counted(trial, key, remaining, Extremes(ranks)):
        tally.count(cells, counts)
        save(tally.law)
    save(tally.law, final=True)
    return tally.law()


def laws_of_outputs(
    trial: experiment.Experiment,
    key: Key,
    paths: int,
    *,
    so_far: Sequence[Law] | None = None,
    save: Callable[..., None] = lambda laws, final=False: None,
) -> list[Law]:
    """As `extremes`, with a law for each channel."""
    count = trial.program.channels
    tallies = [Tally(*(so_far or ())[k : k + 1]) for k in range(count)]

    def laws() -> list[Law]:
        return [each.law() for each in tallies]

    remaining = range(so_far[0].paths if so_far else 0, paths)
    for cells, counts in devices.counted(trial, key, remaining, Outputs(count)):
        for k, tally in enumerate(tallies):
            own = cells // CELLS == k
            tally.count(cells[own] - k * CELLS, np.broadcast_to(counts, cells.shape)[own])
        save(laws)
    save(laws, final=True)
    return laws()


@functools.lru_cache(maxsize=8)
def _default_ranks(chart: AbstractChart) -> Ranks | None:
    return ranking.tabulate(chart, root_key(0, "ranks"))


def _paths_in(found: Law | Sequence[Law] | None) -> int:
    return found.paths if isinstance(found, Law) else found[0].paths if found else 0


@overload
def simulate(  # type: ignore[overload-overlap]
    chart: WholeSampleChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Law | dict[str, Law]: ...
@overload
def simulate(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Law: ...
def simulate(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
    chart, paths = chart.taking(scenario.series), checks.whole("paths", paths, 1, MAX_PATHS)
    if dtype is None and checkpoint is not None:
        dtype = stored_dtype(checkpoint)
    trial = experiment.finite(chart, scenario, dtype, shared=True)
    key = root_key(seed)
    settings = {"chart": chart, "scenario": scenario, "seed": key.tolist()}
    file = Checkpoint(checkpoint, {**settings, "dtype": trial.program.dtype.name})
    so_far = file.resume(paths, _paths_in)
    if checkpoint and jax.process_count() > 1 and np.ptp(gather(np.array(_paths_in(so_far)))):
        raise InputError(f"The processes see different {checkpoint}. Put it on a shared disk.")
    with (file if jax.process_index() == 0 else Checkpoint(None, {})).writing() as write:
        if isinstance(chart, WholeSampleChart) and chart.outputs:
            laws = laws_of_outputs(trial, key, paths, so_far=so_far, save=write)
            pairs = zip(chart.outputs, laws, strict=True)
            found = {k: law._with_origin(chart[k], scenario, "finite", key) for k, law in pairs}
            return found if chart.gives_dict else found[chart.outputs[0]]
        ranks = _default_ranks(chart) if isinstance(chart, RankedChart) else None
        law = extremes(trial, key, paths, ranks, so_far=so_far, save=write)
    return law._with_origin(chart, scenario, "finite", key)


def simulate_limit(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    grid: int | None = None,
) -> Law:
    """The law of min V(s) over κ ≤ s ≤ 1: the paper's chart as its horizon grows without bound.

    `limit_paths` gives trajectories.

    Args:
        chart: a `Chart`, for its ζ, κ and γ.
        scenario: for the ϑ of its change, and the c of `LocalToUnity`. The limit depends neither
            on the steps nor on a fixed ρ.
        paths, seed, dtype: as for `simulate`.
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
    scenario = as_scenario(scenario)
    trial = experiment.asymptotic(chart, scenario, dtype, grid, shared=True)
    key = root_key(seed)
    law = extremes(trial, key, checks.whole("paths", paths, 1, MAX_PATHS))
    return law._with_origin(chart, scenario, "limit", key)
