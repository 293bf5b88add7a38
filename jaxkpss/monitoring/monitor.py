"""`monitor`: from data to results."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts import registry
from jaxkpss.charts.base import AbstractChart, check_length
from jaxkpss.core import checks, host
from jaxkpss.core.arrays import bucket
from jaxkpss.core.checks import InputError
from jaxkpss.design import traits
from jaxkpss.design.calibrate import calibrate, default_paths
from jaxkpss.design.design import Design, p_value
from jaxkpss.engine import batch
from jaxkpss.engine.ranks import charted
from jaxkpss.engine.stop import Rule
from jaxkpss.monitoring.panel import Panel
from jaxkpss.monitoring.result import Result
from jaxkpss.tables import frames
from jaxkpss.tables.table import Column, Table

RESOLUTION = 10  # simulated paths below the smallest Benjamini-Hochberg threshold, α / series


class Plan(NamedTuple):
    """How a series gets its design."""

    design_for: Callable[[np.ndarray], Design]
    own_horizon: bool


def calibrating(
    chart_for: Callable[[int], AbstractChart],
    alpha: float | None,
    null_for: Callable[[np.ndarray, AbstractChart], Any],
    series: int,
) -> Callable[[np.ndarray], Design]:
    """Calibrates each distinct chart and null once, with paths enough for a panel of `series`."""
    level = checks.real("alpha", 0.05 if alpha is None else alpha, 0, 1)
    paths = math.ceil(RESOLUTION * series / level)
    options = {"alpha": level, "paths": paths if paths > default_paths(level) else None}
    known: dict[Any, tuple[Any, Design]] = {}

    def design_for(values: np.ndarray) -> Design:
        chart = chart_for(len(values))
        check_length(len(values), chart)
        null = null_for(values, chart)
        key = (chart.horizon, id(null))  # the null is kept below, so its id stays its own
        if key not in known:
            known[key] = null, calibrate(chart, null=null, **options)  # type: ignore[arg-type]
        return known[key][1]

    return design_for


def cleaned(column: Column, table: Table, log: bool, fill: str | None) -> Result:
    """The series trimmed, checked and filled, in a result that is yet to be judged."""
    if column.error:
        raise InputError(column.error)
    extent, notices = host.extent(column.values), []
    values = column.values[extent]
    if not len(values):
        raise InputError("There are no observations.")
    if len(values) < len(column.values):
        notices.append(
            f"Missing values were trimmed: {extent.start:,} at the start and "
            f"{len(column.values) - extent.stop:,} at the end."
        )

    def row(index: int) -> str:
        return table.dated_row(extent.start + index)

    filling = fill is not None and checks.choice("fill", fill, ("linear",)) == "linear"
    gaps = np.isnan(values) & filling
    host.check_finite(np.where(gaps, 0, values), row)
    if log and (values <= 0).any():
        first = int(np.argmax(values <= 0))
        raise InputError(f"--log needs values above 0, but {row(first)} has {values[first]:g}.")
    values = np.log(values) if log else values.copy()
    if gaps.any():
        values[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), values[~gaps])
        notices.append(f"{gaps.sum():,} missing values were filled by linear interpolation.")
    return Result(
        column.name,
        values=values,
        filled=int(gaps.sum()),
        notices=tuple(notices),
        _times=table.times,
        _first=extent.start,
    )


def _designed(result: Result, plan: Plan) -> Result:
    design, count = plan.design_for(result.values), result.observations
    if count > design._last:
        check_length(count, design.chart)
    if count < design.chart.start:
        raise InputError(
            f"There are {count:,} observations, but this chart needs {design.chart.start:,} "
            "before it may signal. Use more data, or a chart that starts earlier."
        )
    return dataclasses.replace(result, design=design, _own_horizon=plan.own_horizon)


def _judged(result: Result, scores: np.ndarray, rounding: host.Rounding) -> Result:
    design, chart = result.design, result.design.chart
    statistic = charted(design.ranks, scores)
    extreme, signal = Rule.of(chart, design._last).series(statistic, design.limit)
    if signal and chart.switches:  # later scores are about another null
        extreme = float(statistic[signal - 1])
    if math.isnan(extreme):
        moves = chart.degree is not None and result.values.max() > result.values.min()
        return Result(result.name, error=chart.words().undefined + rounding.advice() * bool(moves))
    return dataclasses.replace(
        result,
        statistic=statistic,
        signal=signal,
        minimum=float(np.nanmin(statistic[chart.start - 1 :])),
        extreme=extreme,
        p_value=None if design.alpha is None else p_value(design, extreme, result.observations),
        power=traits.power(design) if signal is None else None,
        _cancelling=traits.cancelling(design) if "correlation" in chart.worries else 1.0,
    )


def run(table: Table, plan: Plan, *, log: bool = False, fill: str | None = None) -> Panel:
    """Every column's result. Columns that share a chart go through the engine together."""
    results: list[Result] = []
    groups: dict[Any, list[int]] = {}
    for column in table.columns:
        try:
            results.append(_designed(cleaned(column, table, log, fill), plan))
            chart, limit = results[-1].design.chart, results[-1].design.limit
            groups.setdefault((chart.horizon, chart.switches and limit), []).append(
                len(results) - 1
            )
        except InputError as error:
            results.append(Result(column.name, error=str(error)))
    for members in groups.values():
        series = [results[k].values for k in members]
        roundings = [host.Rounding(table.columns[k].eps) for k in members]
        roundings = [each.of_logarithm() if log else each for each in roundings]
        design = results[members[0]].design
        chart, longest = design.chart, bucket(max(map(len, series)))
        recursion = (
            chart.recursion_at(design.limit, np.float64, longest) if chart.switches else None
        )
        scores = batch.scores(series, roundings, chart, recursion)
        for k, each, rounding in zip(members, scores, roundings, strict=True):
            results[k] = _judged(results[k], each, rounding)
    notices, designs = list(table.notices), [each.design for each in results if each.p_value]
    alpha = designs[0].alpha if len(designs) > 1 and not designs[0].tail else None
    if alpha and designs[0].paths * alpha < len(designs):
        notices.append(
            f"The design's {designs[0].paths:,} paths cannot resolve the smallest adjusted "
            f"p-values. Calibrate with {math.ceil(RESOLUTION * len(designs) / alpha):,}."
        )
    return Panel(results, notices)


