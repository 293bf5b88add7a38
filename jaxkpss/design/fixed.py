"""`Design.fixed`: what a limit of the user's means under the null."""

from typing import Any

import numpy as np

from jaxkpss.charts import abilities
from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks, host, placement, progress
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.design.common import DEFAULT_PATHS, cached, check_varying, nulls_of, ready_for
from jaxkpss.engine.stop import Rule
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import experiment
from jaxkpss.simulation.law import Law
from jaxkpss.simulation.ranking import tabulate
from jaxkpss.simulation.simulate import extremes


def _checked(chart: AbstractChart, limit: Any) -> Any:
    lowest = 0 if chart.logarithmic else -np.inf
    if is_traced(limit) or np.ndim(limit) == 0:
        return checks.real("limit", limit, lowest)
    check_varying(chart)
    limits = np.array(host.floats(limit)[0], float)
    if limits.shape != (chart.end,):
        raise InputError(
            f"limit must be one number, or one for each of the {chart.end:,} times from 1 on, "
            f"not of shape {limits.shape}. Those before the start are not used."
        )
    limits[: chart.start - 1] = limits[chart.side.sign * limits <= lowest] = np.nan
    if np.isinf(limits).any() or np.isnan(limits).all():
        raise InputError("These limits signal always or never. Give finite ones, or NaN at some.")
    return limits


def fixed(
    chart: AbstractChart, limit: Any, null: Any, paths: int | None, seed: Any
) -> tuple[Any, ...]:
    """The arguments of its `Design`."""
    check_chart(chart)
    chart = ready_for(chart, null)
    limit, nulls, sign = _checked(chart, limit), nulls_of(chart, null), chart.side.sign
    if null is None and not np.ndim(limit) and (tail := abilities.shipped_tail(chart)):
        return (chart, limit, 0.0, tail.probability(limit), None, nulls, (), "table", 0, None, tail)
    placement.refuse_traces(chart, seed)
    paths = DEFAULT_PATHS if paths is None else checks.whole("paths", paths, 1, MAX_PATHS)
    rule, key = Rule.of(chart, chart.end, limit), root_key(seed)

    def compute() -> list[Any]:
        ranks = tabulate(chart, root_key(seed, "ranks"), paths)

        def law(null: Scenario) -> Law:
            trial = experiment.finite(chart, null)
            if rule.boundary is None:
                return extremes(trial, key, paths, ranks)
            return extremes(trial.with_boundary(limit, ranks), key, paths)

        return [ranks, progress.each(law, nulls)]

    ranks, laws = cached(
        chart, ["fixed", chart, rule.boundary, nulls, paths, key.tolist()], compute
    )
    rates = (float(law._signed(sign).cdf(sign * rule.threshold(limit))) for law in laws)
    alpha = max(1 / (paths + 1), *rates)
    return (chart, limit, 0.0, alpha, None, nulls, tuple(laws), "finite", paths, ranks)
