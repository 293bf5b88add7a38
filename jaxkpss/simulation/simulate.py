"""`simulate` and `simulate_limit`: the law of a chart's minimum."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.kpss.chart import AnyChart, Chart, WindowChart, check_chart
from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import devices, experiment
from jaxkpss.simulation import ranks as ranking
from jaxkpss.simulation.checkpoint import Checkpoint
from jaxkpss.simulation.law import Law, Tally
from jaxkpss.storage import files

# Raise this when a seed stops giving the same paths: it outdates checkpoints and cached designs.
GENERATOR = 1


def minima(
    trial: experiment.Experiment,
    key: np.ndarray,
    paths: int,
    ranks: ranking.Ranks | None = None,
    *,
    so_far: Law | None = None,
    shared: bool = False,
    watch: Callable[..., None] = lambda tally, final=False: None,
) -> Law:
    """The law of the charted value's minimum over the first `paths` paths of `key`."""
    tally = Tally(so_far) if so_far else Tally()
    remaining = range(so_far.paths if so_far else 0, paths)
    for lowest, _ in devices.batches(trial, key, remaining, shared=shared):
        tally.add(ranking.charted(ranks, lowest))
        watch(tally)
    watch(tally, final=True)
    return tally.law()


@functools.lru_cache(maxsize=8)
def _default_ranks(chart: WindowChart) -> ranking.Ranks | None:
    return ranking.tabulate(chart, ranking.default_nulls(chart), root_key(0, "ranks"))


def simulate(
    chart: AnyChart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Law:
    """The law of min U_t over start ≤ t ≤ horizon, for a Gaussian random walk by default.

    It uses all cores and local devices. In a `jax.distributed` job every process must make the
    call; they share the paths, and each gets the whole law. For a `WindowChart` it is the law of
    the smallest rank, with ranks from that chart's default null.

    Args:
        seed: an integer or a JAX key.
        dtype: "float32" or "float64"; by default the fastest that adds no bias.
        checkpoint: a file that is written as the run goes, and from which it goes on if it exists.
    """
    check_chart(chart)
    scenario, key = as_scenario(scenario), root_key(seed)
    paths = checks.whole("paths", paths, 1, MAX_PATHS)
    trial = experiment.finite(chart, scenario, dtype)
    ranks = _default_ranks(chart) if isinstance(chart, WindowChart) else None
    if checkpoint is None:
        return minima(trial, key, paths, ranks, shared=True)
    settings = {"chart": chart, "scenario": scenario, "seed": key.tolist()}
    file = Checkpoint(checkpoint, {**settings, "dtype": trial.dtype.name, "generator": GENERATOR})
    so_far = file.resume(paths)
    if jax.process_count() > 1 and np.ptp(devices.gather(np.array(so_far.paths if so_far else 0))):
        raise InputError(f"The processes see different {checkpoint}. Put it on a shared disk.")
    if jax.process_index() > 0:
        return minima(trial, key, paths, ranks, so_far=so_far, shared=True)
    with files.exclusive(checkpoint, "simulation"):
        return minima(trial, key, paths, ranks, so_far=so_far, shared=True, watch=file.write)


def simulate_limit(
    chart: Chart,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    dtype: Any = None,
    grid: int | None = None,
) -> Law:
    """The law of min V(s) over κ ≤ s ≤ 1, with the chart's ζ, κ, γ and the scenario's ϑ.

    The limit does not depend on the scenario's steps. `grid` is the number of cells in [0, 1];
    the default leaves no bias that a million paths could show. `limit_paths` gives trajectories.
    """
    trial = experiment.asymptotic(chart, as_scenario(scenario), dtype, grid)
    return minima(trial, root_key(seed), checks.whole("paths", paths, 1, MAX_PATHS), shared=True)