def monitor(
    y: Any,
    design: Design | AbstractChart | None = None,
    *,
    alpha: float | None = None,
    axis: int = -1,
    null: Any = None,
    period: int | None = None,
    fill: str | None = None,
    time: Hashable | None = None,
    uneven: bool = False,
) -> Result | Panel:
    """Run a chart on data. A signal of the default chart is evidence of stationary errors.

    Where there is no signal, it also measures the design's power, once, and caches it.

    Args:
        y: one series; a table, with time down its rows; or a 2-D array.
        design: a `Design`, or a chart to calibrate. By default, the default chart with the length
            of the series as its horizon.
        alpha, null: for that calibration; 0.05 and the chart's own null by default.
        axis: the axis of time in an array.
        period: the length of a seasonal cycle to remove.
        fill: "linear" interpolates missing values inside a series, which are otherwise an error.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.

    Returns:
        A `Result` for one series. Otherwise a `Panel`, in which a bad series carries its error.

    Raises:
        InputError: if the times are out of order or uneven, an option contradicts the design, or a
            single series is too short, too long, has a gap, or has no variation.

    Example:
        >>> result = jk.monitor(jk.sample(jk.Stop(at=1), 100)[0])
        >>> print(result.summary()[:14])
        Series: SIGNAL
    """
    checks.instance("design", design, Design | AbstractChart | None, "a Design or a chart")
    table, single = frames.of_data(y, axis, time)
    if isinstance(design, Design):
        conflicts = {"alpha": alpha not in (None, design.alpha), "null": null is not None}
        conflicts["period"] = period not in (None, design.chart.period)
        if any(conflicts.values()):
            names = " and ".join(name for name, clash in conflicts.items() if clash)
            raise InputError(f"The design already fixes {names}. Leave that out, or pass a chart.")
        plan = Plan(lambda values: design, False)
    else:
        if design is not None and period not in (None, design.period):
            raise InputError(f"The chart already fixes its period. Make it with period={period}.")
        chart_for = (
            functools.partial(registry.DEFAULT, period=period)
            if design is None
            else lambda _: design
        )
        plan = Plan(
            calibrating(chart_for, alpha, lambda *_: null, len(table.columns)), design is None
        )
    panel = run(table.in_time_order(uneven), plan, fill=fill)
    return panel._only() if single else panel
