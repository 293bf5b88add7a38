"""`Design.fixed`: what a limit of the user's means under the null."""

from typing import Any

import numpy as np

from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks, host, placement, progress
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.design import run_length_targets
from jaxkpss.design.common import (
    DEFAULT_PATHS,
    ENDLESS_PATHS,
    cached,
    check_sequential,
    check_varying,
    nulls_of,
    ready_for,
)
from jaxkpss.design.null_laws import NullLaws, NullSimulation
from jaxkpss.engine.stop import Rule


def checked_limit(chart: AbstractChart, limit: Any) -> Any:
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


@progress.told_if_long()
def fixed(
    chart: AbstractChart, limit: Any, null: Any, paths: int | None, seed: Any, endless: bool
) -> tuple[NullLaws, Any, float]:
    """The laws, the checked limit, and its false-alarm rate or, if `endless`, mean run length."""
    check_chart(chart)
    chart = ready_for(chart, null)
    limit, nulls = checked_limit(chart, limit), nulls_of(chart, null)
    if null is None and not endless and not np.ndim(limit) and (table := NullLaws.shipped(chart)):
        return table, limit, table.rate(limit)
    placement.refuse_traces(chart, seed)
    usual = ENDLESS_PATHS if endless else DEFAULT_PATHS
    paths = usual if paths is None else checks.whole("paths", paths, 1, MAX_PATHS)
    simulation, rule = NullSimulation(chart, nulls, paths, seed), Rule.of(chart, chart.end, limit)
    if endless:
        check_sequential(chart)
        chart.check_endless()
        laws, arl = run_length_targets.of_limit(
            simulation, checks.real("Without an end, limit", limit)
        )
        return laws, limit, arl

    def compute() -> list[Any]:
        found = simulation.run(rule.boundary)
        return [found.laws, found.ranks]

    settings = ["null laws", chart, rule.boundary, nulls, paths, simulation.key.tolist()]
    laws = simulation.found(*cached(chart, settings, compute))
    for law in laws.laws:
        law.check_resolved(rule.threshold(limit))
    return laws, limit, laws.rate(rule.threshold(limit))
