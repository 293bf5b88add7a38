"""`monitor`: from data to results."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.analysis.cleaning import Clean, cleaned
from jaxkpss.analysis.dataset import taken
from jaxkpss.analysis.for_charts import (
    chart_of_length,
    check_regressors,
    clock_of,
    taken_by,
    why_no_score,
    without_seasons,
)
from jaxkpss.analysis.named import calendars
from jaxkpss.analysis.panel import Panel
from jaxkpss.analysis.result import Result, Taken
from jaxkpss.charts import registry
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design import fitted, traits
from jaxkpss.design.calibrate import calibrate, default_paths
from jaxkpss.design.common import ready_for
from jaxkpss.design.design import Design, checked_design, p_value
from jaxkpss.engine import panels
from jaxkpss.engine.ranks import charted
from jaxkpss.engine.stop import Rule
from jaxkpss.io import frames, matching
from jaxkpss.io.table import Table
from jaxkpss.processes import sieves
from jaxkpss.processes.bootstrap import MIN_TRAINING, of_series
from jaxkpss.report.calendar import Calendar

RESOLUTION = 10  # simulated paths below the smallest Benjamini-Hochberg threshold, α / series
FEW = 0.05  # filled values for each observed one


class Plan(NamedTuple):
    """How a series gets its design. Without one, and without a null, the series has its say."""

    chart_for: Callable[[int], AbstractChart]  # from the series' length
    design: Design | None = None
    alpha: float | None = None
    null_for: Callable[[Clean, AbstractChart], Any] | None = None
    paths: int | None = None
    own_horizon: bool = False

    @property
    def level(self) -> float:
        return checks.real("alpha", 0.05 if self.alpha is None else self.alpha, 0, 1)

    @property
    def follows_data(self) -> bool:
        return self.design is None and self.null_for is None


class _Job(NamedTuple):
    clean: Clean
    chart: AbstractChart
    data: np.ndarray  # as the chart takes them
    design: Design | None  # None until its null has been fitted


class _Designer:
    """Calibrates each distinct chart and null once, with paths enough for the panel."""

    def __init__(self, plan: Plan, series: int) -> None:
        self._plan, self._paths = plan, plan.paths
        self._chart_for = functools.cache(plan.chart_for)
        needed = math.ceil(RESOLUTION * series / plan.level)
        if plan.paths is None and needed > default_paths(plan.level):
            self._paths = needed
        self._known: dict[Any, tuple[Any, Design]] = {}

    def _chart(self, clean: Clean) -> AbstractChart:
        # A horizon that is never reached costs power, but a few gaps do not merit a calibration.
        count, design = clean.count, self._plan.design
        chart = chart_of_length(
            self._chart_for, count if clean.filled > FEW * count else len(clean.rows)
        )
        checks.regressors(len(clean.names), chart.regressors)
        if design is None or count > design._last:
            chart.check_length(count)
        if count < chart.start:
            raise InputError(
                f"There are {count:,} observations, but this chart needs {chart.start:,} "
                "before it may signal. Use more data, or a chart that starts earlier."
            )
        check_regressors(clean, chart.degree or 0)
        return chart

    def _design(self, clean: Clean, chart: AbstractChart) -> Design | None:
        plan = self._plan
        if plan.design is not None:
            return plan.design
        fits = chart.fits_its_null
        if plan.follows_data and fits and clean.count >= MIN_TRAINING + 2 * (chart.period or 0):
            return None
        null = plan.null_for and plan.null_for(clean, chart)
        key = (chart.horizon, id(null))  # the null is kept below, so its id stays its own
        if key not in self._known:
            self._known[key] = (
                null,
                calibrate(chart, alpha=plan.level, null=null, paths=self._paths),
            )
        return self._known[key][1]

    def job(self, clean: Clean, calendar: Calendar) -> _Job:
        chart = self._chart(clean)
        steady = clean
        if self._plan.follows_data and chart.blind_to is not None and chart.period is None:
            steady = without_seasons(clean, calendar)
        clean = clean._replace(notices=steady.notices)
        return _Job(clean, chart, taken_by(chart, steady), self._design(clean, chart))


def _judged(
    clean: Clean, design: Design, data: np.ndarray, scores: np.ndarray, is_fitted: bool
) -> Result:
    chart, statistic = design.chart, charted(design.ranks, scores)
    extreme, signal = design._rule.of_series(statistic, design.limit)
    if signal and chart.switches:  # later scores are about another null
        extreme = float(statistic[signal - 1])
    if math.isnan(extreme):
        return Result(clean.name, error=why_no_score(chart, clean))
    may_cancel_more = "correlation" in chart.diagnostics and not is_fitted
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
        _cancelling=traits.cancelling(design) if may_cancel_more else 0.0,
    )


def _with_fitted_nulls(
    jobs: Sequence[_Job], scores: Sequence[np.ndarray], plan: Plan, panel: int
) -> list[Design | None]:
    """Each job's design, or None for a series that has no score to judge."""
    chart, designs = jobs[0].chart, [job.design for job in jobs]
    rule, nulls, extremes = Rule.of(chart, chart.end), {}, []
    for k, (job, [own]) in enumerate(zip(jobs, scores, strict=True)):
        if job.design is None and not math.isnan(extreme := rule.of_series(own, 0.0)[0]):
            settings = chart.degree or 0, chart.period, 0.0
            nulls[k] = of_series(job.data, "wild", sieves.dickey_fuller, *settings)
            extremes.append(extreme)
    found = fitted.designs(chart, list(nulls.values()), extremes, plan.level, panel, plan.paths)
    for k, design in zip(nulls, found, strict=True):
        designs[k] = design
    return designs


