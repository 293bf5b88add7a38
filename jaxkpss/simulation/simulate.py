"""`simulate` and `simulate_limit`: the law of a chart's extreme score."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.abilities import RankedChart
from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.core.types import Key
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import devices, experiment, ranking
from jaxkpss.simulation.checkpoint import Checkpoint, stored_dtype
from jaxkpss.simulation.histograms import Extremes
from jaxkpss.simulation.law import Law, Tally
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


@functools.lru_cache(maxsize=8)
def _default_ranks(chart: AbstractChart) -> Ranks | None:
    return ranking.tabulate(chart, root_key(0, "ranks"))


def simulate(
    chart: AbstractChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Law:
    """The law of a chart's extreme score over start ≤ t ≤ horizon.

    It uses all cores and local devices. In a `jax.distributed` job every process must make the
    call; they share the paths, and each gets the whole law. For a `WindowChart` it is the law of
    the smallest rank, on the scale of its designs' limits.

    Args:
        chart: any chart.
        scenario: how the series are drawn. By default a Gaussian random walk, or an
            autoregression with ρ = 0.95 if the chart's null is that the series reverts.
        paths: how many.
        seed: an integer or a JAX key.
        dtype: "float32" or "float64"; by default the fastest that adds no bias, or a checkpoint's.
        checkpoint: a file that is written as the run goes, and from which it goes on if it exists.

    Returns:
        The law of the minimum, or of the maximum if the chart signals high.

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
    paths = checks.whole("paths", paths, 1, MAX_PATHS)
    if dtype is None and checkpoint is not None:
        dtype = stored_dtype(checkpoint)
    trial = experiment.finite(chart, scenario, dtype, shared=True)
    key = root_key(seed)
    ranks = _default_ranks(chart) if isinstance(chart, RankedChart) else None
    if checkpoint is None:
        return extremes(trial, key, paths, ranks)._with_origin(chart, scenario, "finite", key)
    settings = {"chart": chart, "scenario": scenario, "seed": key.tolist()}
    file = Checkpoint(checkpoint, {**settings, "dtype": trial.program.dtype.name})
    so_far = file.resume(paths, lambda law: law.paths)
    if jax.process_count() > 1 and np.ptp(gather(np.array(so_far.paths if so_far else 0))):
        raise InputError(f"The processes see different {checkpoint}. Put it on a shared disk.")
    with (file if jax.process_index() == 0 else Checkpoint(None, {})).writing() as write:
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
