"""The limit at which a mean or median run length meets its target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.evaluate import ENDLESS_REACH, at_limits
from jaxkpss.design.null_laws import NullLaws, NullSimulation, Point, most_cautious
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import results
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.law import Law

GRID = 24  # limits tried in one simulation
PILOT_PATHS = 2000  # that find the scale of an endless chart's limit


class Axis(NamedTuple):
    """The limits that a search may try: `limit(x)` signals the more readily the larger x is."""

    limit: Callable[[Any], Any]
    low: float
    high: float


def _axis(chart: AbstractChart, law: Law | None, level: float) -> Axis:
    """From the limit with this signal rate, in logs if the scores suit them, and else in rates."""
    if chart.logarithmic:
        top = chart.ceiling()
        low = 1e-29 * top if law is None else law.inverse_cdf(level)
        return Axis(np.exp, math.log(low), math.log(top))
    assert law is not None
    sign = chart.side.sign
    return Axis(lambda rate: sign * law.signed(sign).inverse_cdf(rate), level, 1.0)


def _search(
    simulation: NullSimulation, trial: Experiment, name: str, target: float, axis: Axis
) -> Point:
    """The readiest limit whose run length reaches the target.

    A coarse grid of limits brackets it, and a fine one on the same paths is interpolated.
    """
    endless, low, high, paths = name == "arl", axis.low, axis.high, simulation.paths
    for count in (min(paths, PILOT_PATHS) if endless else paths, paths):
        grid, part = np.linspace(low, high, GRID), simulation.file.next_part()
        found = at_limits(trial, simulation.key, count, axis.limit(grid), part, endless=endless)
        lengths = np.minimum([getattr(each, name) for each in found], 1e30)
        reached = np.flatnonzero(lengths >= target)
        if not len(reached) or reached[-1] == GRID - 1:
            raise InputError(
                f"{name}={target:g} cannot be reached: with these paths this chart's {name} runs "
                f"from {np.nanmin(lengths):.0f} to {np.nanmax(lengths):.0f}. Choose a value "
                "between them, or change the horizon or the start."
            )
        j = int(reached[-1])
        # The coarse round of an endless search has fewer paths, so its bracket gets a margin.
        low, high = grid[max(j - endless, 0)], grid[min(j + 1 + endless, GRID - 1)]
    logs = np.log(lengths)
    limit = axis.limit(np.interp(math.log(target), logs[[j + 1, j]], grid[[j + 1, j]]))
    near = [max(j - 4, 0), min(j + 5, GRID - 1)]
    rise, run = abs(np.diff(logs[near])[0]), abs(np.diff(axis.limit(grid[near]))[0])
    error = getattr(found[j + 1], f"{name}_se") / lengths[j + 1]
    return Point(float(limit), float(error * run / max(rise, 1e-9)))


def within_horizon(simulation: NullSimulation, name: str, target: float) -> tuple[NullLaws, Point]:
    """For the mean or the median time of a false signal, given that one comes."""
    chart, laws = simulation.chart, simulation.run()

    def point_under(pair: tuple[Scenario, Law]) -> Point:
        trial = simulation.experiment(pair[0]).charted(laws.ranks)
        axis = _axis(chart, pair[1], min(0.5, 200 / simulation.paths))
        return _search(simulation, trial, name, target, axis)

    pairs = list(zip(laws.nulls, laws.laws, strict=True))
    return laws, most_cautious(progress.each(point_under, pairs), chart)


def without_end(simulation: NullSimulation, arl: float) -> tuple[NullLaws, Point]:
    """For the mean time of a false signal."""
    chart, ranks = simulation.chart, simulation.ranks()

    def point_under(null: Scenario) -> Point:
        pilot = None
        if not chart.logarithmic:
            short = simulation.experiment(null, math.ceil(arl)).charted(ranks)
            [pilot] = results.laws(short, simulation.key, min(simulation.paths, PILOT_PATHS))
        trial = simulation.experiment(null, math.ceil(ENDLESS_REACH * arl)).charted(ranks)
        return _search(simulation, trial, "arl", arl, _axis(chart, pilot, 0))

    point = most_cautious(progress.each(point_under, simulation.nulls), chart)
    return simulation.found((), ranks), point
