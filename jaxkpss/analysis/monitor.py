"""`monitor`: from data to results."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis.cleaning import Clean, chart_of_length, check_regressors, cleaned
from jaxkpss.analysis.dataset import taken
from jaxkpss.analysis.named import calendars
from jaxkpss.analysis.panel import Panel
from jaxkpss.analysis.result import Result, Taken
from jaxkpss.charts import abilities, registry
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks
from jaxkpss.core.checks import InputError
from jaxkpss.design import traits
from jaxkpss.design.calibrate import calibrate, default_paths
from jaxkpss.design.design import Design, check_design, p_value
from jaxkpss.engine import panels
from jaxkpss.engine.ranks import charted
from jaxkpss.io import frames, matching
from jaxkpss.io.table import Table

RESOLUTION = 10  # simulated paths below the smallest Benjamini-Hochberg threshold, α / series
FEW = 0.05  # filled values for each observed one


class Plan(NamedTuple):
    """How a series gets its design."""

    design_for: Callable[[Clean], Design]
    own_horizon: bool


def calibrating(
    chart_for: Callable[[int], AbstractChart],
    alpha: float | None,
    null_for: Callable[[Clean, AbstractChart], Any],
    series: int,
    paths: int | None = None,
) -> Callable[[Clean], Design]:
    """Calibrates each distinct chart and null once, with paths enough for a panel of `series`."""
    level = checks.real("alpha", 0.05 if alpha is None else alpha, 0, 1)
    needed = math.ceil(RESOLUTION * series / level)
    paths = needed if paths is None and needed > default_paths(level) else paths
    known: dict[Any, tuple[Any, Design]] = {}

    def design_for(clean: Clean) -> Design:
        # A horizon that is never reached costs power, but a few gaps do not merit a calibration.
        length = clean.count if clean.filled > FEW * clean.count else len(clean.rows)
        chart = chart_of_length(chart_for, length)
        abilities.check_length(clean.count, chart)
        null = null_for(clean, chart)
        key = (chart.horizon, id(null))  # the null is kept below, so its id stays its own
        if key not in known:
            known[key] = null, calibrate(chart, alpha=level, null=null, paths=paths)
        return known[key][1]

    return design_for


def _designed(clean: Clean, plan: Plan) -> Design:
    design, count = plan.design_for(clean), clean.count
    checks.regressors(len(clean.names), design.chart.regressors)
    if count > design._last:
        abilities.check_length(count, design.chart)
    if count < design.chart.start:
        raise InputError(
            f"There are {count:,} observations, but this chart needs {design.chart.start:,} "
            "before it may signal. Use more data, or a chart that starts earlier."
        )
    check_regressors(clean, design.chart.degree or 0)
    return design


def _judged(clean: Clean, design: Design, data: np.ndarray, scores: np.ndarray) -> Result:
    chart, statistic = design.chart, charted(design.ranks, scores)
    extreme, signal = design._rule.of_series(statistic, design.limit)
    if signal and abilities.switches(chart):  # later scores are about another null
        extreme = float(statistic[signal - 1])
    if math.isnan(extreme):
        return Result(clean.name, error=clean.undefined(chart))
    limits = None
    if np.ndim(design.limit):
        limits = clean.spread(design.limit.take(np.arange(len(statistic)), mode="clip"))
    return Result(
        clean.name,
        design=design,
        values=clean.values,
        statistic=clean.spread(statistic),
        signal=signal and clean.position(signal),
        extreme=extreme,
        p_value=None if design.alpha is None else p_value(design, extreme, len(statistic)),
        power=traits.power(design) if signal is None else None,
        filled=clean.filled,
        notices=clean.notices,
        _rows=clean.rows,
        _limits=limits,
        _taken=Taken(data, signal, clean.position),
        _cancelling=traits.cancelling(design)
        if "correlation" in abilities.diagnostics(chart)
        else 1.0,
    )


def _results(members: Sequence[tuple[Clean, Design]]) -> Iterator[Result]:
    design = members[0][1]
    chart, data = design.chart, [clean.taken_by(design.chart) for clean, _ in members]
    roundings = [clean.rounding for clean, _ in members]
    own = (
        abilities.recursion_at(chart, design.limit, np.float64)
        if abilities.switches(chart)
        else None
    )
    clocks = None
    if isinstance(chart, abilities.LearningChart):
        clocks = [clean.clock() for clean, _ in members]
    scores = panels.scores(data, roundings, chart, None if own is None else lambda _: own, clocks)
    for (clean, design), *found in zip(members, data, scores, strict=True):
        yield _judged(clean, design, *found)


def run(table: Table, plan: Plan, *, log: bool = False, fill: str | None = None) -> Panel:
    """Every column's result. Columns that share a chart go through the engine together."""
    found: dict[Hashable, Result] = {}
    groups: dict[Any, list[tuple[Clean, Design]]] = {}
    for column in table.columns:
        try:
            clean = cleaned(column, table, log, fill)
            design = _designed(clean, plan)
            key = design.chart.horizon, abilities.switches(design.chart) and design.limit
            groups.setdefault(key, []).append((clean, design))
        except InputError as error:
            found[column.name] = Result(column.name, error=str(error))
    calendar = dict(zip((each.name for each in table.columns), calendars(table), strict=True))
    for result in itertools.chain.from_iterable(map(_results, groups.values())):
        found[result.name] = dataclasses.replace(
            result, _calendar=calendar[result.name], _own_horizon=plan.own_horizon
        )
    results = [found[column.name] for column in table.columns]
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
    x: Any = None,
    by: Any = None,
) -> Result | Panel:
    """Run a chart on data. A signal of the default chart is evidence of stationary errors.

    Where there is no signal, it also measures the design's power, once, and caches it.

    Args:
        y: one series; a table, with time down its rows; a 2-D array; or what `read` gave.
        design: a `Design`, or a chart to calibrate. By default, the default chart with the length
            of the series as its horizon.
        alpha, null: for that calibration; 0.05 and the chart's own null by default.
        axis: the axis of time in an array.
        period: the length of a seasonal cycle to remove.
        fill: for missing values inside a series, which are otherwise an error. "skip" leaves them
            out. "linear" interpolates them in the result, but they are no evidence.
        time: the name of a table's time column, if it is not found by itself; "none" for none.
        uneven: count each row as one step, even if the times are unevenly spaced.
        x: regressors, as for `detect`. The default chart is then an `EvidenceChart`.
        by: the column, or a list of them, that tells the series of a long table apart, if it is not
            found by itself; "none" for none.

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
    table, single, fill, uneven, log = taken(y, axis, time, by, fill, uneven)
    table = matching.with_regressors(table, x, 0 if frames.is_table(y) else axis % 2, time)
    count = len(table.columns[0].on)
    if design is not None:
        checks.regressors(
            count, (design.chart if isinstance(design, Design) else design).regressors
        )
    if isinstance(design, Design):
        check_design(design)
        conflicts = {"alpha": alpha not in (None, design.alpha), "null": null is not None}
        conflicts["period"] = period not in (None, design.chart.period)
        if any(conflicts.values()):
            names = " and ".join(name for name, clash in conflicts.items() if clash)
            raise InputError(f"The design already fixes {names}. Leave that out, or pass a chart.")
        plan = Plan(lambda _: design, False)
    else:
        if design is not None and period not in (None, design.period):
            raise InputError(f"The chart already fixes its period. Make it with period={period}.")
        settings = {"period": period} | ({"regressors": count} if count else {})
        usual = functools.partial(registry.BUILT_IN[registry.default(count)], **settings)
        chart_for = usual if design is None else lambda _: design
        plan = Plan(
            calibrating(chart_for, alpha, lambda *_: null, len(table.columns)), design is None
        )
    panel = run(table.in_time_order(uneven, fill), plan, log=log, fill=fill)
    return panel._only() if single else panel
