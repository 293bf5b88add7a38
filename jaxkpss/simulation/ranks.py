"""How a chart's ratios become the one value that is held against its limit.

A `Chart` has one ratio, which is that value. A `WindowChart` takes the smallest rank of its
ratios: where each lies in the null law of that window's minimum over time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxkpss.charts.kpss.chart import AnyChart, WindowChart
from jaxkpss.core.arrays import Array, namespace
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import ARMA
from jaxkpss.simulation import devices, experiment
from jaxkpss.simulation.law import Tally

MAX_PATHS = 50_000  # any table gives a valid chart, since the limit is calibrated on it afterwards


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ranks:
    """Log rank as a rising, piecewise-linear function of the log ratio, for each window."""

    log_ratios: Array  # (windows, knots)
    log_ranks: Array  # (knots,)


def default_nulls(chart: AnyChart) -> tuple[Scenario, ...]:
    """The window chart is so sensitive to correlated steps that its default allows for them."""
    if isinstance(chart, WindowChart):
        return Scenario(), Scenario(ARMA(ar=[0.3], ma=[-0.8]))
    return (Scenario(),)


def tabulate(
    chart: AnyChart, nulls: Sequence[Scenario], key: np.ndarray, paths: int = MAX_PATHS
) -> Ranks | None:
    """The tables of a window chart; a rank is the largest over the nulls."""
    if not isinstance(chart, WindowChart):
        return None
    paths = min(max(paths, 1000), MAX_PATHS)
    levels = 1 / (1 + np.geomspace(paths / 20, 20 / paths, 41))
    quantiles = []
    for null in nulls:
        tallies = [Tally() for _ in chart.windows]
        for lowest, _ in devices.batches(experiment.finite(chart, null), key, range(paths)):
            for tally, values in zip(tallies, lowest, strict=True):
                tally.add(values)
        quantiles.append([tally.law().quantile(levels) for tally in tallies])
    knots = np.log(np.min(quantiles, axis=0))
    # Beyond the simulation's reach the ranks only have to keep their order.
    knots = np.hstack([knots[:, :1] - 8, knots, knots[:, -1:] + 8])
    return Ranks(knots, np.log(np.r_[1e-30, levels, 1]))


def charted(ranks: Ranks | None, ratios: Array) -> Array:
    """From ratios (channels, ...) to the charted value (...); NaN while no ratio is defined."""
    if ranks is None:
        return ratios[0]
    xp = namespace(ranks, ratios)
    logs = xp.log(xp.maximum(ratios, 1e-37))
    each = xp.stack(
        [xp.interp(*pair, ranks.log_ranks) for pair in zip(logs, ranks.log_ratios, strict=True)]
    )
    lowest = xp.where(xp.isnan(logs), xp.inf, each).min(axis=0)
    return xp.where(xp.isinf(lowest), xp.nan, xp.exp(lowest))


def thresholds(ranks: Ranks | None, limits: np.ndarray) -> np.ndarray:
    """For limits (count,) on the charted value, the limits (count, channels) on the ratios."""
    if ranks is None:
        return limits[:, None]
    logs = [np.interp(np.log(limits), ranks.log_ranks, knots) for knots in ranks.log_ratios]
    return np.exp(logs).T
