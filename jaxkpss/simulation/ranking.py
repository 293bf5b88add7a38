"""The rank tables of a chart with several channels, from a simulation under its own nulls."""

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.core.types import Key
from jaxkpss.engine.ranks import SMALLEST, Ranks
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import experiment, results

MAX_PATHS = 50_000  # any table gives a valid chart, since the limit is calibrated on it afterwards


def paths_for(chart: AbstractChart, paths: int) -> int:
    """How many its table takes under each null, in a calibration on so many."""
    return min(max(paths, 1000), MAX_PATHS) if chart.ranked else 0


def tabulate(
    chart: AbstractChart,
    key: Key,
    paths: int = MAX_PATHS,
    dtype: str | None = None,
    shared: bool = False,
) -> Ranks | None:
    """A rank is the largest over the chart's default nulls, so it means the same in every design.

    A chart with one score has none.
    """
    if not chart.ranked:
        return None
    paths = paths_for(chart, paths)
    odds_against = np.geomspace(paths / 20, 20 / paths, 41)  # 20 paths lie beyond either end
    levels = 1 / (1 + odds_against)

    def quantiles_under(null: Scenario) -> list[np.ndarray]:
        laws = results.laws(experiment.finite(chart, null, dtype, shared=shared), key, paths)
        return [law.quantile(levels) for law in laws]

    quantiles = progress.each(quantiles_under, chart.default_nulls())
    knots = np.log(np.maximum(np.min(quantiles, axis=0), SMALLEST))
    # Beyond the simulation's reach the ranks only have to keep their order.
    knots = np.hstack([knots[:, :1] - 8, knots, knots[:, -1:] + 8])
    return Ranks(knots, np.log(np.r_[1e-30, levels, 1]))