def _results(jobs: Sequence[_Job], plan: Plan, panel: int) -> Iterator[Result]:
    """Of series that share a chart."""
    chart, design, own, clocks = jobs[0].chart, jobs[0].design, None, None
    if design is not None and chart.switches:
        own = chart.recursion_at(design.limit, np.float64)
    if chart.baseline:
        clocks = [clock_of(job.clean) for job in jobs]
    data, roundings = [job.data for job in jobs], [job.clean.rounding for job in jobs]
    recursion_for = None if own is None else lambda _: own
    scores = list(panels.scores(data, roundings, chart, recursion_for, clocks))

    designs = [job.design for job in jobs]
    if any(each is None for each in designs):
        designs = _with_fitted_nulls(jobs, scores, plan, panel)
    for job, design, own_scores in zip(jobs, designs, scores, strict=True):
        if design is None:
            yield Result(job.clean.name, error=why_no_score(chart, job.clean))
        else:
            yield _judged(job.clean, design, job.data, own_scores, is_fitted=job.design is None)


def run(table: Table, plan: Plan, *, log: bool = False, fill: str | None = None) -> Panel:
    """Every column's result. Columns that share a chart go through the engine together."""
    found: dict[Hashable, Result] = {}
    groups: dict[Any, list[_Job]] = {}
    calendar = dict(zip((each.name for each in table.columns), calendars(table), strict=True))
    designer = _Designer(plan, len(table.columns))
    for column in table.columns:
        try:
            job = designer.job(cleaned(column, table, log, fill), calendar[column.name])
            limit = job.chart.switches and job.design and job.design.limit
            groups.setdefault((job.chart.horizon, limit), []).append(job)
        except InputError as error:
            found[column.name] = Result(column.name, error=str(error))
    for jobs in groups.values():
        for result in _results(jobs, plan, len(table.columns)):
            found[result.name] = dataclasses.replace(
                result, _calendar=calendar[result.name], _own_horizon=plan.own_horizon
            )
    results = [found[column.name] for column in table.columns]
    notices, designs = list(table.notices), [each.design for each in results if each.p_value]
    alpha = designs[0].alpha if len(designs) > 1 and not designs[0].tail else None
    if alpha and (plan.paths or not plan.follows_data) and designs[0].paths * alpha < len(designs):
        notices.append(
            f"The design's {designs[0].paths:,} paths cannot resolve the smallest adjusted "
            f"p-values. Calibrate with {math.ceil(RESOLUTION * len(designs) / alpha):,}."
        )
    return Panel(results, notices)


@progress.told_if_long()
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

    Without a `Design` and without a `null`, it removes any clear season, and a `Chart` gets its
    limit under a wild bootstrap of each series' own steps. `null=Normal()` gives the paper's limit.

    Where there is no signal, it also measures the design's power, once, and caches it.

    Args:
        y: one series; a table, with time down its rows; a 2-D array; or what `read` gave.
        design: a `Design`, or a chart to calibrate. By default, the default chart with the length
            of the series as its horizon.
        alpha, null: for that calibration; alpha is 0.05 by default.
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
    if isinstance(design, AbstractChart):
        design = ready_for(design, null).taking(1 + count)
    if design is not None:
        checks.regressors(
            count, (design.chart if isinstance(design, Design) else design).regressors
        )
    if isinstance(design, Design):
        design = checked_design(design)
        conflicts = {"alpha": alpha not in (None, design.alpha), "null": null is not None}
        conflicts["period"] = period not in (None, design.chart.period)
        if any(conflicts.values()):
            names = " and ".join(name for name, clash in conflicts.items() if clash)
            raise InputError(f"The design already fixes {names}. Leave that out, or pass a chart.")
        plan = Plan(lambda _: design.chart, design)
    else:
        if design is not None and period not in (None, design.period):
            raise InputError(f"The chart already fixes its period. Make it with period={period}.")
        settings = {"period": period} | ({"regressors": count} if count else {})
        usual = functools.partial(registry.BUILT_IN[registry.default(count)], **settings)
        chart_for = usual if design is None else lambda _: design
        null_for = None if null is None else lambda *_: null
        plan = Plan(chart_for, alpha=alpha, null_for=null_for, own_horizon=design is None)
    panel = run(table.in_time_order(uneven, fill), plan, log=log, fill=fill)
    return panel._only() if single else panel
