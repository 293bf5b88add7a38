"""The limit at which a mean or median run length meets its target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.core.checks import MAX_HORIZON, InputError
from jaxkpss.design.null_laws import NullLaws, NullSimulation, Point, most_cautious
from jaxkpss.design.run_lengths import ENDLESS_REACH, Evaluation, at_limits
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import results
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.law import Law

GRID = 24  # limits tried in one simulation
PILOT_PATHS = 2000  # that find the scale of an endless chart's limit
SHORTEST_PILOT = 256  # times
REACH = 3  # standard errors each way, over which a slope is more than the paths' noise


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


def _check_mean_is_known(found: Evaluation) -> None:
    if found.arl_is_bound or found.arl == math.inf:
        raise InputError(
            "The mean run length cannot be told: under the null this chart's signals get ever "
            "rarer, so the mean is far beyond what was simulated, or infinite. Give it a horizon "
            "and alpha, or a score whose law settles as time goes on."
        )


def _limit_error(tried: dict[float, float], axis: Axis, target: float, error: float) -> float:
    """From the run length's relative error, by the slope of the limit against its logarithm."""
    grid, lengths = np.array(sorted(tried.items(), reverse=True)).T
    logs = np.log(np.fmax.accumulate(np.nan_to_num(lengths, nan=1)))
    ends = np.clip(math.log(target) + REACH * error * np.array([-1, 1]), logs[0], logs[-1])
    run = np.ptp(axis.limit(np.interp(ends, logs, grid)))
    return float(error * run / max(np.ptp(ends), 1e-9))


def _search(
    simulation: NullSimulation, trial: Experiment, name: str, target: float, axis: Axis
) -> Point:
    """The readiest limit whose run length reaches the target.

    A coarse grid of limits brackets it, and a fine one on the same paths is interpolated.
    """
    endless, low, high, paths = name == "arl", axis.low, axis.high, simulation.paths
    tried: dict[float, float] = {}
    for count in (min(paths, PILOT_PATHS) if endless else paths, paths):
        grid, part = np.linspace(low, high, GRID), simulation.file.next_part()
        found = at_limits(trial, simulation.key, count, axis.limit(grid), part, endless=endless)
        lengths = np.minimum([getattr(each, name) for each in found], 1e30)
        tried = {x: length for x, length in tried.items() if not low <= x <= high}
        tried |= zip(grid.tolist(), lengths.tolist(), strict=True)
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
    _check_mean_is_known(found[j + 1])
    logs = np.log(lengths)
    limit = axis.limit(np.interp(math.log(target), logs[[j + 1, j]], grid[[j + 1, j]]))
    error = getattr(found[j + 1], f"{name}_se") / lengths[j + 1]
    return Point(float(limit), _limit_error(tried, axis, target, error))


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


def of_limit(simulation: NullSimulation, limit: float) -> tuple[NullLaws, float]:
    """The shortest mean time of a false signal, without an end."""
    ranks, limits = simulation.ranks(), np.array([limit])

    def mean_under(null: Scenario) -> float:
        def run(length: int, paths: int) -> Evaluation:
            trial = simulation.experiment(null, length).charted(ranks)
            return at_limits(trial, simulation.key, paths, limits, endless=True)[0]

        length = max(simulation.chart.end, SHORTEST_PILOT)
        while length < MAX_HORIZON:
            pilot = run(length, min(simulation.paths, PILOT_PATHS))
            if ENDLESS_REACH * (pilot.arl or 0) <= length or (
                pilot.arl_is_bound and pilot.rate > 0.5
            ):
                break
            length = min(4 * length, MAX_HORIZON)
        found = run(length, simulation.paths)
        _check_mean_is_known(found)
        return found.arl or 0.0

    return simulation.found((), ranks), min(progress.each(mean_under, simulation.nulls))
