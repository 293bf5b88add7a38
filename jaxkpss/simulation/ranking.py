"""The rank tables of a chart with several channels, from a simulation under its own nulls."""

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.engine.ranks import SMALLEST, Ranks
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import devices, experiment
from jaxkpss.simulation.law import Tally

MAX_PATHS = 50_000  # any table gives a valid chart, since the limit is calibrated on it afterwards


def paths_for(chart: AbstractChart, paths: int) -> int:
    """How many its table takes under each null, in a calibration on so many."""
    return 0 if chart.channels is None else min(max(paths, 1000), MAX_PATHS)


def tabulate(
    chart: AbstractChart,
    key: np.ndarray,
    paths: int = MAX_PATHS,
    shared: bool = False,
) -> Ranks | None:
    """A rank is the largest over the chart's default nulls, so it means the same in every design.

    A chart with one score has none.
    """
    if chart.channels is None:
        return None
    paths = paths_for(chart, paths)
    levels = 1 / (1 + np.geomspace(paths / 20, 20 / paths, 41))

    def points(null: Scenario) -> list[np.ndarray]:
        tallies = [Tally() for _ in range(chart.channels or 0)]
        trial = experiment.finite(chart, null, shared=shared)
        for verdict in devices.batches(trial, key, range(paths)):
            for tally, values in zip(tallies, verdict.extreme, strict=True):
                tally.add(values)
        return [np.asarray(tally.law().quantile(levels)) for tally in tallies]

    quantiles = progress.each(points, chart.default_nulls())
    knots = np.log(np.maximum(np.min(quantiles, axis=0), SMALLEST))
    # Beyond the simulation's reach the ranks only have to keep their order.
    knots = np.hstack([knots[:, :1] - 8, knots, knots[:, -1:] + 8])
    return Ranks(knots, np.log(np.r_[1e-30, levels, 1]))
